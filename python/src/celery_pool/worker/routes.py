from __future__ import annotations

from typing import Any


def way_back(queue: Any, route: dict[str, Any]) -> dict[str, str]:
    """Celery sends a retry by the message's route, which is not signed. So that must lead to the queue it came from."""
    exchange = route.get("exchange")
    for binding in (queue, *queue.bindings):
        named = exchange and binding.exchange and binding.exchange.name == exchange
        if named and _binds(binding.exchange.type, binding.routing_key, route.get("routing_key") or ""):
            return {}
    return {"exchange": "", "routing_key": queue.name}


def _binds(exchange_type: str, binding_key: str, routing_key: str) -> bool:
    if exchange_type != "topic":
        return exchange_type != "direct" or binding_key == routing_key
    # How many of the routing key's words the binding key may have matched so far.
    words, reached = routing_key.split("."), {0}
    for part in binding_key.split("."):
        if part == "#" and reached:
            reached = set(range(min(reached), len(words) + 1))
        else:
            reached = {at + 1 for at in reached if at < len(words) and part in ("*", words[at])}
    return len(words) in reached
