"""Keeps an enforcing worker from unpickling what is not signed, since that runs the sender's code."""

from __future__ import annotations

import logging
from typing import Any, Callable

from celery._state import get_current_worker_task
from celery.app.control import Control
from celery.worker.consumer.gossip import Gossip
from celery.worker.consumer.mingle import Mingle
from kombu.exceptions import ContentDisallowed
from kombu.serialization import prepare_accept_content

from ..patching import wrap_method
from ..profile import profile_of

PICKLE = "application/x-python-serialize"

logger = logging.getLogger("celery_pool")


def install() -> None:
    wrap_method(Control, "broadcast", _broadcast)
    wrap_method(Mingle, "send_hello", _send_hello)
    wrap_method(Gossip, "get_consumers", _get_consumers)


def guard_mailbox(node: Any, app: Any, is_signed: Callable[[Any], bool]) -> None:
    """Takes pickle out of what the app's mailbox accepts, and gives it back to each command that `is_signed`."""
    accepted, listen = prepare_accept_content(app.conf.accept_content) or (), node.listen
    if not _enforces(app) or PICKLE not in accepted:
        return
    _drop_pickle(app.control.mailbox)

    def receive(consumer: Any, message: Any) -> None:
        try:
            if message.content_type == PICKLE:
                if not is_signed(message):
                    return
                message.accept = accepted
            body = message.decode()
        except Exception as error:
            consumer.on_decode_error(message, error)
        else:
            consumer.receive(body, message)

    def listen_undecoded(*args: Any, **kwargs: Any) -> Any:
        consumer = listen(*args, **kwargs)
        consumer.on_message = lambda message: receive(consumer, message)
        return consumer

    node.listen = listen_undecoded


def _enforces(app: Any) -> bool:
    profile = profile_of(app)
    return profile is not None and profile.rules.mode == "enforce"


def _drop_pickle(reader: Any) -> None:
    reader.accept = prepare_accept_content(reader.accept) - {PICKLE}


def _broadcast(original: Callable[..., Any], control: Any, *args: Any, **kwargs: Any) -> Any:
    # A spawned child has a mailbox of its own, and replies are never signed.
    if get_current_worker_task() is not None and _enforces(control.app):
        _drop_pickle(control.mailbox)
    return original(control, *args, **kwargs)


def _send_hello(original: Callable[..., Any], step: Any, consumer: Any) -> Any:
    try:
        return original(step, consumer)
    except ContentDisallowed as error:
        if not _enforces(consumer.app):
            raise
        logger.warning("The replies to hello are ignored: %s", error)
        return {}


def _get_consumers(original: Callable[..., Any], step: Any, channel: Any) -> Any:
    consumers = original(step, channel)
    for consumer in consumers if _enforces(step.app) else ():
        if PICKLE in consumer.accept:
            _drop_pickle(consumer)
            consumer.on_message = _skipping_pickle(consumer.on_message)
    return consumers


def _skipping_pickle(on_message: Callable[[Any], None]) -> Callable[[Any], None]:
    # Gossip would stop the worker over an event that it may not decode.
    return lambda message: None if message.content_type == PICKLE else on_message(message)
