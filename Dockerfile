# Two images:
#   docker build --target operator -t REGISTRY/celery-pool-operator:0.1.0 .
#   docker build --target worker   -t REGISTRY/celery-pool-worker:0.1.0 .     (a base for images that add tasks)
ARG NODE_IMAGE=docker.io/library/node:24-slim

# Without its scripts, so that editing one does not install every package again.
FROM ${NODE_IMAGE} AS manifest
WORKDIR /manifest
COPY package.json package-lock.json ./
RUN npm pkg delete scripts

FROM ${NODE_IMAGE} AS operator-packages
WORKDIR /opt/celery-pool
COPY --from=manifest /manifest/package.json /manifest/package-lock.json ./
RUN npm ci --omit=dev --ignore-scripts --no-audit --no-fund

FROM operator-packages AS worker-packages
RUN npm uninstall --omit=dev --ignore-scripts --no-audit --no-fund @kubernetes/client-node

FROM operator-packages AS build
RUN npm install --ignore-scripts --no-audit --no-fund
COPY package.json tsconfig.json tsconfig.build.json ./
COPY celery celery
COPY worker worker
COPY operator operator
COPY cli cli
RUN npm run build && chmod +x dist/cli/main.js

FROM ${NODE_IMAGE} AS runtime
LABEL org.opencontainers.image.licenses=Apache-2.0
RUN ln -s /opt/celery-pool/dist/cli/main.js /usr/local/bin/celery-pool
WORKDIR /app
ENV NODE_ENV=production CELERY_POOL_METRICS_PORT=9464
EXPOSE 9464
# A number, since the kubelet cannot tell that a name is not root.
USER 1000:1000
ENTRYPOINT ["celery-pool"]

FROM runtime AS operator
COPY --from=operator-packages /opt/celery-pool /opt/celery-pool
COPY --from=build /opt/celery-pool/dist /opt/celery-pool/dist
CMD ["operator"]

FROM runtime AS worker
COPY --from=worker-packages /opt/celery-pool /opt/celery-pool
COPY --from=build /opt/celery-pool/dist /opt/celery-pool/dist
CMD ["worker", "tasks.ts"]
