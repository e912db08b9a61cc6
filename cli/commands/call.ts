import { randomUUID } from "node:crypto";
import type { Command } from "commander";
import type { CallOptions } from "../../celery/client/call-options.ts";
import { ConfigError, messageOf } from "../../celery/errors.ts";
import { parseWire } from "../../celery/serialization/json.ts";
import { asList, asObject, type Wire } from "../../celery/serialization/wire.ts";
import { toMilliseconds } from "../../celery/settings/duration.ts";
import { type ConnectionFlags, example, wholeNumber, withBrokerAndBackend } from "../flags.ts";
import { printJson } from "../output.ts";
import type { ResultFlags } from "../show-result.ts";

type Flags = ConnectionFlags & ResultFlags & CallOptions & { args: string; kwargs: string };

export function register(program: Command): void {
  withBrokerAndBackend(program.command("call"))
    .description("Send a task, signed if CELERY_POOL_SIGNING_KEY is set, and print its id")
    .argument("<task>", "the task's name")
    .option("-a, --args <json>", "positional arguments, as a JSON list", "[]")
    .option("-k, --kwargs <json>", "keyword arguments, as a JSON object", "{}")
    .option("-Q, --queue <name>", "the queue (default: celery)")
    .option("--countdown <duration>", "start no sooner than this long from now")
    .option("--eta <time>", "start no sooner than this ISO 8601 time")
    .option("--expires <when>", "do not start after this time or duration")
    .option("--priority <n>", "Redis serves 0 first, and RabbitMQ serves it last", wholeNumber(0, 255))
    .option("--serializer <name>", "json, msgpack, yaml, ed25519 or ed25519.armored (default: json)")
    .option("--wait", "wait for the result, and print that")
    .option("--timeout <duration>", "wait for the result, but only this long")
    .option("--json", "print one JSON object")
    .addHelpText("after", example("call tasks.add --args '[2, 3]' --wait"))
    .action(call);
}

async function call(task: string, flags: Flags): Promise<void> {
  const args = asList(readJson(flags.args, "--args", "[2, 3]"));
  const kwargs = asObject(readJson(flags.kwargs, "--kwargs", '{"width": 320}'));
  if (!args) throw new ConfigError("--args must be a JSON list, such as '[2, 3]'");
  if (!kwargs) throw new ConfigError(`--kwargs must be a JSON object, such as '{"width": 320}'`);
  if (task === "") throw new ConfigError("Name the task to call, such as tasks.add");
  const [{ withClient }, { showResult }, { callOptionsToWire }] = await Promise.all([
    import("../connect.ts"),
    import("../show-result.ts"),
    import("../../celery/client/call-options.ts"),
  ]);
  const { queue, countdown, eta, expires, priority, serializer, timeout } = flags;
  const id = randomUUID();
  const options = callOptionsToWire({ taskId: id, queue, countdown, eta, expires, priority, serializer }, "call");
  // Whatever would stop the wait is found before the task is sent.
  toMilliseconds(timeout ?? 0, "--timeout");
  await withClient(flags, async (client) => {
    const backend = flags.wait || timeout ? client.requireBackend() : undefined;
    await client.send([{ task, args, kwargs, options }]);
    if (backend) await showResult(backend, id, flags);
    else if (flags.json) printJson({ id });
    else console.log(id);
  });
}

function readJson(text: string, flag: string, sample: string): Wire {
  try {
    return parseWire(text);
  } catch (error) {
    throw new ConfigError(`Cannot read ${flag}. ${messageOf(error)}; write it like '${sample}', in single quotes`);
  }
}
