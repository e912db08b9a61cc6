"""Registers the hades formats with Kombu. A worker reads them only once they are named in `accept_content`."""

from __future__ import annotations

from functools import partial
from typing import Any

from kombu import serialization
from kombu.exceptions import EncodeError

from . import provenance
from .profile import Profile
from .signature import hades
from .signature.message import Message

# Kombu has one registry for the process, so these use the keys of the app that was set up last.
_latest: list[tuple[Any, Profile]] = []
_ours: set[str] = set()


def register(app: Any, profile: Profile) -> None:
    _latest[:] = [(app, profile)]
    for name, content_type in hades.CONTENT_TYPES.items():
        if name not in serialization.registry.name_to_type:
            encode, decode = partial(_encode, content_type), partial(_decode, content_type)
            serialization.register(name, encode, decode, content_type, "binary")
            _ours.add(name)


def serialize(data: object, serializer: str | None, profile: Profile) -> Message:
    if serializer in _ours and profile.key:
        inner, outer_type = serialize(data, "json", profile), hades.CONTENT_TYPES[serializer]
        body = hades.wrap(inner.body, inner.content_type, inner.content_encoding, profile.key.get(), outer_type)
        return Message(body, outer_type, "binary")
    content_type, encoding, body = serialization.dumps(data, serializer=serializer)
    if isinstance(body, str):
        body = body.encode("utf-8" if encoding == "binary" else encoding)
    return Message(body, content_type, encoding)


def _encode(content_type: str, data: object) -> bytes:
    _, profile = _latest[0]
    if not profile.key:
        raise EncodeError("The hades serializers need a signing key; call celery_pool.sign(app)")
    if provenance.of_running_task() is provenance.Provenance.UNVERIFIED:
        raise EncodeError("Nothing is signed for a task that did not verify; use json for results while auditing")
    return serialize(data, serialization.registry.type_to_name[content_type], profile).body


def _decode(content_type: str, body: bytes) -> object:
    app, profile = _latest[0]
    if profile.rules.mode != "audit":
        profile.verifier().verify_hades(Message(bytes(body), content_type, "binary"))
    inner = hades.unwrap(bytes(body), content_type)
    accepted = {"application/json", *serialization.prepare_accept_content(app.conf.accept_content)}
    return serialization.loads(inner.payload, inner.content_type, inner.content_encoding, accept=accepted)
