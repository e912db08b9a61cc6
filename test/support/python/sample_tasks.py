"""The Python app that tests get unless they bring their own."""

import json
import os
import time

from celery import Celery

app = Celery("tests")
app.conf.update(json.loads(os.environ.get("TEST_CELERY_CONFIG", "{}")))

if os.environ.get("CELERY_POOL_SIGNING_KEY"):
    import celery_pool

    celery_pool.sign(app)
if os.environ.get("CELERY_POOL_TRUSTED_KEYS"):
    import celery_pool

    celery_pool.verify(app)


@app.task(name="tasks.add")
def add(x, y):
    return x + y


@app.task(name="tasks.total")
def total(numbers):
    return sum(numbers)


@app.task(name="tasks.echo")
def echo(*args, **kwargs):
    return {"args": args, "kwargs": kwargs}


@app.task(name="tasks.fail")
def fail(message="failed on purpose"):
    raise ValueError(message)


@app.task(name="tasks.sleep")
def sleep(seconds):
    time.sleep(seconds)
    return seconds


@app.task(name="tasks.flaky", bind=True, max_retries=None)
def flaky(self, failures):
    if self.request.retries < failures:
        raise self.retry(countdown=0)
    return self.request.retries
