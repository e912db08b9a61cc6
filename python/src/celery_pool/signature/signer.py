from __future__ import annotations

import secrets
import time
from hashlib import sha256

from kombu.exceptions import EncodeError
from nacl.signing import SigningKey

from ..keys.parsing import key_id
from . import token
from .headers import encode_claims, signed_headers
from .message import Message, Purpose

# What still fits in a token once it is base64, beside a signature and the longest proof.
_MAX_CLAIMS_BYTES = token.MAX_LENGTH * 3 // 4 - 1024


class Signer:
    def __init__(self, key: SigningKey, audience: str | None = None) -> None:
        self.key = key
        self.public_key = bytes(key.verify_key)
        self.id = key_id(self.public_key)
        self.audience = audience

    def sign(self, message: Message, purpose: Purpose) -> str:
        return token.seal(self.claims(message, purpose), self.key)

    def claims(self, message: Message, purpose: Purpose, time_ms: int | None = None, nonce: str = "") -> bytes:
        claims = {
            "purpose": purpose,
            "key": self.id,
            "time": time.time_ns() // 1_000_000 if time_ms is None else time_ms,
            "nonce": nonce or secrets.token_urlsafe(16),
            "audience": self.audience,
            "content_type": message.content_type,
            "content_encoding": message.content_encoding,
            "correlation_id": message.correlation_id or None,
            "reply_to": message.reply_to or None,
            "headers": signed_headers(message.headers),
            "size": len(message.body),
            "sha256": sha256(message.body).hexdigest(),
        }
        try:
            encoded = encode_claims({name: value for name, value in claims.items() if value is not None}).encode()
        except (TypeError, ValueError) as error:
            raise EncodeError(f"Cannot sign a header that is not JSON: {error}") from error
        if len(encoded) > _MAX_CLAIMS_BYTES:
            raise EncodeError(f"Cannot sign more than {_MAX_CLAIMS_BYTES} bytes of headers; pass data as arguments")
        return encoded
