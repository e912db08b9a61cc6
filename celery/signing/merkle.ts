import { hash } from "node:crypto";

/** A side byte and a sibling's hash. */
const PROOF_STEP_BYTES = 33;
const MAX_PROOF_STEPS = 16;

const LEAF = Buffer.of(0);
// Hashing is synchronous, so one buffer serves every call.
const pair = Buffer.alloc(65, 1);

// A hash as latin1 text is several times cheaper to make than a Buffer, which gets memory of its own.
function leafOf(claims: Buffer): string {
  return hash("sha256", Buffer.concat([LEAF, claims]), "binary");
}

function parentOf(left: string, right: string): string {
  pair.write(left + right, 1, "latin1");
  return hash("sha256", pair, "binary");
}

/** The root over these claims, and for each the proof that leads from it to the root. */
export function buildTree(claims: Buffer[]): { root: Buffer; proofs: Buffer[] } {
  const proofs = claims.map(() => "");
  let level = claims.map(leafOf);
  for (let height = 0; level.length > 1; height++) {
    for (let leaf = 0; leaf < claims.length; leaf++) {
      const node = leaf >> height;
      const sibling = level[node ^ 1];
      if (sibling !== undefined) proofs[leaf] += (node & 1 ? "\x00" : "\x01") + sibling;
    }
    const above: string[] = [];
    for (let node = 0; node < level.length; node += 2) {
      const [left = "", right] = [level[node], level[node + 1]];
      above.push(right === undefined ? left : parentOf(left, right));
    }
    level = above;
  }
  return { root: Buffer.from(level[0] ?? "", "latin1"), proofs: proofs.map((proof) => Buffer.from(proof, "latin1")) };
}

/** The root that a proof leads to, as latin1 text, or undefined if the proof is malformed. */
export function rootOf(claims: Buffer, proof: Buffer): string | undefined {
  if (proof.length % PROOF_STEP_BYTES !== 0 || proof.length > MAX_PROOF_STEPS * PROOF_STEP_BYTES) return undefined;
  let node = leafOf(claims);
  for (let at = 0; at < proof.length; at += PROOF_STEP_BYTES) {
    const sibling = proof.toString("latin1", at + 1, at + PROOF_STEP_BYTES);
    if (proof[at] === 0) node = recentParentOf(at, sibling, node);
    else if (proof[at] === 1) node = recentParentOf(at, node, sibling);
    else return undefined;
  }
  return node;
}

const recent = new Map<number, { left: string; right: string; parent: string }>();

// A batch arrives in order, so most of a proof is the same as the one before.
function recentParentOf(step: number, left: string, right: string): string {
  const known = recent.get(step);
  if (known?.left === left && known.right === right) return known.parent;
  const parent = parentOf(left, right);
  recent.set(step, { left, right, parent });
  return parent;
}
