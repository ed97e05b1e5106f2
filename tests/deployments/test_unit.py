"""The unit under systemd, installed as the manual says, with load and tunnels on the router."""

import json
import shutil
import time

import pytest
from engines import images
from engines.commands import printed
from engines.traffic import Traffic

from harness import (
    CREATE,
    ROOT,
    Client,
    background,
    basic,
    close_code,
    config,
    eventually,
    faults,
    password,
    pool,
    user,
)
from harness.configs import SECRETS
from harness.load import assert_echoes
from harness.releases import build_release

ALICE = Client("http://127.0.0.1:4444", basic("alice", password("alice")))
before_and_after = pytest.mark.parametrize("upgrades", [0, 1], ids=["before an upgrade", "after an upgrade"])


class Service:
    def __init__(self, host, backend):
        self.host, self.backend = host, backend
        self.built = host.directory / "target/release/gridlane"
        self.built.parent.mkdir(parents=True)
        shutil.copytree(ROOT / "conf", host.directory / "conf")

    def install(self, binary):
        shutil.copy(binary, self.built)
        (self.host.directory / "router.json").write_text(json.dumps(config(pool("a", self.backend))))
        (self.host.directory / "variables").write_text("".join(f"{key}={value}\n" for key, value in SECRETS.items()))
        self.host.run("install -m 600 variables /etc/default/gridlane")
        self.host.run(printed("systemctl enable --now gridlane"))
        self.main = self.host.assert_main_process_serves()
        return self

    def write_config(self, **fields):
        (self.host.directory / "router.json").write_text(json.dumps(config(pool("a", self.backend), **fields)))
        self.host.run("cp router.json /etc/gridlane/")

    def upgrade(self, times=1, binary=None):
        for _ in range(times):
            shutil.copy(binary or images.binary(), self.built)
            self.host.run(printed("/usr/local/bin/ && systemctl reload gridlane"))
            earlier, self.main = self.main, self.host.assert_main_process_serves()
            assert self.main != earlier

    def assert_undisturbed(self):
        assert self.host.assert_main_process_serves() == self.main
        assert self.host.unit("NRestarts") == "0"


@pytest.fixture
def service(host, backend):
    return Service(host, backend).install(images.binary())


def quota():
    return ALICE.get("/quota").json["users"][0]["quota"]["max_sessions"]


def milliseconds(times):
    return ", ".join(f"{each * 1000:.0f} ms" for each in times)


@before_and_after
def test_a_reload_and_a_bad_config(service, host, upgrades, report):
    with Traffic(ALICE) as traffic:
        service.upgrade(upgrades)
        service.write_config(users=[user("alice", 70)])
        host.run("systemctl reload gridlane")
        assert (quota(), host.complaints()) == (70, [])
        traffic.flow()

        service.write_config(userz=[])
        assert host.attempt("systemctl reload gridlane").returncode == 1
        # With a new binary too.
        assert host.attempt(printed("/usr/local/bin/ && systemctl reload gridlane")).returncode == 1
        traffic.flow()

    report(traffic)
    assert (traffic.lost, quota()) == ([], 70)
    assert host.said("userz")
    assert len(host.said(f"process {service.main} keeps serving")) == 2
    service.assert_undisturbed()


def test_two_upgrades_in_a_row(service, host, report):
    with Traffic(ALICE) as traffic:
        service.upgrade()
        with ALICE.playwright()[0] as tunnel_of_the_second:
            service.upgrade()
            traffic.flow()
            assert_echoes(tunnel_of_the_second)
            assert host.run("pidof gridlane | wc -w") == "3"

    report(f"{traffic}; handed over in {milliseconds(host.hand_overs())}")
    assert (traffic.lost, host.complaints()) == ([], [])
    eventually(lambda: host.run("pidof gridlane") == service.main, "the older processes to exit")
    service.assert_undisturbed()


