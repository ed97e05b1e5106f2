"""What a router holds of the machine, read from /proc."""

import os
from contextlib import suppress
from pathlib import Path

from .client import RawConnection
from .router import Router

MIB = 1 << 20


def descriptors(router: Router) -> list[str]:
    """What each open descriptor refers to, such as `socket:[123]`."""
    targets = []
    for entry in Path(f"/proc/{router.process.pid}/fd").iterdir():
        with suppress(FileNotFoundError):
            targets.append(os.readlink(entry))
    return targets


def holds(router: Router, connection: RawConnection) -> bool:
    """Whether this process has the other end of the connection."""
    ends = [f"0100007F:{port:04X}" for _, port in (connection.socket.getpeername(), connection.socket.getsockname())]
    rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
    return any(f"socket:[{row[9]}]" in descriptors(router) for row in rows if row[1:3] == ends)


def resident_memory(router: Router) -> int:
    return int(Path(f"/proc/{router.process.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def cpu_seconds(router: Router) -> float:
    fields = Path(f"/proc/{router.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
