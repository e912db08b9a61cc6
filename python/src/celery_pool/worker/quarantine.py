"""Keeps a refused message in `<queue>.quarantine`, as `celery-pool quarantine` reads it."""

from __future__ import annotations

import json
from datetime import datetime, timezone
from functools import partial
from typing import Any, Callable
from uuid import uuid4

import amqp

from ..errors import Refusal
from ..store import Store, broker_store
from .arrivals import Arrival

# RabbitMQ would delete the copy for the first, and refuse it for the second.
_NOT_COPIED = ("expiration", "user_id")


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
    def __init__(self, app: Any) -> None:
        self._app = app
        self._channel: Any = None

    def publish(self, arrival: Arrival, refusal: Refusal) -> None:
        name = f"{arrival.queue.name}.quarantine"
        about = {f"x-celery-pool-{field}": value for field, value in _about(refusal).items()}
        properties = {name: value for name, value in arrival.raw.properties.items() if name not in _NOT_COPIED}
        properties["application_headers"] = {**(properties.get("application_headers") or {}), **about}
        copy = amqp.Message(arrival.raw.body, **{**properties, "delivery_mode": 2})
        # A connection of its own: waiting for a confirm on the consumer's would deliver more tasks meanwhile.
        if self._channel is None:
            self._channel = self._app.connection_for_write(transport_options={"confirm_publish": True}).channel()
        try:
            self._channel.queue_declare(name, durable=True, auto_delete=False)
            self._channel.basic_publish(copy, routing_key=name, confirm_timeout=30)
        except Exception:
            self._channel.connection.collect()
            self._channel = None
            raise
