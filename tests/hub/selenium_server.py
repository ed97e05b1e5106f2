"""Selenium Server's own hub and node, each in a JVM."""

import json
import os
import signal
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest

from harness import eventually, free_port
from harness.browsers import JAVA_FLAGS, START_SECONDS, installed, selenium_jar
from harness.event_bus import SECRET
from harness.hub import bus_flags

# One after another, so that few JVMs run at once.
USES_A_JVM = [pytest.mark.slow, pytest.mark.xdist_group("selenium-server")]
# Checking the jar's classes takes a sixth of a start.
CHEAP_START = [*JAVA_FLAGS, "-XX:+UnlockDiagnosticVMOptions", "-XX:-BytecodeVerificationRemote", "-XX:-UsePerfData"]


class SeleniumServer:
    def __init__(self, parent, role, *flags, wrapper=()):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        directory = Path(tempfile.mkdtemp(prefix=f"{role}-", dir=parent))
        self._log = directory / "output.log"
        command = [*wrapper, installed("java"), *CHEAP_START, f"-Djava.io.tmpdir={directory}", "-jar", selenium_jar()]
        command += [role, "--host", "127.0.0.1", "--port", str(self.port), "--tracing", "false", *flags]
        with self._log.open("wb") as output:
            self.process = subprocess.Popen(command, stdout=output, stderr=output, start_new_session=True)

    def wait_for_log(self, text):
        def logged():
            assert self.process.poll() is None, self._log.read_text()
            return text in self._log.read_text()

        eventually(logged, f"Selenium to log {text!r}", START_SECONDS)

    def close(self):
        """Kills it, and its browsers with it."""
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()


class RealNode(SeleniumServer):
    """It has one slot for Chromium. Without a `bus`, the flags must say where the hub is."""

    def __init__(self, parent, bus, *flags, stereotype=None, wrapper=()):
        driver = ["display-name=chrome", "max-sessions=1", f"webdriver-executable={installed('chromedriver')}"]
        driver.append("stereotype=" + json.dumps({"browserName": "chrome"} | (stereotype or {})))
        own = ["--detect-drivers", "false", "--selenium-manager", "false", "--enable-managed-downloads", "true"]
        own += ["--register-cycle", "1", "--driver-configuration", *driver]
        own += [*bus_flags(bus), "--registration-secret", SECRET] if bus else []
        super().__init__(parent, "node", *own, *flags, wrapper=wrapper)
        self.pool = f"node@127.0.0.1:{self.port}"

    def wait_until_added(self):
        self.wait_for_log("Node has been added")
