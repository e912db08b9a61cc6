image:
  # No image is published. Build the Dockerfile's `operator` target, push it, and name it here.
  repository: localhost/celery-pool-operator
  # Empty means the chart's appVersion.
  tag: ""
  # sha256:... Wins over the tag.
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# Empty means every namespace. With names, the operator gets a Role in each and no cluster-wide rights.
watchNamespaces: []

# Where a pool may point the operator, as CIDR ranges. Link-local addresses are always refused.
brokerNetworks:
  allow: []
  deny: []

# One replica works and the others stand by.
replicaCount: 1
leaderElection:
  # Also keeps the old and the new pod of an upgrade from scaling the same pool.
  enabled: true

logLevel: info
extraArgs: []
extraEnv: []

crds:
  # Upgraded with the chart, and kept on uninstall. Turn it off where the CRD comes from crds/ or another release.
  install: true
rbac:
  create: true
serviceAccount:
  create: true
  # Empty means the same name as the Deployment.
  name: ""
  annotations: {}

metrics:
  port: 9464

# For the Prometheus Operator: scrapes the operator, and the workers of every pool that it watches.
podMonitor:
  enabled: false
  interval: 15s
  # What your Prometheus selects monitors by, such as `release: kube-prometheus-stack`.
  labels: {}

prometheusRule:
  enabled: false
  labels: {}
  # Added to every alert, for routing.
  alertLabels: {}
  # Names of alerts to leave out.
  disabledAlerts: []

# A ConfigMap for Grafana's dashboard sidecar.
dashboards:
  enabled: true
  # Empty means the release's namespace.
  namespace: ""
  labels:
    grafana_dashboard: "1"
  annotations: {}

networkPolicy:
  enabled: false
  # Peers that may read the metrics. Empty means any pod in the cluster.
  metricsFrom: []
  # Where the operator may connect: DNS, the API server and your brokers. Empty means anywhere but link-local addresses,
  # except that ports 53, 443 and 6443 are open to any address, link-local ones included.
  egress: []

podDisruptionBudget:
  enabled: false
  maxUnavailable: 1

resources:
  requests:
    cpu: 50m
    memory: 192Mi
  limits:
    memory: 768Mi

podSecurityContext:
  runAsNonRoot: true
  seccompProfile:
    type: RuntimeDefault
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]

podAnnotations: {}
podLabels: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []
# Empty means that replicas prefer different nodes.
affinity: {}
topologySpreadConstraints: []

nameOverride: ""
fullnameOverride: ""
