from __future__ import annotations

import os
from contextlib import AbstractContextManager
from dataclasses import replace
from datetime import timedelta
from functools import lru_cache
from typing import Any, Literal, Sequence, Union

from . import serializers, settings
from .errors import ConfigError
from .keys.files import Reloading
from .keys.parsing import read_signing_key
from .keys.trust import read_trusted_keys
from .producer import commands as sent_commands
from .producer import tasks
from .producer.batching import batching
from .producer.outgoing import Outgoing
from .profile import Profile, Rules, attach, profile_of
from .worker import commands as received_commands
from .worker import execution, intake, unpickling

KeySource = Union[str, "os.PathLike[str]"]
KeySources = Union[KeySource, Sequence[KeySource]]


def sign(
    app: Any,
    key: KeySource | None = None,
    *,
    trusted_keys: KeySources | None = None,
    audience: str | None = None,
) -> None:
    """Signs every task and command that `app` sends, in this process and its children.

    `key` is a private key's file, or a folder that holds one. In a worker, what follows a task is signed only if the
    task itself was signed by `key` or one of `trusted_keys`. What is left out comes from CELERY_POOL_SIGNING_KEY,
    CELERY_POOL_TRUSTED_KEYS and CELERY_POOL_AUDIENCE. Raises ConfigError without a usable key.
    """
    profile = _extended(app, trusted_keys, audience)
    source = os.fspath(key) if key else settings.variable("SIGNING_KEY")
    if source:
        profile.key = Reloading(lambda: read_signing_key(source))
    elif settings.read_mode(None) != "disabled":
        raise ConfigError(
            "There is no key to sign with; set CELERY_POOL_SIGNING_KEY to a key file, pass key=, "
            "or set CELERY_POOL_SIGNING_MODE=disabled to run unsigned"
        )
    _apply(app, profile)


def verify(
    app: Any,
    trusted_keys: KeySources | None = None,
    *,
    mode: Literal["enforce", "audit", "disabled"] | None = None,
    audience: str | None = None,
    max_age: float | str | timedelta | None = None,
    replay_guard: bool | None = None,
    allow_unsigned_commands: bool | None = None,
) -> None:
    """Has the workers of `app` refuse tasks and commands that no trusted key signed.

    `trusted_keys` are public keys, trust files or folders of them. `audit` runs everything, and logs what `enforce`
    would refuse. What is left out comes from the CELERY_POOL_ variable of the same name (CELERY_POOL_SIGNING_MODE for
    `mode`). Raises ConfigError without trusted keys, unless the mode is `disabled`.
    """
    profile = _extended(app, trusted_keys, audience)
    profile.rules = Rules(
        settings.read_mode(mode) or "enforce",
        settings.read_max_age(max_age),
        settings.read_switch(replay_guard, "REPLAY_GUARD"),
        settings.read_switch(allow_unsigned_commands, "ALLOW_UNSIGNED_COMMANDS"),
    )
    if not profile.trusted and profile.rules.mode != "disabled":
        raise ConfigError(
            "There are no keys to verify with; set CELERY_POOL_TRUSTED_KEYS to your producers' public keys, "
            "pass trusted_keys=, or set CELERY_POOL_SIGNING_MODE=disabled to run unsigned"
        )
    _apply(app, profile)


def batch(app: Any) -> AbstractContextManager[None]:
    """Has the tasks sent in a `with` block share signatures, as a group's members do. Workers check those faster.

    Tasks are held until 256 have gathered or the block ends, so do not wait for their results inside it.
    """
    _require_profile(app)
    return batching(app)


def publish(app: Any, body: object, **options: Any) -> None:
    """Signs and sends a plain message that is not a task. `options` are those of Kombu's `Producer.publish`."""
    profile = _require_profile(app)
    with app.producer_or_acquire() as producer:
        Outgoing.prepare(profile, producer, body, options).sign_and_send(producer, "message")


def _require_profile(app: Any) -> Profile:
    profile = profile_of(app)
    if profile is None:
        raise ConfigError("This app does not sign; call celery_pool.sign(app) first")
    return profile


def _extended(app: Any, trusted_keys: KeySources | None, audience: str | None) -> Profile:
    """A copy, so that a call that fails changes nothing."""
    if not hasattr(app, "send_task"):
        raise ConfigError(f"The first argument must be your Celery app, not a {type(app).__name__}")
    settings.refuse_slips()
    profile = replace(profile_of(app) or Profile())
    profile.audience = audience or profile.audience or settings.variable("AUDIENCE")
    given = trusted_keys or (None if profile.trusted else settings.variable("TRUSTED_KEYS"))
    if given:
        sources = [os.fspath(each) for each in ([given] if isinstance(given, (str, os.PathLike)) else given)]
        profile.trusted = Reloading(lambda: read_trusted_keys(sources))
    return profile


def _apply(app: Any, profile: Profile) -> None:
    trusted = profile.trusted.get() if profile.trusted else {}
    signer = profile.signer()
    if signer and any(key.public_key == bytes(signer.key) for key in trusted.values()):
        raise ConfigError("The signing key and a trusted key are the same bytes; one must be private and one public")
    _install_hooks()
    attach(app, profile)
    tasks.forget_sender(app)
    serializers.register(app, profile)


@lru_cache(maxsize=None)
def _install_hooks() -> None:
    for part in (tasks, sent_commands, intake, execution, received_commands, unpickling):
        part.install()
