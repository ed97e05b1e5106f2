"""A Debian machine under systemd, in a container that shares the tests' network."""

import json
import subprocess
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Any

from harness import eventually
from harness.router import parse_log_line

from . import images
from .commands import PATIENCE, attempt, run
from .podman import podman


@cache
def _image() -> str:
    return images.build("systemd", images.with_packages("systemd", "dbus", "ca-certificates"))


class Host:
    """Its commands run in /work, which is `directory` outside."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        # The unit's sandbox needs SYS_ADMIN, to make its mounts.
        options = ["--detach", "--systemd=always", "--cap-add=SYS_ADMIN", "--network=host", "--workdir=/work"]
        self._container = podman("run", *options, f"--volume={directory}:/work", _image(), "/lib/systemd/systemd")
        self.wait_until_booted()

    def wait_until_booted(self) -> None:
        def booted() -> bool:
            return self.attempt("systemctl is-system-running --wait").stdout.strip() in ("running", "degraded")

        eventually(booted, "systemd to boot", PATIENCE)

    def _command(self, script: str) -> list[str]:
        return ["podman", "exec", self._container, "bash", "-euo", "pipefail", "-c", script]

    def run(self, script: str) -> str:
        return run(*self._command(script))

    def attempt(self, script: str) -> subprocess.CompletedProcess[str]:
        return attempt(*self._command(script))

    def reboot(self) -> None:
        podman("restart", "--time=60", self._container)
        self.wait_until_booted()

    def unit(self, name: str) -> str:
        """A property of the service."""
        return self.run(f"systemctl show --value --property={name} gridlane")

    def listening_pids(self) -> set[str]:
        """The service's processes that hold port 4444, as the kernel has it."""
        script = """
            socket=$(awk '$2 ~ /:115C$/ && $4 == "0A" { print $10 }' /proc/net/tcp*)
            setpriv --reuid=gridlane --regid=gridlane --clear-groups \
                find /proc/[0-9]*/fd -lname "socket:\\[$socket\\]" 2>/dev/null | cut -d / -f 3 || true
        """
        return set(self.run(script).split())

    def assert_main_process_serves(self) -> str:
        """Returns its ID."""
        main = self.unit("MainPID")
        assert (self.unit("ActiveState"), self.listening_pids()) == ("active", {main})
        assert self.run(f"awk '/^PPid/ {{ print $2 }}' /proc/{main}/status") == "1", "systemd cannot wait for it"
        return main

    def journal(self) -> list[dict[str, Any]]:
        """What systemd, the router and its scripts said, apart from the lines for each request and session."""
        noise = r"level=INFO msg=\\\"(http request|session|tunnel)"
        lines = self.run(f"journalctl --sync; journalctl -u gridlane -o json --all | grep -Ev '{noise}'")
        return [json.loads(line) for line in lines.splitlines()]

    def said(self, words: str) -> list[str]:
        return [entry["MESSAGE"] for entry in self.journal() if words in entry["MESSAGE"]]

    def complaints(self) -> list[str]:
        """The router's errors, and systemd's warnings."""
        entries = self.journal()
        return [each["MESSAGE"] for each in entries if int(each["PRIORITY"]) <= 4 or "level=ERROR" in each["MESSAGE"]]

    def hand_overs(self) -> list[float]:
        """The seconds from each successor's `waiting for hand-over` to the old process's `handed over`."""
        starts, ends = (
            [datetime.fromisoformat(parse_log_line(line)["time"]) for line in self.said(f'msg="{message}"')]
            for message in ("waiting for hand-over", "handed over")
        )
        return [(end - start).total_seconds() for start, end in zip(starts, ends, strict=True)]

    def close(self) -> None:
        print(self.attempt("journalctl -u gridlane | grep -Ev 'msg=.(http request|session|tunnel)' | tail -60").stdout)
        podman("rm", "--force", "--time=0", self._container)
