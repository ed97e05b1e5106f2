"""`-max-sessions` limits the browsers that run at once, of whatever name, and the rest wait."""

from harness import concurrently, run_gridlane
from harness.machine import FIREFOX, Session
from harness.placement import assert_still_waiting, enqueue, served


def test_the_limit_holds_across_browsers_and_waiters_are_served_in_order(stand_ins, start_standalone, machine):
    router = start_standalone("-max-sessions", "2")
    chrome, firefox = Session.open(router.guest), Session.open(router.guest, FIREFOX)

    first, second = enqueue(router, router.guest, FIREFOX), enqueue(router, router.guest)
    assert_still_waiting(first, second)
    assert len(machine.browsers) == 2

    router.guest.quit(chrome.id)
    served(first)
    assert_still_waiting(second)
    router.guest.quit(firefox.id)
    served(second)


def test_a_crowd_never_passes_the_limit(stand_ins, start_standalone):
    guest = start_standalone("-max-sessions", "2").guest

    def visit():
        session = guest.open_session(FIREFOX)
        running = len(guest.get("/admin/sessions").json["sessions"])
        assert guest.quit(session).status == 200
        return running

    assert max(concurrently(8, visit)) <= 2


def test_a_limit_of_zero_is_refused():
    result = run_gridlane("standalone", "-max-sessions", "0")
    assert (result.returncode, "max-sessions" in result.stderr) == (2, True)
