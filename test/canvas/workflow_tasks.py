"""The Python side of the workflow tests. tasks.ts has the same tasks."""

import json

from celery import signature
from sample_tasks import add, app, fail, total

__all__ = ["add", "app", "fail", "total"]


@app.task(name="tasks.same")
def same(value):
    return value


@app.task(name="tasks.context", bind=True)
def context(self, *ignored):
    request = self.request
    return {"id": request.id, "parentId": request.parent_id, "rootId": request.root_id, "stamps": request.stamps}


@app.task(name="tasks.become", bind=True)
def become(self, replacement):
    return self.replace(signature(replacement))


@app.task(name="tasks.note", bind=True)
def note(self, value, path):
    with open(path, "a") as file:
        file.write(json.dumps({"id": self.request.id, "value": value}) + "\n")
    return value


@app.task(name="python.describe")
def describe(*args):
    return repr(args)


@app.task(name="python.read_error")
def read_error(failed_id):
    return repr(app.AsyncResult(failed_id).result)
