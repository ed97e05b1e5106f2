"""Each session has a driver and a folder of its own. Neither outlives it, and a fault costs no other session."""

import os
import signal
import stat

import pytest

from harness import background, concurrently, consistently, eventually
from harness.clock import faster
from harness.machine import FIREFOX, Session, children, descendants, is_running, keepers, wait_until_ended

GONE = (404, "invalid session id")


def assert_unharmed(router, session):
    assert router.guest.command(session.id).value["pid"] == session.driver
    assert session.is_whole


def test_sessions_share_no_driver_and_no_folder(standalone, machine):
    guest = standalone.guest
    first, *others = concurrently(4, lambda: Session.open(guest, FIREFOX))

    assert sorted(each.folder for each in (first, *others)) == machine.folders
    assert first.folder.name.startswith("gridlane-")
    assert stat.S_IMODE(first.folder.stat().st_mode) == 0o700
    kept = {frozenset(descendants(keeper)) for keeper in keepers(standalone)}
    assert kept == {frozenset([each.driver, each.browser]) for each in (first, *others)}

    assert guest.quit(first.id).status == 200

    first.wait_until_gone()
    assert guest.command(first.id).error == GONE
    for session in others:
        assert_unharmed(standalone, session)
        assert guest.delete(f"/admin/sessions/{session.id}").status < 300
        session.wait_until_gone()
    eventually(lambda: not children(standalone.process.pid), "the keepers to be waited for")
    assert not standalone.logs("driver exited")


@pytest.mark.parametrize("end", ["the last window is closed", "the browser crashes"])
def test_the_driver_ends_with_its_browser_and_a_quit_still_succeeds(standalone, end):
    session = Session.open(standalone.guest, FIREFOX)
    if end == "the browser crashes":
        assert standalone.guest.command(session.id, "/test/crash").error == GONE
    else:
        assert standalone.guest.delete(f"/session/{session.id}/window").value == []
    session.wait_until_gone()
    assert standalone.guest.quit(session.id).status == 200


def test_a_link_in_the_folder_is_removed_but_not_followed(standalone, tmp_path):
    (tmp_path / "kept").mkdir()
    (tmp_path / "kept/file").touch()
    session = Session.open(standalone.guest, FIREFOX)
    (session.folder / "link").symlink_to(tmp_path / "kept")

    standalone.guest.quit(session.id)

    session.wait_until_gone()
    assert (tmp_path / "kept/file").exists()


@pytest.mark.parametrize("whom", ["process", "group"])
@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL], ids=lambda stop: stop.name)
def test_nothing_outlives_the_router(standalone, machine, stop, whom):
    sessions = [Session.open(standalone.guest), Session.open(standalone.guest, FIREFOX)]
    eventually(lambda: len(machine.drivers) == 3, "the spare driver")
    processes = descendants(standalone.process.pid)
    assert {session.browser for session in sessions} < set(processes)

    (os.kill if whom == "process" else os.killpg)(standalone.process.pid, stop)

    assert standalone.wait() == (-stop if stop == signal.SIGKILL else 0)
    wait_until_ended(*processes)
    machine.wait_until_tidy()


@pytest.mark.parametrize("when", ["at rest", "in a command"])
def test_a_driver_that_exits_costs_only_its_own_session(stand_ins, start_standalone, when):
    router = start_standalone("-max-sessions", "2")
    lost, other = Session.open(router.guest), Session.open(router.guest)

    if when == "at rest":
        os.kill(lost.driver, signal.SIGKILL)
    else:
        assert router.guest.command(lost.id, "/test/exit", {}).status in (404, 502)

    router.wait_for_log("driver exited", backend="chromedriver")
    lost.wait_until_gone()
    assert_unharmed(router, Session.open(router.guest))
    assert router.guest.active_sessions() == 2
    assert router.guest.command(lost.id).error == GONE
    assert_unharmed(router, other)


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL], ids=lambda stop: stop.name)
def test_a_keeper_that_is_killed_costs_only_its_own_session(standalone, stop):
    lost, other = Session.open(standalone.guest, FIREFOX), Session.open(standalone.guest, FIREFOX)
    (keeper,) = [pid for pid in keepers(standalone) if lost.driver in children(pid)]

    os.kill(keeper, stop)
    if stop == signal.SIGKILL:
        # It has left its process group, so only the keeper could have found it.
        os.kill(lost.browser, stop)

    lost.wait_until_gone()
    eventually(lambda: standalone.guest.active_sessions() == 1, "the slot to be freed")
    assert standalone.guest.command(lost.id).error == GONE
    assert_unharmed(standalone, other)


