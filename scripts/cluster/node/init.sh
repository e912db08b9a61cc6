#!/bin/bash
# Process 1 of the cluster. When it dies, the kernel ends every service and pod, and drops their mounts and network.
set -euo pipefail
cd "$LIVE"
cp -r "$(dirname "$0")" config

# The host's /proc is still mounted, so this is our id as the host knows it, with the start time that proves it ours.
read -ra stat </proc/self/stat
echo "${stat[0]} ${stat[21]}" >init.pid

mount_filesystems() {
  mount -t proc proc /proc
  mount -t sysfs sysfs /sys
  grep -q '^cgroup2 \+/sys/fs/cgroup ' hierarchies || mount -t tmpfs tmpfs /sys/fs/cgroup
  while read -r type target options; do
    mkdir -p "$target"
    mount -t "$type" -o "$options" "$type" "$target"
  done <hierarchies
  if [ -f /sys/fs/cgroup/cgroup.controllers ]; then
    mkdir /sys/fs/cgroup/init
    echo 1 >/sys/fs/cgroup/init/cgroup.procs
    sed -E 's/(\w+)/+\1/g' /sys/fs/cgroup/cgroup.controllers >/sys/fs/cgroup/cgroup.subtree_control
  fi
  for folder in /run /var/log /var/lib/cni /var/lib/kubelet; do
    mkdir -p $folder
    mount -t tmpfs tmpfs $folder
  done
  mount --make-rshared /
}

# The kubelet would write these for the whole host. It finds plain files that already hold what it wants.
shield_sysctls() {
  for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1 \
    kernel/keys/root_maxkeys=1000000 kernel/keys/root_maxbytes=25000000; do
    file=$(mktemp -p /run)
    echo "${setting#*=}" >"$file"
    mount --bind "$file" "/proc/sys/${setting%=*}"
  done
}

# There is no kube-proxy, so the API server itself listens on the address of the "kubernetes" Service.
set_up_network() {
  hostname test-node
  ip link set lo up
  ip address add "$API_ADDRESS/32" dev lo
  # A bridge without a fixed address borrows a pod's, and the other pods lose their gateway when that pod goes.
  ip link add cni0 address 02:00:00:00:00:01 type bridge
  ip address add "$NODE_ADDRESS/16" dev cni0
  ip link set cni0 up
  # No name server can be reached from here, so a look-up must fail at once.
  echo "127.0.0.1 localhost test-node" >/run/hosts
  mount --bind /run/hosts /etc/hosts
}

# Keeps a service running, so that killing it is a restart.
supervise() {
  local name=$1
  shift
  while true; do
    "$@" >>"$LOGS/$name.log" 2>&1 &
    echo $! >"$name.pid"
    wait $! || sleep 1
  done &
}

start_brokers() {
  supervise redis redis-server --bind "$NODE_ADDRESS" --requirepass "$BROKER_PASSWORD" --databases 1024 \
    --save "" --appendonly yes
  mkdir rabbitmq
  echo "[]." >rabbitmq/plugins
  printf '%s\n' "default_user = celery" "default_pass = $BROKER_PASSWORD" "log.console = true" "log.file = false" \
    >rabbitmq/rabbitmq.conf
  # RabbitMQ would take LOGS for a setting of its own.
  supervise rabbitmq env -u LOGS HOME="$LIVE/rabbitmq" RABBITMQ_NODENAME=rabbit@localhost RABBITMQ_ALLOW_INPUT=1 \
    RABBITMQ_CONFIG_FILE="$LIVE/rabbitmq/rabbitmq.conf" RABBITMQ_ENABLED_PLUGINS_FILE="$LIVE/rabbitmq/plugins" \
    RABBITMQ_MNESIA_BASE="$LIVE/rabbitmq/data" RABBITMQ_LOG_BASE="$LIVE/rabbitmq/log" \
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS="-noinput +sbwt none +sbwtdcpu none +sbwtdio none" \
    /usr/lib/rabbitmq/bin/rabbitmq-server
}

start_kubernetes() {
  supervise containerd containerd --config config/containerd.toml --root "$LIVE/containerd" \
    --address "$LIVE/containerd.sock"
  supervise etcd bin/etcd --data-dir etcd --unsafe-no-fsync --log-level warn
  supervise kube-apiserver bin/kube-apiserver --etcd-servers http://127.0.0.1:2379 \
    --secure-port 443 --advertise-address "$NODE_ADDRESS" --service-cluster-ip-range "${API_ADDRESS%.*}.0/24" \
    --tls-cert-file pki/server.crt --tls-private-key-file pki/server.key --client-ca-file pki/ca.crt \
    --kubelet-client-certificate pki/admin.crt --kubelet-client-key pki/admin.key \
    --kubelet-preferred-address-types InternalIP --service-account-issuer https://kubernetes.default.svc \
    --service-account-key-file pki/service-accounts.crt --service-account-signing-key-file pki/service-accounts.key \
    --authorization-mode RBAC --enable-admission-plugins OwnerReferencesPermissionEnforcement \
    --audit-policy-file config/audit.yaml --audit-log-path "$LOGS/audit.log"
  until bin/kubectl --kubeconfig kubeconfig get --raw /readyz >/dev/null 2>&1; do sleep 0.5; done
  supervise kube-controller-manager bin/kube-controller-manager --kubeconfig kubeconfig --leader-elect=false \
    --secure-port 0 --root-ca-file pki/ca.crt --service-account-private-key-file pki/service-accounts.key \
    --flex-volume-plugin-dir /run/volume-plugins
  supervise kube-scheduler bin/kube-scheduler --kubeconfig kubeconfig --leader-elect=false --secure-port 0
  supervise kubelet bin/kubelet --kubeconfig kubeconfig --config config/kubelet.yaml --node-ip "$NODE_ADDRESS" \
    --container-runtime-endpoint "unix://$LIVE/containerd.sock"
}

mount_filesystems
shield_sysctls
set_up_network
mkdir /run/cni
cp config/network.conflist /run/cni/
cp pki/ca.crt /run/ca.crt
start_brokers
start_kubernetes
wait
