apiVersion: v2
name: celery-pool
description: An operator that runs Celery workers at the size their queue needs
type: application
version: 0.1.0
appVersion: "0.1.0"
# The CRD's validation rules need this.
kubeVersion: ">=1.29.0-0"
keywords: [celery, autoscaling, operator, redis, rabbitmq]
annotations:
  artifacthub.io/license: Apache-2.0
