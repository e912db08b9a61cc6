# For tasks with npm packages of their own, start from `celery-pool init` instead.
ARG WORKER_IMAGE=localhost/celery-pool-worker:0.1.0
FROM ${WORKER_IMAGE}
COPY tasks.ts ./
