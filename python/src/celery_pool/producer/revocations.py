"""Celery's revoke is a broadcast, which a pool with no pods never hears. So it is stored as well."""

from __future__ import annotations

import time
from collections import OrderedDict
from typing import Any, Iterable, Mapping

from .. import provenance
from ..keys.trust import parse_time
from ..profile import Profile
from ..store import WEEK, open_store, revocation

_DAY = 86_400
_MAX_REMEMBERED = 10_000

# The tasks that this process sent with an ETA that a week would not outlast.
_far_etas: OrderedDict[str, float] = OrderedDict()


def remember_eta(headers: Mapping[str, Any]) -> None:
    if not headers.get("eta"):
        return
    try:
        due = parse_time(headers["eta"])
    except (ValueError, AttributeError, OverflowError):
        return
    if due + _DAY > time.time() + WEEK:
        _far_etas[str(headers.get("id"))] = due
        if len(_far_etas) > _MAX_REMEMBERED:
            _far_etas.popitem(last=False)


def store_revocations(app: Any, profile: Profile, task_ids: Iterable[str], connection: Any) -> None:
    verified = provenance.current() is provenance.Provenance.VERIFIED
    signer = profile.signer() if verified else None
    with open_store(app, connection) as store:
        if store is None:
            return
        with store.client.pipeline(transaction=False) as pipeline:
            for task_id in task_ids:
                value = signer.sign(revocation(task_id), "revocation") if signer else "unsigned"
                seconds = max(WEEK, int(_far_etas.get(task_id, 0) + _DAY - time.time()))
                # An unsigned one must not replace one that enforcing workers honour.
                pipeline.set(store.revocation_key(task_id), value, ex=seconds, nx=not signer)
            pipeline.execute()