def test_a_driver_that_has_stopped_answering_can_still_be_quit(stand_ins, start_standalone, machine):
    machine.env |= faster(5)
    router = start_standalone()
    session = Session.open(router.guest, FIREFOX)
    os.kill(session.driver, signal.SIGSTOP)

    assert router.guest.quit(session.id).status == 200

    session.wait_until_gone()
    assert router.guest.active_sessions() == 0


@pytest.mark.parametrize(
    ("stage", "fault"),
    [("start", "exit"), ("start", "hang"), ("create", "exit"), ("create", "hang"), ("create", "refuse")],
)
def test_a_start_that_fails_leaves_nothing_and_harms_no_other(
    clock, stand_ins, start_standalone, machine, stage, fault
):
    router = start_standalone("-max-sessions", "2", "-session-attempt-timeout", "1m")
    other = Session.open(router.guest, FIREFOX)
    machine.fail_starts(fault if stage == "start" else "")

    # Several in a row would take a pool of a fleet out of rotation.
    for _ in range(1 if fault == "hang" else 4):
        with router.guest.begin_create(FIREFOX | {"test:fault": fault}) as create:
            if fault == "hang":
                eventually(lambda: (machine.drivers if stage == "start" else machine.browsers)[1:], "the hang")
                clock.set_ahead(minutes=2)
            reply = create.reply()
        assert reply.status >= 500, reply
        assert ("the browser did not start" if fault == "refuse" else "geckodriver") in reply.message

    wait_until_ended(*machine.drivers[1:], *machine.browsers[1:])
    eventually(lambda: machine.folders == [other.folder], "the folders to be removed")
    assert_unharmed(router, other)
    machine.fail_starts("")
    assert_unharmed(router, Session.open(router.guest, FIREFOX))


def test_a_start_that_hangs_holds_up_no_other(standalone, machine):
    hung = background(lambda: standalone.guest.create(FIREFOX | {"test:fault": "hang"}))
    eventually(lambda: machine.browsers, "the create to arrive")
    assert_unharmed(standalone, Session.open(standalone.guest, FIREFOX))
    assert not hung.done()

    standalone.kill()

    wait_until_ended(*machine.drivers, *machine.browsers)
    machine.wait_until_tidy()


def test_a_client_that_leaves_while_its_browser_starts_leaves_nothing(standalone, machine):
    with standalone.guest.begin_create(FIREFOX):
        eventually(lambda: keepers(standalone), "the driver to be started")
    eventually(lambda: not children(standalone.process.pid), "the keeper to end")
    machine.wait_until_tidy()
    assert standalone.guest.active_sessions() == 0


def test_a_spare_chromedriver_waits_a_minute_for_the_next_create(clock, standalone, machine):
    def next_spare(count):
        return eventually(lambda: machine.drivers[count:], "a spare driver")[0]

    first = Session.open(standalone.guest)
    spare = next_spare(1)
    assert machine.folders == [first.folder]

    second = Session.open(standalone.guest)
    assert second.driver == spare and second.folder != first.folder

    # One that has died is not handed out, and no session is said to be lost.
    os.kill(next_spare(2), signal.SIGKILL)
    eventually(lambda: len(keepers(standalone)) == 2, "its keeper to end")
    third = Session.open(standalone.guest)
    spare = next_spare(4)
    consistently(lambda: is_running(spare) and len(machine.drivers) == 5, "the one spare")

    clock.set_ahead(minutes=2)

    wait_until_ended(spare)
    for session in first, second, third:
        assert_unharmed(standalone, session)
