import { setTimeout as sleep } from "node:timers/promises";
import type { FaultKind } from "./plan.ts";
import type { Seat } from "./seat.ts";
import type { Sender } from "./sender.ts";
import type { Stage } from "./stage.ts";

/** Longer than a Redis lease, and than RabbitMQ waits for a heartbeat. */
const FREEZE_MS = 35_000;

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

/** The victim is stopped while the broker counts what it holds, so that the count is still true when it is struck. */
export async function strike(kind: FaultKind, victim: Seat, { stage, seats, sender }: Scene): Promise<Strike> {
  const { node, process: worker, proxies } = victim;
  const struck = kind === "kill broker" ? seats.filter((seat) => !seat.frozen) : [victim];
  for (const seat of struck) seat.process.signalAll("SIGSTOP");
  const stoppedAt = Date.now();
  const held = await stage.held(kind === "kill broker" ? undefined : victim);
  const fault = { kind, node, at: kind === "freeze worker" ? stoppedAt : Date.now(), held };
  switch (kind) {
    case "kill worker":
      await victim.kill();
      return { fault, mended: victim.start() };
    case "kill broker":
      await stage.server.kill();
      fault.held += sender.pending;
      for (const seat of struck) seat.process.signalAll("SIGCONT");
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