@pytest.mark.parametrize("first", ["this release", "2.1.0"])
def test_a_roll_back(host, backend, first, report):
    binaries = [images.binary(), build_release()][:: 1 if first == "this release" else -1]
    service = Service(host, backend).install(binaries[0])

    with Traffic(ALICE) as traffic:
        for binary in reversed(binaries):
            service.upgrade(binary=binary)
            traffic.flow()

    report(f"{traffic}; handed over in {milliseconds(host.hand_overs())}")
    assert traffic.lost == []
    # Release 2.1.0 logs one when it takes over.
    assert ["No incoming socket transfer" in line for line in host.complaints()] in ([], [True])
    service.assert_undisturbed()


def test_a_successor_that_cannot_take_over(service, host, backend, report):
    flags = f"-config=/etc/gridlane/router.json -listen=:4444 -metrics-listen=127.0.0.1:{backend.port}"
    with Traffic(ALICE) as traffic:
        host.run(f"echo 'GRIDLANE_FLAGS={flags}' >>/etc/default/gridlane")
        assert host.attempt(printed("/usr/local/bin/ && systemctl reload gridlane")).returncode == 1
        service.assert_undisturbed()
        traffic.flow()

        host.run("sed -i /GRIDLANE_FLAGS/d /etc/default/gridlane")
        service.upgrade()

    report(traffic)
    assert traffic.lost == []
    assert f"cannot listen on 127.0.0.1:{backend.port}" in host.said("the upgrade failed")[0]


@before_and_after
def test_a_stop_is_graceful(service, host, backend, upgrades):
    session, (older_tunnel, _) = ALICE.open_session(), ALICE.playwright()
    with Traffic(ALICE) as traffic:
        service.upgrade(upgrades)
    tunnel, _ = ALICE.playwright()
    backend.intercept(gate := faults.Gate(), on=CREATE)
    creates = len(backend.requests(CREATE))
    starting = background(ALICE.create)
    backend.wait_for_requests(CREATE, creates + 1)

    stop = background(lambda: host.run("systemctl stop gridlane"))

    eventually(lambda: len(host.said("gracefully stopping")) == upgrades + 1, "each process to begin its stop")
    gate.open()
    assert starting.result().status == 200
    assert_echoes(older_tunnel, tunnel)
    assert (close_code(older_tunnel), close_code(tunnel)) == (1001, 1001)
    stop.result()
    assert (host.unit("ActiveState"), host.unit("Result")) == ("inactive", "success")
    assert (traffic.lost, host.complaints()) == ([], [])
    host.run("systemctl start gridlane")
    assert ALICE.command(session).status == 200


def test_a_stop_waits_for_an_older_process_when_the_main_one_is_idle(service, host):
    tunnel, _ = ALICE.playwright()
    service.upgrade()

    stop = background(lambda: host.run("systemctl stop gridlane"))

    eventually(lambda: host.attempt(f"kill -0 {service.main}").returncode, "the main process to exit")
    assert_echoes(tunnel)
    tunnel.close()
    stop.result()
    assert (host.unit("Result"), host.complaints()) == ("success", [])


@before_and_after
def test_a_crash_is_followed_by_a_restart(service, host, upgrades, report):
    # An older process that still has a tunnel must not hold the restart up for its graceful period.
    host.run("mkdir /etc/systemd/system/gridlane.service.d")
    host.run("printf '[Service]\\nTimeoutStopSec=1h\\n' >/etc/systemd/system/gridlane.service.d/patient.conf")
    host.run("echo GRIDLANE_FLAGS=-config=/etc/gridlane/router.json -graceful-period=50m >>/etc/default/gridlane")
    host.run("systemctl daemon-reload && systemctl restart gridlane")
    session = ALICE.open_session()

    def serves():
        try:
            return ALICE.command(session).status == 200
        except OSError:
            return False

    with Traffic(ALICE) as traffic:
        service.upgrade(upgrades)
        assert traffic.lost == []
        crashed = host.assert_main_process_serves()
        host.run(f"kill -KILL {crashed}")
        began = time.monotonic()
        eventually(lambda: traffic.lost, "the crash")
        eventually(serves, "the session to be routed again")
        report(f"no listener for {time.monotonic() - began:.1f} s")

    service.main = host.assert_main_process_serves()
    assert (service.main != crashed, host.unit("NRestarts")) == (True, "1")
    assert host.said("Main process exited, code=killed, status=9/KILL")
    with Traffic(ALICE) as traffic:
        service.upgrade()
    assert traffic.lost == []
