# The Deployment that you already have. It has no `replicas`, or each apply would undo the pool's count.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: billing-workers
spec:
  selector:
    matchLabels: { app: billing-workers }
  template:
    metadata:
      labels: { app: billing-workers }
    spec:
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: worker
          image: localhost/billing:1
          command: [celery, --app=billing, worker, --concurrency=2, --loglevel=info, --task-events]
          env:
            - name: CELERY_BROKER_URL
              valueFrom:
                secretKeyRef: { name: celery, key: broker-url }
            - name: CELERY_RESULT_BACKEND
              valueFrom:
                secretKeyRef: { name: celery, key: result-url }
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
