{{/* What the operator may do wherever it watches pools. */}}
{{- define "celery-pool.rules" -}}
# Patches set the finalizer that hands an adopted Deployment back.
- apiGroups: [celerypool.dev]
  resources: [celeryworkerpools]
  verbs: [list, watch, patch]
- apiGroups: [celerypool.dev]
  resources: [celeryworkerpools/status]
  verbs: [patch]
# Some clusters ask for this before an object may name a pool as its owner.
- apiGroups: [celerypool.dev]
  resources: [celeryworkerpools/finalizers]
  verbs: [update]
- apiGroups: [apps]
  resources: [deployments]
  verbs: [get, list, watch, create, patch]
- apiGroups: [apps]
  resources: [deployments/scale]
  verbs: [get, update]
# Patches set the deletion cost, so that idle pods go first.
- apiGroups: [""]
  resources: [pods]
  verbs: [list, watch, patch]
# By name only: the operator cannot list Secrets.
- apiGroups: [""]
  resources: [secrets]
  verbs: [get]
- apiGroups: [""]
  resources: [events]
  verbs: [create]
# To tell when something else scales the same Deployment.
- apiGroups: [autoscaling]
  resources: [horizontalpodautoscalers]
  verbs: [list, watch]
{{- end }}
