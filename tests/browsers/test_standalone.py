"""`gridlane standalone`: what it finds and says at start, its pools, and its guards."""

import signal

import pytest

from harness import consistently, eventually, public_id, run_gridlane
from harness.machine import Session, children
from harness.private_network import REFUSED, status_inside

PRIVATE_PATHS = ["/config", "/metrics", "/admin/pools", "/sessions"]


def printed(router):
    return eventually(lambda: "/ui/" in router.stdout and router.stdout, "the addresses to be printed")


def pool_kinds(router):
    return {pool["id"]: pool["kind"] for pool in router.guest.get("/admin/pools").json["pools"]}


def test_each_driver_on_path_is_a_pool_for_guests(machine, start_standalone):
    machine.add_stand_ins("chromedriver", "geckodriver", "msedgedriver")
    router = start_standalone()

    assert f"{router.url}/wd/hub" in printed(router)
    assert pool_kinds(router) == dict.fromkeys(["chromedriver", "geckodriver", "msedgedriver"], "driver")
    assert router.guest.get("/wd/hub/status").value["ready"] is True
    assert (children(router.process.pid), machine.drivers, machine.folders) == ([], [], [])
    for name, pool in [("chrome", "chromedriver"), ("firefox", "geckodriver"), ("MicrosoftEdge", "msedgedriver")]:
        assert router.guest.open_session({"browserName": name}).startswith(public_id(pool, ""))
    assert router.guest.command(public_id("chromedriver", "unknown")).error == (404, "invalid session id")


def test_it_prints_the_versions_it_found_and_what_to_install_for_the_rest(machine, start_standalone):
    machine.add_stand_ins("chromedriver")
    router = start_standalone()

    lines = printed(router).splitlines()

    assert [line for line in lines if "chrome 130.0" in line]
    for missing in ("geckodriver", "msedgedriver", "playwright"):
        assert [line for line in lines if missing in line.lower() and "install" in line], missing
    refused = router.guest.create({"browserName": "firefox"})
    assert refused.error == (500, "session not created") and "chrome" in refused.message


@pytest.mark.parametrize("broken", [False, True], ids=["no driver", "a broken driver"])
def test_with_no_browser_it_exits_and_says_what_to_install(machine, broken):
    if broken:
        machine.script("chromedriver", "exit 1")
    result = run_gridlane("standalone", "-listen", "127.0.0.1:0", env=machine.env, cwd=machine.directory)
    assert result.returncode == 1
    assert "chromedriver" in result.stderr and "geckodriver" in result.stderr


def test_a_broken_driver_is_reported_and_left_out(machine, start_standalone):
    machine.add_stand_ins("chromedriver", "geckodriver")
    machine.script("geckodriver", "exit 42")
    router = start_standalone()

    assert [line for line in printed(router).splitlines() if "geckodriver" in line and "42" in line]
    assert list(pool_kinds(router)) == ["chromedriver"]


def test_sighup_keeps_it_serving(standalone):
    session = Session.open(standalone.guest)
    standalone.signal(signal.SIGHUP)
    consistently(lambda: standalone.guest.command(session.id).status == 200, "the session")


def test_a_foreign_web_page_is_refused(standalone):
    guest, port = standalone.guest, standalone.port
    for origin in ("http://foreign.test", f"http://foreign.test:{port}", "http://localhost.foreign.test", "null"):
        page = guest.with_headers({"Origin": origin})
        assert page.create().status == 403, origin
        assert page.get("/config").status == 403, origin
        assert page.try_websocket(f"/session/{public_id('chromedriver', 'any')}").status == 403, origin
        assert page.try_websocket("/playwright/chromium").status == 403, origin
    for host in (f"foreign.test:{port}", f"127.0.0.1.foreign.test:{port}"):
        assert guest.get("/config", {"Host": host}).status == 403, host
        assert guest.get("/config", {"Host": host, "Origin": f"http://{host}"}).status == 403, host


def test_on_loopback_local_callers_need_no_credentials(standalone):
    for name in ("127.0.0.1", "localhost", "[::1]"):
        host = f"{name}:{standalone.port}"
        for path in PRIVATE_PATHS:
            assert standalone.guest.get(path, {"Host": host, "Origin": f"http://{host}"}).status == 200, (host, path)


def test_the_default_listener_is_127_0_0_1_port_4444(stand_ins, start_standalone, private_network):
    router = start_standalone(listen=None, wrapper=private_network)
    assert status_inside(router, "http://127.0.0.1:4444/config") == 200
    assert status_inside(router, "http://127.0.0.2:4444/ping") == REFUSED


def test_on_every_interface_only_the_user_scope_is_open(stand_ins, start_standalone, private_network):
    router = start_standalone(listen=":4444", wrapper=private_network)
    url = "http://127.0.0.1:4444"
    assert [status_inside(router, url + path) for path in PRIVATE_PATHS] == [401] * len(PRIVATE_PATHS)
    assert status_inside(router, f"{url}/quota", "Host: grid.test:4444") == 200
    assert status_inside(router, f"{url}/quota", "Host: grid.test:4444", "Origin: http://foreign.test") == 403


def test_it_runs_with_seleniums_flags(stand_ins, start_standalone, addresses):
    host, port = addresses["listen"].split(":")
    router = start_standalone("--host", host, "--port", port, "--session-timeout", "600", listen=None)
    assert router.address() == addresses["listen"] and Session.open(router.guest).is_whole


def test_it_cannot_be_upgraded(tmp_path):
    result = run_gridlane("standalone", "-upgrade-socket", tmp_path / "socket")
    assert (result.returncode, "cannot be upgraded" in result.stderr) == (1, True)
