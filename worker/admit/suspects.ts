import type { Claim } from "../claim.ts";

/** A first redelivery runs normally. */
const ISOLATE_AFTER = 2;
/** A child can still take its whole pod down, when memory runs out. From here it runs beside no other suspect. */
const SOLO_AFTER = 6;
const GIVE_UP_AFTER = 10;
const MAX_REMEMBERED = 20_000;

type Standing = "trusted" | "isolated" | "solo" | "poison";

/** Judges a message by how often its holders have vanished. */
export class Suspects {
  readonly #survived = new Map<string, number>();

  /** This worker lost the message and lives, so the broker or the network was to blame. */
  excuse({ request }: Claim): void {
    this.#survived.set(request.id, (this.#survived.get(request.id) ?? 0) + 1);
    if (this.#survived.size > MAX_REMEMBERED) this.#survived.delete(this.#survived.keys().next().value as string);
  }

  standingOf({ delivery, request }: Claim): Standing {
    const { lost, deaths } = delivery.history;
    if (lost === 0 && deaths === 0) return "trusted";
    const unexplained = lost - (this.#survived.get(request.id) ?? 0);
    if (unexplained >= GIVE_UP_AFTER) return "poison";
    if (unexplained >= SOLO_AFTER) return "solo";
    return unexplained >= ISOLATE_AFTER || deaths > 0 ? "isolated" : "trusted";
  }
}
