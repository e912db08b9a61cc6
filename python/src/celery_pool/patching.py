from __future__ import annotations

import functools
from typing import Any, Callable

from .errors import ConfigError


def wrap_method(owner: type, name: str, wrapper: Callable[..., Any]) -> None:
    """Has `wrapper(original, self, ...)` take a method's calls.

    Celery swallows what a signal handler raises and sends the message anyway, so signals cannot fail closed. Methods
    are wrapped on the class, which reaches subclasses and forked children and leaves the app's settings unread.
    """
    original = getattr(owner, name, None)
    if original is None:
        raise ConfigError(f"This Celery has no {owner.__name__}.{name}; celery-pool supports Celery 5.2 to 5.7")

    @functools.wraps(original)
    def method(*args: Any, **kwargs: Any) -> Any:
        return wrapper(original, *args, **kwargs)

    setattr(owner, name, method)
