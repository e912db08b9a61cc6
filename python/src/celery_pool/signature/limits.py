"""Holds a key to its tasks and queues, in every step that a worker could go on to sign for it."""

from __future__ import annotations

from typing import Any, Iterator, Mapping

from ..errors import Refusal
from ..keys.trust import Scope, TrustedKey

_MAPS = ("celery.map", "celery.starmap", "celery.chunks")
_FILLED_BY_POSITION = ("celery.group", "celery.chord", "celery.chord_unlock")
_CONTAINERS = ("celery.chain", *_FILLED_BY_POSITION, *_MAPS)
# `route_name` sends a step where another task would go.
_ROUTING: dict[str, Scope] = {"queue": "queues", "exchange": "queues", "routing_key": "queues", "route_name": "tasks"}


def require(key: TrustedKey, scope: Scope, name: object) -> None:
    if not key.allows(scope, name):
        raise Refusal("not_permitted", f"The {scope} of its key, {key.name}, do not include {name}")


def check_limits(key: TrustedKey, queue: str, headers: Mapping[str, Any], body: object) -> None:
    """`body` is decoded, in either protocol."""
    require(key, "queues", queue)
    for step, embedded in _steps(_own_step(headers, body)):
        name = step["task"]
        if name in _MAPS and not isinstance(_mapping(step.get("kwargs")).get("task"), dict):
            raise Refusal("not_permitted", f"Its {name} does not name the task that it calls")
        if embedded and name in _FILLED_BY_POSITION and not step.get("subtask_type"):
            raise Refusal("not_permitted", f"Its step {name} would take its tasks from a result")
        if name not in (*_CONTAINERS, "celery.accumulate"):
            require(key, "tasks", name)
        for option, scope in _ROUTING.items():
            target = _mapping(step.get("options")).get(option)
            if target is not None and target != "":
                require(key, scope, target)


def _own_step(headers: Mapping[str, Any], body: object) -> dict[str, Any]:
    if isinstance(body, dict):
        # In protocol v1 the body names the task, unless a header does.
        step = {**body, "task": headers.get("task", body.get("task"))}
    elif isinstance(body, (list, tuple)) and len(body) > 1:
        step = {"task": headers.get("task"), "args": body[0], "kwargs": body[1], "embed": body[2:]}
    else:
        raise Refusal("undecodable", "Its body is not a task's")
    if not isinstance(step["task"], str):
        raise Refusal("undecodable", "It names no task")
    return {**step, "message headers": list(headers.values())}


def _steps(own: dict[str, Any]) -> Iterator[tuple[dict[str, Any], bool]]:
    pending: list[object] = [own]
    # YAML and pickle can hold one value many times over, or inside itself.
    seen: set[int] = set()
    while pending:
        value = pending.pop()
        if not isinstance(value, (dict, list, tuple)) or id(value) in seen:
            continue
        seen.add(id(value))
        if not isinstance(value, dict):
            pending.extend(value)
        elif not isinstance(value.get("task"), str):
            pending.extend(value.values())
        else:
            yield value, value is not own
            searched = value["task"] in _CONTAINERS or value.get("subtask_type")
            pending.extend(member for name, member in value.items() if searched or name not in ("args", "kwargs"))


def _mapping(value: object) -> Mapping[str, Any]:
    return value if isinstance(value, dict) else {}
