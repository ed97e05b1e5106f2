"""However a real client ends, or fails to, no real browser and no slot is left behind."""

import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from harness import DEADLINE, Client, browser, capabilities, config, eventually, password, pool
from harness.browsers import CHROMIUM_FLAGS, CLIENTS
from harness.real_clients import open_chromium

SHARES_THE_DRIVER = pytest.mark.xdist_group("chromedriver")
SHARES_THE_GRID = pytest.mark.xdist_group("selenium-grid")
# A browser can be slow to start on a busy machine.
PATIENT = ("-session-attempt-timeout", "2m")


def as_alice(router):
    return f"http://alice:{password('alice')}@{router.address()}/wd/hub"


def processes_using(profile):
    """Chromium names its profile on the command line of each of its processes."""
    found = []
    for command_line in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            if profile.encode() in command_line.read_bytes():
                found.append(command_line.parent.name)
    return found


def wait_until_empty(grid):
    def sessions():
        nodes = Client(grid).get("/status").value["nodes"]
        return [slot["session"] for node in nodes for slot in node["slots"] if slot["session"]]

    eventually(lambda: not sessions(), "the Grid's slot to be freed")


@SHARES_THE_DRIVER
@pytest.mark.parametrize("version", ["stable", "120.0"], ids=["stable listed", "stable not listed"])
def test_a_test_that_uploads_a_file_and_is_killed(start_router, chromedriver, tmp_path, version):
    sessions = {"idle_timeout": "3s", "end_idle": True}
    settings = config(pool("a", chromedriver, kind="driver"), browsers=[browser("chrome", version)], sessions=sessions)
    router = start_router(settings, *PATIENT)
    upload = tmp_path / "report.txt"
    upload.write_text("uploaded text")
    command = [sys.executable, CLIENTS / "selenium-upload.py", as_alice(router), upload, *CHROMIUM_FLAGS]

    with subprocess.Popen(command, stdout=subprocess.PIPE) as test:
        try:
            line = test.stdout.readline()
            assert line, "the client failed"
            seen = json.loads(line)
            assert seen["text"] == "uploaded text"
            assert processes_using(seen["profile"])
        finally:
            test.kill()

    router.wait_for_log("idle session ended", subject="alice", backend="a")
    eventually(lambda: not processes_using(seen["profile"]), "Chromium to exit")
    assert router.admin.get("/admin/sessions").json["sessions"] == []


@SHARES_THE_GRID
def test_close_frees_a_grids_slot_and_a_late_quit_does_not_throw(start_router, selenium_grid):
    router = start_router(config(pool("a", selenium_grid, kind="selenium-grid")), *PATIENT)
    # The end of the `with` is the quit.
    with open_chromium(as_alice(router)) as driver:
        driver.close()
        assert router.alice.active_sessions() == 0
        wait_until_empty(selenium_grid)
    router.wait_for_log("http request", method="DELETE", path=f"/wd/hub/session/{driver.session_id}", status=200)


@pytest.mark.parametrize(
    ("fixture", "kind", "method"),
    [
        pytest.param("chromedriver", "driver", "browser.close", marks=SHARES_THE_DRIVER),
        pytest.param("selenium_grid", "selenium-grid", "session.end", marks=SHARES_THE_GRID),
    ],
)
def test_an_end_over_bidi_frees_the_slot(request, start_router, cleanup, fixture, kind, method):
    endpoint = request.getfixturevalue(fixture)
    router = start_router(config(pool("a", endpoint, kind=kind)), *PATIENT)
    # Grid refuses a POST that does not name its charset.
    body = capabilities({"webSocketUrl": True, "goog:chromeOptions": {"args": CHROMIUM_FLAGS}})
    created = router.alice.post("/session", body, {"Content-Type": "application/json; charset=utf-8"})
    cleanup.callback(router.alice.quit, created.session_id)

    with router.guest.websocket(created.value["capabilities"]["webSocketUrl"]) as tunnel:
        tunnel.send(json.dumps({"id": 1, "method": method, "params": {}}))
        assert json.loads(tunnel.recv(DEADLINE))["type"] == "success"

    eventually(lambda: router.alice.active_sessions() == 0, "the slot to be freed")
    if kind == "selenium-grid":
        wait_until_empty(endpoint)
