{{- if .Values.prometheusRule.enabled }}
{{- /* Another release's operator must not stand in for this one's. */}}
{{- $leader := printf "celery_pool_operator_leader{namespace=%q}" .Release.Namespace }}
{{- $group := .Files.Get "files/alerts.yaml" | replace "celery_pool_operator_leader" $leader | fromYaml | dig "groups" list | first }}
{{- $rules := list }}
{{- $names := list }}
{{- range $group.rules }}
{{- $names = append $names .alert }}
{{- if not (has .alert $.Values.prometheusRule.disabledAlerts) }}
{{- $rules = append $rules (set . "labels" (merge dict $.Values.prometheusRule.alertLabels .labels)) }}
{{- end }}
{{- end }}
{{- range .Values.prometheusRule.disabledAlerts }}
{{- if not (has . $names) }}
{{- fail (printf "prometheusRule.disabledAlerts names %q, which is not one of: %s" . (join ", " $names)) }}
{{- end }}
{{- end }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "celery-pool.fullname" . | quote }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- merge (include "celery-pool.labels" . | fromYaml) .Values.prometheusRule.labels | toYaml | nindent 4 }}
spec:
  groups:
    {{- list (set $group "rules" $rules) | toYaml | nindent 4 }}
{{- end }}
