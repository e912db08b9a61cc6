"""Runs the snippets that a test sends, one JSON line each way."""

import ast
import importlib
import json
import os
import sys
import textwrap
import traceback

import celery

# Whatever a snippet prints must stay out of the answers.
answers = os.fdopen(os.dup(1), "w")
os.dup2(2, 1)

names = {name: getattr(celery, name) for name in ("Celery", "chain", "chord", "group", "signature")}
names.update(vars(importlib.import_module(sys.argv[1])), celery=celery, json=json)


def evaluate(code):
    tree = ast.parse(textwrap.dedent(code))
    last = tree.body.pop() if tree.body and isinstance(tree.body[-1], ast.Expr) else None
    exec(compile(tree, "<test>", "exec"), names)
    return eval(compile(ast.Expression(last.value), "<test>", "eval"), names) if last else None


for line in sys.stdin:
    request = json.loads(line)
    names.update(request["names"])
    try:
        answer = json.dumps({"value": evaluate(request["code"])}, default=repr, allow_nan=False)
    except Exception as error:
        failure = {"type": type(error).__name__, "message": str(error), "traceback": traceback.format_exc()}
        answer = json.dumps({"error": failure})
    print(answer, file=answers, flush=True)
