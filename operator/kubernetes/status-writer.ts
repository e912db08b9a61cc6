import { isDeepStrictEqual } from "node:util";
import { messageOf } from "../../celery/errors.ts";
import type { Log } from "../../celery/log.ts";
import { Background } from "../loop/background.ts";
import { PLURAL } from "../pool/pool.ts";
import type { PoolStatus } from "../pool/status.ts";
import { type Api, pathOf, tolerate } from "./api.ts";
import type { PoolView } from "./objects.ts";

const COUNTS_EVERY_MS = 10_000;

/** Writes a pool's status: at once for a new verdict or a new size, every ten seconds for counts, and never for nothing. */
export class StatusWriter {
  readonly #api: Api;
  readonly #job: Background;
  #written: { status: PoolStatus; text: string; at: number };

  constructor(api: Api, log: Log, stored: PoolStatus) {
    this.#api = api;
    this.#job = new Background((error) =>
      log.warn({ cause: messageOf(error) }, "cannot write the status; still trying"),
    );
    // The last leader may just have written, and a new one has every pool's Secret to read before its counts matter.
    this.#written = { status: stored, text: "", at: Date.now() + Math.random() * COUNTS_EVERY_MS };
  }

  /** Does not wait. What is not written now is offered again by the next pass. */
  offer({ namespace, name, uid }: PoolView, status: PoolStatus): void {
    const written = this.#written;
    if (Date.now() - written.at < COUNTS_EVERY_MS && verdictsOf(status) === verdictsOf(written.status)) return;
    const text = JSON.stringify(status);
    // The API server orders keys in its own way.
    if (written.text === "" && isDeepStrictEqual(JSON.parse(text), written.status)) written.text = text;
    if (text === written.text) return;
    this.#job.start(async () => {
      const patch = [
        { op: "test", path: "/metadata/uid", value: uid },
        { op: "add", path: "/status", value: status },
      ];
      await this.#api.patch(pathOf(PLURAL, namespace, name, "status"), patch).catch(tolerate(404));
      this.#written = { status, text, at: Date.now() };
      return 0;
    });
  }
}

function verdictsOf({ observedGeneration, desiredReplicas, conditions = [] }: PoolStatus): string {
  return [
    observedGeneration,
    desiredReplicas,
    ...conditions.flatMap(({ type, status, reason }) => [type, status, reason]),
  ].join();
}
