apiVersion: celerypool.dev/v1alpha1
kind: CeleryWorkerPool
metadata:
  name: billing
spec:
  queues: [billing]
  concurrency: 2 # as the Deployment's --concurrency
  broker:
    secretKeyRef: { name: celery, key: broker-url }
  targetRef:
    name: billing-workers
  scaling:
    maxReplicas: 2
