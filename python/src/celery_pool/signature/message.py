from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

Purpose = Literal["task", "command", "message", "revocation"]


@dataclass
class Message:
    """The parts of a message that a signature is about."""

    body: bytes
    content_type: str
    content_encoding: str
    headers: dict[str, Any] = field(default_factory=dict)
    correlation_id: str | None = None
    reply_to: str | None = None

    @classmethod
    def received(cls, message: Any) -> Message:
        """Reads a Kombu message. py-amqp turns a body into text when it can, so that is undone."""
        body = message.body or b""
        return cls(
            body.encode(message.content_encoding or "utf-8") if isinstance(body, str) else bytes(body),
            message.content_type,
            message.content_encoding,
            dict(message.headers),
            message.properties.get("correlation_id"),
            message.properties.get("reply_to"),
        )
