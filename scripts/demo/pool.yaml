apiVersion: celerypool.dev/v1alpha1
kind: CeleryWorkerPool
metadata:
  name: fractal
spec:
  queues: [fractal]
  concurrency: 1
  broker:
    secretKeyRef: { name: celery, key: broker-url }
  resultBackend:
    secretKeyRef: { name: celery, key: result-url }
  worker:
    image: localhost/fractal:1
    app: tasks.ts
  signing:
    trustedKeysSecret: producers
    signingKeySecret: fractal
  scaling:
    maxReplicas: 4
    targetWait: 2s
    scaleDownDelay: 3s
