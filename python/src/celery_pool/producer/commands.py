"""Signs remote control commands."""

from __future__ import annotations

import inspect
from typing import Any, Callable

from celery.app.control import Control
from kombu.pidbox import Mailbox

from ..patching import wrap_method
from ..profile import profile_of
from ..signature import hades
from .outgoing import Intercepting, Outgoing
from .revocations import store_revocations


def install() -> None:
    wrap_method(Control, "broadcast", _broadcast)
    wrap_method(Mailbox, "_publish", _publish)


def _broadcast(original: Callable[..., Any], control: Any, *args: Any, **kwargs: Any) -> Any:
    # A mailbox does not know its app.
    control.mailbox.celery_pool_profile = profile = profile_of(control.app)
    call = inspect.signature(original).bind(control, *args, **kwargs).arguments
    if profile and call.get("command") in ("revoke", "terminate"):
        task_ids = {**(call.get("arguments") or {}), **call.get("extra_kwargs", {})}.get("task_id") or []
        listed = task_ids if isinstance(task_ids, (list, tuple, set)) else [task_ids]
        try:
            store_revocations(control.app, profile, map(str, listed), call.get("connection"))
        except Exception:
            # Workers that are up can still be told, but the caller must learn that the rest were not.
            original(control, *args, **kwargs)
            raise
    return original(control, *args, **kwargs)


def _publish(original: Callable[..., Any], mailbox: Any, method: str, *args: Any, **kwargs: Any) -> Any:
    profile = getattr(mailbox, "celery_pool_profile", None)
    # A hello passes on the ids that this worker holds as revoked, wherever they came from.
    if profile is None or method == "hello":
        return original(mailbox, method, *args, **kwargs)
    channel = kwargs.get("channel") or mailbox.connection.default_channel
    with mailbox.producer_or_acquire(kwargs.pop("producer", None), channel) as producer:

        def publish(body: object, **options: Any) -> Any:
            # A TypeScript worker takes no command in a hades format, which has no time.
            if options.get("serializer") in hades.CONTENT_TYPES and {"json", "application/json"} & {*mailbox.accept}:
                options["serializer"] = "json"
            return Outgoing.prepare(profile, producer, body, options).sign_and_send(producer, "command")

        return original(mailbox, method, *args, producer=Intercepting(producer, publish), **kwargs)
