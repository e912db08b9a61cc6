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
  const redelivered = backend && backend.kind !== "rpc" ? claims.filter(mayBeSpared) : [];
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

// Next steps would be signed with the stored result as their argument, and the backend is not trusted that far. So a
// signed task that has any runs again.
function mayBeSpared({ redelivered, seal, request }: Claim): boolean {
  return redelivered && (seal === "none" || request.chain.length + request.callbacks.length === 0);
}

async function storedSuccess({ request }: Claim, backend: ResultBackend | undefined): Promise<Fate | undefined> {
  try {
    const meta = await backend?.read(request.id);
    return meta?.status === "SUCCESS" ? { kind: "done", result: meta.result } : undefined;
  } catch (error) {
    if (error instanceof ConnectionError) throw error;
    // What cannot be read is no proof of success.
    return undefined;
  }
}
