"""Podman with a store and settings of its own. It also answers as `docker`, and serves Docker's API to Compose."""

import json
import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from harness import eventually

from .commands import CACHE, PATIENCE, TOOLS, attempt, run

# /run is this run's own.
HOME = Path("/run/engine")
SOCKET = HOME / "podman.sock"

SETTINGS = {
    "CONTAINERS_CONF": """
        [containers]
        # The defaults are above some machines' hard limits, and the cgroups here have no controllers.
        default_ulimits = ["nofile=20000:20000", "nproc=4096:4096"]
        pids_limit = 0
        log_driver = "k8s-file"
        [engine]
        cgroup_manager = "cgroupfs"
        events_logger = "file"
        runtime = "runc"
        image_default_format = "v2s2"
        [network]
        network_backend = "netavark"
        network_config_dir = "/run/engine/networks"
    """,
    "CONTAINERS_STORAGE_CONF": f"""
        [storage]
        driver = "overlay"
        graphroot = "{CACHE}/store"
        runroot = "/run/engine/store"
    """,
    "CONTAINERS_REGISTRIES_CONF": 'unqualified-search-registries = ["docker.io"]',
}

# Builds alone go to the machine's own network, for packages. Docker's format is the one with health checks.
DOCKER = f"""#!/bin/sh
case $1 in
  compose) shift; exec {TOOLS}/docker-compose "$@" ;;
  build) shift; exec nsenter --net=/run/outer-network podman build --network host --format docker --pull-never "$@" ;;
  *) exec podman "$@" ;;
esac
"""


def podman(*arguments: str | Path, stdin: str = "") -> str:
    return run("docker", *arguments, stdin=stdin)


def inspect(name: str) -> Any:
    return json.loads(podman("inspect", name))[0]


def is_healthy(container: str) -> bool:
    """Runs the image's own check. Podman leaves the timing of those to systemd, which does not run here."""
    return attempt("podman", "healthcheck", "run", container).returncode == 0


def wait_until_healthy(container: str) -> None:
    eventually(lambda: is_healthy(container), f"{container} to be healthy", PATIENCE)


def remove_containers() -> None:
    podman("rm", "--all", "--force", "--time", "0", "--volumes")


@contextmanager
def engine() -> Iterator[None]:
    HOME.mkdir(exist_ok=True)
    for variable, text in SETTINGS.items():
        (HOME / variable).write_text(text)
        os.environ[variable] = str(HOME / variable)
    (HOME / "config.json").write_text("{}")
    (HOME / "docker").write_text(DOCKER)
    (HOME / "docker").chmod(0o755)
    os.environ["PATH"] = f"{HOME}:{TOOLS}:{os.environ['PATH']}"
    os.environ |= {"DOCKER_HOST": f"unix://{SOCKET}", "DOCKER_CONFIG": str(HOME)}
    # Those of a run that was killed.
    remove_containers()
    command = ["podman", "system", "service", "--time=0", os.environ["DOCKER_HOST"]]
    with (HOME / "log").open("w") as log, subprocess.Popen(command, stderr=log) as service:
        try:
            eventually(SOCKET.exists, "Podman's socket")
            yield
        finally:
            service.terminate()
            podman("image", "prune", "--force", "--filter", "until=24h")
