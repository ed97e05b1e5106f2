"""The Debian package, installed with apt on a machine under systemd."""

import json
import shutil

import pytest
from engines import images
from engines.commands import printed, run
from engines.traffic import Traffic

from harness import ROOT, Client, basic, config, eventually, pool, user

GUEST = Client("http://127.0.0.1:4444")
CONFIG = "/etc/gridlane/router.json"


@pytest.fixture(scope="module")
def packages(tmp_path_factory):
    """Two revisions of the binary under test, the older first."""
    directory = tmp_path_factory.mktemp("packages")
    script = "env", f"GRIDLANE_BIN={images.binary()}", ROOT / "scripts/package"
    run(*script, "--output", directory / "1.deb")
    run(*script, "--output", directory / "2.deb", "--deb-revision", "2", "--fast")
    return directory / "1.deb", directory / "2.deb"


def install(host, package):
    (built := host.directory / "target/debian").mkdir(parents=True, exist_ok=True)
    shutil.copy(package, built / "gridlane_x.deb")
    agreeing = "echo 'APT::Get::Assume-Yes true; APT::Get::allow-downgrades true;' >/etc/apt/apt.conf.d/yes"
    return host.attempt(f"{agreeing}\n{printed('apt install ./')}")


def write_config(host, text):
    (host.directory / "router.json").write_text(text)
    host.run(f"cp router.json {CONFIG}")


def state(host):
    return host.run("dpkg-query --show --showformat '${db:Status-Status} ${Version}' gridlane")


@pytest.fixture
def installed(host, packages):
    result = install(host, packages[0])
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.fixture
def ci(host, installed, backend):
    """The package's own user, once the config has been given a pool."""
    users = [user("ci", password_ref="file:/etc/gridlane/ci-password")]
    write_config(host, json.dumps(config(pool("a", backend), users=users, admin=None)))
    host.run("systemctl reload gridlane")
    return GUEST.with_headers(basic("ci", host.run("cat /etc/gridlane/ci-password")))


def test_it_is_safe_as_installed(host, installed, packages, start_backend, report):
    report(f"{packages[0].stat().st_size / 1e6:.1f} MB")
    start_backend("driver", port=9515)
    token, password = (host.run(f"cat /etc/gridlane/{name}") for name in ("admin-token", "ci-password"))
    main = host.assert_main_process_serves()

    assert host.run(f"stat --format %U /proc/{main}") == "gridlane"
    listeners = {line.split()[3] for line in run("ss", "-Hltn").splitlines()}
    assert listeners == {"127.0.0.1:4444", "127.0.0.1:9090", "127.0.0.1:9515"}
    assert (GUEST.create().status, GUEST.get("/admin/pools").status) == (401, 401)
    assert GUEST.with_headers(basic("ci", password)).create().status == 200
    assert GUEST.get("/admin/pools", {"X-Gridlane-Admin-Token": token}).status == 200
    assert (len(token), len(password)) == (32, 32) and token != password
    modes = host.run("cd /etc; stat --format %a:%U:%G gridlane/admin-token gridlane/ci-password default/gridlane")
    assert modes.split() == ["640:root:gridlane", "640:root:gridlane", "600:root:root"]
    assert (host.complaints(), host.said("level=WARN")) == ([], [])

    host.reboot()
    eventually(lambda: host.unit("ActiveState") == "active", "the service to start with the machine")


def test_another_package_takes_over_in_place(host, ci, packages, report):
    mains = [host.assert_main_process_serves()]

    with Traffic(ci) as traffic:
        for package, revision in (packages[1], "-2"), (packages[0], "-1"):
            assert install(host, package).returncode == 0
            assert state(host).startswith("installed") and state(host).endswith(revision)
            mains.append(host.assert_main_process_serves())
            traffic.flow()

    report(traffic)
    assert (len(set(mains)), host.unit("NRestarts"), host.said("Stopping")) == (3, "0", [])
    assert (traffic.lost, host.complaints()) == ([], [])


def test_a_bad_config_leaves_the_old_process_serving(host, ci, packages, report):
    main, good = host.assert_main_process_serves(), host.run(f"cat {CONFIG}")

    with Traffic(ci) as traffic:
        write_config(host, '{"version": 1, "userz": []}')
        result = install(host, packages[1])
        assert result.returncode != 0
        assert "dpkg --configure gridlane" in result.stdout + result.stderr
        assert state(host).startswith("half-configured")
        assert host.assert_main_process_serves() == main
        assert host.said("userz")
        traffic.flow()

        write_config(host, good)
        host.run("dpkg --configure gridlane")
        assert host.assert_main_process_serves() != main
        traffic.flow()

    report(traffic)
    assert traffic.lost == []


def test_a_removal_keeps_the_config_and_a_purge_does_not(host, ci, packages):
    files = "md5sum /etc/gridlane/* /etc/default/gridlane"
    before, session = host.run(files), ci.open_session()

    host.run("apt-get remove gridlane")

    assert (host.attempt("pidof gridlane").stdout, host.attempt("ls /usr/bin/gridlane*").stdout) == ("", "")
    assert host.run(files) == before
    assert install(host, packages[1]).returncode == 0
    assert (host.run(files), ci.command(session).status) == (before, 200)

    host.run("apt-get purge gridlane")
    assert host.run("find /etc -name 'gridlane*'") == ""
