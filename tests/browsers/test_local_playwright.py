"""Standalone starts a real `playwright run-server` for each session. The browsers here only note their start."""

import os
import re
import signal
import subprocess
from pathlib import Path

import pytest

from harness import close_code, eventually, public_id
from harness.browsers import installed
from harness.machine import FIREFOX, children, descendants, keepers, wait_until_ended
from harness.placement import assert_still_waiting, enqueue, served
from harness.playwrights import NPM_VERSION, PYPI_VERSION, as_playwright, launching, minor


@pytest.fixture(autouse=True)
def playwright(machine):
    machine.add_playwright()


def offered(router):
    return {browser["name"] for browser in router.guest.get("/quota").json["catalog"]["browsers"]}


def test_it_is_a_pool_that_says_what_it_lacks(start_standalone, machine):
    router = start_standalone()

    eventually(lambda: f"ws://{router.address()}/playwright" in router.stdout, "the address to be printed")
    assert minor(PYPI_VERSION) in router.stdout
    (pool,) = router.guest.get("/admin/pools").json["pools"]
    assert (pool["id"], pool["kind"], offered(router)) == ("playwright", "playwright", {"chromium"})
    for refused in [
        as_playwright(router.guest, NPM_VERSION).try_websocket("/playwright"),
        as_playwright(router.guest, NPM_VERSION).try_websocket("/playwright/chromium"),
        router.guest.try_websocket("/playwright/chromium/1.40.0"),
    ]:
        assert refused.status == 400 and minor(PYPI_VERSION) in refused.text
    refused = as_playwright(router.guest, browser="firefox").try_websocket("/playwright")
    assert refused.status == 400 and "chromium" in refused.text
    assert (children(router.process.pid), machine.folders) == ([], [])


def test_its_own_builds_are_preferred_and_offered(start_standalone, machine):
    plan = subprocess.check_output([installed("playwright"), "install", "--dry-run"], env=machine.env, text=True)
    folders = {Path(path).name.rpartition("-")[0]: Path(path) for path in re.findall(r"Install location: +(\S+)", plan)}
    programs = {
        "chromium": "chrome-linux64/chrome",
        "chromium_headless_shell": "chrome-headless-shell-linux64/chrome-headless-shell",
        "firefox": "firefox/firefox",
    }
    for build, program in programs.items():
        machine.add_noting_browser(folders[build] / program)
        for marker in "INSTALLATION_COMPLETE", "DEPENDENCIES_VALIDATED":
            (folders[build] / marker).touch()
    router = start_standalone()

    assert offered(router) == {"chromium", "firefox"}
    for number, name in enumerate(["chromium", "firefox"]):
        with launching(as_playwright(router.guest, browser=name)):
            program = machine.launch(number).program
        assert program.relative_to(machine.builds).parts[0].startswith(name)


def test_its_sessions_count_against_max_sessions_and_end_with_their_server(
    stand_ins, start_standalone, machine, cleanup
):
    machine.add_noting_browser("chromium")
    router = start_standalone("-max-sessions", "1")
    tunnel, session = cleanup.enter_context(launching(as_playwright(router.guest), "/playwright/chromium"))
    assert session.startswith(public_id("playwright", ""))
    machine.launch(0)
    (keeper,) = keepers(router)
    processes = descendants(keeper)
    waiter = enqueue(router, router.guest, FIREFOX)
    assert_still_waiting(waiter)

    os.kill(processes[0], signal.SIGKILL)

    assert close_code(tunnel) == 1011
    wait_until_ended(*processes)
    router.guest.quit(served(waiter))
    machine.wait_until_tidy()


@pytest.mark.parametrize(("fault", "cause"), [("echo no memory; exit 7", "no memory"), ("exec /bin/sleep 300", "1s")])
def test_a_server_that_does_not_start_is_reported_and_leaves_nothing(start_standalone, machine, fault, cause):
    (machine.bin / "playwright").unlink()
    machine.script("playwright", f'[ "$1" = --version ] && echo Version {PYPI_VERSION} && exit\n{fault}')
    router = start_standalone("-session-attempt-timeout", "1s")

    refused = as_playwright(router.guest).try_websocket("/playwright")

    assert refused.status >= 500 and cause in refused.text
    eventually(lambda: not children(router.process.pid), "the keeper to end")
    machine.wait_until_tidy()
    assert router.guest.active_sessions() == 0


def test_a_delete_ends_the_session(start_standalone, machine):
    router = start_standalone()
    with launching(as_playwright(router.guest)) as (_, session):
        browser = machine.launch(0).pid
        assert router.guest.delete(f"/playwright/session/{session}").status == 204
        wait_until_ended(browser)
    machine.wait_until_tidy()
    assert router.guest.active_sessions() == 0
