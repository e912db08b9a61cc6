"""Takes each message off a broker before Kombu has inflated or decoded it."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any, Callable

from kombu.transport import virtual
from kombu.utils.json import dumps


@dataclass
class Arrival:
    # The Kombu queue that it was claimed from.
    queue: Any
    # What the transport gave: Redis's bytes, or py-amqp's message.
    raw: Any
    # Kombu's message, with its body as it travelled. None when Kombu cannot make one, or acknowledge it.
    message: Any


def intercept(consumer: Any, on_arrival: Callable[[Arrival], None]) -> None:
    """Has a Kombu consumer give its messages to `on_arrival`, on every queue that it goes on to consume."""
    channel, basic_consume = consumer.channel, consumer._basic_consume
    lists = _Lists(channel, on_arrival) if isinstance(channel, virtual.Channel) else None
    # py-amqp would turn bodies into text.
    channel.auto_decode = False

    def consume(queue: Any, *args: Any, **kwargs: Any) -> Any:
        # Kombu reads this callback at once. It does not otherwise say which queue a message came from.
        consumer._receive_callback = lambda raw: on_arrival(Arrival(queue, raw, _from_amqp(channel, raw)))
        tag = basic_consume(queue, *args, **kwargs)
        if lists:
            lists.take_over(queue)
        return tag

    consumer._basic_consume = consume


def _from_amqp(channel: Any, raw: Any) -> Any:
    headers = raw.properties.get("application_headers") or {}
    sealed = copy(raw)
    sealed.properties = {**raw.properties, "application_headers": _uncompressed(headers)}
    message = channel.message_to_python(sealed)
    message.headers = dict(headers)
    return message


def _uncompressed(headers: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in headers.items() if name != "compression"}


class _Lists:
    """The same for Redis, where a bad envelope would stop the worker."""

    def __init__(self, channel: Any, on_arrival: Callable[[Arrival], None]) -> None:
        self._channel = channel
        self._on_arrival = on_arrival
        self._queues: dict[str, Any] = {}
        self._popped: tuple[bytes, bytes] | None = None
        channel.handlers["BRPOP"] = partial(self._pop, channel.handlers["BRPOP"])

    def take_over(self, queue: Any) -> None:
        self._queues[queue.name] = queue
        self._channel.connection._callbacks[queue.name] = partial(self._deliver, queue)

    def _pop(self, read: Callable[[], Any]) -> Any:
        client = self._channel.client

        def parse_response(*args: Any, **kwargs: Any) -> Any:
            self._popped = type(client).parse_response(client, *args, **kwargs)
            return self._popped

        client.parse_response = parse_response
        try:
            return read()
        except Exception:
            # Still set, it was popped and never reached `_deliver`: it is not Kombu's JSON.
            queue = self._popped and self._queues.get(self._popped[0].decode().rsplit(self._channel.sep, 1)[0])
            if not queue or not self._popped:
                raise
            self._on_arrival(Arrival(queue, self._popped[1], None))
            return True
        finally:
            self._popped = None
            del client.parse_response

    def _deliver(self, queue: Any, envelope: Any) -> None:
        # A broadcast is not popped.
        raw = self._popped[1] if self._popped else dumps(envelope).encode()
        self._popped = None
        message = self._open(envelope)
        if message is not None and not queue.no_ack:
            self._channel.qos.append(message, message.delivery_tag)
        self._on_arrival(Arrival(queue, raw, message))

    def _open(self, envelope: Any) -> Any:
        try:
            headers = envelope.get("headers") or {}
            message = self._channel.Message({**envelope, "headers": _uncompressed(headers)}, channel=self._channel)
            route = message.delivery_info
            # Kombu takes it for granted that these are text.
            names = (route["exchange"] or "", route["routing_key"] or "", route.get("consumer_tag", ""))
            content = (message.content_type or "", message.content_encoding or "")
            "".join((message.delivery_tag, *names, *content)).encode()
        except Exception:
            return None
        message.headers = dict(headers)
        # Kombu puts these back in the queue when the worker stops, whatever the task has been shown since.
        message._raw = envelope
        message.serializable = lambda: envelope
        return message if isinstance(message.body or b"", bytes) and not message.errors else None
