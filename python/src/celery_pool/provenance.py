"""On whose behalf this code is running. Only what follows a verified message may be signed."""

from __future__ import annotations

from contextlib import contextmanager
from contextvars import ContextVar
from enum import IntEnum
from typing import Iterator


class Provenance(IntEnum):
    UNVERIFIED = 0
    HADES = 1
    HADES_ARMORED = 2
    VERIFIED = 3


_running: ContextVar[Provenance | None] = ContextVar("celery_pool_provenance", default=None)
_weakest = Provenance.VERIFIED


def of_running_task() -> Provenance | None:
    return _running.get()


def current() -> Provenance:
    """A thread that a task started cannot be traced to it, so it counts as the weakest that the process has run."""
    running = _running.get()
    return _weakest if running is None else running


def note(provenance: Provenance) -> None:
    global _weakest
    if provenance < _weakest:
        _weakest = provenance


@contextmanager
def acting_for(provenance: Provenance) -> Iterator[None]:
    note(provenance)
    before = _running.set(provenance)
    try:
        yield
    finally:
        _running.reset(before)
