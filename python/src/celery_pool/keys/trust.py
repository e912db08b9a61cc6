"""The trusted keys, and what each may do."""

from __future__ import annotations

import json
import os
import re
from dataclasses import dataclass, field
from datetime import timezone
from pathlib import Path
from typing import Literal, Sequence

from celery.utils.time import maybe_iso8601

from ..errors import ConfigError
from .files import list_files, read_text, shown
from .parsing import is_key_text, key_id, parse_public_keys, private_as_public

Scope = Literal["tasks", "queues", "commands"]
SCOPES: tuple[Scope, ...] = ("tasks", "queues", "commands")
_FIELDS = ("name", "key", "expires", *SCOPES)
# Also YAML, or JSON behind a comment: read as bare PEM, those would lose their limits in silence.
_TRUST_FILE = re.compile(r"""\A[{\[]|^[^#\n]*\b(keys|expires|tasks|queues|commands)["']?[ \t]*:""", re.MULTILINE)


@dataclass
class TrustedKey:
    public_key: bytes
    name: str
    expires: float = float("inf")
    # A key that is listed twice has two lists for a scope, and a name must match both.
    limits: list[tuple[Scope, list[str]]] = field(default_factory=list)

    def is_limited(self, *scopes: Scope) -> bool:
        return any(scope in scopes for scope, _ in self.limits)

    def allows(self, scope: Scope, name: object) -> bool:
        return all(
            isinstance(name, str) and any(matches(pattern, name) for pattern in patterns)
            for limited, patterns in self.limits
            if limited == scope
        )


def matches(pattern: str, name: str) -> bool:
    """`*` matches any text, and nothing else is special."""
    first, *rest = pattern.split("*")
    if not rest:
        return name == pattern
    if not name.startswith(first):
        return False
    position = len(first)
    for part in rest[:-1]:
        position = name.find(part, position)
        if position < 0:
            return False
        position += len(part)
    return name[position:].endswith(rest[-1])


def read_trusted_keys(sources: Sequence[str]) -> dict[str, TrustedKey]:
    """Reads files, folders of them and keys given as text, and gives the keys by id."""
    keys: dict[str, TrustedKey] = {}
    for key in (key for source in sources for key in _read_source(source)):
        known = keys.setdefault(key_id(key.public_key), key)
        if known is not key:
            known.expires = min(known.expires, key.expires)
            known.limits += key.limits
    return keys


def parse_time(text: str) -> float:
    """ISO 8601, in UTC when it has no offset, as epoch seconds."""
    moment = maybe_iso8601(text[:-1] + "+00:00" if text.endswith("Z") else text)
    return float((moment if moment.tzinfo else moment.replace(tzinfo=timezone.utc)).timestamp())


def _read_source(source: str) -> list[TrustedKey]:
    if is_key_text(source) and _TRUST_FILE.search(source):
        raise ConfigError("The trusted keys are a trust file's text; save it, and give its path")
    if is_key_text(source):
        return [TrustedKey(key, key_id(key)) for key in parse_public_keys(source, "The trusted key")]
    path = Path(source)
    if path.suffix == ".key":
        raise private_as_public(f"The trusted key {shown(path)}")
    if not os.path.isdir(path):
        return _read_file(path)
    files = [file for file in list_files(path, "the trusted keys") if file.suffix != ".key"]
    if not files:
        raise ConfigError(f"The folder {path} holds no trusted key; put a NAME.pub file in it")
    return [key for file in files for key in _read_file(file)]


def _read_file(file: Path) -> list[TrustedKey]:
    text = read_text(file, "the trusted key")
    if not _TRUST_FILE.search(text):
        return [TrustedKey(key, file.stem) for key in parse_public_keys(text, f"The trusted key {file}")]
    what = f"The trust file {file}"
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ConfigError(f"{what} is not valid JSON: {error}") from None
    if not isinstance(document, dict) or document.get("version") != 1:
        raise ConfigError(f'{what} must have "version": 1, the only one that this release reads')
    _refuse_unknown(document, ("version", "keys"), what)
    if not isinstance(document.get("keys"), list):
        raise ConfigError(f'{what} must have a list, "keys"')
    return [_read_entry(entry, f"{what}, in keys[{index}],") for index, entry in enumerate(document["keys"])]


def _read_entry(entry: object, what: str) -> TrustedKey:
    if not isinstance(entry, dict) or not isinstance(entry.get("key"), str):
        raise ConfigError(f'{what} must have a "key": a public key in PEM, base64 or hex')
    _refuse_unknown(entry, _FIELDS, what)
    public_key, *others = parse_public_keys(entry["key"], what)
    if others:
        raise ConfigError(f"{what} holds several keys; give each an entry of its own")
    key = TrustedKey(public_key, str(entry.get("name") or key_id(public_key)))
    if "expires" in entry:
        try:
            key.expires = parse_time(entry["expires"])
        except (ValueError, AttributeError, TypeError, OverflowError):
            raise ConfigError(f'{what} has an "expires" that is not a time like "2030-01-01T00:00:00Z"') from None
    for scope in SCOPES:
        if scope not in entry:
            continue
        if not isinstance(entry[scope], list) or not all(isinstance(name, str) for name in entry[scope]):
            raise ConfigError(f'{what} has "{scope}" that is not a list of names, such as ["images.*"]')
        key.limits.append((scope, entry[scope]))
    return key


def _refuse_unknown(fields: dict[str, object], known: Sequence[str], what: str) -> None:
    for name in fields:
        if name not in known:
            raise ConfigError(f'{what} has the unknown field "{name[:24]}"; the fields are {", ".join(known)}')
