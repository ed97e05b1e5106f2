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
from harness.router import ANY_PORT, environment, parse_log_line

SYSTEMD = ROOT / "conf/systemd"
UNIT = (SYSTEMD / "gridlane.service").read_text()


def setting(unit, name):
    return re.search(rf"^{name}=(.*)$", unit, re.MULTILINE)[1]


class Service:
    """The unit, installed and started under `directory`."""

    def __init__(self, directory, config, binary, flags):
        self.directory = directory
        # What /etc/default/gridlane holds, which systemd reads again for each command.
        self.variables = {}
        self.flags = {"-config": directory / "router.json", "-listen": ANY_PORT, "-metrics-listen": ANY_PORT} | flags
        self.binary = directory / "gridlane"
        self.install_binary(binary)
        for script in SYSTEMD.glob("gridlane-*"):
            shutil.copy(script, directory)
        self.write_config(config)
        runtime_directory = f"/run/{setting(UNIT, 'RuntimeDirectory')}/"
        self.unit = UNIT.replace(runtime_directory, f"{directory}/")
        self.unit = re.sub(r"^(Exec\w+)=", rf"\1={directory}/", self.unit, flags=re.MULTILINE)
        self._notifications = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._notifications.bind(str(directory / "notify"))
        self._notifications.settimeout(DEADLINE)
        self.main_pid = None
        self.first = self._execute("ExecStart", process_group=0)
        self.await_ready()

    def install_binary(self, binary=BINARY):
        """Replaces the file as install(1) does."""
        self.binary.unlink(missing_ok=True)
        shutil.copy(binary, self.binary)

    def install_script(self, script):
        self.binary.unlink()
        self.binary.write_text(f"#!/bin/sh\n{script}\n")
        self.binary.chmod(0o755)

    def write_config(self, config):
        (self.directory / "router.json").write_text(json.dumps(config))

    def _execute(self, name, process_group):
        flags = " ".join(f"{flag}={value}" for flag, value in self.flags.items())
        line = setting(self.unit, name).replace("$GRIDLANE_FLAGS", flags).replace("$MAINPID", str(self.main_pid))
        env = environment(self.variables | {"NOTIFY_SOCKET": self._notifications.getsockname()})
        env["PATH"] = f"{self.directory}:{os.defpath}"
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
            while True:
                self.await_ready()
        return status

    @property
    def journal(self):
        return (self.directory / "journal").read_text()

    @property
    def verdict(self):
        """From the last line of gridlane-reload on."""
        return self.journal.rpartition("gridlane-reload: ")[2]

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
def start_service(socket_directory, backend, cleanup):
    def start(binary=BINARY, flags=None):
        service = Service(socket_directory, config(pool("a", backend)), binary, flags or {})
        cleanup.enter_context(closing(service))
        eventually(lambda: "listener=metrics" in service.journal, "the start to be over")
        return service

    return start


@pytest.fixture
def service(start_service):
    return start_service()


def quota_of_alice(service):
    return service.alice.get("/quota").json["users"][0]["quota"]["max_sessions"]


def assert_failed_and_serves_on(service, reason):
    assert service.reload() == 1

    assert reason in service.verdict
    assert f"process {service.first.pid} keeps serving" in service.verdict
    assert service.main_pid == service.first.pid
    assert service.alice.create().status == 200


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

    assert quota_of_alice(service) == 7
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
        (lambda service: service.install_script('[ "$1" = -check ]'), "the new binary exited"),
    ],
    ids=["bad config", "no binary", "successor exits"],
)
def test_a_reload_that_fails_says_so_and_changes_nothing(service, damage, report):
    damage(service)

    assert_failed_and_serves_on(service, "")

    assert report in service.journal


def test_a_reload_that_only_the_running_process_refuses_fails(service, backend):
    service.variables["ADDED_SINCE_THE_START"] = "a password"
    service.write_config(config(pool("a", backend), users=[user("alice", password_ref="env:ADDED_SINCE_THE_START")]))

    assert_failed_and_serves_on(service, "ADDED_SINCE_THE_START")

    service.write_config(config(pool("a", backend)))
    assert service.reload() == 0


def test_a_reload_that_is_ignored_fails(start_service):
    assert_failed_and_serves_on(start_service(flags={"-reload-on-sighup": "false"}), "-reload-on-sighup")


def test_a_successor_that_fails_in_the_hand_over_fails_the_reload(start_service, backend, binaries):
    service = start_service(binaries[0])
    service.install_binary(binaries[1])
    taken = service.flags["-metrics-listen"] = f"127.0.0.1:{backend.port}"

    assert_failed_and_serves_on(service, taken)

    service.flags["-metrics-listen"] = ANY_PORT
    assert service.reload() == 0
    assert f"process {service.main_pid} took over from {service.first.pid}" in service.verdict
    assert service.first.wait(DEADLINE) == 0


def test_a_successor_that_dies_once_it_has_taken_over_is_reported(service):
    tunnel, _ = service.alice.playwright()
    handed_over = f"grep -q 'handed over' {service.directory}/journal"
    killer = f"(until {handed_over}; do sleep 0.02; done; kill -KILL $$) &"
    service.install_script(f'if [ "$1" = -upgrade ]; then {killer} fi\nexec {BINARY} "$@"')

    assert service.reload() == 1

    assert "the new binary exited; no process accepts connections" in service.verdict
    with pytest.raises(ConnectionError):
        service.alice.get("/ping")
    assert_echoes(tunnel)


def test_the_stop_script_refuses_to_run_outside_its_unit():
    result = subprocess.run([SYSTEMD / "gridlane-stop", "another.service"], capture_output=True, text=True)

    assert (result.returncode, result.stderr.split()[0]) == (2, "usage:")


def test_a_process_that_has_handed_over_is_not_reloaded(service):
    _tunnel = service.alice.playwright()
    service.install_binary()
    assert service.reload() == 0
    service.main_pid = service.first.pid

    assert service.reload() == 1

    assert f"no process {service.first.pid} that accepts connections" in service.verdict


def test_release_2_0_0_is_reloaded_though_a_later_one_has_left_its_outcome(start_service, backend, tmp_path):
    # The script knows that release by the flag that it lacks.
    (old := tmp_path / "old").write_bytes(BINARY.read_bytes().replace(b"data-path", b"some-flag"))
    old.chmod(0o755)
    service = start_service(old)
    (private := service.directory / "upgrade.sock.d").mkdir(0o700, exist_ok=True)
    (private / "outcome").write_text("an earlier failure\n")
    service.write_config(config(pool("a", backend), users=[user("alice", 7)]))

    assert service.reload() == 0

    assert "its log has the outcome" in service.verdict
    eventually(lambda: quota_of_alice(service) == 7, "the new quota")
