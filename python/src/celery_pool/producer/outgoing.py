from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .. import provenance
from ..profile import Profile
from ..provenance import Provenance
from ..serializers import serialize
from ..signature import hades
from ..signature.headers import SIGNATURE_HEADER
from ..signature.message import Message, Purpose
from ..signature.signer import Signer

_HADES_SERIALIZERS = {Provenance.HADES: "ed25519", Provenance.HADES_ARMORED: "ed25519.armored"}


@dataclass
class Outgoing:
    """A call of Kombu's `publish`, serialized so that its exact bytes can be signed. Kombu compresses afterwards."""

    message: Message
    options: dict[str, Any]
    # None when it must go without a signature header.
    signer: Signer | None

    @classmethod
    def prepare(cls, profile: Profile, producer: Any, body: object, options: dict[str, Any]) -> Outgoing:
        options = dict(options)
        serializer = options.pop("serializer", None) or producer.serializer
        source = provenance.current()
        if profile.key and source in _HADES_SERIALIZERS:
            serializer = _HADES_SERIALIZERS[source]
        elif source is Provenance.UNVERIFIED and serializer in hades.CONTENT_TYPES:
            serializer = "json"
        message = serialize(body, serializer, profile)
        # A retry copies the headers of the message before it, which may hold that one's signature and compression.
        inherited = (SIGNATURE_HEADER, "compression")
        headers = options.pop("headers", None) or {}
        message.headers = {name: value for name, value in headers.items() if name not in inherited}
        for name in ("correlation_id", "reply_to"):
            if options.get(name) is not None:
                options[name] = str(getattr(options[name], "name", options[name]))
                setattr(message, name, options[name])
        return cls(message, options, profile.signer() if source is Provenance.VERIFIED else None)

    def sign_and_send(self, producer: Any, purpose: Purpose) -> Any:
        return self.send(producer, self.signer.sign(self.message, purpose) if self.signer else None)

    def send(self, producer: Any, signature: str | None) -> Any:
        message = self.message
        headers = {**message.headers, SIGNATURE_HEADER: signature} if signature else message.headers
        content = {"content_type": message.content_type, "content_encoding": message.content_encoding}
        return producer.publish(message.body, **{**self.options, **content, "headers": headers})


class Intercepting:
    """Stands in for a Kombu producer, with another `publish`."""

    def __init__(self, producer: Any, publish: Any) -> None:
        self._producer = producer
        self.publish = publish

    def __getattr__(self, name: str) -> Any:
        return getattr(self._producer, name)
