"""Reads each setting from its argument, or else from its CELERY_POOL_ variable."""

from __future__ import annotations

import os
import re
from datetime import timedelta
from difflib import get_close_matches

from .errors import ConfigError

MODES = ("enforce", "audit", "disabled")

_VARIABLES = (
    *("SIGNING_KEY", "TRUSTED_KEYS", "SIGNING_MODE", "AUDIENCE"),
    *("MAX_AGE", "REPLAY_GUARD", "ALLOW_UNSIGNED_COMMANDS"),
)
_UNITS = {
    "ms|milliseconds?": 0.001,
    "s|secs?|seconds?": 1,
    "m|mins?|minutes?": 60,
    "h|hours?": 3600,
    "d|days?": 86_400,
    "w|weeks?": 604_800,
}
_AMOUNT = re.compile(r"(\d+(?:\.\d+)?) ?([a-z]+) ?")
_MAX_SECONDS = 100 * 365 * 86_400
_SWITCH = {"true": True, "1": True, "yes": True, "on": True, "false": False, "0": False, "no": False, "off": False}


def variable(name: str) -> str | None:
    return os.environ.get(f"CELERY_POOL_{name}", "").strip() or None


def refuse_slips() -> None:
    """A mistyped variable would leave its check off in silence. Names that are not close to ours are left alone."""
    for name in os.environ:
        ending = name[len("CELERY_POOL_") :] if name.startswith("CELERY_POOL_") else ""
        for meant in get_close_matches(ending, _VARIABLES, n=1, cutoff=0.85):
            if meant != ending:
                raise ConfigError(f"There is no variable {name}; did you mean CELERY_POOL_{meant}?")


def read_mode(given: str | None) -> str | None:
    mode = given or variable("SIGNING_MODE")
    if mode is not None and str(mode).lower() not in MODES:
        raise ConfigError(f'The signing mode is "{mode}"; it must be enforce, audit or disabled')
    return mode and mode.lower()


def read_switch(given: bool | None, name: str) -> bool:
    text = str(given) if given is not None else variable(name) or "false"
    if text.lower() not in _SWITCH:
        raise ConfigError(f'{name.lower()} (CELERY_POOL_{name}) is "{text}"; it must be true or false')
    return _SWITCH[text.lower()]


def read_max_age(given: float | str | timedelta | None) -> float | None:
    value = variable("MAX_AGE") if given is None else given
    if value is None:
        return None
    seconds = value.total_seconds() if isinstance(value, timedelta) else _seconds(str(value).strip())
    if not 0 < seconds <= _MAX_SECONDS:
        raise ConfigError(
            f'max_age (CELERY_POOL_MAX_AGE) is "{value}", which is not a duration above 0 and up to 100 years; '
            'write it like "90s" or "1h30m", or as a number of seconds'
        )
    return seconds


def _seconds(text: str) -> float:
    """Gives NaN for what is not a duration."""
    if re.fullmatch(r"\d+(\.\d+)?", text):
        return float(text)
    if len(text) > 64 or _AMOUNT.sub("", text):
        return float("nan")
    return sum(
        float(amount) * next((size for names, size in _UNITS.items() if re.fullmatch(names, unit)), float("nan"))
        for amount, unit in _AMOUNT.findall(text)
    )
