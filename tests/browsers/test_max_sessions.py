"""`-max-sessions` limits the browsers that run at once, of whatever name, and the rest wait."""

import os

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


def test_as_in_selenium_the_cores_cap_it_where_override_is_false(stand_ins, serve):
    one_core = ["/usr/bin/taskset", "--cpu-list", str(min(os.sched_getaffinity(0)))]
    capped = serve("--max-sessions", "2", "--override-max-sessions", "false", wrapper=one_core)
    free = serve("--max-sessions", "2", "--override-max-sessions", "true", wrapper=one_core)

    for grid, count in (capped, 1), (free, 2):
        for _ in range(count):
            grid.client.open_session(FIREFOX)
        with enqueue(grid.front, grid.client, FIREFOX) as waiter:
            assert_still_waiting(waiter)
