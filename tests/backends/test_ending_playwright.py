"""A DELETE ends a Playwright session, by the pool's route for that."""

import pytest

from harness import QUIT, ROUTER_SECRET, UPSTREAM_IDENTITY, close_code, config, eventually, faults, pool
from harness.load import assert_echoes
from harness.redis import wait_for_count

ROUTES = {"/playwright/session": 204, "/session": 200, "/wd/hub/session": 200}
OWN_ROUTE = "^DELETE /playwright/session/"


@pytest.fixture
def backend(start_backend):
    return start_backend(secret=ROUTER_SECRET)


@pytest.fixture
def router(start_router, backend):
    return start_router(config(pool("a", backend), upstream_identity=UPSTREAM_IDENTITY))


def assert_ended(tunnel, backend, *routers):
    close_code(tunnel)
    wait_for_count(0, *routers)
    eventually(lambda: not backend.sessions, "the browser to end")
    assert backend.miscounted == 0


@pytest.mark.parametrize("route", ROUTES)
def test_the_owner_ends_it(router, backend, route):
    tunnel, session = router.alice.playwright()

    reply = router.alice.delete(f"{route}/{session}")

    assert reply.status == ROUTES[route]
    assert reply.body == b"" if reply.status == 204 else reply.json == {"value": None}
    [sent] = backend.requests(QUIT)
    assert (sent.target, sent.headers["X-Forwarded-User"]) == (f"/playwright/session/{session}", "alice")
    assert_ended(tunnel, backend, router)


@pytest.mark.parametrize("route", ["/playwright/session", "/session"])
def test_the_pools_refusal_of_another_user_is_relayed(router, backend, route):
    tunnel, session = router.alice.playwright()

    assert router.bob.delete(f"{route}/{session}").status == 403
    assert router.guest.delete(f"{route}/{session}").status == 401

    assert [request.headers["X-Forwarded-User"] for request in backend.requests(OWN_ROUTE)] == ["bob"]
    assert_echoes(tunnel)
    assert router.alice.active_sessions() == 1


@pytest.mark.parametrize(("caller", "answer"), [("alice", 404), ("admin", 404), ("alice", 405), ("alice", 200)])
def test_a_pool_without_that_route_loses_the_tunnel_but_not_to_a_stranger(router, backend, caller, answer):
    backend.intercept(faults.reply(answer, "no such route"), on=OWN_ROUTE)
    tunnel, session = router.alice.playwright()
    assert router.bob.delete(f"/playwright/session/{session}").status in (403, 404)
    assert_echoes(tunnel)

    assert getattr(router, caller).delete(f"/playwright/session/{session}").status == 204

    assert_ended(tunnel, backend, router)


def test_a_webdriver_session_or_an_ended_one_is_404(router, backend):
    tunnel, ended = router.alice.playwright()
    tunnel.close()
    assert_ended(tunnel, backend, router)
    session = router.alice.open_session()

    for stranger in session, ended:
        assert router.alice.delete(f"/playwright/session/{stranger}").status == 404

    assert router.alice.command(session).status == 200
    assert router.alice.active_sessions() == 1


@pytest.mark.parametrize("route", ["/playwright/session", "/session"])
def test_another_replica_of_the_store_ends_it(start_replicas, backend, route):
    first, second = start_replicas(2, pool("a", backend), upstream_identity=UPSTREAM_IDENTITY)
    tunnel, session = first.alice.playwright()
    eventually(lambda: second.alice.get("/sessions").json["sessions"], "the session to be listed")

    assert second.alice.delete(f"{route}/{session}").status == ROUTES[route]

    assert_ended(tunnel, backend, first, second)


def test_so_does_a_replica_that_has_never_heard_of_it(router, start_router, backend):
    other = start_router(config(pool("a", backend), upstream_identity=UPSTREAM_IDENTITY))
    tunnel, session = router.alice.playwright()

    assert other.alice.delete(f"/playwright/session/{session}").status == 204

    assert_ended(tunnel, backend, router)
