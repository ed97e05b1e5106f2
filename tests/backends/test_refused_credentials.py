"""A pool that refuses the router's credentials must not make a client blame its own."""

import pytest

from harness import CREATE, PLAYWRIGHT, ROUTER_SECRET, UPSTREAM_IDENTITY, config, faults, password, pool
from harness.ggr import chrome, host

CAUSE = "refused the router's credentials"


@pytest.fixture
def backend(start_backend):
    return start_backend(secret=ROUTER_SECRET)


@pytest.fixture
def router(start_router, backend):
    return start_router(config(pool("north", backend), upstream_identity=UPSTREAM_IDENTITY))


def assert_names_the_cause(reply):
    assert reply.status == 502
    assert CAUSE in reply.message
    assert "north" in reply.message
    assert "WWW-Authenticate" not in reply.headers
    assert ROUTER_SECRET not in reply.text


@pytest.mark.parametrize("status", [401, 403])
def test_on_a_create_or_playwright_upgrade(router, backend, status):
    backend.intercept(faults.reply(status, "no", {"WWW-Authenticate": "Basic"}), on=f"{CREATE}|{PLAYWRIGHT}")
    assert_names_the_cause(router.alice.create())
    assert_names_the_cause(router.alice.try_websocket())


@pytest.mark.parametrize("refusal", ["a new secret", "403"])
def test_on_every_route_once_the_status_is_refused_too(router, backend, refusal):
    alice = router.alice
    session = alice.open_session()
    if refusal == "403":
        backend.intercept(faults.reply(403))
    else:
        backend.secret = "rotated"

    assert_names_the_cause(alice.create())
    assert_names_the_cause(alice.command(session))
    assert_names_the_cause(alice.command(session, "/url", {"url": "about:blank"}))
    assert_names_the_cause(alice.get(f"/video/{session}"))
    assert_names_the_cause(alice.try_websocket(f"/session/{session}"))
    assert_names_the_cause(alice.try_websocket(f"/vnc/{session}"))
    assert_names_the_cause(alice.quit(session))
    assert alice.active_sessions() == 1


def test_a_refusal_of_the_caller_is_relayed(router):
    bob, session = router.bob, router.alice.open_session()
    replies = bob.command(session), bob.get(f"/clipboard/{session}"), bob.try_websocket(f"/vnc/{session}")
    assert [(reply.status, reply.text) for reply in replies] == [(403, "Forbidden")] * 3


def test_a_status_that_fails_in_another_way_blames_no_credentials(router, backend):
    session = router.alice.open_session()
    backend.intercept(faults.reply(500), on="/status$")
    assert router.bob.command(session).status == 403


def test_in_ggr_mode_it_is_a_500(site, start_backend):
    hub = start_backend("selenoid", credentials=("team", "right"))
    reply = site.serve(chrome(host(hub, username="team", password="outdated"))).alice.create()
    assert reply.status == 500
    assert CAUSE in reply.message
    assert "outdated" not in reply.text
    assert password("alice") not in reply.text
