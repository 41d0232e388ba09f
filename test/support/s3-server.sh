#!/usr/bin/env bash
# A real S3 server for tests: a one-node Ceph RADOS Gateway on 127.0.0.1.
#   s3-server.sh start DIR [PORT]    prints the endpoint and keys as JSON
#   s3-server.sh stop DIR
# Uses PORT (default 7480), PORT+1 and a few free ports in 6800-7300.
# Clients need requestChecksumCalculation: "WHEN_REQUIRED" to upload streams.
# Objects survive a restart; remove DIR after `stop` for an empty server.
set -euo pipefail

die() { echo "s3-server: $*" >&2; exit 1; }
[[ $# -ge 2 && $1 =~ ^(start|stop)$ ]] || die "usage: s3-server start DIR [PORT] | stop DIR"
dir=$(realpath -m -- "$2") port=${3:-7480}
conf=$dir/ceph.conf key=testaccesskey secret=testsecretkey
[[ $dir =~ ^[[:alnum:]/._+@-]+$ ]] || die "DIR may hold only letters, digits and /._+@-"

# Prints a daemon's recorded pid, only if that process still belongs to DIR.
pid_of() {
  local pid
  pid=$(cat "$dir/$1.pid" 2>/dev/null) && grep -qszxF -- "$conf" "/proc/$pid/cmdline" && echo "$pid"
}
running() { { pid_of ceph-mon && pid_of ceph-osd && pid_of radosgw; } >/dev/null; }
stop() {
  local name pid i
  for name in radosgw ceph-osd ceph-mon; do
    if pid=$(pid_of $name); then
      kill "$pid" || true
      for ((i = 0; i < 150; i++)); do
        pid_of $name >/dev/null || break
        ((i != 100)) || kill -KILL "$pid" || true
        sleep 0.1
      done
    fi
    rm -f "$dir/$name.pid"
  done
}
spawn() { setsid "$@" -f -c "$conf" </dev/null >>"$dir/$1.log" 2>&1 3>&- 4>&- & echo $! >"$dir/$1.pid"; }
run() { timeout 90 "$@" -c "$conf"; }
listening() { (: <>"/dev/tcp/127.0.0.1/$1") 2>/dev/null; }
ready() { curl -qfs --noproxy '*' -m 2 -o /dev/null "http://127.0.0.1:$port/"; }
report() { printf '{"s3Endpoint":"http://127.0.0.1:%s","s3AccessKeyId":"%s","s3SecretAccessKey":"%s"}\n' "$(<"$dir/port")" $key $secret; }

if [[ $1 == stop ]]; then stop; exit; fi
if [[ -f $dir/port ]]; then port=${3:-$(<"$dir/port")}; fi
[[ $port =~ ^[1-9][0-9]{0,4}$ && $port -lt 65535 ]] || die "bad port: $port"
if [[ -f $dir/port ]]; then
  [[ $port == "$(<"$dir/port")" ]] || die "$dir was set up for port $(<"$dir/port")"
  if running; then report; exit; fi
  stop
elif [[ -n $(ls -A "$dir" 2>/dev/null) ]]; then
  die "$dir holds no finished setup; use a new or empty directory"
fi
if listening "$port" || listening $((port + 1)); then die "port $port or $((port + 1)) is in use"; fi
hash radosgw ceph-mon ceph-osd curl 2>/dev/null ||
  die "Ceph is missing: apt-get install --no-install-recommends radosgw ceph-mon ceph-osd curl"

mkdir -p "$dir"/{mon,osd,rgw}
exec 3>&1 4>&2 >>"$dir/setup.log" 2>&1
trap 'stop; echo "s3-server: start failed; see $dir/*.log" >&4' EXIT
if [[ ! -f $dir/port ]]; then
  # One copy of the data, in a sparse file. The cluster's own ports have no authentication.
  printf '%s\n' '[global]' "fsid = $(</proc/sys/kernel/random/uuid)" \
    "mon_host = v2:127.0.0.1:$((port + 1))" 'ms_bind_msgr1 = false' 'ms_mon_client_mode = crc' \
    auth_{cluster,service,client}_required' = none' "keyring = $dir/keyring" \
    "run_dir = $dir" "crash_dir = $dir/crash" 'admin_socket =' "log_file = $dir/\$name.log" \
    "mon_data = $dir/mon" "mon_cluster_log_file = $dir/cluster.log" 'mon_data_avail_crit = 1' \
    paxos_{propose_interval,min_wait}' = 0.01' osd_pool_default_{size,min_size,pg_num,pgp_num}' = 1' \
    'osd_pool_default_pg_autoscale_mode = off' 'osd_crush_chooseleaf_type = 0' \
    '[osd]' {public,cluster}_addr' = 127.0.0.1' "osd_data = $dir/osd" 'osd_objectstore = bluestore' \
    'bluestore_block_size = 20G' 'osd_memory_target = 1G' \
    '[client]' "rgw_frontends = beast endpoint=127.0.0.1:$port" "rgw_data = $dir/rgw" \
    "rgw_luarocks_location = $dir/rgw/lua" 'rgw_enable_apis = s3' 'rgw_thread_pool_size = 32' \
    'rgw_run_sync_thread = false' >"$conf"
  touch "$dir/keyring"
  run monmaptool --create --addv a "[v2:127.0.0.1:$((port + 1))]" --fsid "$(run ceph-conf --lookup fsid)" "$dir/monmap"
  run ceph-mon -i a --mkfs --monmap "$dir/monmap"
fi
spawn ceph-mon -i a
if [[ ! -f $dir/port ]]; then
  uuid=$(</proc/sys/kernel/random/uuid)
  run ceph osd new "$uuid"
  run ceph-osd -i 0 --mkfs --osd-uuid "$uuid"
fi
spawn ceph-osd -i 0
[[ -f $dir/port ]] || run radosgw-admin user create --uid test --display-name test --access-key $key --secret $secret
spawn radosgw
deadline=$((SECONDS + 90))
until ready; do
  sleep 0.2
  if ! running || ((SECONDS > deadline)); then exit 1; fi
done
echo "$port" >"$dir/port"
trap - EXIT
report >&3
