"""A network namespace with only a loopback device, where a router can take port 4444 or every interface."""

import subprocess

from .router import Router
from .wait import DEADLINE

# For `Router`'s `wrapper`.
PRIVATE_NETWORK = ["unshare", "--net", "--map-root-user", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
REFUSED = 0


def status_inside(router: Router, url: str, *headers: str) -> int:
    """The status of a GET made in the router's namespace, or REFUSED."""
    enter = ["nsenter", f"--target={router.process.pid}", "--user", "--net", "--preserve-credentials"]
    curl = ["curl", "--silent", "--noproxy", "*", "--output", "/dev/null", "--write-out", "%{http_code}", url]
    curl += [argument for header in headers for argument in ("--header", header)]
    result = subprocess.run([*enter, *curl], capture_output=True, text=True, timeout=DEADLINE)
    assert result.stdout, result.stderr
    return int(result.stdout)
