import { beforeAll, describe, expect, test } from "vitest";
import { type Celery, Decimal, RemoteTaskError, UUID } from "../../celery/index.ts";
import { ROOT } from "../../scripts/setup/paths.ts";
import { runCli } from "../support/cli.ts";
import { examples } from "../support/doc-examples.ts";
import { TestProcess } from "../support/processes.ts";
import { spawnCelery, startPythonWorker } from "../support/python.ts";
import { waitFor } from "../support/wait.ts";
import { crossSetups, newSystem, type System, type Worker } from "./system.ts";

describe.each(crossSetups)("beside a Python worker on $name", (setup) => {
  let system: System;
  let app: Celery;
  let ours: Worker;
  let theirs: Awaited<ReturnType<typeof startPythonWorker>>;
  let both: string[];

  const cli = (...args: string[]) => runCli([...args, "-d", both.join(","), "-t", "30s"], system.producerEnv);
  const celery = (...args: string[]) =>
    spawnCelery([...args, "-d", ours.node, "-t", "30"], { env: system.producerEnv }).finished();

  beforeAll(async () => {
    system = await newSystem(setup);
    app = system.client({ routes: { "tasks.*": "elsewhere", "tasks.add": "celery", "tasks.e*": "never" } });
    ours = await system.worker({ options: { acceptContent: ["json", "msgpack"] } });
    await app.control.broadcast("revoke", { task_id: "known-to-ours" }, { destination: ours.node, timeout: 30 });
    const config = { accept_content: ["json", "msgpack", "yaml"] };
    const queues = ["celery", "elsewhere"];
    theirs = await startPythonWorker({
      env: system.workerEnv,
      queues,
      config,
      mingle: true,
      concurrency: 2,
      pool: "threads",
    });
    both = [ours.node, theirs.hostname];
  });

  describe.concurrent("what we send", () => {
    test("follows the routes, and arrives with its values", async () => {
      const values = [
        new Date(1e12),
        Buffer.from([255]),
        2n ** 64n,
        new Decimal("1.50"),
        new UUID("12345678-1234-5678-1234-567812345678"),
        Number.NaN,
      ];
      const sent = await app.sendTask("tasks.echo", {
        args: values,
        kwargs: { é: null },
        timeLimit: 300,
        countdown: "50ms",
      });
      expect(await sent.get()).toEqual({ args: values, kwargs: { é: null } });
    });

    test.each([
      { serializer: "msgpack" },
      { serializer: "yaml" },
      { compression: "zlib" },
      { compression: "brotli" },
      { compression: "zstd" },
    ] as const)("is read with %j", async (options) => {
      const sent = await app.sendTask("tasks.echo", { args: ["é", 1.5, [null]], ...options });
      expect(await sent.get()).toEqual({ args: ["é", 1.5, [null]], kwargs: {} });
    });

    test("is read in protocol v1", async () => {
      const sent = await system
        .client({ taskProtocol: 1 })
        .sendTask("tasks.total", { args: [[1, 2]], queue: "elsewhere" });
      expect(await sent.get()).toBe(3);
    });

    test("that fails rejects with Python's error", async () => {
      const error = await (await app.sendTask("tasks.fail", { args: ["too wide"] })).get().catch((thrown) => thrown);
      expect(error).toBeInstanceOf(RemoteTaskError);
      expect(error).toMatchObject({
        type: "ValueError",
        message: "too wide",
        traceback: expect.stringContaining("in fail"),
      });
    });
  });

  test("both serve a queue whose tasks both know", async () => {
    const ranBy = (text: string) => /tasks\.add.*succeeded|succeeded.*tasks\.add|tasks\.add.*task succeeded/.test(text);
    await waitFor(async () => {
      const sums = await Promise.all(
        [1, 2, 3, 4].map(async (n) => (await app.sendTask("tasks.add", { args: [n, n] })).get()),
      );
      expect(sums).toEqual([2, 4, 6, 8]);
      return ranBy(ours.stdout) && ranBy(theirs.stderr + theirs.stdout);
    });
  });

  describe.concurrent("the command lines", () => {
    test("our status lists both", async () => {
      const { code, stdout } = await cli("status");
      expect(code).toBe(0);
      expect(stdout).toMatch(new RegExp(`${ours.node} +OK +\\d+ +16 +celery\n`));
      expect(stdout).toMatch(new RegExp(`${theirs.hostname} +OK +\\d+ +2 +\\w+,\\w+\n`));
    });

    test("our control and inspect reach both", async () => {
      expect(await cli("control", "rate_limit", "tasks.sleep", "7/m")).toMatchObject({
        code: 0,
        stdout: both.map((node) => `${node}: new rate limit set successfully\n`).join(""),
      });
      const registered = JSON.parse((await cli("inspect", "registered", "--json")).stdout);
      for (const node of both) expect(registered[node]).toContain("tasks.sleep [rate_limit=7/m]");
      expect(await cli("control", "time_limit", "tasks.total", "1m")).toMatchObject({
        code: 1,
        stdout: `${ours.node}: error: unknown task\n${theirs.hostname}: time limits set successfully\n`,
      });
    });

    test("the example of the control page runs", async () => {
      const args = ["--input-type=module-typescript", "-e", examples("docs/control.md", "ts").join("\n")];
      const ran = await new TestProcess(process.execPath, args, { env: system.producerEnv, cwd: ROOT }).finished();
      expect(ran).toMatchObject({ code: 0, stdout: expect.stringContaining(`${ours.node} 0`) });
    });

    test("Celery's status, inspect and control reach ours", async () => {
      const [status, stats, grow] = await Promise.all([
        celery("status"),
        celery("inspect", "stats", "--json"),
        celery("control", "add_consumer", "celery"),
      ]);
      expect(status).toMatchObject({ code: 0, stdout: expect.stringMatching(`${ours.node}: OK\\s+1 node online`) });
      expect(JSON.parse(stats.stdout)[ours.node].pid).toBe(ours.child.pid);
      expect(grow).toMatchObject({ code: 0, stdout: expect.stringContaining("add consumer celery") });
    });
  });

  test("a command in msgpack is answered", async () => {
    const replies = await system.client({ taskSerializer: "msgpack" }).control.ping({ destination: both, timeout: 30 });
    expect(Object.values(replies)).toEqual([{ ok: "pong" }, { ok: "pong" }]);
  });

  test("mingle shares revoked ids both ways, unless signatures are enforced", async () => {
    const revoked = async (node: string) =>
      (await app.control.inspect({ destination: node, timeout: 30 }).revoked())[node];
    await app.control.broadcast(
      "revoke",
      { task_id: "known-to-python" },
      { destination: theirs.hostname, timeout: 30 },
    );
    const late = await system.worker({ queues: ["late"] });
    if (system.signed)
      expect([await revoked(theirs.hostname), await revoked(late.node)]).toEqual([
        expect.arrayContaining(["known-to-python"]),
        [],
      ]);
    else await waitFor(async () => (await revoked(late.node))?.includes("known-to-python"));
    expect((await revoked(theirs.hostname))?.includes("known-to-ours")).toBe(!system.signed);
  });
});
