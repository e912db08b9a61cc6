"""Which headers are signed, and how their signed values travel and compare."""

from __future__ import annotations

import base64
import json
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any, Callable, Mapping
from uuid import UUID

from kombu.utils import json as kombu_json

SIGNATURE_HEADER = "celery_pool_signature"

_UNSIGNED = {SIGNATURE_HEADER, "compression", "redelivered", "x-death", "x-delivery-count", "x-acquired-count"}
_UNSIGNED_PREFIXES = ("x-first-death-", "x-last-death-", "x-celery-pool-")
_CELERY_HEADERS = (
    *("lang", "task", "id", "shadow", "eta", "expires", "group", "group_index", "retries", "timelimit", "root_id"),
    *("parent_id", "argsrepr", "kwargsrepr", "origin", "ignore_result", "replaced_task_nesting", "stamped_headers"),
    *("stamps", "callbacks", "errbacks", "chain", "chord"),
)
_MARKER = {"__type__", "__value__"}
_DECODERS: dict[str, Callable[[Any], object]] = {
    "datetime": datetime.fromisoformat,
    "date": lambda text: datetime.fromisoformat(text).date(),
    "time": time.fromisoformat,
    "decimal": Decimal,
    "uuid": lambda value: UUID(value["hex"]),
    "bytes": str.encode,
    "base64": base64.b64decode,
}


def signed_headers(headers: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: value
        for name, value in headers.items()
        if name not in _UNSIGNED and not str(name).startswith(_UNSIGNED_PREFIXES)
    }


def find_difference(claimed: Mapping[str, Any], live: Mapping[str, Any]) -> str | None:
    """The name of a header that was changed, removed, or added among Celery's own."""
    return next((name for name in (*claimed, *_CELERY_HEADERS) if not _same(claimed.get(name), live.get(name))), None)


def _same(claimed: object, live: object) -> bool:
    if isinstance(claimed, str):
        return claimed == live
    if claimed is None or isinstance(claimed, bool) or isinstance(live, bool):
        return claimed is live or _is_marker(claimed)
    if isinstance(claimed, dict):
        return _is_marker(claimed) or (
            isinstance(live, dict) and all(_same(claimed.get(name), live.get(name)) for name in {*claimed, *live})
        )
    if isinstance(claimed, list):
        return isinstance(live, (list, tuple)) and len(claimed) == len(live) and all(map(_same, claimed, live))
    if not isinstance(claimed, (int, float)) or not isinstance(live, (int, float)):
        return False
    try:
        return claimed == live or float(claimed) == float(live) or (claimed != claimed and live != live)
    except OverflowError:
        return False


def _is_marker(value: object) -> bool:
    return isinstance(value, dict) and value.keys() == _MARKER


# Kombu writes type markers only from 5.3, and without them a datetime could not be compared with its RabbitMQ form.
def _to_marker(value: object) -> object:
    if isinstance(value, (date, time)):
        kind = "datetime" if isinstance(value, datetime) else "date" if isinstance(value, date) else "time"
        return {"__type__": kind, "__value__": value.isoformat()}
    if isinstance(value, Decimal):
        return {"__type__": "decimal", "__value__": str(value)}
    if isinstance(value, UUID):
        return {"__type__": "uuid", "__value__": {"hex": value.hex}}
    if isinstance(value, bytes):
        return {"__type__": "base64", "__value__": base64.b64encode(value).decode()}
    return kombu_json.JSONEncoder().default(value)


def _from_marker(value: dict[str, Any]) -> object:
    if not _is_marker(value):
        return value
    decode = _DECODERS.get(value["__type__"])
    return decode(value["__value__"]) if decode else kombu_json.loads(json.dumps(value))


encode_claims: Callable[[object], str] = json.JSONEncoder(separators=(",", ":"), default=_to_marker).encode


def decode_headers(claims: bytes) -> dict[str, Any]:
    """The claims' headers, with their type markers turned back into values."""
    headers: dict[str, Any] = json.loads(claims, object_hook=_from_marker)["headers"]
    return headers
