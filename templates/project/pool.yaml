# `kubectl explain cwp.spec` describes every field.
apiVersion: celerypool.dev/v1alpha1
kind: CeleryWorkerPool
metadata:
  name: "my-tasks"
spec:
  queues: ["my-tasks"]
  concurrency: 4
  broker:
    secretKeyRef: { name: celery, key: broker-url }
  resultBackend:
    secretKeyRef: { name: celery, key: result-url }
  worker:
    image: localhost/my-tasks:1 # the name that you push it under
    app: tasks.ts
    resources:
      requests: { cpu: 100m, memory: 128Mi }
      limits: { memory: 512Mi }
  signing:
    trustedKeysSecret: producers
    signingKeySecret: "my-tasks"
  scaling:
    maxReplicas: 10
    targetWait: 10s
