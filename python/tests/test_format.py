import base64
import random
import tracemalloc
from dataclasses import replace

import pytest
from celery_pool.errors import Refusal
from celery_pool.keys.trust import TrustedKey
from celery_pool.signature import hades, token
from celery_pool.signature.headers import SIGNATURE_HEADER
from celery_pool.signature.limits import check_limits
from celery_pool.signature.message import Message
from celery_pool.signature.signer import Signer
from celery_pool.signature.verifier import Verifier
from conftest import vectors
from kombu import compression
from nacl.signing import SigningKey

VECTORS, LIMITS = vectors("signatures"), vectors("key-limits")
KEY = SigningKey(bytes.fromhex(VECTORS["key"]["seed"]))
TRUSTED = {VECTORS["key"]["id"]: TrustedKey(bytes.fromhex(VECTORS["key"]["public"]), "web")}
BATCH = VECTORS["batch"]["messages"]


def message_of(vector, header=None):
    message = Message(**{**vector["message"], "body": vector["message"]["body"].encode()})
    return replace(message, headers={**message.headers, SIGNATURE_HEADER: header or vector["header"]})


def reason(message, purpose="task"):
    with pytest.raises(Refusal) as refusal:
        Verifier(TRUSTED.get).verify(message, purpose)
    return refusal.value.reason


@pytest.mark.parametrize("vector", VECTORS["single"] + BATCH, ids=lambda vector: vector["name"])
def test_claims_are_reproduced_and_verify(vector):
    message, audience = message_of(vector), vector.get("audience")
    verified = Verifier(TRUSTED.get, audience).verify(message, vector["purpose"])
    assert verified.message.headers == vector["message"]["headers"]
    nonce = verified.unique_id.partition(":")[2]
    assert Signer(KEY, audience).claims(message, vector["purpose"], 1893456000000, nonce).decode() == vector["claims"]
    assert reason(message, "message") == "bad_signature"


def test_signatures_are_reproduced():
    for vector in VECTORS["single"]:
        assert token.seal(vector["claims"].encode(), KEY) == vector["header"]
    assert token.seal_batch([each["claims"].encode() for each in BATCH], KEY) == [each["header"] for each in BATCH]


def test_hades_is_reproduced():
    vector = VECTORS["hades"]
    payload = vector["payload"].encode()
    bodies = {hades.BINARY: base64.b64decode(vector["armor"]), hades.ARMORED: vector["armor"].encode() + b"\n"}
    for content_type, head in bodies.items():
        assert hades.wrap(payload, "application/json", "utf-8", KEY, content_type) == head + payload
        assert Verifier(TRUSTED.get).verify_hades(Message(head + payload, content_type, "binary")).key.name == "web"
        assert hades.unwrap(head + payload, content_type).signature.hex() == vector["signature"]


@pytest.mark.parametrize("size", [2, 3, 7, 8, 33])
def test_each_member_of_a_batch_verifies_alone_and_only_with_its_own_proof(size):
    messages = [Message(b"%d" % n, "text/plain", "utf-8") for n in range(size)]
    headers = token.seal_batch([Signer(KEY).claims(each, "task") for each in messages], KEY)
    for at, message in enumerate(messages):
        Verifier(TRUSTED.get).verify(replace(message, headers={SIGNATURE_HEADER: headers[at]}), "task")
        borrowed = headers[at].rpartition(".")[0] + "." + headers[at - 1].rpartition(".")[2]
        assert reason(replace(message, headers={SIGNATURE_HEADER: borrowed})) == "bad_signature"


@pytest.mark.parametrize("vector", [VECTORS["single"][0], BATCH[0]], ids=["v1", "v2"])
def test_no_other_spelling_of_a_header_verifies(vector):
    header, choose = vector["header"], random.Random(1).choice
    changed = [
        header[:at] + choose([other for other in "Aa0-_.=é" if other != letter]) + header[at + 1 :]
        for at, letter in enumerate(header)
    ]
    nested = "v1." + base64.urlsafe_b64encode(b"[" * 99_999).decode() + "." + header.split(".")[2]
    for other in [*changed, header + "=", header + "\n", header + ".", nested, 7, ["v1"]]:
        assert reason(message_of(vector, other)) in ("bad_signature", "unknown_key")


@pytest.mark.parametrize("codec", compression.encoders())
def test_a_body_is_inflated_no_further_than_its_signed_size(codec):
    message = message_of(VECTORS["single"][0])
    message.headers["compression"] = codec
    honest = replace(message, body=compression.compress(message.body, codec)[0])
    assert Verifier(TRUSTED.get).verify(honest, "task").message.body == message.body
    if codec == "application/x-lzma":
        return  # Its dictionary is larger than any padding that is quick to compress.
    padded = replace(message, body=compression.compress(message.body + bytes(4 << 20), codec)[0])
    tracemalloc.start()
    assert reason(padded) == "bad_signature"
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1 << 20


@pytest.mark.parametrize("case", LIMITS["cases"], ids=lambda case: case["name"])
def test_limits(case):
    key = TrustedKey(b"", "limited", limits=list(LIMITS["limits"].items()))
    try:
        check_limits(key, case.get("queue", "thumbnails"), case["headers"], case["body"])
    except Refusal as refusal:
        assert (case["allowed"], refusal.reason) == (False, "not_permitted")
    else:
        assert case["allowed"]
