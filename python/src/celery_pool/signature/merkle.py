from __future__ import annotations

from hashlib import sha256
from typing import Sequence

STEP_BYTES = 33
MAX_DEPTH = 16
_LEFT, _RIGHT = b"\0", b"\1"


def build(claims: Sequence[bytes]) -> tuple[bytes, list[bytes]]:
    """The root, and a proof for each of the claims."""
    level = [_leaf(each) for each in claims]
    proofs = [b""] * len(claims)
    depth = 0
    while len(level) > 1:
        for leaf in range(len(claims)):
            sibling = (leaf >> depth) ^ 1
            if sibling < len(level):
                proofs[leaf] += (_RIGHT if sibling & 1 else _LEFT) + level[sibling]
        pairs = [level[start : start + 2] for start in range(0, len(level), 2)]
        level = [_parent(*pair) if len(pair) == 2 else pair[0] for pair in pairs]
        depth += 1
    return level[0], proofs


def root_of(claims: bytes, proof: bytes) -> bytes:
    """Raises ValueError for a proof that is malformed."""
    if len(proof) % STEP_BYTES or len(proof) > STEP_BYTES * MAX_DEPTH:
        raise ValueError("bad proof length")
    node = _leaf(claims)
    for start in range(0, len(proof), STEP_BYTES):
        side, sibling = proof[start : start + 1], proof[start + 1 : start + STEP_BYTES]
        if side not in (_LEFT, _RIGHT):
            raise ValueError("bad proof side")
        node = _parent(sibling, node) if side == _LEFT else _parent(node, sibling)
    return node


def _leaf(claims: bytes) -> bytes:
    return sha256(b"\0" + claims).digest()


def _parent(left: bytes, right: bytes) -> bytes:
    return sha256(b"\1" + left + right).digest()
