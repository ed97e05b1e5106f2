"""Kubernetes on one node. It shares the tests' network, so they reach its services."""

import json
import os
import subprocess
from pathlib import Path
from typing import Any

from harness import eventually

from . import images
from .commands import PATIENCE, attempt, run, shell


def kubectl(*arguments: str | Path, stdin: str = "") -> str:
    return run("kubectl", *arguments, stdin=stdin)


def get(*arguments: str) -> Any:
    return json.loads(kubectl("get", "--output=json", *arguments))


def wait_for_rollout(deployment: str, namespace: str = "default") -> None:
    kubectl("rollout", "status", f"deployment/{deployment}", f"--namespace={namespace}", f"--timeout={PATIENCE}s")


def pods(app: str) -> set[str]:
    """Those that are terminating too."""
    return {pod["metadata"]["name"] for pod in get("pods", f"--selector=app={app}")["items"]}


def service_url(name: str, namespace: str = "default") -> str:
    return f"http://{get('service', name, f'--namespace={namespace}')['spec']['clusterIP']}:4444"


class Cluster:
    def __init__(self, directory: Path) -> None:
        self._directory = directory
        os.environ |= {"KUBECONFIG": str(directory / "kubeconfig"), "KUBECACHEDIR": str(directory / "kubectl")}
        namespaces = ["unshare", "--mount", "--pid", "--mount-proc", "--kill-child", "catatonit", "--"]
        self._node = subprocess.Popen([*namespaces, Path(__file__).with_name("node.sh")], cwd=directory)

    def wait_until_ready(self) -> None:
        def ready() -> bool:
            assert self._node.poll() is None, f"a part of the cluster exited: see the logs in {self._directory}"
            return attempt("kubectl", "wait", "node/node", "--for=condition=Ready", "--timeout=5s").returncode == 0

        eventually(ready, "the node", PATIENCE)
        pause = 'FROM scratch\nCOPY catatonit /\nENTRYPOINT ["/catatonit", "-P"]'
        self.load(images.build("localhost/pause:1", pause, {"catatonit": Path("/usr/bin/catatonit")}))

    def load(self, image: str) -> None:
        """In the place of a registry."""
        containerd = self._directory / "containerd.sock"
        shell(f"podman save {image} | ctr --address {containerd} --namespace k8s.io images import -")

    def describe(self) -> str:
        return attempt("kubectl", "get", "pods,events", "--all-namespaces").stdout

    def close(self) -> None:
        self._node.kill()
        self._node.wait()
