"""No request of one caller takes a working pool from everyone, and a broken pool is still found."""

import pytest

from harness import (
    COMMAND,
    CREATE,
    ROUTER_SECRET,
    STATUS,
    UPSTREAM_IDENTITY,
    capabilities,
    config,
    faults,
    pool,
    public_id,
)
from harness.placement import FIRST, pool_of, wait_for_metric

ALL_BUT_STATUS = r"^(?!GET \S*/status$)"
SELENIUM_HEADERS = {
    "Accept": "application/json",
    "Content-Type": "application/json;charset=UTF-8",
    "User-Agent": "selenium/4.38.0 (python linux)",
    "Connection": "keep-alive",
}
HARMLESS = {
    "goog:chromeOptions": {"args": ["--headless=new", "--no-sandbox"]},
    "selenoid:options": {"name": "pays", "labels": {"build": "17"}},
    "pageLoadStrategy": "normal",
}
MISSING_BINARY = {"goog:chromeOptions": {"binary": "/no/such/chrome"}}

# Each takes a client and its session. A pool that fails one of these is at fault itself.
PLAIN = {
    "a GET": lambda client, session: client.command(session, "/title"),
    "a GET of an element": lambda client, session: client.command(session, "/element/f.1A.d.2B.e.3/text"),
    "a DELETE": lambda client, session: client.delete(f"/session/{session}/cookie"),
    "Selenium's headers": lambda client, session: client.with_headers(SELENIUM_HEADERS).command(session),
    "a create": lambda client, _: client.create(),
    "a create with harmless options": lambda client, _: client.with_headers(SELENIUM_HEADERS).create(HARMLESS),
    "a Playwright upgrade": lambda client, _: client.try_websocket(),
}
# Any of these may be what made the pool fail.
UNUSUAL = {
    "a POST": lambda client, session: client.command(session, "/url", {"url": "about:blank"}),
    "a GET with a body": lambda client, session: client.request("GET", f"/session/{session}/url", {}),
    "another method": lambda client, session: client.request("PATCH", f"/session/{session}/url"),
    "a query": lambda client, session: client.command(session, "/url?x=1"),
    "a vendor's route": lambda client, session: client.command(session, "/acme/thing"),
    "an odd path": lambda client, session: client.command(session, "/cookie/%00%ff"),
    "an odd header": lambda client, session: client.with_headers({"Range": "bytes=9-1"}).command(session),
    "an unknown session": lambda client, _: client.command(public_id("a", "unknown")),
    "a session's WebSocket": lambda client, session: client.try_websocket(f"/session/{session}?x=1"),
    "a side route": lambda client, session: client.get(f"/clipboard/{session}"),
    "a stored file": lambda client, session: client.get(f"/video/{session}"),
    "a side route's WebSocket": lambda client, session: client.try_websocket(f"/vnc/{session}"),
    "a create with a binary": lambda client, _: client.create(MISSING_BINARY),
    "a create with a flag": lambda client, _: client.create({"goog:chromeOptions": {"args": ["--crash-test"]}}),
    "a create with a vendor's option": lambda client, _: client.create({"acme:thing": 1}),
    "a create with an odd header": lambda client, _: client.with_headers({"Content-Encoding": "gzip"}).create(),
    "a Playwright upgrade with a query": lambda client, _: client.try_websocket("/playwright/chrome/stable?x=%00"),
}
EACH_FAULT = pytest.mark.parametrize("fault", [faults.reply(503), faults.reset], ids=["503", "reset"])


@pytest.fixture
def backend(start_backend):
    return start_backend(secret=ROUTER_SECRET)


@pytest.fixture
def start(start_router, backend):
    def start(*flags, threshold=1):
        health = {"enabled": True, "cooldown": "1h", "failure_threshold": threshold}
        return start_router(config(pool("a", backend, health=health), upstream_identity=UPSTREAM_IDENTITY), *flags)

    return start


def is_healthy(router, pool_id="a"):
    return router.metric("gridlane_backend_available", backend=pool_id) == 1


def counts(router, send, session):
    """Whether a request counts against the pool. The verdict is in before the reply, so nothing is waited for."""
    before = router.metric("gridlane_backend_failures_total")
    send(router.alice, session)
    return router.metric("gridlane_backend_failures_total") > before


def those_that_count(router, requests, session):
    return [name for name, send in requests.items() if counts(router, send, session)]


