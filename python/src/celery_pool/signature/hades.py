"""The two formats of the hades project, which sign the body alone."""

from __future__ import annotations

import base64
from typing import NamedTuple

from nacl.signing import SigningKey

BINARY = "application/x.data.ed25519"
ARMORED = "application/x.data.ed25519.armored"
CONTENT_TYPES = {"ed25519": BINARY, "ed25519.armored": ARMORED}


class Envelope(NamedTuple):
    signature: bytes
    public_key: bytes
    signed_bytes: bytes
    content_type: str
    content_encoding: str
    payload: bytes


def wrap(payload: bytes, content_type: str, content_encoding: str, key: SigningKey, outer_type: str) -> bytes:
    head = bytes(key.verify_key) + f"{content_type}\0{content_encoding}\0".encode("ascii")
    head = key.sign(head + payload).signature + head
    return base64.b64encode(head) + b"\n" + payload if outer_type == ARMORED else head + payload


def unwrap(body: bytes, outer_type: str) -> Envelope:
    """Checks no signature. Raises ValueError for a body that is malformed."""
    if outer_type == ARMORED:
        head, payload = body.split(b"\n", 1)
        body = base64.b64decode(head, validate=True) + payload
    content_type, content_encoding, payload = body[96:].split(b"\0", 2)
    return Envelope(
        body[:64], body[64:96], body[64:], content_type.decode("ascii"), content_encoding.decode("ascii"), payload
    )
