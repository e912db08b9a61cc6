// Our own client: producer.ts publish|stamp|chord COUNT. It prints the seconds that the job took.
import { setTimeout as sleep } from "node:timers/promises";
import { chord } from "celery-pool";
import { app, count, noop, stamp } from "./tasks.ts";

const IN_FLIGHT = 256;
const total = Number(process.argv[3]);

const JOBS: Record<string, () => Promise<unknown>> = {
  publish() {
    let sent = 0;
    const sender = async (): Promise<void> => {
      while (sent < total) await noop.delay(sent++);
    };
    return Promise.all(Array.from({ length: IN_FLIGHT }, sender));
  },
  async stamp() {
    for (let sent = 0; sent < total; sent++) {
      await stamp.delay(Number(process.hrtime.bigint()));
      await sleep(10);
    }
  },
  async chord() {
    const members = Array.from({ length: total }, (_, index) => noop.s(index));
    const counted = await (await chord(members, count.s()).applyAsync()).get({ timeout: "5m" });
    if (counted !== total) throw new Error(`The chord's body got ${counted} results, and not ${total}`);
  },
};

await noop.delay(0);
const began = performance.now();
await JOBS[process.argv[2] ?? ""]?.();
console.log(`seconds ${(performance.now() - began) / 1000}`);
await app.close();
