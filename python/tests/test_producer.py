"""What an app puts on the wire. Real brokers and workers are in test/python and test/signing."""

import asyncio
from datetime import timedelta
from uuid import uuid4

import celery_pool
import pytest
from celery import Celery, chord, group, signals
from celery_pool import ConfigError
from celery_pool.profile import profile_of
from celery_pool.signature.message import Message
from conftest import vectors
from kombu.exceptions import EncodeError

KEY = vectors("signatures")["key"]


def new_app():
    app = Celery(broker="memory://", backend="cache+memory://", set_as_current=False)
    app.conf.task_default_queue = uuid4().hex
    return app


@pytest.fixture
def app():
    app = new_app()
    celery_pool.sign(app, KEY["seed"])
    return app


def drain(app):
    with app.connection_for_read() as connection:
        return list(iter(lambda: connection.default_channel.basic_get(app.conf.task_default_queue, no_ack=True), None))


def signatures(app, purpose="task"):
    """Verifies what was sent, and gives each message's Ed25519 signature."""
    messages = drain(app)
    for message in messages:
        profile_of(app).verifier().verify(Message.received(message), purpose)
    return [message.headers["celery_pool_signature"].split(".")[2] for message in messages]


def add(app, n=1):
    return app.signature("tasks.add", (n, n))


def test_settings_stay_unread_so_that_they_can_follow():
    app = Celery(set_as_current=False)
    celery_pool.sign(app, KEY["seed"])
    celery_pool.verify(app, KEY["public"])
    assert not app.configured


def test_an_app_signs_from_the_call_on_and_other_apps_do_not():
    app, other = new_app(), new_app()
    add(app).delay()
    drain(app)
    celery_pool.sign(app, KEY["seed"])
    add(app).delay()
    add(other).delay()
    with app.connection_for_write() as connection:
        app.send_task("tasks.add", connection=connection)
    assert len(signatures(app)) == 2
    assert "celery_pool_signature" not in drain(other)[0].headers


def test_headers_from_signal_handlers_are_signed(app):
    def trace(headers, **_):
        headers["traceparent"] = "00-1"

    signals.before_task_publish.connect(trace)
    add(app).delay()
    signals.before_task_publish.disconnect(trace)
    verified = profile_of(app).verifier().verify(Message.received(drain(app)[0]), "task")
    assert verified.message.headers["traceparent"] == "00-1"


@pytest.mark.parametrize("value", [object(), "x" * (1 << 20)], ids=["not JSON", "too long"])
def test_what_cannot_be_signed_is_not_sent(app, value):
    with pytest.raises(EncodeError):
        add(app).apply_async(headers={"odd": value})
    assert drain(app) == []


def test_groups_and_chords_share_signatures(app):
    group([add(app, n) for n in range(300)], app=app).delay()
    sent = signatures(app)
    assert (len(sent), len(set(sent))) == (300, 2)
    chord([add(app, n) for n in range(3)], add(app), app=app).delay()
    sent = signatures(app)
    assert (len(sent), len(set(sent))) == (3, 1)


def test_a_group_is_not_held_back_from_code_that_watches_it_go(app):
    sent = []

    def members():
        for n in range(5):
            sent.extend(drain(app))
            yield add(app, n)

    group(members(), app=app).delay()
    assert sent
    drain(app)

    def watch(**_):
        counts.append(len(drain(app)))

    counts = []
    signals.after_task_publish.connect(watch)
    group([add(app), add(app)], app=app).delay()
    signals.after_task_publish.disconnect(watch)
    assert counts == [1, 1]


def test_a_batch_is_sent_even_if_its_block_fails(app):
    with pytest.raises(KeyError), celery_pool.batch(app):
        add(app).delay()
        add(app).delay()
        raise KeyError
    sent = signatures(app)
    assert (len(sent), len(set(sent))) == (2, 1)


def test_a_coroutine_that_outlives_a_batch_still_sends(app):
    async def send():
        add(app).delay()

    async def main():
        with celery_pool.batch(app):
            later = asyncio.ensure_future(send())
        await later

    asyncio.run(main())
    assert len(signatures(app)) == 1


def test_a_plain_message_is_signed_as_one(app):
    celery_pool.publish(app, {"sold": 3}, routing_key=app.conf.task_default_queue)
    assert len(signatures(app, "message")) == 1


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda app: celery_pool.sign(app), "CELERY_POOL_SIGNING_KEY"),
        (lambda app: celery_pool.sign(app, "missing.key"), "no such file"),
        (lambda app: celery_pool.sign(app, "web.pub"), "public key"),
        (lambda app: celery_pool.sign(app, KEY["public"], trusted_keys=KEY["public"]), "same bytes"),
        (lambda app: celery_pool.sign("web.key"), "your Celery app"),
        (lambda app: celery_pool.verify(app), "CELERY_POOL_TRUSTED_KEYS"),
        (lambda app: celery_pool.verify(app, KEY["public"], mode="enforcing"), "enforce, audit or disabled"),
        (lambda app: celery_pool.verify(app, KEY["public"], max_age="5 minuts"), "1h30m"),
        (lambda app: celery_pool.verify(app, KEY["public"], replay_guard="maybe"), "true or false"),
        (lambda app: celery_pool.batch(app), "celery_pool.sign"),
    ],
)
def test_half_a_configuration_is_refused(call, remedy):
    app = new_app()
    with pytest.raises(ConfigError, match=remedy):
        call(app)
    assert profile_of(app) is None


@pytest.mark.parametrize("max_age", [5400, "5400", "1h30m", "90 minutes", timedelta(hours=1.5)])
def test_durations(app, max_age):
    celery_pool.verify(app, KEY["public"], max_age=max_age)
    assert profile_of(app).rules.max_age == 5400


def test_disabled_mode_needs_no_keys(monkeypatch):
    monkeypatch.setenv("CELERY_POOL_SIGNING_MODE", "Disabled")
    app = new_app()
    celery_pool.sign(app)
    celery_pool.verify(app)
    group([add(app), add(app)], app=app).delay()
    assert ["celery_pool_signature" in message.headers for message in drain(app)] == [False, False]


def test_a_mistyped_variable_is_refused(monkeypatch, app):
    monkeypatch.setenv("CELERY_POOL_SIZE", "4")
    celery_pool.verify(app, KEY["public"])
    monkeypatch.setenv("CELERY_POOL_AUDIANCE", "production")
    with pytest.raises(ConfigError, match="did you mean CELERY_POOL_AUDIENCE"):
        celery_pool.verify(app, KEY["public"])
