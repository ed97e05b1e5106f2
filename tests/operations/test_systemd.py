"""The unit's own commands, run on the real binary with this test in the place of systemd."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
from contextlib import closing, suppress

import pytest

from harness import BINARY, DEADLINE, ROOT, Client, basic, config, eventually, password, pool, run_gridlane, user
from harness.load import assert_echoes, posting
from harness.router import environment, parse_log_line

SYSTEMD = ROOT / "conf/systemd"
UNIT = (SYSTEMD / "gridlane.service").read_text()


def setting(unit, name):
    return re.search(rf"^{name}=(.*)$", unit, re.MULTILINE)[1]


class Service:
    """The unit, installed and started under `directory`."""

    def __init__(self, directory, config):
        self.directory = directory
        self.binary = directory / "gridlane"
        self.install_binary()
        shutil.copy(SYSTEMD / "gridlane-reload", directory)
        self.write_config(config)
        runtime_directory = f"/run/{setting(UNIT, 'RuntimeDirectory')}/"
        self.unit = UNIT.replace("/usr/local/bin/", f"{directory}/").replace(runtime_directory, f"{directory}/")
        self._notifications = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._notifications.bind(str(directory / "notify"))
        self._notifications.settimeout(DEADLINE)
        self.main_pid = None
        self.first = self._execute("ExecStart", process_group=0)
        self.await_ready()

    def install_binary(self, script=None):
        """Replaces the file as install(1) does, with the real binary unless a script is given."""
        self.binary.unlink(missing_ok=True)
        if script:
            self.binary.write_text(f"#!/bin/sh\n{script}\n")
            self.binary.chmod(0o755)
        else:
            shutil.copy(BINARY, self.binary)

    def write_config(self, config):
        (self.directory / "router.json").write_text(json.dumps(config))

    def _execute(self, name, process_group):
        flags = f"-config={self.directory}/router.json -listen=127.0.0.1:0 -metrics-listen=127.0.0.1:0"
        line = setting(self.unit, name).replace("$GRIDLANE_FLAGS", flags).replace("$MAINPID", str(self.main_pid))
        env = environment({"NOTIFY_SOCKET": self._notifications.getsockname()})
        with (self.directory / "journal").open("a") as journal:
            return subprocess.Popen(line.split(), env=env, stdout=journal, stderr=journal, process_group=process_group)

    def await_ready(self):
        received = {}
        while not {"READY", "MAINPID"} <= received.keys():
            received |= dict(line.split("=", 1) for line in self._notifications.recv(4096).decode().splitlines())
        self.main_pid = int(received["MAINPID"])

    def reload(self):
        status = self._execute("ExecReload", process_group=self.first.pid).wait(2 * DEADLINE)
        # systemd stops a unit whose reload ends with no main process, so a successor must have spoken by now.
        self._notifications.setblocking(False)
        with suppress(BlockingIOError):
            self.await_ready()
        return status

    @property
    def journal(self):
        return (self.directory / "journal").read_text()

    @property
    def alice(self):
        line = eventually(lambda: re.search(r".*listener=main.*", self.journal), "the listener's address")[0]
        return Client(f"http://{parse_log_line(line)['addr']}", basic("alice", password("alice")))

    def close(self):
        with suppress(ProcessLookupError):
            os.killpg(self.first.pid, signal.SIGKILL)
        self.first.wait()
        self._notifications.close()
        print(self.journal[-5000:])


@pytest.fixture
def service(socket_directory, backend):
    with closing(Service(socket_directory, config(pool("a", backend)))) as service:
        yield service


def test_systemd_accepts_the_unit(service):
    unit_file = service.directory / "gridlane.service"
    unit_file.write_text(service.unit)

    result = subprocess.run(["systemd-analyze", "verify", unit_file], capture_output=True, text=True)

    # An unknown setting is only a warning.
    assert (result.returncode, "gridlane" in result.stderr) == (0, False), result.stderr


def test_the_binary_accepts_the_default_flags(service):
    flags = setting(UNIT, "Environment").strip('"').removeprefix("GRIDLANE_FLAGS=")

    result = run_gridlane("-check", *flags.replace("/etc/gridlane", str(service.directory)).split())

    assert result.returncode == 0, result.stderr


def test_a_reload_with_the_same_binary_rereads_the_config(service, backend):
    service.write_config(config(pool("a", backend), users=[user("alice", 7)]))

    assert service.reload() == 0

    eventually(lambda: service.alice.get("/quota").json["users"][0]["quota"]["max_sessions"] == 7, "the new quota")
    assert service.main_pid == service.first.pid


def test_a_reload_with_a_new_binary_upgrades(service, backend):
    alice, main_pids = service.alice, {service.main_pid}
    tunnel, _ = alice.playwright()

    with posting(backend, alice.open_session(), alice):
        for _ in range(2):
            service.install_binary()
            assert service.reload() == 0
            main_pids.add(service.main_pid)

    assert len(main_pids) == 3
    assert os.path.samefile(f"/proc/{service.main_pid}/exe", service.binary)
    assert_echoes(tunnel)
    tunnel.close()
    assert service.first.wait(DEADLINE) == 0


@pytest.mark.parametrize(
    "damage, report",
    [
        (lambda service: service.write_config({"version": 1, "userz": []}), "userz"),
        (lambda service: service.binary.unlink(), "-check failed"),
        (lambda service: service.install_binary('[ "$1" = -check ]'), "the new binary exited"),
    ],
    ids=["bad config", "no binary", "successor exits"],
)
def test_a_reload_that_fails_says_so_and_changes_nothing(service, damage, report):
    damage(service)

    assert service.reload() == 1

    assert report in service.journal
    assert service.main_pid == service.first.pid
    assert service.alice.create().status == 200
