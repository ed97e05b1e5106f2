"""A real dnsmasq as the system's only name server, for tests that run in namespaces of their own."""

import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import pytest

from .private_network import PRIVATE_NETWORK
from .router import BINARY, ROOT
from .wait import eventually

INSIDE = "GRIDLANE_TEST_IN_NAMESPACES"
ADDRESS = "127.0.0.53"
SYSTEM_FILES = {
    "resolv.conf": f"nameserver {ADDRESS}\noptions timeout:1 attempts:1\n",
    "nsswitch.conf": "hosts: files dns\n",
    "hosts": "127.0.0.1 localhost\n",
}


def in_namespaces(test: Callable[..., None]) -> Callable[..., None]:
    """Runs the test in a second pytest, which has only a loopback device and its own mounts.

    Put `parametrize` below this decorator, so that all cases share that process, and other marks above it.
    """
    if INSIDE in os.environ:
        return test

    def outside(request: pytest.FixtureRequest, tmp_path: Path) -> None:
        # With its own process IDs, whatever the test started ends with it.
        unshare = [PRIVATE_NETWORK[0], "--mount", "--pid", "--fork", "--kill-child", *PRIVATE_NETWORK[1:]]
        options = ["-q", "--tb=short", "--timeout=150", "-p", "no:cacheprovider", f"--basetemp={tmp_path / 'inside'}"]
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
        result = subprocess.run(
            [*unshare, sys.executable, "-m", "pytest", *options, f"{request.path}::{test.__name__}"],
            cwd=ROOT,
            env=inherited | {INSIDE: "1", "GRIDLANE_BIN": str(BINARY)},
            capture_output=True,
            text=True,
        )
        if result.returncode:
            pytest.fail(result.stdout + result.stderr, pytrace=False)

    return outside


class Dns:
    """Answers for `.test`, and says "no such name" for what it was not told. `hosts` is /etc/hosts."""

    def __init__(self, directory: Path) -> None:
        assert INSIDE in os.environ, "the test needs @in_namespaces"
        for name, text in SYSTEM_FILES.items():
            (directory / name).write_text(text)
            subprocess.run(["mount", "--no-mtab", "--bind", directory / name, f"/etc/{name}"], check=True)
        self.hosts = directory / "hosts"
        self._addresses: dict[str, tuple[str, ...]] = {}
        self._services: list[str] = []
        self._records, self._log = directory / "records", directory / "dnsmasq.log"
        self._records.touch()
        self.start()

    def start(self, *, refusing: bool = False) -> None:
        """A refusing server answers every query with REFUSED."""
        program = shutil.which("dnsmasq", path=f"{os.environ['PATH']}:/usr/sbin")
        assert program, "dnsmasq is not installed: run scripts/setup"
        options = ["--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts", "--log-queries"]
        options += [f"--listen-address={ADDRESS}", "--bind-interfaces", "--log-facility=-"]
        options += [] if refusing else ["--local=/test/", f"--addn-hosts={self._records}", *self._services]
        with self._log.open("a") as log:
            earlier = self._loads()
            self._process = subprocess.Popen([program, *options], stderr=log)
        eventually(lambda: self._loads() > earlier, "dnsmasq to start")

    def _loads(self) -> int:
        text = self._log.read_text()
        return text.count(f"read {self._records}") + text.count("cleared cache")

    def set(self, name: str, *addresses: str) -> None:
        """With no address, the name no longer exists."""
        self._addresses[name] = addresses
        self._records.write_text("".join(f"{one} {key}\n" for key, each in self._addresses.items() for one in each))
        earlier = self._loads()
        self._process.send_signal(signal.SIGHUP)
        eventually(lambda: self._loads() > earlier, "dnsmasq to read its records")

    def set_srv(self, name: str, *records: str) -> None:
        """Each record is `TARGET,PORT,PRIORITY,WEIGHT`. dnsmasq reads these only when it starts."""
        self._services = [f"--srv-host={name},{record}" for record in records]
        self.kill()
        self.start()

    def lookups(self, name: str, kind: str = "A") -> int:
        return self._log.read_text().count(f"query[{kind}] {name} ")

    def wait_for_lookups(self, name: str, count: int = 2, kind: str = "A") -> None:
        """After two more lookups, a lone router has acted on the first."""
        wanted = self.lookups(name, kind) + count
        eventually(lambda: self.lookups(name, kind) >= wanted, f"{count} lookups of {name}")

    def freeze(self) -> None:
        self._process.send_signal(signal.SIGSTOP)

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        self.kill()
