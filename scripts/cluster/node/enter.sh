#!/bin/bash
# Moves into a cgroup of the cluster's own in every hierarchy, then starts init.sh in private namespaces.
set -euo pipefail

findmnt --list --noheadings --types cgroup,cgroup2 --output FSTYPE,TARGET,FS-OPTIONS >"$LIVE/hierarchies"

while read -r type target options; do
  if [ "$target" = /sys/fs/cgroup ]; then
    # Version 2 gives no controllers to the children of a group that holds processes, as ours does.
    parent=$target
  elif [ "$type" = cgroup2 ]; then
    parent=$target$(sed -n 's/^0:://p' /proc/self/cgroup)
  else
    controller=$(cut -d, -f2 <<<"$options")
    [[ $options == *name=* ]] && controller=$(grep -o 'name=[^,]*' <<<"$options")
    parent=$target$(grep -E "^[0-9]+:([^:]*,)?${controller}[,:]" /proc/self/cgroup | cut -d: -f3)
  fi
  group=$(mktemp -d "$parent/celery-pool-XXXXXX")
  chmod 755 "$group"
  echo "$group" >>"$LIVE/cgroups"
  if [ "$type" = cgroup ]; then
    for file in cpuset.cpus cpuset.mems; do
      [ ! -f "$group/$file" ] || cat "$parent/$file" >"$group/$file"
    done
    # By default the whole cluster would get the share of one process.
    [ ! -f "$group/cpu.shares" ] || echo 4096 >"$group/cpu.shares"
  fi
  echo $$ >"$group/cgroup.procs"
done <"$LIVE/hierarchies"

exec unshare --fork --kill-child --pid --mount --net --uts --ipc --cgroup bash "$(dirname "$0")/init.sh"
