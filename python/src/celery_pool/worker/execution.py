"""Carries each task's provenance to wherever code runs on its behalf."""

from __future__ import annotations

from functools import partial
from typing import Any, Callable

from celery.concurrency.base import BasePool
from celery.worker.consumer.gossip import Gossip
from celery.worker.request import Request

from ..patching import wrap_method
from ..profile import profile_of
from ..provenance import Provenance, acting_for


class TracedProperties(dict):  # type: ignore[type-arg]
    """A message's properties. A message can overwrite any field of its request, but cannot make one of these."""

    def __init__(self, properties: dict[str, Any], provenance: Provenance) -> None:
        super().__init__(properties)
        self.provenance = provenance

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def install() -> None:
    wrap_method(BasePool, "apply_async", _apply_async)
    # The main process sends errbacks, chord bodies and retries for tasks that time out, die or are revoked.
    for name in ("on_timeout", "on_failure", "_announce_revoked"):
        wrap_method(Request, name, _for_request)
    wrap_method(Gossip, "call_task", _call_elected_task)


def _provenance_in(properties: object) -> Provenance:
    return properties.provenance if isinstance(properties, TracedProperties) else Provenance.UNVERIFIED


def _run(provenance: Provenance, target: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    with acting_for(provenance):
        return target(*args, **kwargs)


def _apply_async(
    original: Callable[..., Any], pool: Any, target: Any, args: Any = None, *more: Any, **named: Any
) -> Any:
    # A task's third argument is its request.
    if pool.app is not None and profile_of(pool.app) and args and len(args) > 2 and isinstance(args[2], dict):
        target = partial(_run, _provenance_in(args[2].get("properties")), target)
    return original(pool, target, args, *more, **named)


def _for_request(original: Callable[..., Any], request: Any, *args: Any, **kwargs: Any) -> Any:
    if request.app is None or not profile_of(request.app):
        return original(request, *args, **kwargs)
    return _run(_provenance_in(request.message.properties), original, request, *args, **kwargs)


def _call_elected_task(original: Callable[..., Any], gossip: Any, task: Any) -> Any:
    # The task comes from an event, and events are not signed.
    return _run(Provenance.UNVERIFIED, original, gossip, task)
