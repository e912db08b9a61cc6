{{- if .Values.dashboards.enabled }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "celery-pool.sharedName" . }}-dashboards
  namespace: {{ default .Release.Namespace .Values.dashboards.namespace | quote }}
  labels:
    {{- merge (include "celery-pool.labels" . | fromYaml) .Values.dashboards.labels | toYaml | nindent 4 }}
  {{- with .Values.dashboards.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
data:
  {{- (.Files.Glob "dashboards/*.json").AsConfig | nindent 2 }}
{{- end }}
