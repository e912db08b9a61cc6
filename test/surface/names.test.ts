// What users' programs are written against. A line may be added to a record; changing or removing one breaks them.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import type { Command } from "commander";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { CALL_OPTION_NAMES } from "../../celery/client/call-options.ts";
import { VARIABLES } from "../../celery/client/environment.ts";
import { OPTION_NAMES, SIGNING_OPTION_NAMES } from "../../celery/client/settings.ts";
import * as library from "../../celery/index.ts";
import { REFUSAL_REASONS } from "../../celery/messages/message.ts";
import { TASK_OPTION_NAMES } from "../../celery/tasks/options.ts";
import { createProgram } from "../../cli/program.ts";
import { OperatorMetrics } from "../../operator/metrics.ts";
import { customResourceDefinition } from "../../operator/pool/crd.ts";
import { ROOT } from "../../scripts/setup/paths.ts";
import { WorkerMetrics } from "../../worker/metrics.ts";
import { spawnPython } from "../support/python.ts";

const read = (path: string) => readFileSync(join(ROOT, path), "utf8");
const record = (name: string, lines: string[]) =>
  expect(`${[...new Set(lines)].sort().join("\n")}\n`).toMatchFileSnapshot(`released/${name}.txt`);
const under = (owner: string, names: Iterable<string>) => [...names].map((name) => `${owner} ${name}`);

function membersOf(value: object): string[] {
  const names: string[] = [];
  for (let at = value; at && ![Object.prototype, Function.prototype].includes(at); at = Object.getPrototypeOf(at)) {
    names.push(...Object.getOwnPropertyNames(at));
  }
  return names.filter((name) => !["constructor", "length", "prototype"].includes(name));
}

test("exports and their members", async () => {
  const lists = [...read("celery/index.ts").matchAll(/export (?:type )?\{([^}]*)\}/g)].flatMap(([, list = ""]) =>
    list.split(","),
  );
  const exported = lists.map((name) => name.replace("type ", "").trim()).filter(Boolean);
  expect(exported).toEqual(expect.arrayContaining(Object.keys(library)));
  const app = new library.Celery();
  const task = app.task("t", () => {});
  await record("exports", [
    ...under("export", exported),
    ...under("Celery", membersOf(app)),
    ...under("Task", membersOf(task)),
    ...under("Signature", membersOf(task.s())),
    ...under("AsyncResult", membersOf(app.asyncResult("id"))),
    ...under("GroupResult", membersOf(library.GroupResult.prototype)),
    ...under("Control", membersOf(app.control)),
  ]);
});

test("options, variables and reasons for a refusal", () =>
  record("options", [
    ...under("app", OPTION_NAMES),
    ...under("signing", SIGNING_OPTION_NAMES),
    ...under("task", TASK_OPTION_NAMES),
    ...under("call", CALL_OPTION_NAMES),
    ...under("variable", Object.keys(VARIABLES)),
    ...under("refusal", REFUSAL_REASONS),
  ]));

test("commands and flags", () => {
  const linesOf = (command: Command, path: string): string[] => [
    [path, ...command.registeredArguments.map((argument) => argument.name().toUpperCase())].join(" "),
    ...under(
      path,
      command.options.flatMap(({ short, long }) => [short ?? [], long ?? []].flat()),
    ),
    ...command.commands.flatMap((inner) => linesOf(inner, `${path} ${inner.name()}`)),
  ];
  return record("commands", linesOf(createProgram(), "celery-pool"));
});

test("pool fields and chart values", async () => {
  type Schema = { properties?: Record<string, Schema>; items?: Schema };
  const fieldsOf = (schema: Schema, path: string): string[] =>
    Object.entries((schema.items ?? schema).properties ?? {}).flatMap(([name, inner]) => [
      path + name,
      ...fieldsOf(inner, `${path}${name}.`),
    ]);
  const { spec } = customResourceDefinition() as {
    spec: { versions: { name: string; schema: { openAPIV3Schema: Schema } }[] };
  };
  await record(
    "pool-fields",
    spec.versions.flatMap(({ name, schema }) => under(name, fieldsOf(schema.openAPIV3Schema, ""))),
  );
  const valuesOf = (values: object, path: string): string[] =>
    Object.entries(values).flatMap(([name, inner]) => [
      path + name,
      ...(inner?.constructor === Object ? valuesOf(inner, `${path}${name}.`) : []),
    ]);
  await record("chart-values", valuesOf(parse(read("charts/celery-pool/values.yaml")), ""));
});

test("metric names", async () => {
  const readings = { slots: 0, slotsInUse: 0, held: 0, lagSeconds: 0, keys: [] };
  const flags = { brokerConnected: true, backendConnected: true, keyReloadFailing: false };
  const worker = new WorkerMetrics([], [], "enforce", () => ({ ...readings, ...flags }));
  const typesIn = (text: string) => [...text.matchAll(/^# TYPE (.*)/gm)].map(([, line = ""]) => line);
  const [ofWorker, ofOperator] = await Promise.all([worker.text(), new OperatorMetrics().render([], true)]);
  await record("metrics", [...under("worker", typesIn(ofWorker)), ...under("operator", typesIn(ofOperator))]);
});

test("the Python add-on's functions and arguments", async () => {
  const script = `
import celery_pool, inspect
for name in celery_pool.__all__:
    value = getattr(celery_pool, name)
    print(name)
    for argument in inspect.signature(value).parameters if inspect.isfunction(value) else []:
        print(name, argument)`;
  await record("python", (await spawnPython(["-c", script]).finished()).stdout.trim().split("\n"));
});
