{{- if .Values.podMonitor.enabled }}
{{- $labels := merge (include "celery-pool.labels" . | fromYaml) .Values.podMonitor.labels }}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "celery-pool.fullname" . }}-operator
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- toYaml $labels | nindent 4 }}
spec:
  selector:
    matchLabels:
      {{- include "celery-pool.selectorLabels" . | nindent 6 }}
  podMetricsEndpoints:
    - port: metrics
      interval: {{ .Values.podMonitor.interval }}
      # The `namespace` of a pool's series is the pool's, not the operator's.
      honorLabels: true
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "celery-pool.fullname" . }}-workers
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- toYaml $labels | nindent 4 }}
spec:
  namespaceSelector:
    {{- with .Values.watchNamespaces }}
    matchNames: {{ toJson . }}
    {{- else }}
    any: true
    {{- end }}
  selector:
    # A pool's podTemplate can replace app.kubernetes.io/name, but not this label.
    matchExpressions:
      - key: celerypool.dev/pool
        operator: Exists
  podMetricsEndpoints:
    - port: metrics
      interval: {{ .Values.podMonitor.interval }}
      # Workers run tenants' code, so their labels are not honoured: the pod says which pool it is of.
      relabelings:
        - action: replace
          sourceLabels: [__meta_kubernetes_pod_label_celerypool_dev_pool]
          targetLabel: pool
{{- end }}
