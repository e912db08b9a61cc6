apiVersion: celerypool.dev/v1alpha1
kind: CeleryWorkerPool
metadata:
  name: reports
spec:
  queues: [reports]
  concurrency: 4
  broker:
    secretKeyRef: { name: celery, key: broker-url }
  resultBackend:
    secretKeyRef: { name: celery, key: result-url }
  worker:
    image: localhost/reports:1
    app: tasks.ts
    resources:
      requests: { cpu: 50m, memory: 128Mi }
      limits: { memory: 512Mi }
  signing:
    trustedKeysSecret: producers
    signingKeySecret: reports
  scaling:
    maxReplicas: 4
    targetWait: 5s
