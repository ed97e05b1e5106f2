"""A request that comes back to its router, and the methods that only a forward proxy needs."""

import pytest
from modes import GUESTS, MODES
from page_headers import send

from harness import COMMAND, CREATE, config, pool, public_id
from harness.load import assert_echoes


def leading_to(endpoint, **fields):
    return config(pool("a", endpoint, **fields), guest=GUESTS)


def creates_received(router):
    return router.metric("gridlane_http_requests_total", method="POST")


@pytest.mark.parametrize("length", [1, 2])
def test_a_loop_ends_at_its_first_return(start_router, backend, length):
    routers = [start_router(leading_to(backend)) for _ in range(length)]
    for router, following in zip(routers, [*routers[1:], routers[0]], strict=True):
        router.reload(leading_to(following.url))
    first, nested = routers[0], "abc"
    for _ in range(10):
        nested = public_id("a", nested)

    assert first.guest.create().error[0] == 508
    assert creates_received(first) <= 2
    assert first.guest.try_websocket().status == 508
    assert first.guest.command(nested).error[0] == 508
    assert send(first.guest, f"WS /session/{nested}/se/bidi").status == 508


def test_a_create_passes_over_a_pool_that_is_the_router_itself(start_router, backend):
    router = start_router(leading_to(backend))
    router.reload(config(pool("self", router.url, weight=100), pool("a", backend), guest=GUESTS))

    assert all(router.guest.open_session().startswith(public_id("a", "")) for _ in range(5))


def test_a_chain_of_two_routers_with_one_config_works(start_router, backend):
    inner = start_router(leading_to(backend))
    outer = start_router(leading_to(inner.url))
    client = outer.guest.with_headers({"Via": "1.1 balancer"})

    session = client.open_session()
    assert client.command(session).status == 200
    with client.websocket(f"/session/{session}/se/bidi") as tunnel:
        assert_echoes(tunnel)
    assert client.quit(session).status == 200

    for request in backend.last(CREATE), backend.last(COMMAND):
        hops = [hop.strip() for line in request.headers.get_all("Via") for hop in line.split(",")]
        assert (hops[0], len(set(hops))) == ("1.1 balancer", 3)


def test_the_routers_entry_is_found_among_others(router, backend):
    session = router.alice.open_session()
    own = backend.last(CREATE).headers["Via"]

    for via in own, f"1.0 before, {own}", f"{own},1.1 after (a comment)":
        returned = router.alice.with_headers({"Via": via})
        assert returned.create().error[0] == returned.command(session).error[0] == 508
    assert (len(backend.requests(CREATE)), backend.requests(COMMAND)) == (1, [])


@pytest.mark.parametrize("mode", MODES)
def test_trace_and_connect_reach_no_pool(deploy, mode):
    grid = deploy(mode)
    session = grid.owner.open_session()
    targets = [f"/session/{session}/url", f"/video/{session}", "/history/settings"]
    requests = [(method, target) for method in ("TRACE", "CONNECT") for target in targets]
    traffic = grid.traffic()

    for method, target in [*requests, ("CONNECT", grid.router.address())]:
        with grid.owner.raw() as connection:
            connection.send_head(method, target)
            assert connection.reply().status in (400, 403, 405, 501), (method, target)
    assert grid.traffic() == traffic
