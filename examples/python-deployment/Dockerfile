ARG PYTHON_IMAGE=docker.io/library/python:3.11-slim
FROM ${PYTHON_IMAGE}
RUN python -m pip install --no-cache-dir --disable-pip-version-check "celery[redis]==5.7.*"
WORKDIR /app
COPY billing.py ./
USER 1000:1000
