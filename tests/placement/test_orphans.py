"""A browser that starts when nobody waits for it any more is deleted."""

import pytest

from harness import (
    CREATE,
    KINDS,
    PLAYWRIGHT,
    QUIT,
    ROUTER_SECRET,
    UPSTREAM_IDENTITY,
    config,
    eventually,
    faults,
    pool,
    user,
)
from harness.placement import FIRST, pool_of, wait_for_metric

IMPATIENT = ("-session-attempt-timeout", "1s")


def hold(backend, on=CREATE):
    gate = faults.Gate()
    backend.intercept(gate, on=on, times=1)
    return gate


def walk_away(router, gate):
    """Alice leaves while the backend is still starting her browser."""
    with router.alice.begin_create():
        gate.wait_for()
    router.wait_for_log("http request", status=499)


def assert_deleted_once_it_starts(router, backend, gate):
    gate.open()
    router.wait_for_log("orphan deleted", backend="a")
    assert len(backend.created) == 1
    assert not backend.sessions
    wait_for_metric(router, "gridlane_orphans_total", 1, backend="a", outcome="deleted")
    wait_for_metric(router, "gridlane_backend_sessions", 0, backend="a")


@pytest.mark.parametrize("kind", KINDS)
def test_after_the_client_left(start_backend, start_router, kind):
    backend = start_backend(kind)
    router, gate = start_router(config(pool("a", backend))), hold(backend)
    walk_away(router, gate)
    assert_deleted_once_it_starts(router, backend, gate)


def test_after_the_attempt_timed_out_and_another_pool_served(start_backend, start_router, backend):
    router = start_router(config(pool("a", backend, weight=FIRST), pool("b", start_backend())), *IMPATIENT)
    gate = hold(backend)
    session = router.alice.open_session()
    assert pool_of(session) == "b"
    assert_deleted_once_it_starts(router, backend, gate)
    assert router.alice.command(session).status == 200
    assert router.alice.active_sessions() == 1


def test_after_the_create_failed_for_good(start_router, backend):
    router, gate = start_router(config(pool("a", backend)), *IMPATIENT), hold(backend)
    assert router.alice.create().error == (503, "session not created")
    assert_deleted_once_it_starts(router, backend, gate)


def test_after_a_reload_removed_the_pool(start_backend, router, backend):
    gate = hold(backend)
    walk_away(router, gate)
    router.reload(config(pool("b", start_backend())))
    gate.open()
    backend.wait_for_requests(QUIT)
    eventually(lambda: not backend.sessions, "the orphan to end")


def test_the_delete_is_made_as_the_owner_with_the_pools_credentials(start_backend, start_router):
    backend = start_backend(secret=ROUTER_SECRET, credentials=("hub", "hub-password"))
    credentials = {"username_ref": "env:HUB_USER", "password_ref": "env:HUB_PASSWORD"}
    router = start_router(
        config(pool("a", backend, credentials=credentials), upstream_identity=UPSTREAM_IDENTITY),
        env={"HUB_USER": "hub", "HUB_PASSWORD": "hub-password"},
    )
    gate = hold(backend)
    walk_away(router, gate)
    assert_deleted_once_it_starts(router, backend, gate)
    assert backend.last(QUIT).headers["X-Forwarded-User"] == "alice"


def test_an_abandoned_attempt_frees_the_quota_at_once_and_the_pool_when_it_ends(start_router, backend):
    router = start_router(config(pool("a", backend, max_sessions=1), users=[user("alice", 1)]))
    gate = hold(backend)
    walk_away(router, gate)
    assert router.alice.active_sessions() == 0
    assert router.alice.create().status == 503
    assert_deleted_once_it_starts(router, backend, gate)
    assert router.alice.create().status == 200


def test_no_other_pool_is_tried_for_a_client_that_left(start_backend, start_router, backend):
    spare = start_backend()
    router = start_router(config(pool("a", backend, weight=FIRST), pool("b", spare)))
    gate = hold(backend)
    backend.intercept(faults.reply(503), on=CREATE)
    walk_away(router, gate)
    gate.open()
    wait_for_metric(router, "gridlane_backend_sessions", 0)
    assert not spare.requests(CREATE)
    assert not backend.requests(QUIT)


def test_an_orphan_that_cannot_be_deleted_is_counted_as_lost(router, backend):
    gate = hold(backend)
    backend.intercept(faults.reply(503), on=QUIT)
    walk_away(router, gate)
    gate.open()
    wait_for_metric(router, "gridlane_orphans_total", 1, backend="a", outcome="lost")


def test_a_playwright_browser_that_starts_too_late_loses_its_tunnel(start_router, backend):
    router, gate = start_router(config(pool("a", backend)), *IMPATIENT), hold(backend, on=PLAYWRIGHT)
    assert router.alice.try_websocket().status == 503
    gate.open()
    eventually(lambda: backend.created and not backend.sessions, "the late browser to start and end")
    wait_for_metric(router, "gridlane_backend_sessions", 0)
