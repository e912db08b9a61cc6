import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Celery } from "../../celery/index.ts";
import { writeKeyPair } from "../../celery/signing/keygen.ts";
import { type Fault, type Scene, strike } from "./faults.ts";
import { Journal } from "./journal.ts";
import { type Round, WORKERS } from "./plan.ts";
import { awaitResults } from "./results.ts";
import { Seat } from "./seat.ts";
import { Sender } from "./sender.ts";
import { type BrokerName, setStage } from "./stage.ts";

const REST_MS = 4000;

export interface Outcome {
  confirmed: number;
  /** The numbers of confirmed tasks without their right result. */
  lost: number[];
  quarantined: number;
  /** Messages still in the broker at the end. */
  left: number;
  crashed: string[];
  faults: Fault[];
  journal: Journal;
}

/** One run on one broker. `dir` gets the keys, and each worker's log and journal. */
export async function runChaos(name: BrokerName, rounds: Round[], dir: string): Promise<Outcome> {
  const trusted = join(dir, "keys");
  const [producerKey, workerKey] = [writeKeyPair("producer", trusted), writeKeyPair("worker", trusted)];
  const env = { CELERY_POOL_SIGNING_KEY: workerKey.privatePath, CELERY_POOL_TRUSTED_KEYS: producerKey.publicPath };
  const stage = await setStage(name);
  const { url, backendUrl } = stage;
  const app = new Celery({ broker: url, backend: backendUrl, signing: { key: producerKey.privatePath } });
  const seats: Seat[] = [];
  try {
    for (let seat = 0; seat < WORKERS; seat++) {
      seats.push(await Seat.open({ seat, dir, env, backendUrl, brokerUrl: stage.urlFor(seat) }));
    }
    await Promise.all(seats.map((seat) => seat.start()));
    const sender = new Sender(app);
    const faults = await playRounds(rounds, { stage, seats, sender });
    const lost = await awaitResults(stage, sender.confirmed);
    return {
      confirmed: sender.confirmed.length,
      lost,
      quarantined: await stage.quarantined(),
      left: await stage.left(),
      crashed: seats.flatMap((seat) => seat.crashed),
      faults,
      journal: new Journal(dir),
    };
  } finally {
    await Promise.all([app.close(), ...seats.map((seat) => seat.close())]);
    await stage.stop();
  }
}

async function playRounds(rounds: Round[], scene: Scene): Promise<Fault[]> {
  const faults: Fault[] = [];
  /** Seats that are still suffering from an earlier fault, which the next one passes over. */
  const mending = new Map<Seat, Promise<unknown>>();
  for (const round of rounds) {
    // One worker besides the next victim stays in working order, since recovery needs someone to do it.
    while (mending.size > WORKERS - 2) await Promise.race(mending.values());
    const candidates = scene.seats.filter((seat) => !mending.has(seat));
    const victim = candidates[round.worker % candidates.length] as Seat;
    const { fault, mended } = await strike(round, victim, scene);
    faults.push(fault);
    const whom = fault.kind === "kill broker" ? "" : ` ${fault.node}`;
    console.error(`  ${faults.length}/${rounds.length} ${fault.kind}${whom}, with ${fault.held} held`);
    const done = mended.then(() => mending.delete(victim));
    // A failure surfaces where it is awaited.
    done.catch(() => {});
    mending.set(victim, done);
    await Promise.all([scene.sender.finished(), sleep(REST_MS)]);
  }
  await Promise.all(mending.values());
  return faults;
}
