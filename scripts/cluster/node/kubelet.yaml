apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
authentication:
  x509: { clientCAFile: /run/ca.crt }
# The node is a guest on a machine that it must not manage.
failCgroupV1: false
failSwapOn: false
cgroupDriver: cgroupfs
cgroupsPerQOS: false
enforceNodeAllocatable: []
oomScoreAdj: 0
makeIPTablesUtilChains: false
evictionHard: { memory.available: 1Mi }
imageGCHighThresholdPercent: 100
imageGCLowThresholdPercent: 99
volumePluginDir: /run/volume-plugins
resolvConf: ""
# Changed Secrets reach their pods in seconds, where the default takes a minute.
syncFrequency: 10s
