apiVersion: celerypool.dev/v1alpha1
kind: CeleryWorkerPool
metadata:
  name: thumbnails
spec:
  queues: [thumbnails]
  concurrency: 4
  broker:
    secretKeyRef: { name: celery, key: broker-url }
  worker:
    image: localhost/thumbnails:1
    app: tasks.ts
  signing:
    trustedKeysSecret: producers
  scaling:
    maxReplicas: 100
