from __future__ import annotations

import logging
import os
import re
import time
from pathlib import Path
from typing import Callable, Generic, TypeVar

from ..errors import ConfigError

T = TypeVar("T")

MAX_FILE_BYTES = 1 << 20
MAX_FILES = 1000
RELOAD_SECONDS = 1.0

logger = logging.getLogger("celery_pool")

_CAUSES = {
    FileNotFoundError: "there is no such file; check the path",
    IsADirectoryError: "it is a folder; name a file",
    PermissionError: "permission denied; make it readable by this user",
}
# Hex, the escapes of Python's bytes, and base64. Keys have both cases, which tells them from most paths.
_HEX_RUN = re.compile(r"[0-9a-fA-F]{40}|(\\x[0-9a-f]{2}.*){4}")
_BASE64_RUN = re.compile(r"[\w+/-]{40,}", re.ASCII)


def shown(path: Path) -> str:
    """A path for an error. One that leads nowhere may be a key's own text, in a form that was not recognised."""
    text = "".join(str(path).split())
    mixed = any(run not in (run.lower(), run.upper()) for run in _BASE64_RUN.findall(text))
    if (mixed or _HEX_RUN.search(text)) and not os.path.lexists(path):
        return "(not shown, as it may be a key; give a key's text with its padding and no quotes)"
    return str(path)


def read_text(path: Path, what: str) -> str:
    """Reads UTF-8 or UTF-16, with or without a byte-order mark."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise _unreadable(path, what, error) from None
    if len(data) > MAX_FILE_BYTES:
        raise ConfigError(f"Cannot read {what} {path}: it is over the limit of {MAX_FILE_BYTES} bytes; check the path")
    if data[:2] == b"\xff\xfe" or data[1:2] == b"\0":
        encoding = "utf-16-le"
    else:
        encoding = "utf-16-be" if data[:2] == b"\xfe\xff" or data[:1] == b"\0" else "utf-8"
    return data.decode(encoding, "replace").replace("\ufeff", "").replace("\r", "\n").strip()


def list_files(folder: Path, what: str) -> list[Path]:
    """Leaves out hidden names, which is where a mounted Secret keeps its own bookkeeping."""
    try:
        files = sorted(path for path in folder.iterdir() if not path.name.startswith(".") and not path.is_dir())
    except OSError as error:
        raise _unreadable(folder, what, error) from None
    if len(files) > MAX_FILES:
        raise ConfigError(f"Cannot read {what} {folder}: it holds more than {MAX_FILES} files; check the path")
    return files


def _unreadable(path: Path, what: str, error: OSError) -> ConfigError:
    return ConfigError(f"Cannot read {what} {shown(path)}: {_CAUSES.get(type(error), error.strerror)}")


class Reloading(Generic[T]):
    """A value read from files, and read again when it is used and has grown old. A bad reading keeps the last."""

    def __init__(self, read: Callable[[], T]) -> None:
        self._read = read
        self._value = read()
        self._read_at = time.monotonic()
        self.failure: str | None = None

    def get(self, fresher_than: float = RELOAD_SECONDS) -> T:
        if time.monotonic() - self._read_at >= fresher_than:
            try:
                self._value = self._read()
                self.failure = None
            except ConfigError as error:
                if self.failure != str(error):
                    logger.error("Keeping the last good keys. %s", error)
                self.failure = str(error)
            self._read_at = time.monotonic()
        return self._value
