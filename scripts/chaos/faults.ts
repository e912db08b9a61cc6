import { setTimeout as sleep } from "node:timers/promises";
import type { FaultKind, Round } from "./plan.ts";
import type { Seat } from "./seat.ts";
import type { Sender } from "./sender.ts";
import type { Stage } from "./stage.ts";

/** Longer than a Redis lease, and than RabbitMQ waits for a heartbeat. */
const FREEZE_MS = 35_000;
const BACK_AT_WORK_MS = 300;

export interface Fault {
  kind: FaultKind;
  /** The worker that it struck, or that sat in the seat at the time. */
  node: string;
  at: number;
  /** What may run twice: unacknowledged messages, by the broker's count, and sends that it had not confirmed. */
  held: number;
}

export interface Scene {
  stage: Stage;
  seats: Seat[];
  sender: Sender;
}

export interface Strike {
  fault: Fault;
  /** Resolves once the seat has a working worker again. */
  mended: Promise<unknown>;
}

/**
 * Strikes a busy worker, or the broker, while the round's tasks are being sent. Whoever is struck stands still while
 * the broker counts what it holds, which can take RabbitMQ seconds, so half of the tasks are kept for the blow itself.
 */
export async function strike(round: Round, victim: Seat, scene: Scene): Promise<Strike> {
  const { stage, seats, sender } = scene;
  const { fault: kind, tasks } = round;
  const half = Math.ceil(tasks.length / 2);
  sender.burst(tasks.slice(0, half));
  await sleep(round.afterMs);
  await victim.busy();
  const struck = kind === "kill broker" ? seats.filter((seat) => !seat.frozen) : [victim];
  for (const seat of struck) seat.process.signalAll("SIGSTOP");
  const held = await stage.held(kind === "kill broker" ? undefined : victim);
  sender.burst(tasks.slice(half));
  if (kind === "kill broker") {
    for (const seat of struck) seat.process.signalAll("SIGCONT");
    await sleep(BACK_AT_WORK_MS);
  }
  return deal({ kind, node: victim.node, at: Date.now(), held }, victim, scene);
}

async function deal(fault: Fault, victim: Seat, { stage, sender }: Scene): Promise<Strike> {
  const { process: worker, proxies } = victim;
  switch (fault.kind) {
    case "kill worker":
      await victim.kill();
      return { fault, mended: victim.start() };
    case "kill broker":
      await stage.server.kill();
      fault.held += sender.pending;
      await stage.server.start();
      return { fault, mended: Promise.resolve() };
    case "freeze worker":
      return { fault, mended: victim.freeze(FREEZE_MS) };
    case "cut connections":
      for (const proxy of proxies) proxy.cut();
      worker.signalAll("SIGCONT");
      return { fault, mended: Promise.resolve() };
    case "cut silently":
      for (const proxy of proxies) proxy.freeze({ onlyOpen: true });
      worker.signalAll("SIGCONT");
      return { fault, mended: sleep(FREEZE_MS) };
  }
}
