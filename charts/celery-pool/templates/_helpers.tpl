{{- define "celery-pool.name" -}}
{{- default .Chart.Name .Values.nameOverride | trunc 63 | trimSuffix "-" }}
{{- end }}

{{- define "celery-pool.fullname" -}}
{{- $name := include "celery-pool.name" . }}
{{- $full := ternary .Release.Name (printf "%s-%s" .Release.Name $name) (contains $name .Release.Name) }}
{{- default $full .Values.fullnameOverride | trunc 63 | trimSuffix "-" }}
{{- end }}

{{/* For objects outside the release's namespace, where two releases of one name could meet. */}}
{{- define "celery-pool.sharedName" -}}
{{ include "celery-pool.fullname" . }}-{{ .Release.Namespace }}
{{- end }}

{{- define "celery-pool.selectorLabels" -}}
app.kubernetes.io/name: {{ include "celery-pool.name" . | quote }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "celery-pool.labels" -}}
{{ include "celery-pool.selectorLabels" . }}
app.kubernetes.io/component: operator
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" | trunc 63 | trimSuffix "-" }}
{{- end }}

{{/* The name, namespace and labels of most objects. */}}
{{- define "celery-pool.metadata" -}}
name: {{ include "celery-pool.fullname" . | quote }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "celery-pool.labels" . | nindent 2 }}
{{- end }}

{{- define "celery-pool.serviceAccountName" -}}
{{- if .Values.serviceAccount.create }}
{{- default (include "celery-pool.fullname" .) .Values.serviceAccount.name }}
{{- else }}
{{- required "With serviceAccount.create off, set serviceAccount.name to an account that exists." .Values.serviceAccount.name }}
{{- end }}
{{- end }}

{{- define "celery-pool.image" -}}
{{- with .Values.image }}
{{- if .digest }}
{{- printf "%s@%s" .repository .digest }}
{{- else }}
{{- /* A values file gives a tag of digits as a float, which would print as 2.0261221e+07. */}}
{{- $tag := ternary (int64 .tag) .tag (kindIs "float64" .tag) }}
{{- printf "%s:%v" .repository (default $.Chart.AppVersion $tag) }}
{{- end }}
{{- end }}
{{- end }}
