"""Sign Celery tasks and commands with Ed25519, and refuse the ones that are not."""

from .api import batch, publish, sign, verify
from .errors import ConfigError

__all__ = ["ConfigError", "batch", "publish", "sign", "verify"]
