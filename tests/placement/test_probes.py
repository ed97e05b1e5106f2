"""Active probes: health without traffic, load that came by another way, and sessions that ended unseen."""

import pytest

from harness import (
    COMMAND,
    CREATE,
    KINDS,
    ROUTER_SECRET,
    STATUS,
    UPSTREAM_IDENTITY,
    config,
    consistently,
    eventually,
    faults,
    pool,
)
from harness.placement import FIRST, enqueue, pool_of, served, spread, wait_for_metric

LISTING_KINDS = ["selenwright", "selenoid", "selenium-grid"]


def probed(pool_id, backend, weight=1, **health):
    return pool(pool_id, backend, weight=weight, health={"probe_interval": "200ms"} | health)


def wait_for_probes(backend, count):
    """Returns once `count` probes that began after the call have been acted on."""
    backend.wait_for_requests(STATUS, len(backend.requests(STATUS)) + count + 1)


def is_available(router):
    return router.metric("gridlane_backend_available", backend="a") == 1


def wait_until_out(router):
    wait_for_metric(router, "gridlane_backend_available", 0, backend="a")


@pytest.mark.parametrize("kind", KINDS)
def test_a_pool_that_dies_is_taken_out_and_returns_with_no_traffic(start_backend, start_router, kind):
    backend = start_backend(kind)
    router = start_router(config(probed("a", backend, FIRST, cooldown="1h"), pool("b", start_backend())))
    wait_for_probes(backend, 1)
    assert is_available(router)
    assert backend.last().path == "/status"

    backend.kill()
    router.wait_for_log("backend unhealthy", backend="a")
    assert spread(router.alice, 3) == {"b": 3}
    assert router.metric("gridlane_failovers_total") == 0

    backend.restart()
    eventually(lambda: is_available(router), "the pool to return")
    assert pool_of(router.alice.open_session()) == "a"


@pytest.mark.parametrize(
    "fault",
    [faults.reply(500), faults.reply(401), faults.reply(200, "<html>"), faults.reset, faults.stall],
    ids=["500", "401", "not a status", "reset", "silence"],
)
def test_what_fails_a_probe(start_router, backend, fault):
    backend.intercept(fault, on=STATUS)
    wait_until_out(start_router(config(probed("a", backend))))


def test_failed_probes_count_towards_the_threshold(start_router, backend):
    backend.intercept(faults.reply(500), on=STATUS, times=2)
    router = start_router(config(probed("a", backend, failure_threshold=3)))
    wait_for_probes(backend, 3)
    assert not router.logs("backend unhealthy")
    backend.intercept(faults.reply(500), on=STATUS, times=3)
    router.wait_for_log("backend unhealthy", backend="a")


def test_the_cooldown_alone_does_not_bring_a_probed_pool_back(start_router, backend):
    failing = backend.intercept(faults.reply(500), on=STATUS)
    router = start_router(config(probed("a", backend, cooldown="50ms")))
    wait_until_out(router)
    consistently(lambda: not is_available(router), "the pool's absence")
    assert router.alice.create().error == (503, "session not created")
    failing.remove()
    eventually(lambda: is_available(router), "the pool to return")


def test_a_pool_that_traffic_tripped_serves_its_cooldown_despite_good_probes(start_router, backend):
    router = start_router(config(probed("a", backend, cooldown="1h")))
    backend.intercept(faults.reply(503), on=COMMAND)
    router.alice.command(router.alice.open_session())
    wait_for_probes(backend, 2)
    assert not is_available(router)


def test_a_good_probe_wakes_a_waiter(start_router, backend):
    backend.kill()
    router = start_router(config(probed("a", backend), queue={}))
    wait_until_out(router)
    waiter = enqueue(router, router.alice)
    backend.restart()
    served(waiter)


@pytest.mark.parametrize("kind", LISTING_KINDS)
def test_a_pool_that_reports_itself_full_is_healthy_and_is_not_asked(start_backend, start_router, kind):
    full = start_backend(kind, capacity=2)
    outsiders = [full.add_session() for _ in range(2)]
    router = start_router(config(probed("a", full, FIRST), pool("b", start_backend())))
    wait_for_probes(full, 1)
    assert spread(router.alice, 3) == {"b": 3}
    assert not full.requests(CREATE)
    assert is_available(router)

    full.drop_session(outsiders[0])
    wait_for_probes(full, 1)
    assert pool_of(router.alice.open_session()) == "a"


def test_load_that_came_by_another_way_counts_against_max_sessions(start_backend, start_router, backend):
    for _ in range(2):
        backend.add_session()
    router = start_router(config(probed("a", backend, FIRST) | {"max_sessions": 3}, pool("b", start_backend())))
    wait_for_probes(backend, 1)
    assert spread(router.alice, 4) == {"a": 1, "b": 3}


@pytest.mark.parametrize("kind", LISTING_KINDS)
def test_a_dropped_session_frees_its_slot_within_three_probes(start_backend, start_router, kind):
    backend = start_backend(kind)
    router = start_router(config(probed("a", backend)))
    dropped, _kept = router.alice.open_session(), router.alice.open_session()
    backend.drop_session(dropped)
    wait_for_probes(backend, 3)
    assert router.alice.active_sessions() == 1


def test_a_status_that_lists_no_sessions_frees_none(start_backend, start_router):
    driver = start_backend("driver")
    router = start_router(config(probed("a", driver)))
    router.alice.open_session()
    wait_for_probes(driver, 3)
    assert router.alice.active_sessions() == 1


def test_a_probe_carries_the_routers_identity_and_the_endpoints_path(start_backend, start_router):
    backend = start_backend(secret=ROUTER_SECRET, base_path="/farm")
    router = start_router(config(probed("a", backend), upstream_identity=UPSTREAM_IDENTITY))
    wait_for_probes(backend, 1)
    assert is_available(router)
    assert backend.last("/farm/status").headers["X-Forwarded-User"] == "gridlane"


def test_a_reload_starts_and_stops_probes(start_backend, start_router, backend):
    other = start_backend()
    router = start_router(config(pool("a", backend, health={"enabled": True}), probed("b", other)))
    wait_for_probes(other, 1)
    assert not backend.requests()

    router.reload(config(probed("a", backend), pool("b", other)))
    wait_for_probes(backend, 1)
    settled = len(other.requests())
    wait_for_probes(backend, 2)
    assert len(other.requests()) == settled
