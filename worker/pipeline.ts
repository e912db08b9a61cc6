import type { Delivery } from "../celery/brokers/broker.ts";
import { messageOf } from "../celery/errors.ts";
import { type Message, Refusal } from "../celery/messages/message.ts";
import type { Gate } from "../celery/signing/gate.ts";
import type { TaskProfile } from "../celery/tasks/options.ts";
import type { Admission } from "./admit/admission.ts";
import { Claim, type Fate } from "./claim.ts";
import type { Slots } from "./pools/slots.ts";
import { Settlement, type SettlementParts } from "./settle/settlement.ts";
import type { ClaimWindow } from "./window.ts";

export interface PipelineParts extends SettlementParts {
  gate: Gate;
  profiles: Map<string, TaskProfile>;
  admission: Admission;
  slots: Slots;
  window: ClaimWindow;
}

/** A message's way through the worker, once the broker has claimed it: verify, decode, admit, run, settle. */
export class Pipeline {
  /** Messages claimed and not yet settled. */
  held = 0;
  /** Called when the last of them is. */
  onIdle: () => void = () => {};
  readonly #parts: PipelineParts;

  constructor(parts: PipelineParts) {
    this.#parts = parts;
  }

  take(deliveries: Delivery[]): void {
    const { gate, slots } = this.#parts;
    this.held += deliveries.length;
    slots.watch();
    const admit = (): void => void this.#admit(deliveries);
    const messages = deliveries
      .map(({ message }) => message)
      .filter((one): one is Message => !(one instanceof Refusal));
    if (gate.verifier) gate.verifier.checkAhead(messages, admit);
    else admit();
  }

  async #admit(deliveries: Delivery[]): Promise<void> {
    const { admission } = this.#parts;
    const candidates: Claim[] = [];
    for (const delivery of deliveries) {
      const claim = this.#verifyAndDecode(delivery);
      if (claim instanceof Refusal) {
        // It leaves no result and fires no callback: nothing in it can be believed.
        this.#parts.reporter.quarantined(delivery.queue, claim);
        void delivery.quarantine(claim).finally(() => this.#leave(true));
        continue;
      }
      const fate = admission.onSight(claim);
      // One that is to be parked is looked up too, or its stored revocation could lapse while it waits.
      if (fate && fate.kind !== "park") void this.#carry(claim, fate);
      else candidates.push(claim);
    }
    const asking = candidates.length > 0 ? admission.onRecord(candidates) : undefined;
    const onRecord = asking && (await asking);
    candidates.forEach((claim, at) => void this.#carry(claim, onRecord?.[at] ?? admission.onSight(claim)));
  }

  #verifyAndDecode(delivery: Delivery): Claim | Refusal {
    const { gate, profiles, reporter } = this.#parts;
    if (delivery.message instanceof Refusal) return delivery.message;
    try {
      const passed = gate.openTask(delivery.message, delivery.queue);
      if (passed instanceof Refusal) return passed;
      const claim = new Claim(delivery, passed.content, passed.proof, profiles.get(passed.content.task));
      if (passed.objection) reporter.objected(claim, passed.objection);
      reporter.received(claim);
      return claim;
    } catch (error) {
      // No message may stop the worker, or it would stop the next one too.
      return new Refusal("undecodable", messageOf(error));
    }
  }

  async #carry(claim: Claim, decided: Fate | undefined): Promise<void> {
    const { admission, slots } = this.#parts;
    const waiting = decided ? undefined : admission.onTime(claim);
    const fate = decided ?? (waiting && (await waiting)) ?? admission.onSight(claim) ?? (await slots.run(claim));
    await new Settlement(this.#parts, claim).settle(fate);
    this.#leave(fate.kind !== "return");
  }

  #leave(wasWork: boolean): void {
    if (wasWork) this.#parts.window.countFinished();
    if (--this.held === 0) this.onIdle();
  }
}
