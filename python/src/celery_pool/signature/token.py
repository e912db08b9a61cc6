"""The value of the signature header."""

from __future__ import annotations

import base64
from typing import NamedTuple, Sequence

from nacl.signing import SigningKey

from . import merkle

MAX_LENGTH = 1 << 20
_V1 = b"celery-pool signature v1\0"
_V2 = b"celery-pool signature v2\0"


class Token(NamedTuple):
    claims: bytes
    signature: bytes
    signed_bytes: bytes
    batched: bool


def seal(claims: bytes, key: SigningKey) -> str:
    return _join("v1", claims, key.sign(_V1 + claims).signature)


def seal_batch(claims: Sequence[bytes], key: SigningKey) -> list[str]:
    if len(claims) == 1:
        return [seal(claims[0], key)]
    root, proofs = merkle.build(claims)
    signature = key.sign(_V2 + root).signature
    return [_join("v2", each, signature, proof) for each, proof in zip(claims, proofs)]


def parse(text: object) -> Token:
    """Raises ValueError for anything but the one spelling of a token."""
    if not isinstance(text, str) or len(text) > MAX_LENGTH:
        raise ValueError("not a token")
    version, *spelled = text.split(".", 4)
    parts = [base64.urlsafe_b64decode(part + "=" * (-len(part) % 4)) for part in spelled]
    if (version, len(parts)) not in (("v1", 2), ("v2", 3)) or len(parts[1]) != 64 or _join(version, *parts) != text:
        raise ValueError("not a token")
    claims, signature, *proof = parts
    return Token(claims, signature, _V2 + merkle.root_of(claims, proof[0]) if proof else _V1 + claims, bool(proof))


def _join(version: str, *parts: bytes) -> str:
    return ".".join([version, *(base64.urlsafe_b64encode(part).rstrip(b"=").decode() for part in parts)])
