#!/usr/bin/env bash
# Runs Kubernetes on one node, with its files and logs in the working directory, until one of its parts exits.
# cluster.py starts it in mount and process namespaces of its own.
set -euo pipefail

address=192.0.2.2
services=10.96.0.0/16
pods=10.244.0.0/24
# This bridge only gives the node an address, and services a route.
ip link show node0 &>/dev/null || ip link add node0 type bridge
ip link set node0 up
ip address replace "$address/24" dev node0
ip route replace "$services" dev node0

# The kubelet has fixed paths, reads the kernel's log, and wants kernel settings that are the whole machine's. It gets
# copies, so that the machine stays as it is.
mkdir -p /var/lib/{kubelet,cni} cni
for directory in /var/lib/{kubelet,cni} /var/log /run; do mount -t tmpfs tmpfs "$directory"; done
mount --bind /dev/null /dev/kmsg
for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1 \
  kernel/keys/root_maxkeys=1000000 kernel/keys/root_maxbytes=25000000; do
  copy=$(mktemp /run/setting.XXXX)
  echo "${setting#*=}" >"$copy"
  mount --bind "$copy" "/proc/sys/${setting%=*}"
done

token=$(openssl rand -hex 16)
echo "$token,admin,admin,system:masters" >tokens.csv
openssl genrsa -out accounts.key 2048
cat >kubeconfig <<END
clusters:
  - name: here
    cluster: { server: "https://$address:6443", certificate-authority: "$PWD/certs/apiserver.crt" }
users: [{ name: admin, user: { token: "$token" } }]
contexts: [{ name: here, context: { cluster: here, user: admin } }]
current-context: here
END

cat >cni/pods.conflist <<END
{ "cniVersion": "0.4.0", "name": "pods", "plugins": [
  { "type": "bridge", "bridge": "pods0", "isDefaultGateway": true, "hairpinMode": true,
    "ipam": { "type": "host-local", "subnet": "$pods" } }] }
END

# The cgroups here have no controllers, so a pod's requests are scheduled but its limits do not bind.
cat >containerd.toml <<END
version = 2
root = "$PWD/containerd"
disabled_plugins = ["io.containerd.internal.v1.opt"]
grpc.address = "$PWD/containerd.sock"
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "localhost/pause:1"
disable_cgroup = true
disable_apparmor = true
restrict_oom_score_adj = true
cni = { bin_dir = "/usr/lib/cni", conf_dir = "$PWD/cni" }
END

cat >kubelet.yaml <<END
apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
containerRuntimeEndpoint: unix://$PWD/containerd.sock
authentication: { anonymous: { enabled: true }, webhook: { enabled: false } }
authorization: { mode: AlwaysAllow }
clusterDNS: [$address]
clusterDomain: cluster.local
resolvConf: ""
protectKernelDefaults: true
oomScoreAdj: 0
failSwapOn: false
cgroupsPerQOS: false
enforceNodeAllocatable: []
localStorageCapacityIsolation: false
evictionHard: { memory.available: "0%" }
imageGCHighThresholdPercent: 100
featureGates: { KubeletInUserNamespace: true }
END

cat >Corefile <<END
.:53 {
  bind $address
  kubernetes cluster.local {
    kubeconfig $PWD/kubeconfig here
  }
}
END

start() { "$@" >"$1.log" 2>&1 & }

start containerd --config containerd.toml
start etcd --unsafe-no-fsync
start kube-apiserver --etcd-servers=http://127.0.0.1:2379 --advertise-address="$address" --cert-dir=certs \
  --service-cluster-ip-range="$services" --token-auth-file=tokens.csv --authorization-mode=RBAC --allow-privileged \
  --service-account-key-file=accounts.key --service-account-signing-key-file=accounts.key \
  --service-account-issuer=https://kubernetes.default.svc --kubelet-preferred-address-types=InternalIP
until kubectl --kubeconfig=kubeconfig get --raw /readyz &>/dev/null; do sleep 1; done
start kube-controller-manager --kubeconfig=kubeconfig --leader-elect=false --secure-port=0
start kube-scheduler --kubeconfig=kubeconfig --leader-elect=false --secure-port=0
start kubelet --kubeconfig=kubeconfig --config=kubelet.yaml --hostname-override=node --node-ip="$address"
start kube-proxy --kubeconfig=kubeconfig --hostname-override=node --cluster-cidr="$pods" --oom-score-adj=0 \
  --conntrack-max-per-core=0 --conntrack-tcp-timeout-established=0 --conntrack-tcp-timeout-close-wait=0
start coredns
wait -n
