"""A limit on the router's memory that the kernel enforces."""

import os
import shlex
from contextlib import suppress
from pathlib import Path

from harness import eventually
from harness.resources import MIB

LIMIT = 512 * MIB
CGROUPS = Path("/sys/fs/cgroup")


def _own_cgroup() -> tuple[Path, dict[str, int]]:
    """This process's memory cgroup, and the settings that cap a child of it: the limit, and then no swap."""
    paths = dict(line.split(":", 2)[1:] for line in Path("/proc/self/cgroup").read_text().splitlines())
    if "memory" in paths:
        settings = {"memory.limit_in_bytes": LIMIT, "memory.swappiness": 0}
        return CGROUPS / "memory" / paths["memory"].lstrip("/"), settings
    return CGROUPS / paths.get("", "").lstrip("/"), {"memory.max": LIMIT, "memory.swap.max": 0}


def _remove(cgroup: Path) -> bool:
    with suppress(OSError):
        cgroup.rmdir()
    return not cgroup.exists()


class Cap:
    """Two cgroups below this process's own: one with the limit, and one without. Raises OSError if that is refused."""

    def __init__(self) -> None:
        own, settings = _own_cgroup()
        self._inside, self._outside = (own / f"gridlane-costs-{os.getpid()}-{name}" for name in ("router", "drivers"))
        try:
            self._inside.mkdir()
            self._outside.mkdir()
            for name, value in settings.items():
                # Only the kernel makes these files, so a folder that is no cgroup fails here.
                with (self._inside / name).open("r+") as setting:
                    setting.write(str(value))
        except OSError:
            self.close()
            raise

    @property
    def wrapper(self) -> list[str]:
        """Runs a command under the limit."""
        return ["/bin/sh", "-c", 'echo $$ > "$0" && exec "$@"', str(self._inside / "cgroup.procs")]

    @property
    def leaving(self) -> str:
        """A line with which a shell script leaves the limit."""
        return f"echo $$ > {shlex.quote(str(self._outside / 'cgroup.procs'))}"

    def close(self) -> None:
        eventually(lambda: all([_remove(self._inside), _remove(self._outside)]), "the cgroups to be empty")
