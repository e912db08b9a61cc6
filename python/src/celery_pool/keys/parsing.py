"""Ed25519 keys as PEM, or as their 32 bytes in base64 or hex. No error quotes a key."""

from __future__ import annotations

import base64
import hashlib
import os
import re
from functools import lru_cache
from pathlib import Path

from nacl.bindings import crypto_core_ed25519_is_valid_point
from nacl.signing import SigningKey

from ..errors import ConfigError
from .files import list_files, read_text, shown

_PEM = re.compile(r"-----BEGIN ([A-Z0-9 ]{1,40})-----([^-]*)-----END \1-----")
_PUBLIC_DER = re.compile(rb"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00(.{32})", re.DOTALL)
# PKCS #8 may go on with attributes and the public key.
_PRIVATE_DER = re.compile(rb"\x30.{1,2}\x02\x01[\0\1]\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20(.{32}).*", re.DOTALL)
_RAW_KEY = re.compile(r"([0-9a-fA-F]{64}){1,2}|[\w+/-]{43}=|[\w+/-]{86}==")
_REMEDY = "make one with `celery-pool keygen` or `openssl genpkey -algorithm ed25519`"


def key_id(public_key: bytes) -> str:
    return hashlib.sha256(public_key).hexdigest()[:16]


def is_key_text(source: str) -> bool:
    """True for a setting that holds a key itself and not a path. Such a value must never be shown."""
    return "-----BEGIN" in source or bool(_RAW_KEY.fullmatch(source.strip()))


def read_signing_key(source: str) -> SigningKey:
    """`source` is a key file, a folder that holds one (a mounted Secret), or the key's own text."""
    if is_key_text(source):
        return parse_signing_key(source, "The signing key")
    path = Path(source)
    if path.suffix == ".pub":
        raise _public_as_private(f"The signing key {shown(path)}")
    if os.path.isdir(path):
        files = [file for file in list_files(path, "the signing key") if file.suffix != ".pub"]
        found = [file for file in files if file.suffix == ".key"] or files
        if len(found) != 1:
            raise ConfigError(f"The folder {path} holds {len(found)} private keys; keep exactly one, or name the file")
        path = found[0]
    return parse_signing_key(read_text(path, "the signing key"), f"The signing key {path}")


def parse_signing_key(text: str, what: str) -> SigningKey:
    blocks = _PEM.findall(text)
    if not blocks:
        raw = _raw_bytes(text)
        # libsodium's own form is the seed followed by the public key.
        if len(raw) == 32 or (len(raw) == 64 and bytes(SigningKey(raw[:32]).verify_key) == raw[32:]):
            return SigningKey(raw[:32])
        raise ConfigError(f"{what} is not PEM, nor 32 bytes in base64 or hex; {_REMEDY}")
    private = [block for block in blocks if "PRIVATE" in block[0]]
    if not private:
        raise _public_as_private(what)
    if len(private) > 1:
        raise ConfigError(f"{what} holds {len(private)} private keys; keep exactly one")
    label, body = private[0]
    if "ENCRYPTED" in label:
        raise ConfigError(f"{what} has a passphrase; remove it with `openssl pkey -in OLD -out NEW`")
    return SigningKey(_from_der(_PRIVATE_DER, body, what))


def parse_public_keys(text: str, what: str) -> list[bytes]:
    """Reads any number of PEM blocks, or one raw key on each line."""
    blocks = _PEM.findall(text)
    if any("PRIVATE" in label for label, _ in blocks):
        raise private_as_public(what)
    if len(blocks) != text.count("-----BEGIN"):
        raise ConfigError(f"{what} has a PEM block that is cut short or damaged; copy the key again")
    if blocks:
        keys = [_from_der(_PUBLIC_DER, body, what) for _, body in blocks]
    else:
        text = re.sub("#.*", "", text)
        keys = [_raw_bytes(line) for line in text.splitlines() if line.strip()]
        if not keys or any(len(key) != 32 for key in keys):
            # It may be one key that a tool has wrapped.
            keys = [_raw_bytes(text)]
    if len(keys[0]) == 64:
        raise private_as_public(what)
    if len(keys[0]) != 32:
        raise ConfigError(f"{what} is not a public key in PEM, nor 32 bytes in base64 or hex; give keygen's NAME.pub")
    if not all(_is_point(key) for key in keys):
        raise ConfigError(f"{what} is not an Ed25519 public key, and may be a private one; give the public key")
    return keys


def private_as_public(what: str) -> ConfigError:
    return ConfigError(f"{what} is a private key; give the public one, which keygen names NAME.pub")


def _public_as_private(what: str) -> ConfigError:
    return ConfigError(f"{what} is a public key; give the private one, which keygen names NAME.key")


@lru_cache(maxsize=4096)
def _is_point(key: bytes) -> bool:
    return crypto_core_ed25519_is_valid_point(key)


def _from_der(shape: re.Pattern[bytes], body: str, what: str) -> bytes:
    found = shape.fullmatch(_base64("".join(body.replace("\\n", "").split())))
    if not found:
        raise ConfigError(f"{what} is not an Ed25519 key in a form that can be read; {_REMEDY}")
    return found[1]


def _raw_bytes(text: str) -> bytes:
    # People paste what Python printed: b'...'.
    text = re.sub(r"""^b?(["'])(.*)\1$""", r"\2", "".join(text.split()))
    return bytes.fromhex(text) if re.fullmatch(r"([0-9a-fA-F]{64}){1,2}", text) else _base64(text)


def _base64(text: str) -> bytes:
    text = text.rstrip("=")
    try:
        return base64.b64decode(text + "=" * (-len(text) % 4), altchars=b"-_", validate=True)
    except ValueError:
        return b""
