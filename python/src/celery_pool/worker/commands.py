"""Holds remote control commands to the same keys as tasks."""

from __future__ import annotations

import re
import time
from typing import Any, Callable

from celery.worker.consumer.mingle import Mingle
from celery.worker.pidbox import Pidbox
from kombu.matcher import match

from ..errors import Refusal
from ..patching import wrap_method
from ..profile import Profile, profile_of
from ..signature.limits import require
from ..signature.message import Message
from ..signature.verifier import Verified
from .report import report_of
from .unpickling import guard_mailbox

LIFE_SECONDS = 60

# Celery also counts objgraph, memdump and memsample as inspection, but they write files or stall the worker.
_OPEN = (
    *("active", "active_queues", "clock", "conf", "hello", "ping", "query_task", "registered", "report", "reserved"),
    *("revoked", "scheduled", "stats", "dump_active", "dump_conf", "dump_reserved", "dump_revoked", "dump_schedule"),
    *("dump_tasks", "heartbeat", "enable_events"),
)
# `revoked` would revoke tasks, and `taskinfoitems` reads any attribute of a task.
_SIGNED_ARGUMENTS = ("revoked", "taskinfoitems")
_URL_PASSWORD = re.compile(r"(://[^\s:/@]*:)[^\s;]*@|([?&]password=)[^\s&'\"]*")
_SECRET_NAME = re.compile("PASS|SECRET|TOKEN|CREDENTIAL", re.IGNORECASE)


def install() -> None:
    wrap_method(Pidbox, "__init__", _make_pidbox)
    wrap_method(Mingle, "on_revoked_received", _on_revoked_received)


def _on_revoked_received(original: Callable[..., None], step: Any, consumer: Any, revoked: Any) -> None:
    # Replies are never signed.
    profile = profile_of(consumer.app)
    if profile is None or not profile.rules.demand_signed_commands:
        original(step, consumer, revoked)


def _make_pidbox(original: Callable[..., None], pidbox: Any, consumer: Any) -> None:
    original(pidbox, consumer)
    profile = profile_of(consumer.app)
    if profile is not None and profile.rules.mode != "disabled":
        CommandGate(pidbox.node, consumer, profile)


class CommandGate:
    """Puts itself in front of a worker's mailbox."""

    def __init__(self, node: Any, consumer: Any, profile: Profile) -> None:
        self._node = node
        self._profile = profile
        self._report = report_of(consumer)
        self._started = int(time.time() * 1000) / 1000
        self._used: dict[str, float] = {}
        self._dispatch, node.handle_message = node.handle_message, self._receive
        self._handle, node.handle = node.handle, self._answer
        guard_mailbox(node, consumer.app, self._is_signed)

    def _is_signed(self, message: Any) -> bool:
        try:
            self._verify(message)
        except Refusal as refusal:
            self._report.refused("command", self._node.hostname, refusal, True)
            return False
        return True

    def _receive(self, body: Any, message: Any) -> Any:
        try:
            method = str(body["method"])
            if not self._is_addressed(body):
                return None
        except Exception:
            return None
        try:
            self._check(method, message)
        except Refusal as refusal:
            return self._receive_unverified(method, body, message, refusal)
        return self._dispatch(body, message)

    def _receive_unverified(self, method: str, body: Any, message: Any, refusal: Refusal) -> Any:
        enforced = self._profile.rules.demand_signed_commands
        if method not in _OPEN and not self._profile.rules.allow_unsigned_commands:
            self._report.refused("command", self._node.hostname, refusal, enforced)
            if enforced:
                return self._refuse(body, refusal)
        if enforced and isinstance(body.get("arguments"), dict):
            arguments = {name: value for name, value in body["arguments"].items() if name not in _SIGNED_ARGUMENTS}
            body = {**body, "arguments": arguments}
        return self._dispatch(body, message)

    def _is_addressed(self, body: Any) -> bool:
        if body.get("destination"):
            return self._node.hostname in body["destination"]
        if body.get("pattern") and body.get("matcher"):
            return bool(match(self._node.hostname, body["pattern"], body["matcher"]))
        return True

    def _verify(self, message: Any) -> Verified:
        try:
            sent = Message.received(message)
        except (ValueError, LookupError, TypeError):
            raise Refusal("undecodable", "Its body is not in the encoding that it names") from None
        # Kombu has inflated it already.
        sent.headers.pop("compression", None)
        return self._profile.verifier().verify(sent, "command")

    def _check(self, method: str, message: Any) -> None:
        verified = self._verify(message)
        require(verified.key, "commands", "revoke" if method == "hello" else method)
        now, signed_at = time.time(), verified.signed_at or 0
        if abs(now - signed_at) > LIFE_SECONDS:
            raise Refusal("too_old", f"It was signed more than {LIFE_SECONDS} s from now; check the clocks")
        # Used nonces do not outlive the process, and no honest command waits for a worker to start.
        if signed_at < self._started:
            raise Refusal("too_old", "It was signed before this worker started; send it again, and check the clocks")
        # Oldest first, near enough.
        while self._used and next(iter(self._used.values())) < now:
            del self._used[next(iter(self._used))]
        if verified.unique_id in self._used:
            raise Refusal("replayed", "It has been obeyed already")
        self._used[str(verified.unique_id)] = signed_at + LIFE_SECONDS

    def _refuse(self, body: Any, refusal: Refusal) -> None:
        reply_to = body.get("reply_to")
        if isinstance(reply_to, dict):
            answer = {self._node.hostname: {"error": f"Refused ({refusal.reason}). {refusal.detail}"}}
            self._node.reply(answer, reply_to.get("exchange"), reply_to.get("routing_key"), body.get("ticket"))

    def _answer(self, method: str, arguments: Any = None) -> Any:
        reply = self._handle(method, arguments)
        if method == "stats" and isinstance(reply, dict):
            trusted = self._profile.trusted
            reply["celery_pool"] = {
                "mode": self._profile.rules.mode,
                "refused_tasks": dict(self._report.counts["task"]),
                "refused_commands": dict(self._report.counts["command"]),
                "trusted_keys": sorted(trusted.get()) if trusted else [],
                "trusted_keys_stale": bool(trusted and trusted.failure),
            }
        return _without_secrets(reply) if method in ("conf", "dump_conf", "report", "stats") else reply


def _without_secrets(value: Any) -> Any:
    """Celery hides the passwords of its broker and backend URLs, but not of other settings."""
    if isinstance(value, str):
        return _URL_PASSWORD.sub(lambda found: f"{found[1]}********@" if found[1] else f"{found[2]}********", value)
    if isinstance(value, dict):
        return {
            name: "********" if isinstance(item, str) and _SECRET_NAME.search(str(name)) else _without_secrets(item)
            for name, item in value.items()
        }
    return [_without_secrets(item) for item in value] if isinstance(value, (list, tuple)) else value
