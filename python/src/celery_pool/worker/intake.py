"""A task's way into a worker: verify, then quarantine it or hand it to Celery."""

from __future__ import annotations

import logging
import sys
import time
from typing import Any, Callable

from celery.worker import state
from celery.worker.consumer.tasks import Tasks
from kombu.compression import decompress

from .. import provenance
from ..errors import ConfigError, Refusal
from ..patching import wrap_method
from ..profile import Profile, profile_of
from ..provenance import Provenance
from ..store import backend_store, broker_store
from .arrivals import Arrival, intercept
from .execution import TracedProperties
from .gate import Gate, GuardUnavailable, Pass
from .quarantine import open_quarantine
from .report import report_of
from .routes import way_back

logger = logging.getLogger("celery_pool")


def install() -> None:
    wrap_method(Tasks, "start", _start)


def _start(original: Callable[..., None], step: Any, consumer: Any) -> None:
    original(step, consumer)
    profile = profile_of(consumer.app)
    if profile is None:
        return
    try:
        if consumer.connection.transport.driver_name in ("redis", "py-amqp"):
            intercept(consumer.task_consumer, Intake(consumer, profile).receive)
        elif profile.rules.mode != "disabled":
            raise ConfigError("celery_pool.verify(app) needs Redis or RabbitMQ as the broker")
        elif profile.key:
            logger.warning("Only tasks from Redis or RabbitMQ can be verified, so what follows a task is not signed")
    except ConfigError as error:
        logger.critical("%s", error)
        raise SystemExit(2) from None
    if not consumer.restart_count:
        _announce(profile)


def _announce(profile: Profile) -> None:
    if profile.rules.mode != "disabled":
        logger.info("Signatures are checked, in %s mode", profile.rules.mode)
    elif profile.key:
        logger.warning("This worker signs, but refuses nothing; call celery_pool.verify(app) to have it refuse")
    if profile.key and not profile.trusted:
        logger.warning(
            "This worker trusts no key but its own, so what follows any other key's task goes out unsigned; "
            "set CELERY_POOL_TRUSTED_KEYS"
        )
    if profile.rules.mode == "enforce" and not profile.key:
        logger.warning(
            "This worker has no signing key, so enforcing workers will refuse its retries, callbacks, next steps "
            "and chord bodies; call celery_pool.sign(app)"
        )


class Intake:
    def __init__(self, consumer: Any, profile: Profile) -> None:
        channel = consumer.task_consumer.channel
        store = broker_store(channel) or backend_store(consumer.app)
        self._mode = profile.rules.mode
        if profile.rules.replay_guard and self._mode != "disabled" and not store:
            raise ConfigError(
                "The replay guard needs Redis as the broker or the result backend; add it, or turn it off"
            )
        self._consumer = consumer.task_consumer
        self._gate = Gate(consumer.app, profile, store)
        self._report = report_of(consumer)
        self._quarantine = open_quarantine(consumer, channel)

    def receive(self, arrival: Arrival) -> None:
        message = arrival.message
        try:
            if message is None:
                raise Refusal("undecodable", "It is not a Kombu envelope")
            passed = self._gate.check(message, arrival.queue.name)
        except Refusal as refusal:
            set_aside = self._mode == "enforce" or message is None
            if set_aside or self._mode == "audit":
                self._report.refused("task", arrival.queue.name, refusal, set_aside)
            if set_aside:
                return self._set_aside(arrival, refusal)
            self._admit_unverified(message)
        except GuardUnavailable as error:
            return self._put_back(message, "check a task", error)
        else:
            self._admit(arrival, passed)
        self._hand_over(message)

    def _set_aside(self, arrival: Arrival, refusal: Refusal) -> None:
        try:
            self._quarantine(arrival, refusal)
        except Exception as error:
            return self._put_back(arrival.message, "quarantine a message", error)
        if arrival.message is not None:
            arrival.message.ack()

    def _put_back(self, message: Any, attempt: str, error: Exception) -> None:
        if message is None:
            raise error
        logger.error("Cannot %s, so it goes back to its queue: %r", attempt, error)
        message.requeue()
        # It will come straight back.
        time.sleep(1)

    def _admit(self, arrival: Arrival, passed: Pass) -> None:
        message = arrival.message
        message.body, message.headers = passed.message.body, passed.message.headers
        message.properties = TracedProperties(message.properties, passed.provenance)
        if "application_headers" in message.properties:
            message.properties["application_headers"] = message.headers
        message.delivery_info = {**message.delivery_info, **way_back(arrival.queue, message.delivery_info)}
        if passed.completion:
            ack, completion = message.ack, passed.completion

            def ack_and_record(*args: Any, **kwargs: Any) -> None:
                ack(*args, **kwargs)
                self._gate.complete(*completion)

            message.ack = ack_and_record

    def _admit_unverified(self, message: Any) -> None:
        message.properties = TracedProperties(message.properties, Provenance.UNVERIFIED)
        try:
            if message.headers.get("compression"):
                message.body = decompress(message.body, message.headers["compression"])
        except Exception:
            message.errors.append(sys.exc_info())

    def _hand_over(self, message: Any) -> None:
        message.accept = self._consumer.accept
        if message.errors:
            message._reraise_error(self._consumer.on_decode_error)
            return
        task_id = _task_id(message)
        if task_id and self._gate.is_revoked(task_id):
            state.revoked.add(task_id)
        with provenance.acting_for(message.properties.provenance):
            self._consumer.on_message(message)


def _task_id(message: Any) -> str | None:
    try:
        return str((message.headers if "task" in message.headers else message.decode())["id"])
    except Exception:
        # Celery deals with it.
        return None
