"""Every task that an app sends, from a view, beat, a retry or a workflow, passes through its task sender."""

from __future__ import annotations

from typing import Any, Callable, Iterable

from celery import signals
from celery.app.amqp import AMQP
from celery.canvas import group

from ..patching import wrap_method
from ..profile import profile_of
from .batching import batching, current_batch
from .outgoing import Intercepting, Outgoing
from .revocations import remember_eta


def install() -> None:
    wrap_method(AMQP, "_create_task_sender", _create_task_sender)
    wrap_method(group, "_apply_tasks", _apply_group)


def forget_sender(app: Any) -> None:
    """An app that has sent something already keeps the sender that it made then."""
    if "amqp" in app.__dict__:
        app.amqp.__dict__.pop("send_task_message", None)


def _create_task_sender(original: Callable[..., Any], amqp: Any) -> Any:
    send, app = original(amqp), amqp.app

    def send_task_message(producer: Any, name: str, message: Any, *args: Any, **kwargs: Any) -> Any:
        profile = profile_of(app)
        if profile is None:
            return send(producer, name, message, *args, **kwargs)

        def publish(body: object, **options: Any) -> Any:
            # The task-sent event goes through the same producer.
            if options.get("headers") is not message[0]:
                return producer.publish(body, **options)
            outgoing = Outgoing.prepare(profile, producer, body, options)
            remember_eta(outgoing.message.headers)
            batch = current_batch(app)
            if batch is None:
                return outgoing.sign_and_send(producer, "task")
            # Celery 5.7 retries a callback around this call, which will have returned by the time the batch goes.
            if kwargs.get("retry") is None:
                outgoing.options["retry"] = app.conf.task_publish_retry
            return batch.send(outgoing, producer)

        return send(Intercepting(producer, publish), name, message, *args, **kwargs)

    return send_task_message


def _apply_group(
    original: Callable[..., Iterable[Any]],
    canvas: Any,
    tasks: Any,
    producer: Any = None,
    app: Any = None,
    *args: Any,
    **kwargs: Any,
) -> Iterable[Any]:
    results = original(canvas, tasks, producer, app, *args, **kwargs)
    app = app or canvas.app
    # A generator may wait for its earlier members, and after_task_publish promises that the task has been sent.
    lazy = type(canvas.tasks) not in (list, tuple) and not _is_spent(canvas.tasks)
    if profile_of(app) is None or lazy or signals.after_task_publish.receivers or signals.task_sent.receivers:
        return results
    with batching(app, producer):
        return list(results)


def _is_spent(tasks: Any) -> bool:
    return bool(getattr(tasks, "fully_consumed", bool)())
