"""Keeps a refused message in `<queue>.quarantine`, as `celery-pool quarantine` reads it."""

from __future__ import annotations

import json
import re
from contextlib import suppress
from datetime import datetime, timezone
from functools import partial
from typing import Any, Callable
from uuid import uuid4

import amqp
from amqp.serialization import dumps as dumps_amqp

from ..errors import Refusal
from ..store import Store, broker_store
from .arrivals import Arrival

_NOTE = "x-celery-pool-note"
# What RabbitMQ adds, and CC, for which it would send the copy to more queues.
_ADDED = re.compile(r"x-death|x-(first|last)-death-.*|x-(delivery|acquired)-count|x-celery-pool-note|B?CC", re.DOTALL)
_QUORUM: dict[str, object] = {"x-queue-type": "quorum", "x-delivery-limit": 1_000_000_000}
_MAX_HEADER_BYTES = 60_000


def open_quarantine(consumer: Any, channel: Any) -> Callable[[Arrival, Refusal], None]:
    store = broker_store(channel)
    return partial(_push, store, channel) if store else _AmqpQuarantine(consumer.app).publish


def _about(refusal: Refusal) -> dict[str, str]:
    time = datetime.now(timezone.utc).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    return {"id": str(uuid4()), "reason": refusal.reason, "detail": refusal.detail, "time": time}


def _push(store: Store, channel: Any, arrival: Arrival, refusal: Refusal) -> None:
    priority = arrival.message and arrival.message.properties.get("priority")
    step = max((step for step in channel.priority_steps if isinstance(priority, int) and step <= priority), default=0)
    line = json.dumps({"v": 1, **_about(refusal), "step": step})
    store.client.rpush(f"{store.prefix}{arrival.queue.name}.quarantine", line.encode() + b"\n" + arrival.raw)


class _AmqpQuarantine:
    """Has a connection of its own: waiting for a confirm on the consumer's would deliver more tasks meanwhile."""

    def __init__(self, app: Any) -> None:
        self._app = app
        self._connection: Any = None
        self._declared: set[str] = set()

    def publish(self, arrival: Arrival, refusal: Refusal) -> None:
        if self._connection is None:
            self._connection = self._app.connection_for_write(transport_options={"confirm_publish": True})
        try:
            self._connection.ensure_connection(max_retries=1)
            self._publish(arrival.queue.name, _copy(arrival.raw, refusal))
        except Exception:
            self._connection.collect()
            self._connection = None
            self._declared.clear()
            raise

    def _publish(self, queue: str, message: Any) -> None:
        send = partial(self._connection.default_channel.basic_publish, mandatory=True, confirm_timeout=30)
        if queue not in self._declared and self._create(f"{queue}.quarantine", _QUORUM):
            # This tells whoever counts the queue's messages to look for a quarantine.
            self._create(f"{queue}.index", {})
            send(amqp.Message(b"", delivery_mode=2), routing_key=f"{queue}.index")
        self._declared.add(queue)
        send(message, routing_key=f"{queue}.quarantine")

    def _create(self, name: str, arguments: dict[str, object]) -> bool:
        """Uses a queue that exists as it is. Asking for a missing one costs the channel, so it takes a spare."""
        with self._connection.channel() as channel:
            try:
                channel.queue_declare(name, passive=True)
                return False
            except amqp.NotFound:
                channel.queue_declare(name, durable=True, auto_delete=False, arguments=arguments)
                return True


def _copy(raw: Any, refusal: Refusal) -> Any:
    """Without `expiration`, for which RabbitMQ would delete it, or `user_id`, for which it would refuse it."""
    properties = {name: value for name, value in raw.properties.items() if name not in ("expiration", "user_id")}
    table = properties.pop("application_headers", None) or {}
    headers = {name: value for name, value in table.items() if not _ADDED.fullmatch(str(name))}
    before = table[_NOTE] if isinstance(table.get(_NOTE), dict) else {}
    route = {name: raw.delivery_info[name] for name in ("exchange", "routing_key")}
    note = {"version": 1, **route, **_about(refusal)}
    kept = {"cc": table.get("CC"), **before, **note}
    with suppress(Exception):
        if len(dumps_amqp("F", [{**headers, _NOTE: kept}])) <= _MAX_HEADER_BYTES:
            copy = amqp.Message(raw.body, **{**properties, "delivery_mode": 2, "application_headers": headers})
            headers[_NOTE] = kept
            copy._serialize_properties()
            return copy
    # Headers that cannot be written back go in front of the body.
    wrapper = json.dumps({**properties, "headers": headers}, default=str, skipkeys=True).encode()
    wrapped = {_NOTE: {**note, "wrapped": len(wrapper)}}
    return amqp.Message(wrapper + (raw.body or b""), delivery_mode=2, application_headers=wrapped)