def test_routes_that_selenwright_refuses_to_itself(start, backend):
    backend.file_upload = True
    router = start()
    session = router.alice.open_session()
    for path in ("/file", "/aerokube/clipboard", "/aerokube/download/report.txt"):
        reply = router.alice.command(session, path, {"file": "UEsFBg=="})
        assert (reply.status, reply.text, is_healthy(router)) == (401, "Unauthorized", True), path
    wait_for_metric(router, "gridlane_proxy_requests_total", 3, outcome="client_error")
    assert router.bob.create().status == 200


def test_a_token_that_selenwright_does_not_know(start):
    router = start()
    session = router.alice.open_session()
    for path in (f"/session/{session}", f"/vnc/{session}", f"/devtools/{session}/"):
        assert (router.alice.try_websocket(f"{path}?token=unknown").status, is_healthy(router)) == (401, True), path
    assert router.alice.try_websocket("/playwright/chrome/stable?token=unknown").status == 502
    assert is_healthy(router)


def test_a_request_that_outlasts_the_proxy_timeout(start, backend):
    router = start("-proxy-timeout", "300ms")
    session = router.alice.open_session()
    backend.intercept(faults.stall, on=ALL_BUT_STATUS)
    for send in (UNUSUAL["a POST"], PLAIN["a GET"], UNUSUAL["a side route"]):
        assert (send(router.alice, session).status, is_healthy(router)) == (504, True)
    wait_for_metric(router, "gridlane_proxy_requests_total", 3, outcome="error")

    backend.intercept(faults.reply(500), on=STATUS)
    assert (router.alice.command(session).status, is_healthy(router)) == (504, False)


def test_a_create_that_outlasts_the_attempt_timeout(start, backend):
    router = start("-session-attempt-timeout", "300ms")
    backend.intercept(faults.stall, on=CREATE)
    assert (router.alice.create(MISSING_BINARY).status, is_healthy(router)) == (503, True)
    assert (router.alice.create().status, is_healthy(router)) == (503, False)


@EACH_FAULT
def test_while_the_status_reads_well_only_plain_requests_count(start, backend, fault):
    router = start(threshold=100)
    session = router.alice.open_session()
    backend.intercept(fault, on=ALL_BUT_STATUS)

    assert those_that_count(router, PLAIN, session) == list(PLAIN)
    assert not backend.requests(STATUS)
    assert those_that_count(router, UNUSUAL, session) == []


@EACH_FAULT
def test_every_request_counts_against_a_pool_whose_status_fails_too(start, backend, fault):
    router = start(threshold=100)
    session = router.alice.open_session()
    backend.intercept(fault)
    assert those_that_count(router, UNUSUAL, session) == list(UNUSUAL)


def test_every_request_counts_against_a_pool_that_refuses_connections(start, backend):
    router = start(threshold=100)
    session = router.alice.open_session()
    backend.kill()
    assert those_that_count(router, PLAIN | UNUSUAL, session) == list(PLAIN | UNUSUAL)


@pytest.mark.parametrize("status", [401, 403, 408, 504])
def test_some_answers_need_a_failed_status_even_to_a_plain_command(start, backend, status):
    router = start()
    session = router.alice.open_session()
    backend.intercept(faults.reply(status), on=COMMAND)
    assert (router.alice.command(session).status, is_healthy(router)) == (status, True)

    backend.intercept(faults.reply(503), on=STATUS)
    router.alice.command(session)
    assert not is_healthy(router)


def test_which_status_reads_fail(start, backend):
    failed = {str(status): faults.reply(status) for status in (401, 403, 500, 503)}
    failed |= {"a reset": faults.reset, "silence": faults.stall}
    passed = {"no such route": faults.reply(404), "not a status": faults.reply(200, "<html>")}
    router = start(threshold=100)
    session = router.alice.open_session()
    backend.intercept(faults.reply(503), on=COMMAND)
    for name, answer in (passed | failed).items():
        interception = backend.intercept(answer, on=STATUS)
        assert counts(router, UNUSUAL["a POST"], session) == (name in failed), name
        interception.remove()


def test_an_unusual_create_that_only_another_pool_serves(start_router, start_backend):
    first, second = start_backend(), start_backend()
    first.intercept(faults.error(500, "session not created", "no chrome binary"), on=CREATE)
    router = start_router(config(pool("a", first, weight=FIRST, health={"enabled": True}), pool("b", second)))

    assert (pool_of(router.alice.open_session(MISSING_BINARY)), is_healthy(router)) == ("b", True)
    assert (pool_of(router.alice.open_session(HARMLESS)), is_healthy(router)) == ("b", False)


def test_a_creates_query_does_not_reach_the_pool(start_router, backend):
    start_router(config(pool("a", backend))).alice.post("/session?token=unknown", capabilities())
    assert [request.target for request in backend.requests(CREATE)] == ["/wd/hub/session"]
