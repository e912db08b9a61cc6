from __future__ import annotations

import json
import re
import time
from dataclasses import dataclass, replace
from functools import lru_cache
from hashlib import sha256
from typing import Any, Callable

from nacl.exceptions import BadSignatureError
from nacl.signing import VerifyKey

from ..errors import Refusal
from ..keys.parsing import key_id
from ..keys.trust import TrustedKey
from . import hades, token
from .compression import inflate
from .headers import SIGNATURE_HEADER, decode_headers, find_difference, signed_headers
from .message import Message, Purpose

_CLAIM_TYPES = {"purpose": str, "key": str, "time": int, "nonce": str, "headers": dict, "size": int, "sha256": str}


@dataclass
class Verified:
    key: TrustedKey
    # Inflated, and with the signed headers only.
    message: Message
    # A hades message has neither.
    signed_at: float | None = None
    unique_id: str | None = None


class Verifier:
    """Each method raises a Refusal, or gives what was signed."""

    def __init__(self, find_key: Callable[[str], TrustedKey | None], audience: str | None = None) -> None:
        self._find_key = find_key
        self._audience = audience

    def verify(self, message: Message, purpose: Purpose) -> Verified:
        header = message.headers.get(SIGNATURE_HEADER)
        if header is None:
            raise Refusal("unsigned", "It has no signature; call celery_pool.sign(app) where it is sent")
        parsed, claims = _parse(header)
        key = self._trusted(claims["key"])
        is_valid = _is_valid_root if parsed.batched else _is_valid
        if not is_valid(key.public_key, parsed.signed_bytes, parsed.signature):
            raise Refusal("bad_signature", f"Its signature was not made by the key {key.name}")

        if claims["purpose"] != purpose:
            raise Refusal("bad_signature", f"It was not signed as a {purpose}")
        for name in ("content_type", "content_encoding", "correlation_id", "reply_to"):
            if _or_empty(claims.get(name)) != _or_empty(getattr(message, name)):
                raise Refusal("bad_signature", f"Its {name} is not the one that was signed")
        changed = find_difference(claims["headers"], message.headers)
        if changed is not None:
            raise Refusal("bad_signature", f"Its header {changed} is not the one that was signed")
        body = _inflated(message, claims["size"])
        if len(body) != claims["size"] or sha256(body).hexdigest() != claims["sha256"]:
            raise Refusal("bad_signature", "Its body is not the one that was signed")

        _check_expiry(key)
        if _or_empty(claims.get("audience")) != _or_empty(self._audience):
            wanted, got = self._audience or "none", claims.get("audience") or "none"
            raise Refusal("wrong_audience", f"Its audience is {got}, and this worker's is {wanted}")
        headers = decode_headers(parsed.claims) if b"__type__" in parsed.claims else claims["headers"]
        signed = replace(message, body=body, headers=headers)
        return Verified(key, signed, claims["time"] / 1000, f"{claims['key']}:{claims['nonce']}")

    def verify_hades(self, message: Message) -> Verified:
        body = _inflated(message, 64 << 20)
        try:
            envelope = hades.unwrap(body, message.content_type)
        except ValueError:
            raise Refusal("bad_signature", "Its body is not in the hades format that it names") from None
        key = self._trusted(key_id(envelope.public_key))
        if not _is_valid(key.public_key, envelope.signed_bytes, envelope.signature):
            raise Refusal("bad_signature", f"Its body was not signed by the key {key.name}")
        _check_expiry(key)
        return Verified(key, replace(message, body=body, headers=signed_headers(message.headers)))

    def _trusted(self, wanted: str) -> TrustedKey:
        key = self._find_key(wanted)
        if key is None:
            raise Refusal(
                "unknown_key", f"Its key, {wanted}, is not trusted; if it is yours, add it to the trusted keys"
            )
        return key


def _parse(header: object) -> tuple[token.Token, dict[str, Any]]:
    try:
        parsed = token.parse(header)
        claims = json.loads(parsed.claims.decode())
        typed = all(type(claims[name]) is kind for name, kind in _CLAIM_TYPES.items())
        if typed and re.fullmatch("[0-9a-f]{16}", claims["key"]) and len(claims["nonce"]) <= 64 and claims["size"] >= 0:
            return parsed, claims
    except (ValueError, KeyError, TypeError, RecursionError):
        pass
    raise Refusal("bad_signature", "Its signature header is malformed, or of a version that this release cannot read")


def _inflated(message: Message, size: int) -> bytes:
    compression = message.headers.get("compression")
    if not compression:
        return message.body
    try:
        return inflate(message.body, compression, size)
    except Exception:
        raise Refusal("bad_signature", "Its body cannot be inflated as its compression header says") from None


def _check_expiry(key: TrustedKey) -> None:
    if time.time() >= key.expires:
        raise Refusal("expired_key", f"Its key, {key.name}, has expired")


def _or_empty(value: object) -> object:
    return "" if value is None else value


def _is_valid(public_key: bytes, signed_bytes: bytes, signature: bytes) -> bool:
    try:
        VerifyKey(public_key).verify(signed_bytes, signature)
    except BadSignatureError:
        return False
    return True


_is_valid_root: Callable[[bytes, bytes, bytes], bool] = lru_cache(maxsize=1024)(_is_valid)
