"""`gridlane standalone` with the real chromedriver: its pools, its guards and its children."""

import os
import shutil
import signal
from pathlib import Path

import pytest

from harness import consistently, eventually, public_id, run_gridlane
from harness.private_network import PRIVATE_NETWORK, REFUSED, status_inside

PRIVATE_PATHS = ["/config", "/metrics", "/admin/pools", "/sessions"]


@pytest.fixture
def standalone(start_router):
    return start_router(None, "standalone")


def is_running(pid):
    try:
        return "State:\tZ" not in Path(f"/proc/{pid}/status").read_text()
    except OSError:
        return False


def chromedrivers(router):
    tasks = Path(f"/proc/{router.process.pid}/task").iterdir()
    children = [pid for task in tasks for pid in (task / "children").read_text().split()]
    return [pid for pid in children if "chromedriver" in Path(f"/proc/{pid}/cmdline").read_text()]


def test_the_driver_on_path_becomes_a_pool_for_guests(standalone):
    eventually(lambda: f":{standalone.port}" in standalone.stdout, "the URL to be printed")
    guest = standalone.guest
    assert "chrome" in [browser["name"] for browser in guest.get("/quota").json["catalog"]["browsers"]]
    assert guest.get("/wd/hub/status").value["ready"] is True
    pool = next(pool for pool in guest.get("/admin/pools").json["pools"] if "chrome" in pool["id"])
    assert pool["kind"] == "driver"

    # chromedriver itself refuses a Host or Origin that is not local, so this answer shows that it was reached.
    assert guest.command(public_id(pool["id"], "unknown")).error == (404, "invalid session id")
    standalone.wait_for_log("http request", status=404, backend=pool["id"])


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL], ids=lambda stop: stop.name)
def test_drivers_stop_with_the_router(stop, standalone):
    (driver,) = chromedrivers(standalone)
    standalone.signal(stop)
    assert standalone.wait() == (-stop if stop == signal.SIGKILL else 0)
    eventually(lambda: not is_running(driver), "chromedriver to exit")


def test_sighup_keeps_it_serving(standalone):
    drivers = chromedrivers(standalone)
    standalone.signal(signal.SIGHUP)
    consistently(lambda: standalone.guest.get("/wd/hub/status").value["ready"], "readiness")
    assert chromedrivers(standalone) == drivers


def test_without_a_driver_it_says_what_to_install(tmp_path):
    result = run_gridlane("standalone", "-listen", "127.0.0.1:0", env={"PATH": str(tmp_path)})
    assert result.returncode == 1
    assert "chromedriver" in result.stderr


def test_a_driver_that_does_not_start_is_reported(tmp_path):
    (tmp_path / "chromedriver").symlink_to(shutil.which("false"))
    result = run_gridlane("standalone", "-listen", "127.0.0.1:0", env={"PATH": str(tmp_path)})
    assert result.returncode == 1
    assert "chromedriver" in result.stderr


def test_a_foreign_web_page_is_refused(standalone):
    guest, port = standalone.guest, standalone.port
    for origin in ("http://foreign.test", f"http://foreign.test:{port}", "http://localhost.foreign.test", "null"):
        page = guest.with_headers({"Origin": origin})
        assert page.create().status == 403, origin
        assert page.get("/config").status == 403, origin
        assert page.try_websocket(f"/session/{public_id('chromedriver', 'any')}").status == 403, origin
    for host in (f"foreign.test:{port}", f"127.0.0.1.foreign.test:{port}"):
        assert guest.get("/config", {"Host": host}).status == 403, host
        assert guest.get("/config", {"Host": host, "Origin": f"http://{host}"}).status == 403, host


def test_on_loopback_local_callers_need_no_credentials(standalone):
    for name in ("127.0.0.1", "localhost", "[::1]"):
        host = f"{name}:{standalone.port}"
        for path in PRIVATE_PATHS:
            assert standalone.guest.get(path, {"Host": host, "Origin": f"http://{host}"}).status == 200, (host, path)


def test_the_default_listener_is_127_0_0_1_port_4444(start_router):
    router = start_router(None, "standalone", listen=None, wrapper=PRIVATE_NETWORK)
    assert status_inside(router, "http://127.0.0.1:4444/config") == 200
    assert status_inside(router, "http://127.0.0.2:4444/ping") == REFUSED


def test_on_every_interface_only_the_user_scope_is_open(start_router):
    router = start_router(None, "standalone", listen=":4444", wrapper=PRIVATE_NETWORK)
    url = "http://127.0.0.1:4444"
    assert [status_inside(router, url + path) for path in PRIVATE_PATHS] == [401] * len(PRIVATE_PATHS)
    assert status_inside(router, f"{url}/quota", "Host: grid.test:4444") == 200
    assert status_inside(router, f"{url}/quota", "Host: grid.test:4444", "Origin: http://foreign.test") == 403


def test_a_driver_that_exits_is_started_again(standalone):
    (first,) = chromedrivers(standalone)

    os.kill(int(first), signal.SIGKILL)

    standalone.wait_for_log("driver exited", backend="chromedriver")
    eventually(lambda: standalone.guest.command(public_id("chromedriver", "unknown")).status == 404, "an answer")
    assert chromedrivers(standalone) != [first]


def test_it_cannot_be_upgraded(tmp_path):
    result = run_gridlane("standalone", "-upgrade-socket", tmp_path / "socket")
    assert (result.returncode, "cannot be upgraded" in result.stderr) == (1, True)
