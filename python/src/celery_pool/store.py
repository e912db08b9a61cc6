"""The Redis that holds revocations and the replay guard: the broker if it is Redis, or else the result backend."""

from __future__ import annotations

from contextlib import contextmanager
from typing import Any, Iterator, NamedTuple

from .signature.headers import SIGNATURE_HEADER
from .signature.message import Message

WEEK = 7 * 86_400


class Store(NamedTuple):
    client: Any
    prefix: str

    def revocation_key(self, task_id: str) -> str:
        return f"{self.prefix}celery-pool:1:revoked:{task_id}"

    def completion_key(self, unique_id: str) -> str:
        return f"{self.prefix}celery-pool:1:completed:{unique_id}"


def broker_store(channel: Any) -> Store | None:
    if channel.connection.client.transport.driver_type != "redis":
        return None
    import redis

    # Kombu's own client adds the prefix to some commands and not to others.
    return Store(redis.Redis(connection_pool=channel.pool), channel.global_keyprefix or "")


def backend_store(app: Any) -> Store | None:
    from celery.backends.redis import RedisBackend

    backend = app.backend
    if not isinstance(backend, RedisBackend):
        return None
    return Store(backend.client, backend.task_keyprefix.decode()[: -len(RedisBackend.task_keyprefix)])


@contextmanager
def open_store(app: Any, connection: Any = None) -> Iterator[Store | None]:
    with app.connection_or_acquire(connection) as acquired:
        yield broker_store(acquired.default_channel) or backend_store(app)


def revocation(task_id: str, signature: str | None = None) -> Message:
    return Message(task_id.encode(), "text/plain", "utf-8", {SIGNATURE_HEADER: signature} if signature else {})
