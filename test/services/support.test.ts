import { existsSync } from "node:fs";
import { Redis } from "ioredis";
import { describe, expect, test } from "vitest";
import { isListening } from "../../scripts/services/ports.ts";
import { startRedis } from "../../scripts/services/redis.ts";
import { missingPackages, PYTHON, REDIS } from "../../scripts/setup/system-packages.ts";
import { brokers } from "../support/brokers.ts";
import { cleanUp } from "../support/cleanup.ts";
import { makeCertificates } from "../support/keys.ts";
import { TestProcess } from "../support/processes.ts";
import { startProxy } from "../support/proxy.ts";
import { startPython, startPythonWorker } from "../support/python.ts";
import { waitFor } from "../support/wait.ts";

function connect(url: string) {
  const client = new Redis(url).on("error", () => {});
  cleanUp(() => client.disconnect());
  return client;
}

describe.each(brokers)("the shared $name", ({ env }) => {
  test("carries a task between two Python processes", async () => {
    const python = startPython({ env });
    await startPythonWorker({ env });
    expect(await python.run("add.delay(x, 3).get(timeout=30)", { x: 2 })).toBe(5);
    await expect(python.run("fail.delay('no').get(timeout=30)")).rejects.toThrow("ValueError: no");
  });
});

test("a durable Redis keeps its port and data through a crash, and leaves nothing when stopped", async () => {
  const server = await startRedis({ durable: true, tls: makeCertificates() });
  cleanUp(() => server.stop());
  await connect(server.url).set("kept", "yes");
  await server.restart();
  expect(await connect(server.url).get("kept")).toBe("yes");
  expect(await isListening(server.tlsPort ?? 0)).toBe(true);
  await server.stop();
  expect([await isListening(server.port), existsSync(server.dir)]).toEqual([false, false]);
});

test("a server does not outlive a parent that is killed", async () => {
  const module = new URL("../../scripts/services/redis.ts", import.meta.url);
  const script = `console.log((await (await import("${module}")).startRedis()).port + " is up")`;
  const parent = new TestProcess(process.execPath, ["--input-type=module", "-e", script]);
  await parent.waitForOutput("is up");
  const port = Number.parseInt(parent.stdout, 10);
  expect(await isListening(port)).toBe(true);
  parent.signal("SIGKILL");
  await waitFor(async () => !(await isListening(port)));
});

test("a frozen proxy holds bytes until it is restored", async () => {
  const server = await startRedis();
  cleanUp(() => server.stop());
  const proxy = await startProxy(server.url);
  const [proxied, direct] = [connect(proxy.url), connect(server.url)];
  await proxied.ping();
  proxy.freeze();
  const held = proxied.incr("count");
  for (let round = 0; round < 20; round++) expect(await direct.get("count")).toBeNull();
  proxy.restore();
  expect(await held).toBe(1);
});

test("set-up names the exact command for missing packages", () => {
  expect(missingPackages([REDIS, PYTHON], "linux").message).toContain("install -y redis-server python3 python3-venv");
  expect(missingPackages([REDIS, PYTHON], "darwin").message).toContain("brew install redis python");
});
