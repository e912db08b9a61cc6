ARG NODE_IMAGE=docker.io/library/node:24-slim

FROM ${NODE_IMAGE} AS packages
WORKDIR /app
COPY package*.json ./
COPY vendor vendor
# Only the operator uses the Kubernetes client.
RUN npm install --omit=dev --no-audit --no-fund && rm -rf node_modules/@kubernetes/client-node

FROM ${NODE_IMAGE}
WORKDIR /app
COPY --from=packages /app/node_modules node_modules
COPY . .
ENV NODE_ENV=production CELERY_POOL_METRICS_PORT=9464
EXPOSE 9464
USER 1000:1000
ENTRYPOINT ["/app/node_modules/.bin/celery-pool"]
CMD ["worker", "tasks.ts", "-Q", "my-tasks"]
