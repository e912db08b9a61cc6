"""Signs many tasks with one signature, which a worker then checks once."""

from __future__ import annotations

import os
import threading
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Iterator

from ..signature import token
from ..signature.signer import Signer
from .outgoing import Outgoing

# Each doubling adds 44 bytes to every message.
MAX_MESSAGES = 256
MAX_BYTES = 4 << 20

_open: ContextVar[Batch | None] = ContextVar("celery_pool_batch", default=None)


class Batch:
    def __init__(self, app: Any) -> None:
        self.app = app
        self.owner: tuple[int, int] | None = _thread()
        # The last connection that was seen to lead to the app's own broker, where the batch will go.
        self._connection = app.producer_pool.connections.connection
        self._signer: Signer | None = None
        self._held: list[tuple[Outgoing, bytes]] = []
        self._bytes = 0

    def send(self, outgoing: Outgoing, producer: Any) -> None:
        if producer.connection is not self._connection and producer.connection.as_uri() != self._connection.as_uri():
            outgoing.sign_and_send(producer, "task")
            return
        self._connection = producer.connection
        signer = outgoing.signer
        if not signer or not self._signer or signer.id != self._signer.id:
            self.flush(producer)
            self._signer = signer
        if not signer:
            outgoing.send(producer, None)
            return
        self._held.append((outgoing, signer.claims(outgoing.message, "task")))
        self._bytes += len(outgoing.message.body)
        if len(self._held) >= MAX_MESSAGES or self._bytes >= MAX_BYTES:
            self.flush(producer)

    def flush(self, producer: Any) -> None:
        held, self._held, self._bytes = self._held, [], 0
        if not held or not self._signer:
            return
        signatures = token.seal_batch([claims for _, claims in held], self._signer.key)
        with self.app.producer_or_acquire(producer) as acquired, acquired.connection._reraise_as_library_errors():
            for (outgoing, _), signature in zip(held, signatures):
                outgoing.send(acquired, signature)


def current_batch(app: Any) -> Batch | None:
    batch = _open.get()
    # A context is copied into other threads, forks and coroutines, which may outlive the batch.
    return batch if batch and batch.app is app and batch.owner == _thread() else None


@contextmanager
def batching(app: Any, producer: Any = None) -> Iterator[None]:
    if current_batch(app):
        yield
        return
    batch = Batch(app)
    before = _open.set(batch)
    try:
        yield
    finally:
        batch.owner = None
        _open.reset(before)
        # Also after an error: without a batch, these would have been sent already.
        batch.flush(producer)


def _thread() -> tuple[int, int]:
    return os.getpid(), threading.get_ident()
