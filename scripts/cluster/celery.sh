#!/bin/sh
# The `celery` command of the Python test image.
exec python -m celery "$@"
