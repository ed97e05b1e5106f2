"""A command of Selenium Server, in a JVM."""

import os
import signal
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import pytest

from .browsers import JAVA_FLAGS, START_SECONDS, installed, selenium_jar
from .wait import eventually, free_port

# One after another, so that few JVMs run at once.
USES_A_JVM = [pytest.mark.slow, pytest.mark.xdist_group("selenium-server")]
# Checking the jar's classes takes a sixth of a start.
CHEAP_START = [*JAVA_FLAGS, "-XX:+UnlockDiagnosticVMOptions", "-XX:-BytecodeVerificationRemote", "-XX:-UsePerfData"]


class SeleniumServer:
    def __init__(self, parent: Path, role: str, *flags: str, wrapper: Sequence[str] = ()) -> None:
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        directory = Path(tempfile.mkdtemp(prefix=f"{role}-", dir=parent))
        self._log = directory / "output.log"
        java = [installed("java"), *CHEAP_START, f"-Djava.io.tmpdir={directory}", "-jar", str(selenium_jar())]
        own = [role, "--host", "127.0.0.1", "--port", str(self.port), "--tracing", "false", *flags]
        with self._log.open("wb") as output:
            command = [*wrapper, *java, *own]
            self.process = subprocess.Popen(command, stdout=output, stderr=output, start_new_session=True)

    def wait_for_log(self, text: str) -> None:
        def logged() -> bool:
            assert self.process.poll() is None, self._log.read_text()
            return text in self._log.read_text()

        eventually(logged, f"Selenium to log {text!r}", START_SECONDS)

    def close(self) -> None:
        """Kills it, and its browsers with it."""
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
