import type { ResultBackend } from "../../celery/backends/backend.ts";
import { ConnectionError } from "../../celery/errors.ts";
import { Refusal } from "../../celery/messages/message.ts";
import type { Gate } from "../../celery/signing/gate.ts";
import type { Ledger } from "../../celery/signing/ledger.ts";
import { honoursRevocation } from "../../celery/signing/revocation.ts";
import type { Proof } from "../../celery/signing/verifier.ts";
import type { Claim, Fate } from "../claim.ts";

export interface RecordSources {
  gate: Gate;
  ledger: Ledger | undefined;
  backend: ResultBackend | undefined;
  replayGuard: boolean;
  /** Under `audit`, told of a replay that runs all the same. */
  onObjection(claim: Claim, objection: Refusal): void;
}

/** For each claim, what is on record that keeps it from running: a stored success, a revocation or a completion. */
export async function consultRecords(claims: Claim[], sources: RecordSources): Promise<(Fate | undefined)[]> {
  const { gate, ledger, backend, replayGuard } = sources;
  const guarded = replayGuard ? claims.filter(({ proof }) => proof?.nonce !== undefined) : [];
  const redelivered = backend && backend.kind !== "rpc" ? claims.filter((claim) => claim.redelivered) : [];
  const [revocations, completions, successes] = await Promise.all([
    ledger?.revocations(claims.map(({ request }) => request.id)),
    guarded.length > 0 ? ledger?.completed(guarded.map(({ proof }) => proof as Proof)) : undefined,
    redelivered.length > 0 ? Promise.all(redelivered.map((claim) => storedSuccess(claim, backend))) : undefined,
  ]);
  const fates = new Map<Claim, Fate | undefined>(redelivered.map((claim, at) => [claim, successes?.[at]]));
  for (const claim of guarded.filter((_, at) => completions?.[at])) {
    const replay = new Refusal("replayed", "The same message has already completed");
    // Its holder may have died between the completion and the acknowledgement, which is nobody's attack.
    if (claim.redelivered) fates.set(claim, { kind: "done", result: undefined });
    else if (gate.mode === "enforce") fates.set(claim, { kind: "refuse", refusal: replay });
    else sources.onObjection(claim, replay);
  }
  return claims.map((claim, at) => {
    const stored = revocations?.[at];
    const revoked = typeof stored === "string" && honoursRevocation(gate, claim.request.id, stored);
    return fates.get(claim) ?? (revoked ? { kind: "revoked", why: "revoked" } : undefined);
  });
}

async function storedSuccess({ request, seal }: Claim, backend: ResultBackend | undefined): Promise<Fate | undefined> {
  try {
    const meta = await backend?.read(request.id);
    if (meta?.status !== "SUCCESS") return undefined;
    // A success lists the next steps that went out before it was stored. If it lists none they are still to send, and
    // a value from the backend is never signed as their argument: the task runs again instead.
    const stepsOwed = request.chain.length + request.callbacks.length > 0 && !meta.children?.length;
    return stepsOwed && seal !== "none" ? undefined : { kind: "done", result: meta.result, stepsOwed };
  } catch (error) {
    if (error instanceof ConnectionError) throw error;
    // What cannot be read is no proof of success.
    return undefined;
  }
}
