"""Without a queue, a request waits for a full pool. Once nobody wants its answer, it must lose its place."""

import pytest

from harness import CREATE, PLAYWRIGHT, config, eventually, pool, upstream_id
from harness.placement import served, wait_for_metric

HANDSHAKE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Key": "A" * 22 + "==",
    "Sec-WebSocket-Version": "13",
}


def begin_create(client):
    return client.begin_create()


def begin_playwright(client):
    connection = client.raw()
    connection.send_head("GET", "/playwright/chrome/stable", HANDSHAKE)
    return connection


EACH_PROTOCOL = pytest.mark.parametrize("begin", [begin_create, begin_playwright])


@pytest.fixture
def start_full(start_backend, start_router, authority):
    """A router, its one pool, and bob's session that fills the pool."""

    def start(*flags, kind="selenwright", https=False):
        backend = start_backend(kind, capacity=1, tls=authority.server_context() if https else None)
        trust = {"ca_file": authority.ca_file} if https else None
        watched = pool("a", backend, tls=trust, health={"enabled": True, "cooldown": "1h"})
        router = start_router(config(watched), *flags)
        return router, backend, router.bob.open_session()

    return start


def wait_for_waiters(router, backend, begin, count):
    """Each holds a place beside bob's session. A create waits at no pool that could not see it leave."""
    wait_for_metric(router, "gridlane_backend_sessions", 1 + count)
    at_pool = count if begin is begin_playwright or backend.kind == "selenium-grid" else 0
    eventually(lambda: backend.queued == at_pool, f"{at_pool} requests to wait at the pool")


@pytest.mark.parametrize(
    ("begin", "kind", "https"),
    [
        (begin_create, "selenwright", False),
        (begin_create, "selenwright", True),
        (begin_create, "selenoid", False),
        (begin_create, "selenium-grid", False),
        (begin_playwright, "selenwright", False),
        (begin_playwright, "selenwright", True),
    ],
)
def test_ten_that_left_get_no_browser_before_one_that_stayed(start_full, begin, kind, https):
    router, backend, holder = start_full(kind=kind, https=https)
    leavers = [begin(router.alice) for _ in range(10)]
    wait_for_waiters(router, backend, begin, 10)

    for leaver in leavers:
        leaver.close()

    wait_for_waiters(router, backend, begin, 0)
    stayer = router.alice.begin_create()
    wait_for_waiters(router, backend, begin_create, 1)
    router.bob.quit(holder)
    session = served(stayer)
    assert backend.created == [upstream_id(holder), upstream_id(session)]
    wait_for_metric(router, "gridlane_backend_sessions", 1)
    assert router.metric("gridlane_orphans_total") == 0
    assert not router.logs("backend unhealthy")


@EACH_PROTOCOL
def test_an_attempt_that_timed_out_loses_its_place(start_full, begin):
    router, backend, holder = start_full("-session-attempt-timeout", "1s")
    with begin(router.alice) as waiter:
        assert waiter.reply().error == (503, "session not created")

    wait_for_waiters(router, backend, begin, 0)

    router.bob.quit(holder)
    wait_for_metric(router, "gridlane_backend_sessions", 0)
    assert backend.created == [upstream_id(holder)]


@pytest.mark.parametrize(("begin", "kind"), [(begin_create, "selenium-grid"), (begin_playwright, "selenwright")])
def test_a_browser_that_starts_just_as_its_client_leaves_is_ended(start_full, begin, kind):
    router, backend, holder = start_full(kind=kind)
    waiting = []

    def make_room_on_leaving(exchange):
        if "X-Selenwright-No-Wait" not in exchange.request.headers:
            waiting.append(exchange)
            eventually(lambda: exchange.peer_left, "the router to close its half")
            backend.drop_session(holder)

    backend.intercept(make_room_on_leaving, on=f"{CREATE}|{PLAYWRIGHT}")
    with begin(router.alice):
        eventually(lambda: waiting, "the request to wait at the pool")

    eventually(lambda: len(backend.created) == 2 and not backend.sessions, "the late browser to start and end")
    assert router.alice.active_sessions() == 0
