import base64
import json
import subprocess

import pytest
from celery_pool import ConfigError
from celery_pool.keys.files import Reloading
from celery_pool.keys.parsing import key_id, read_signing_key
from celery_pool.keys.trust import matches, read_trusted_keys
from conftest import vectors

FORMS, KEY = vectors("keys"), vectors("signatures")["key"]
SAVED_AS = [
    lambda text: text.encode(),
    lambda text: f"\ufeff\r\n  {text} \n\n".replace("\n", "\r\n").encode(),
    lambda text: text.encode("utf-16"),
    lambda text: text.encode("utf-16-be"),
]


@pytest.fixture
def save(tmp_path):
    def save(data, name="saved"):
        (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
        return str(tmp_path / name)

    return save


@pytest.mark.parametrize("encode", SAVED_AS)
def test_keys_are_read_as_people_keep_them(save, encode):
    for text in FORMS["private"]["good"]:
        assert bytes(read_signing_key(save(encode(text)))).hex() == KEY["seed"]
    for text in FORMS["public"]["good"]:
        assert list(read_trusted_keys([save(encode(text))])) == [KEY["id"]]


@pytest.mark.parametrize(
    ("kind", "text"), [(kind, text) for kind in ("private", "public") for text in FORMS[kind]["bad"]]
)
def test_a_wrong_key_is_named_and_never_quoted(save, kind, text):
    path = save(text)
    with pytest.raises(ConfigError) as error:
        read_signing_key(path) if kind == "private" else read_trusted_keys([path])
    assert path in str(error.value)
    assert not any(line[:16] in str(error.value) for line in text.split() if len(line) > 40)


@pytest.mark.parametrize("read", [read_signing_key, lambda source: read_trusted_keys([source])])
def test_a_key_that_is_taken_for_a_path_is_never_quoted(read):
    seed = bytes.fromhex(KEY["seed"])
    text = base64.b64encode(seed).decode()
    mangled = [f'"{text}"', f"b'{text}'", text.rstrip("="), f"{text[:22]}\n{text[22:]}", f"{text}.pub", f"{text}.key"]
    for source in (*mangled, f"'{seed.hex()}'", repr(seed)):
        with pytest.raises(ConfigError) as error:
            read(source)
        assert source[4:16] not in str(error.value)
    path = "/var/run/secrets/celery-pool/signing-keys/missing"
    with pytest.raises(ConfigError, match=path):
        read(path)


def test_openssl_keys_are_read_from_one_folder(tmp_path):
    subprocess.run(["openssl", "genpkey", "-algorithm", "ed25519", "-out", "a.key"], cwd=tmp_path, check=True)
    subprocess.run(["openssl", "pkey", "-in", "a.key", "-pubout", "-out", "a.pub"], cwd=tmp_path, check=True)
    (tmp_path / "..data").mkdir()
    (tmp_path / ".hidden").write_text("not a key")
    assert list(read_trusted_keys([str(tmp_path)])) == [key_id(bytes(read_signing_key(str(tmp_path)).verify_key))]


def test_a_key_that_is_listed_twice_must_satisfy_both_entries(save):
    entries = [{"tasks": ["a.*", "b"], "expires": "2030-01-01T01:00:00+01:00"}, {"tasks": ["*.x", "c"], "commands": []}]
    file = save(json.dumps({"version": 1, "keys": [{"key": KEY["public"], **entry} for entry in entries]}))
    [key] = read_trusted_keys([file, KEY["public"]]).values()
    assert [key.allows("tasks", name) for name in ("a.x", "a.y", "b", "c")] == [True, False, False, False]
    assert (key.allows("queues", "any"), key.allows("commands", "revoke"), key.expires) == (True, False, 1893456000)


def test_only_the_star_is_special():
    assert all(matches(pattern, "a.b.c") for pattern in ("*", "a.*", "*.c", "a*b*c", "a.b.c*"))
    assert not any(matches(pattern, "a.b.c") for pattern in ("", "a?b?c", "a.b", "a.b*b.c", "[a].*"))


def test_a_bad_reading_keeps_the_last_good_keys(save):
    path = save(KEY["public"])
    keys = Reloading(lambda: read_trusted_keys([path]))
    save("cut sho")
    assert (list(keys.get(fresher_than=0)), path in keys.failure) == ([KEY["id"]], True)
    save('{"version": 1, "keys": []}')
    assert (keys.get(fresher_than=0), keys.failure) == ({}, None)
