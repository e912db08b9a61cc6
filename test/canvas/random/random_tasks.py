"""The Python side of the random workflows. tasks.ts is the same in TypeScript."""

import json
import os

from celery import chain, chord, group
from celery.exceptions import TimeoutError as StillWaiting
from sample_tasks import app

sent = {}


def record(run, entry):
    with open(os.environ["RUNS_FILE"], "a") as file:
        file.write(json.dumps([run["id"], entry]) + "\n")


@app.task(name="random.step", bind=True, max_retries=None)
def step(self, *args):
    *inputs, run, leaf = args
    value = [leaf["label"], *inputs]
    record(run, value)
    if self.request.retries < leaf.get("retries", 0):
        raise self.retry(countdown=0)
    if leaf.get("fails"):
        raise ValueError(leaf["label"])
    if "replacement" in leaf:
        return self.replace(build(leaf["replacement"], run, named=False))
    return value


@app.task(name="random.list")
def as_list(*args):
    return args


@app.task(name="random.callback")
def callback(value, run, label):
    record(run, [f"{label} link", value])


@app.task(name="random.errback")
def errback(failed_id, run, label):
    record(run, [f"{label} errback"])


def build(plan, run, named=True):
    queue = run["queues"][plan.get("side", 0)]
    if "parts" in plan:
        parts = [build(part, run, named) for part in plan["parts"]]
        if plan["type"] == "chord":
            built = chord(parts[:-1], parts[-1])
        else:
            built = chain(*parts) if plan["type"] == "chain" else group(parts)
    else:
        if plan["type"] == "step":
            built = step.s(run, plan).set(immutable=plan["immutable"])
        else:
            built = as_list.map([1, 2]) if plan["type"] == "map" else as_list.starmap([[1, 2], [3]])
        built.set(queue=queue)
        if named:
            built.set(task_id=f"{run['id']}-{plan['label']}")
    if plan.get("callback"):
        built.link(callback.s(run, plan["label"]).set(queue=queue))
    if plan.get("errback"):
        built.link_error(errback.s(run, plan["label"]).set(queue=queue))
    return built


def send(plan, run):
    try:
        sent[run["id"]] = build(plan, run).delay()
    except Exception as error:
        return repr(error)


def result_of(run_id):
    """Called once everything has come to rest, so a result that is not there will never come."""
    pending = sent.pop(run_id)
    try:
        return {"value": pending.get(timeout=5 if pending.ready() else 0.1)}
    except (StillWaiting, TimeoutError):
        return "hangs"
    except Exception:
        return "fails"
