"""The Dockerfile's two images, run as the manual says."""

import json

import pytest
from engines import images
from engines.commands import attempt, printed, shell
from engines.podman import inspect, is_healthy, podman, wait_until_healthy
from engines.traffic import Traffic
from engines.visitors import playwright_page, selenium_driver

from harness import Client, background, basic, close_code, config, eventually, password, pool, user

pytestmark = pytest.mark.usefixtures("containers")
# An address of the machine that containers reach.
MACHINE = "192.0.2.1"


def users_of(container):
    # A process that exits meanwhile shows a question mark.
    return set(podman("top", container, "huser").split()[1:]) - {"?"}


def test_the_router(start_backend, tmp_path, monkeypatch, report):
    image = images.gridlane("router")
    report(f"{images.size(image)}, of which the binary is {images.binary().stat().st_size / 1e6:.0f} MB")
    shell(f"ip address replace {MACHINE}/32 dev lo")
    backend = start_backend(host=MACHINE)
    (path := tmp_path / "config/router.json").parent.mkdir()
    path.write_text(json.dumps(config(pool("a", backend), users=[user("alice")], admin=None)))
    monkeypatch.setenv("GRIDLANE_ALICE_PASSWORD", password("alice"))
    alice = Client("http://127.0.0.1:4444", basic("alice", password("alice")))

    shell(printed("docker run -d --name gridlane "), tmp_path)

    wait_until_healthy("gridlane")
    assert users_of("gridlane") == {"65532"}
    assert "gridlane_" in Client("http://127.0.0.1:9090").get("/metrics").text
    assert podman("exec", "gridlane", "ls", "/usr/share/novnc/core/rfb.js")
    with Traffic(alice) as traffic:
        path.write_text(json.dumps(config(pool("a", backend), users=[user("alice", 70)], admin=None)))
        shell(printed("docker kill -s HUP"))
        eventually(lambda: alice.get("/quota").json["users"][0]["quota"]["max_sessions"] == 70, "the reload")
    report(traffic)
    assert traffic.lost == []

    tunnel, _ = alice.playwright()
    stop = background(lambda: podman("stop", "gridlane"))
    assert close_code(tunnel) == 1001
    stop.result()
    assert inspect("gridlane")["State"]["ExitCode"] == 0


@pytest.mark.parametrize("target", ["router", "browsers"])
def test_the_health_check_fails_when_nothing_answers(target):
    container = podman("run", "--detach", "--entrypoint=sleep", images.gridlane(target), "infinity")

    assert not is_healthy(container)
    assert inspect(container)["State"]["Health"]["Log"][-1]["ExitCode"] == 1


def test_one_run_gives_browsers(report):
    report(images.size(images.gridlane("browsers")))
    shell(printed("docker run -d --name browsers"))
    wait_until_healthy("browsers")
    at_rest = podman("top", "browsers", "comm")

    for browser in "chrome", "firefox":
        with selenium_driver("http://localhost:4444", browser) as driver:
            driver.get(f"data:text/html,<title>{browser}</title>")
            assert (driver.title, users_of("browsers")) == (browser, {"65532"})
            assert driver.get_screenshot_as_png().startswith(b"\x89PNG")
            report(f"{browser} {driver.capabilities['browserVersion']}")
    with playwright_page("ws://localhost:4444/playwright") as page:
        page.goto("data:text/html,<title>Playwright</title>")
        assert (page.title(), users_of("browsers")) == ("Playwright", {"65532"})

    # As the first process, the router would have to reap whatever its browsers left. A spare driver waits a minute.
    eventually(lambda: podman("top", "browsers", "comm") == at_rest, "the browsers' processes to go", 120)
    assert attempt("docker", "exec", "browsers", "sh", "-c", "ls -d /tmp/gridlane-*").stdout == ""
    podman("stop", "browsers")
    assert inspect("browsers")["State"]["ExitCode"] == 0


def test_a_password_guards_the_browsers_and_opens_the_console(monkeypatch):
    images.gridlane("browsers")
    monkeypatch.setenv("SE_ROUTER_PASSWORD", "a-long-password")
    guest = Client("http://127.0.0.1:4444")

    shell(printed("docker run -d --name shared"))

    wait_until_healthy("shared")
    assert (guest.create().status, guest.get("/admin/sessions").status) == (401, 401)
    assert guest.get("/admin/sessions", basic("ci", "a-long-password")).status == 200
