"""What `sign` and `verify` have set up for an app."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import Any

from nacl.signing import SigningKey

from .keys.files import Reloading
from .keys.trust import TrustedKey
from .signature.signer import Signer
from .signature.verifier import Verifier


@dataclass
class Rules:
    # Without `verify` the mode is disabled: messages are still checked, but only to decide what may be signed.
    mode: str = "disabled"
    max_age: float | None = None
    replay_guard: bool = False
    allow_unsigned_commands: bool = False

    @property
    def demand_signed_commands(self) -> bool:
        return self.mode == "enforce" and not self.allow_unsigned_commands


@dataclass
class Profile:
    key: Reloading[SigningKey] | None = None
    trusted: Reloading[dict[str, TrustedKey]] | None = None
    audience: str | None = None
    rules: Rules = field(default_factory=Rules)

    def signer(self) -> Signer | None:
        return Signer(self.key.get(), self.audience) if self.key else None

    def verifier(self) -> Verifier:
        return Verifier(self._find_key, self.audience)

    def _find_key(self, wanted: str) -> TrustedKey | None:
        if self.trusted:
            # An unknown key may have been added a moment ago, so look again before refusing its message.
            key = self.trusted.get().get(wanted) or self.trusted.get(fresher_than=0.05).get(wanted)
            if key:
                return key
        signer = self.signer()
        return TrustedKey(signer.public_key, "of this worker") if signer and signer.id == wanted else None


_by_app_name: dict[str | None, Profile] = {}


def profile_of(app: Any) -> Profile | None:
    profile: Profile | None = app.__dict__.get("_celery_pool")
    # A child that is spawned rather than forked runs a pickled copy of the app, beside the one that it imports.
    if profile is None and os.environ.get("FORKED_BY_MULTIPROCESSING"):
        return _by_app_name.get(app.main)
    return profile


def attach(app: Any, profile: Profile) -> None:
    app.__dict__["_celery_pool"] = _by_app_name[app.main] = profile
