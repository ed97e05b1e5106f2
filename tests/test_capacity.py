"""Full pools: those at their `max_sessions`, and those that say so themselves."""

from collections import Counter

import pytest

from harness import CREATE, PLAYWRIGHT, concurrently, config, eventually, faults, pool
from harness.backend import NO_WAIT_HEADERS
from harness.placement import FIRST, assert_still_waiting, pool_of, served, spread, wait_for_metric

KINDS_THAT_FILL = ["selenwright", "selenoid", "selenium-grid"]
STRICT_HEALTH = {"enabled": True, "cooldown": "1h"}


def test_a_pool_at_max_sessions_is_skipped_without_being_asked(start_backend, start_router, backend):
    router = start_router(config(pool("a", backend, weight=FIRST, max_sessions=2), pool("b", start_backend())))
    assert spread(router.alice, 5) == {"a": 2, "b": 3}
    assert len(backend.requests(CREATE)) == 2


def test_with_every_pool_at_max_sessions_the_answer_is_503(start_router, backend):
    router = start_router(config(pool("a", backend, max_sessions=1)))
    session = router.alice.open_session()
    assert router.bob.create().error == (503, "session not created")
    assert router.bob.try_websocket().status == 503
    assert router.bob.active_sessions() == 0
    assert router.metric("gridlane_refusals_total", reason="capacity") == 2
    router.alice.quit(session)
    assert router.bob.create().status == 200


def test_a_burst_never_overshoots(start_backend, start_router):
    small, large = start_backend(), start_backend()
    router = start_router(config(pool("a", small, max_sessions=3), pool("b", large, max_sessions=7)))
    statuses = Counter(reply.status for reply in concurrently(40, router.alice.create))
    assert statuses == {200: 10, 503: 30}
    assert (small.peak, large.peak) == (3, 7)


def test_a_browser_that_is_still_starting_takes_a_slot(start_router, backend):
    router, gate = start_router(config(pool("a", backend, max_sessions=1))), faults.Gate()
    backend.intercept(gate, on=CREATE, times=1)
    starting = router.alice.begin_create()
    gate.wait_for()
    assert router.bob.create().status == 503
    gate.open()
    served(starting)


def test_a_playwright_tunnel_takes_a_slot_until_it_closes(start_router, backend):
    router = start_router(config(pool("a", backend, max_sessions=1)))
    with router.alice.playwright()[0]:
        assert router.bob.create().status == 503
    wait_for_metric(router, "gridlane_backend_sessions", 0)
    assert router.bob.create().status == 200


def test_a_session_that_ended_unseen_does_not_keep_the_pool_full(start_router, backend):
    router = start_router(config(pool("a", backend, max_sessions=1)))
    backend.drop_session(router.alice.open_session())
    assert router.bob.create().status == 200


def test_a_reload_changes_the_limit_and_keeps_the_count(start_router, backend):
    router = start_router(config(pool("a", backend, max_sessions=2)))
    first, second = router.alice.open_session(), router.alice.open_session()
    router.reload(config(pool("a", backend, max_sessions=1)))
    assert router.alice.command(second).status == 200
    router.alice.quit(first)
    assert router.alice.create().status == 503
    router.reload(config(pool("a", backend, max_sessions=2)))
    assert [router.alice.create().status for _ in range(2)] == [200, 503]


@pytest.mark.parametrize("kind", KINDS_THAT_FILL)
def test_a_pool_that_others_filled_is_passed_over_and_stays_healthy(start_backend, start_router, kind):
    full = start_backend(kind, capacity=1)
    outsider = full.add_session()
    router = start_router(config(pool("a", full, weight=FIRST, health=STRICT_HEALTH), pool("b", start_backend())))
    assert spread(router.alice, 3) == {"b": 3}
    assert full.queued == 0
    assert router.metric("gridlane_backend_available", backend="a") == 1
    full.drop_session(outsider)
    eventually(lambda: pool_of(router.alice.open_session()) == "a", "the pool to be used again")


@pytest.mark.parametrize("kind", NO_WAIT_HEADERS)
def test_attempts_ask_not_to_wait_in_the_pools_own_way(start_backend, start_router, kind):
    backend = start_backend(kind)
    router = start_router(config(pool("a", backend), pool("b", backend)))
    router.alice.open_session()
    assert router.alice.try_websocket().status == 101
    assert NO_WAIT_HEADERS[kind] in backend.last(CREATE).headers
    assert NO_WAIT_HEADERS[kind] in backend.last(PLAYWRIGHT).headers


@pytest.mark.parametrize("kind", KINDS_THAT_FILL)
def test_without_a_queue_a_create_waits_at_a_full_pool(start_backend, start_router, kind):
    full, broken = start_backend(kind, capacity=1), start_backend()
    outsider = full.add_session()
    broken.kill()
    router = start_router(config(pool("a", full, weight=FIRST), pool("b", broken)))
    waiter = router.alice.begin_create()
    eventually(lambda: full.queued == 1, "the create to wait at the pool")
    assert_still_waiting(waiter)
    full.drop_session(outsider)
    assert pool_of(served(waiter)) == "a"


@pytest.mark.parametrize("kind", KINDS_THAT_FILL)
def test_a_wait_at_a_full_pool_that_times_out_is_no_health_failure(start_backend, start_router, kind):
    full = start_backend(kind, capacity=1)
    outsider = full.add_session()
    router = start_router(config(pool("a", full, health=STRICT_HEALTH)), "-session-attempt-timeout", "1s")
    assert router.alice.create().error == (503, "session not created")
    assert router.metric("gridlane_backend_available", backend="a") == 1
    full.drop_session(outsider)
    router.wait_for_log("orphan deleted")
    assert not full.sessions


def test_a_full_pool_that_will_not_wait_stays_healthy(start_backend, start_router):
    full = start_backend(capacity=0, disable_queue=True)
    router = start_router(config(pool("a", full, health=STRICT_HEALTH)))
    assert "queue is full" in router.alice.create().message
    assert router.metric("gridlane_backend_available", backend="a") == 1
