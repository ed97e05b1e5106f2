"""A network namespace with only a loopback device, where a router can take port 4444 or every interface."""

import subprocess

from .browsers import installed
from .router import Router
from .wait import DEADLINE

# For `Router`'s `wrapper`.
PRIVATE_NETWORK = ["unshare", "--net", "--map-root-user", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
REFUSED = 0


def inside(router: Router) -> list[str]:
    """A command that execs its arguments in the router's namespace."""
    return [installed("nsenter"), f"--target={router.process.pid}", "--user", "--net", "--preserve-credentials"]


def status_inside(router: Router, url: str, *headers: str, body: str | None = None) -> int:
    """The status of a GET, or with a body a POST, made in the router's namespace, or REFUSED."""
    curl = ["curl", "--silent", "--noproxy", "*", "--output", "/dev/null", "--write-out", "%{http_code}", url]
    curl += [argument for header in headers for argument in ("--header", header)]
    curl += [] if body is None else ["--data", body]
    result = subprocess.run([*inside(router), *curl], capture_output=True, text=True, timeout=DEADLINE)
    assert result.stdout, result.stderr
    return int(result.stdout)
