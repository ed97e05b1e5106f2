"""Standalone keeps a silent browser, which may be paused in a debugger, until its slot is needed or an hour is over."""

import re
from pathlib import Path

import pytest

from harness import QUIT, consistently, eventually, upstream_id
from harness.browsers import installed
from harness.placement import assert_still_waiting, served

FIREFOX = {"browserName": "firefox"}


class Clock:
    """Moves every clock of a process that runs with `env`."""

    def __init__(self, directory):
        libraries = sorted(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
        assert libraries, "libfaketime is not installed: run scripts/setup"
        self._file = directory / "clock"
        self.env = {
            "LD_PRELOAD": str(libraries[0]),
            "FAKETIME_TIMESTAMP_FILE": str(self._file),
            "FAKETIME_NO_CACHE": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "0",
        }
        self.set_ahead(minutes=0)

    def set_ahead(self, minutes):
        draft = self._file.with_suffix(".new")
        draft.write_text(f"+{minutes}m\n")
        draft.replace(self._file)


@pytest.fixture
def clock(tmp_path):
    return Clock(tmp_path)


@pytest.fixture
def standalone(start_router, start_backend, clock, tmp_path):
    """The router and its one pool: a stand-in that listens where the `geckodriver` on PATH was told to."""
    arguments, program = tmp_path / "arguments", tmp_path / "geckodriver"
    arguments.touch()
    program.write_text(f'#!/bin/sh\necho "$@" > "{arguments}"\nexec {installed("sleep")} infinity\n')
    program.chmod(0o755)
    router = start_router(None, "standalone", wait=False, env=clock.env | {"PATH": str(tmp_path)})
    port = eventually(lambda: re.search(r"--port=(\d+)\s", arguments.read_text()), "geckodriver to be started")[1]
    return router, start_backend("driver", browsers={"firefox": ["130.0"]}, port=int(port))


def assert_kept(router, driver):
    consistently(lambda: router.guest.active_sessions() == 1 and driver.sessions, "the session", duration=1.5)


def test_a_silent_session_is_ended_as_soon_as_a_create_waits(standalone, clock):
    router, driver = standalone
    silent = router.guest.open_session(FIREFOX)
    clock.set_ahead(minutes=6)
    assert_kept(router, driver)

    session = router.guest.open_session(FIREFOX)

    assert (list(driver.sessions), driver.peak) == ([upstream_id(session)], 1)
    router.wait_for_log("idle session ended", session=silent)


def test_a_create_waits_for_a_session_that_is_not_silent(standalone, clock):
    router, driver = standalone
    session = router.guest.open_session(FIREFOX)
    clock.set_ahead(minutes=6)
    assert router.guest.command(session).status == 200

    waiter = router.guest.begin_create(FIREFOX)

    assert_kept(router, driver)
    assert_still_waiting(waiter)
    assert not driver.requests(QUIT)
    router.guest.quit(session)
    served(waiter)


def test_otherwise_it_is_ended_after_an_hour(standalone, clock):
    router, driver = standalone
    session = router.guest.open_session(FIREFOX)
    clock.set_ahead(minutes=58)
    assert_kept(router, driver)

    clock.set_ahead(minutes=61)

    router.wait_for_log("idle session ended", session=session)
    assert not driver.sessions
    assert router.guest.active_sessions() == 0
