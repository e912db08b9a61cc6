// Runs the busiest five minutes of a trace on the test cluster, and the very same tasks in the simulator.
// WORKER_IMAGE may name a worker image in buildah's store, to save building one.
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Celery } from "../../celery/index.ts";
import { policyOf } from "../../operator/pool/pool.ts";
import { specSchema } from "../../operator/pool/spec.ts";
import { poolAutoscaler } from "../../operator/simulator/pool-autoscaler.ts";
import { replay } from "../../operator/simulator/replay.ts";
import { readTrace } from "../../operator/simulator/trace.ts";
import { type Bin, generateWorkload } from "../../operator/simulator/workload.ts";
import { buildImage, loadImage } from "../../scripts/cluster/images.ts";
import { redisUrl } from "../../scripts/cluster/layout.ts";
import { buildProductImages } from "../../scripts/cluster/product-images.ts";
import { quantile } from "../quantile.ts";
import { OperatorProcess, openRig, until } from "./rig.ts";

const WINDOW_SECONDS = 300;
const TASKS = `
import { setTimeout as sleep } from "node:timers/promises";
import { Celery } from "celery-pool";
export const app = new Celery();
app.task("wait", (seconds: number) => sleep(seconds * 1000, Date.now()));
`;

const [path, share = "0.25"] = process.argv.slice(2);
if (path === undefined)
  throw new Error("Give a trace, and the share of its tasks to send: npm run bench:replay -- TRACE.csv 0.25");
const bins = thinned(busiest(readTrace(resolve(process.env.INIT_CWD ?? ".", path)).bins), Number(share));
const workload = generateWorkload(bins, { taskSeconds: 4 });

const rig = await openRig();
const url = redisUrl(1023);
const worker = { image: await buildTaskImage(), app: "tasks.ts" };
const spec = {
  concurrency: 4,
  worker,
  resultBackend: { secretKeyRef: { name: rig.namespace, key: "url" } },
  scaling: { maxReplicas: 20 },
};
const operator = await OperatorProcess.start(rig);
const app = new Celery({ broker: url, backend: url });
try {
  await rig.createPool(rig.namespace, url, spec);
  await until(() => rig.view.pools()[0]?.status.reason === "Idle");
  const { podStartSeconds, ...real } = await runOnCluster();
  const policy = policyOf(specSchema.parse({ ...spec, broker: { url: "redis://" }, signing: { mode: "Disabled" } }));
  const { p95WaitSeconds, meanWaitSeconds, podSeconds, peakPods } = replay(
    workload,
    { concurrency: 4, podStartSeconds },
    poolAutoscaler(policy, "leases"),
  );
  console.log(
    `${workload.sentAt.length} tasks of about 4 s. A pod took ${podStartSeconds.toFixed(1)} s to be ready, on average.`,
  );
  console.table({ cluster: real, simulator: { p95WaitSeconds, meanWaitSeconds, podSeconds, peakPods } });
} finally {
  await Promise.all([operator.kill(), app.close()]);
  await rig.close();
}

async function runOnCluster(): Promise<
  Record<"p95WaitSeconds" | "meanWaitSeconds" | "podSeconds" | "peakPods" | "podStartSeconds", number>
> {
  const lives = new Map<string, { from: number; ready?: number; to: number }>();
  let [peakPods, podsNow] = [0, 0];
  const sampler = setInterval(() => {
    const now = Date.now() / 1000;
    const pods = rig.view.pools().flatMap((pool) => rig.view.around(pool)?.pods ?? []);
    for (const { name, ready } of pods)
      lives.set(name, { from: now, ...(ready && { ready: now }), ...lives.get(name), to: now });
    [peakPods, podsNow] = [Math.max(peakPods, pods.length), pods.length];
  }, 100);
  const start = Date.now();
  const waits = await Promise.all(
    [...workload.sentAt].map(async (at, index) => {
      await sleep(at * 1000);
      const result = await app.sendTask("wait", { args: [workload.runSeconds[index]], queue: rig.namespace });
      return (Number(await result.get({ timeout: "10m" })) - start) / 1000 - at;
    }),
  );
  await until(() => podsNow === 0);
  clearInterval(sampler);
  const sum = (values: number[]): number => values.reduce((all, one) => all + one, 0);
  const starts = [...lives.values()].flatMap(({ from, ready }) => (ready === undefined ? [] : [ready - from]));
  return {
    p95WaitSeconds: quantile(waits, 0.95),
    meanWaitSeconds: sum(waits) / waits.length,
    podSeconds: sum([...lives.values()].map(({ from, to }) => to - from)),
    peakPods,
    podStartSeconds: sum(starts) / starts.length,
  };
}

function busiest(all: Bin[]): Bin[] {
  const from = (first: Bin): Bin[] =>
    all.filter(({ start }) => start >= first.start && start < first.start + WINDOW_SECONDS);
  const tasks = (window: Bin[]): number => window.reduce((sum, { count }) => sum + count, 0);
  const best = all.map(from).reduce((a, b) => (tasks(b) > tasks(a) ? b : a));
  return best.map((bin) => ({ ...bin, start: bin.start - (best[0]?.start ?? 0) }));
}

/** Keeps that share of the tasks, evenly, so that the bursts keep their shape. */
function thinned(window: Bin[], kept: number): Bin[] {
  let total = 0;
  return window.map((bin) => {
    const before = Math.floor(total * kept);
    total += bin.count;
    return { ...bin, count: Math.floor(total * kept) - before };
  });
}

async function buildTaskImage(): Promise<string> {
  const context = mkdtempSync(join(tmpdir(), "celery-pool-replay-"));
  try {
    writeFileSync(join(context, "tasks.ts"), TASKS);
    const base = process.env.WORKER_IMAGE ?? (await buildProductImages()).worker.id;
    writeFileSync(join(context, "Dockerfile"), `FROM ${base}\nCOPY --chmod=644 tasks.ts /app/\n`);
    const image = await buildImage({ name: "localhost/replay:1", context });
    await loadImage(image);
    return image.name;
  } finally {
    rmSync(context, { recursive: true });
  }
}
