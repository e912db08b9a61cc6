import { existsSync, readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, test } from "vitest";
import { runCli } from "../support/cli.ts";
import { tempDir } from "../support/scratch.ts";

const POOL = resolve("examples/simulation/pool.yaml");
const TRACE = "second,arrivals\n0,200\n1,0\n60,30\n";

test.concurrent("the example in the manual prints what the manual shows, and writes its chart", async () => {
  const manual = readFileSync("docs/scaling.md", "utf8");
  const [, command = "", shown = ""] = /^\$ npx celery-pool (simulate .*)\n([^`]*)```/m.exec(manual) ?? [];
  const cwd = tempDir();
  const args = command.split(" ").map((word) => (word.startsWith("examples/") ? resolve(word) : word));
  const { code, stdout } = await runCli(args, {}, { cwd });
  expect(code).toBe(0);
  expect(shown).toContain("keda-tuned");
  expect(stdout).toContain(shown);
  const chart = readFileSync(join(cwd, "thumbnails-simulation.html"), "utf8");
  expect(chart.match(/<polyline/g)).toHaveLength(7);
  expect(chart).not.toMatch(/<script|<link|src=|url\(|NaN|undefined/);
});

test.concurrent("--json gives the three policies, and a trace's name stays text in the chart", async () => {
  const cwd = tempDir({ "<b>&.csv": TRACE });
  const flags = ["--trace", "<b>&.csv", "--task-seconds", "2", "--pod-start", "20", "--json", "--chart", "c.html"];
  const { policies, floorPodSeconds, trace } = JSON.parse(
    (await runCli(["simulate", POOL, ...flags], {}, { cwd })).stdout,
  );
  expect(policies.map(({ name }: { name: string }) => name)).toEqual(["celery-pool", "keda-default", "keda-tuned"]);
  expect(trace.tasks).toBe(230);
  expect(policies[0].p95WaitSeconds).toBeGreaterThan(20);
  for (const { podSeconds } of policies) expect(podSeconds).toBeGreaterThan(floorPodSeconds);
  expect(readFileSync(join(cwd, "c.html"), "utf8")).toContain("&#60;b&#62;&#38;.csv");
});

test.concurrent.each([
  [["--task-seconds", "0"], /--task-seconds is out of range/],
  [["--task-seconds", "4", "--chart", "t.csv"], /would overwrite/],
])("%j is refused, and nothing is written", async (flags, message) => {
  const cwd = tempDir({ "t.csv": TRACE });
  const { code, stderr } = await runCli(["simulate", POOL, "--trace", "t.csv", ...flags], {}, { cwd });
  expect({ code, stderr }).toEqual({ code: 2, stderr: expect.stringMatching(message) });
  expect(readFileSync(join(cwd, "t.csv"), "utf8")).toBe(TRACE);
  expect(existsSync(join(cwd, "thumbnails-simulation.html"))).toBe(false);
});
