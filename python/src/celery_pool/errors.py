from __future__ import annotations

from typing import Literal

Reason = Literal[
    "unsigned",
    "bad_signature",
    "unknown_key",
    "expired_key",
    "not_permitted",
    "wrong_audience",
    "too_old",
    "replayed",
    "undecodable",
    "content_disallowed",
]


class ConfigError(Exception):
    """A key or a setting is missing or wrong. The text says what to change."""


class Refusal(Exception):
    """A message must not be acted on."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason
        # A detail can quote a message, so it is kept to one short line of valid text.
        self.detail = "".join(letter if letter.isprintable() else "?" for letter in detail[:500])

    def __str__(self) -> str:
        return f"{self.reason}: {self.detail}"
