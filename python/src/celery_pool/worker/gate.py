"""Decides whether a task may run."""

from __future__ import annotations

import logging
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from kombu.serialization import loads, prepare_accept_content

from ..errors import Refusal
from ..keys.trust import parse_time
from ..profile import Profile
from ..provenance import Provenance
from ..signature import hades
from ..signature.limits import check_limits, require
from ..signature.message import Message
from ..signature.verifier import Verified
from ..store import WEEK, Store, revocation

logger = logging.getLogger("celery_pool")

_BODY_ONLY = {hades.BINARY: Provenance.HADES, hades.ARMORED: Provenance.HADES_ARMORED}


class GuardUnavailable(Exception):
    """The replay guard's Redis cannot be asked, which says nothing about the message."""


@dataclass
class Pass:
    message: Message
    provenance: Provenance
    # The replay guard's key, and how many seconds to keep it once the task is acknowledged.
    completion: tuple[str, int] | None


class Gate:
    def __init__(self, app: Any, profile: Profile, store: Store | None) -> None:
        self._profile = profile
        self._store = store
        self._accept = prepare_accept_content(app.conf.accept_content)

    def check(self, message: Any, queue: str) -> Pass:
        """Takes a Kombu message. Raises a Refusal, or GuardUnavailable."""
        try:
            return self._check(Message.received(message), queue)
        except (Refusal, GuardUnavailable):
            raise
        except Exception as error:
            # It would fail in the same way each time it came back.
            raise Refusal("undecodable", f"Reading it raised {type(error).__name__}") from None

    def _check(self, sent: Message, queue: str) -> Pass:
        verifier = self._profile.verifier()
        if sent.content_type in _BODY_ONLY and sent.content_type not in self._accept:
            raise Refusal("content_disallowed", "It is in a hades format; add that to accept_content to allow it")
        if sent.content_type in _BODY_ONLY:
            verified, provenance = verifier.verify_hades(sent), _BODY_ONLY[sent.content_type]
        else:
            verified, provenance = verifier.verify(sent, "task"), Provenance.VERIFIED
        if verified.key.is_limited("tasks", "queues"):
            check_limits(verified.key, queue, verified.message.headers, self._decode(verified.message))
        return Pass(verified.message, provenance, self._check_replay(verified))

    def complete(self, key: str, seconds: int) -> None:
        try:
            if self._store:
                self._store.client.set(key, "1", ex=seconds)
        except Exception as error:
            logger.error("The replay guard could not record a task: %r", error)

    def is_revoked(self, task_id: str) -> bool:
        try:
            stored = self._store.client.get(self._store.revocation_key(task_id)) if self._store else None
        except Exception as error:
            logger.error("Cannot read stored revocations, so a task runs without that check: %r", error)
            return False
        if stored is None or not self._profile.rules.demand_signed_commands:
            return stored is not None
        with suppress(Refusal):
            verified = self._profile.verifier().verify(revocation(task_id, stored.decode("latin-1")), "revocation")
            require(verified.key, "commands", "revoke")
            return True
        return False

    def _check_replay(self, verified: Verified) -> tuple[str, int] | None:
        rules = self._profile.rules
        if verified.signed_at is None or verified.unique_id is None:
            return None
        seconds_left = float(WEEK)
        if rules.max_age is not None:
            age = time.time() - max(verified.signed_at, self._eta(verified.message))
            if age > rules.max_age:
                raise Refusal("too_old", f"It was due {age:.0f} s ago, and the maximum age is {rules.max_age:g} s")
            seconds_left = rules.max_age - age + 60
        if not rules.replay_guard or not self._store:
            return None
        key = self._store.completion_key(verified.unique_id)
        # A worker on RabbitMQ alone need not have this package.
        from redis import RedisError

        try:
            completed = self._store.client.exists(key)
        except (RedisError, OSError) as error:
            raise GuardUnavailable(repr(error)) from error
        if completed:
            raise Refusal("replayed", "It has completed already")
        return key, int(seconds_left)

    def _eta(self, message: Message) -> float:
        fields = message.headers if "task" in message.headers else self._decode(message)
        try:
            return parse_time(fields["eta"])
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
            return 0

    def _decode(self, message: Message) -> Any:
        try:
            return loads(message.body, message.content_type, message.content_encoding, accept=self._accept)
        except Exception:
            raise Refusal("undecodable", "Its body cannot be decoded with this worker's accept_content") from None
