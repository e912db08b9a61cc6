import { asObject, ExactNumber, type Wire } from "../../celery/serialization/wire.ts";
import type { Claim } from "../claim.ts";

// Celery's own limits.
const MAX_ENTRIES = 50_000;
const KEPT_MS = 10_800_000;

/** The revocations that this worker has heard of. Stored ones are in the ledger. */
export class Revoked {
  readonly #ids = new Map<string, number>();
  readonly #stamps = new Map<string, number>();

  get ids(): string[] {
    return [...this.#ids].filter(([, until]) => until > Date.now()).map(([id]) => id);
  }

  add(id: string): void {
    remember(this.#ids, id);
  }

  addStamp(header: string, value: string): void {
    remember(this.#stamps, JSON.stringify([header, value]));
  }

  covers({ request }: Claim): boolean {
    if (this.#ids.size > 0 && (this.#ids.get(request.id) ?? 0) > Date.now()) return true;
    if (this.#stamps.size === 0) return false;
    return Object.entries(asObject(request.headers.stamps) ?? {}).some(([header, values]) =>
      ([] as (Wire | undefined)[])
        .concat(values)
        .some((value) => (this.#stamps.get(JSON.stringify([header, stampText(value)])) ?? 0) > Date.now()),
    );
  }
}

/** Undefined for a list or an object, which no command can name, and on which `String` may throw. */
function stampText(value: Wire | undefined): string | undefined {
  if (value instanceof ExactNumber) return value.text;
  return typeof value === "object" && value !== null ? undefined : String(value);
}

function remember(entries: Map<string, number>, key: string): void {
  entries.delete(key);
  entries.set(key, Date.now() + KEPT_MS);
  if (entries.size > MAX_ENTRIES) entries.delete(entries.keys().next().value as string);
}
