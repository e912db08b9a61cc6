// What one operator costs at a given number of pools, how soon it wakes one, and how long a killed leader is missed.
import { setTimeout as sleep } from "node:timers/promises";
import type { Broker } from "../../celery/brokers/broker.ts";
import { openBroker } from "../../celery/brokers/open.ts";
import { pathOf } from "../../operator/kubernetes/api.ts";
import { PLURAL } from "../../operator/pool/pool.ts";
import { rabbitMqUrl, redisUrl } from "../../scripts/cluster/layout.ts";
import { quantile } from "../quantile.ts";
import { OperatorProcess, openRig, until } from "./rig.ts";

const POOLS = Number(process.argv[2] ?? 100);
const WINDOW_MS = 30_000;
const SCRAPE_MS = 10_000;
const WAKES = 20;
const URLS = [redisUrl(1020), redisUrl(1021), redisUrl(1022), rabbitMqUrl()];
/** No pod is ever scheduled, so that the machine's time goes to the operator. */
const worker = { image: "none", app: "tasks.ts", podTemplate: { spec: { nodeSelector: { nowhere: "true" } } } };
const task = { body: Buffer.from("[]"), contentType: "application/json", contentEncoding: "utf-8", headers: {} };

const rig = await openRig();
const brokers = URLS.map((url) => openBroker({ url }));
const pools = Array.from({ length: POOLS }, (_, index) => ({
  name: `${rig.namespace}-${index}`,
  url: URLS[index % URLS.length] as string,
  broker: brokers[index % URLS.length] as Broker,
}));
type BenchPool = (typeof pools)[number];
const send = ({ name, broker }: BenchPool): Promise<void> => broker.publish(task, { routingKey: name, queue: name });
const operators: OperatorProcess[] = [];

try {
  await Promise.all(pools.map(({ name, broker }) => broker.declare({ routingKey: name, queue: name })));
  await Promise.all(pools.map(({ name, url }) => rig.createPool(name, url, { worker })));
  const leader = await OperatorProcess.start(rig);
  operators.push(leader);
  await until(() => rig.view.pools().filter(({ status }) => status.reason === "Idle").length === POOLS);
  await sleep(15_000);
  console.log(`${POOLS} pools, each with a Secret of its own; three quarters on Redis and one on RabbitMQ`);
  console.log("asleep:", await usage(leader, async () => {}));
  console.log("wake:", await wakeTimes(pools.slice(0, WAKES)));

  // Suspended, so that every count changes all the time and no pool changes its size.
  await Promise.all(
    pools.map(({ name }) => rig.api.patch(pathOf(PLURAL, rig.namespace, name), { spec: { suspend: true } })),
  );
  await until(() => rig.view.pools().every(({ status }) => status.observedGeneration === 2));
  await sleep(15_000);
  console.log("counts changing:", await usage(leader, () => Promise.all(pools.map(send))));
  console.log("failover:", await failover(leader));
} finally {
  await Promise.all([...operators.map((operator) => operator.kill()), ...brokers.map((broker) => broker.close())]);
  await rig.close();
}

async function usage(operator: OperatorProcess, stir: () => Promise<unknown>): Promise<object> {
  const read = async (): Promise<number[]> => [
    ...(await operator.totals(
      /^celery_pool_reconcile_duration_seconds_count/,
      /^celery_pool_broker_errors_total/,
      /method="(POST|PATCH)"/,
      /method="PUT"/,
      /method="GET"/,
    )),
    operator.cpuSeconds,
    performance.now() / 1000,
  ];
  const before = await read();
  let after = before;
  for (let spent = 0; spent < WINDOW_MS; spent += SCRAPE_MS) {
    for (const _ of [1, 2]) await Promise.all([stir(), sleep(SCRAPE_MS / 2)]);
    after = await read();
  }
  const [passes = 0, errors, writes = 0, puts, gets = 0, cpu = 0, seconds = 1] = after.map(
    (value, index) => value - (before[index] ?? 0),
  );
  return {
    cores: round(cpu / seconds),
    peakMegabytes: Math.round(operator.peakMegabytes),
    readingsPerPoolPerSecond: round(passes / POOLS / seconds),
    failedReadings: errors,
    writesPerPoolIn10s: round((10 * writes) / POOLS / seconds),
    writes,
    leaseAndScaleWrites: puts,
    apiReadsPerSecond: round(gets / seconds),
  };
}

/** From sending a sleeping pool its first task until a watch shows its Deployment scaled. */
async function wakeTimes(sleeping: BenchPool[]): Promise<object> {
  const seconds: number[] = [];
  for (const pool of sleeping) {
    const watched = rig.view.pools().find(({ name }) => name === pool.name);
    await sleep(Math.random() * 1000);
    const sentAt = performance.now();
    await send(pool);
    await until(() => Boolean(watched && rig.view.around(watched)?.deployment?.replicas), 5);
    seconds.push((performance.now() - sentAt) / 1000);
  }
  return { medianSeconds: round(quantile(seconds, 0.5)), slowestSeconds: round(quantile(seconds, 1)) };
}

/** From SIGKILL until the standby leads, and until it has read every pool. */
async function failover(leader: OperatorProcess): Promise<object> {
  const standby = await OperatorProcess.start(rig);
  operators.push(standby);
  await sleep(3000);
  const killedAt = performance.now();
  await leader.kill();
  const elapsed = (): number => round((performance.now() - killedAt) / 1000);
  await standby.until("it to lead", () => standby.output.includes('"leading"'));
  const leadingSeconds = elapsed();
  await until(async () => (await standby.totals(/^celery_pool_broker_readable/))[0] === POOLS);
  return { leadingSeconds, allReadSeconds: elapsed() };
}

function round(value: number): number {
  return Number(value.toPrecision(3));
}
