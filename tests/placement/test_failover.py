"""A create or Playwright upgrade that one pool fails goes on to the next."""

import json
import random

import pytest

from harness import CREATE, PLAYWRIGHT, capabilities, config, faults, pool, upstream_id
from harness.placement import FIRST, pool_of, wait_for_metric

START = f"{CREATE}|{PLAYWRIGHT}"
STRICT_HEALTH = {"enabled": True, "cooldown": "1h"}

# Each fault, and the reason under which its failover is counted.
FAULTS = {
    "reset": (faults.reset, "error"),
    "not HTTP": (faults.garbage, "error"),
    "500": (faults.reply(500), "failure"),
    "502": (faults.reply(502, ""), "failure"),
    "503": (faults.error(503), "failure"),
    "429": (faults.reply(429), "failure"),
    "401": (faults.reply(401), "failure"),
    "403": (faults.reply(403), "failure"),
    "browser's 500": (faults.error(500, "session not created"), "rejected"),
    "lacks the browser": (faults.error(400, message="Requested environment is not available"), "unsupported"),
    "full": (faults.error(500, message="Too Many Requests"), "full"),
    "full, with its queue off": (faults.error(500, message="queue is full"), "full"),
}


@pytest.fixture(params=["webdriver", "playwright"])
def start_session(request):
    """Asks for a browser in one protocol, and returns the reply."""
    if request.param == "webdriver":
        return lambda client, region=None: client.create({"gridlane:region": region} if region else {})
    return lambda client, region=None: client.try_websocket(
        "/playwright/chrome/stable" + (f"?region={region}" if region else "")
    )


def serving_pool(reply):
    return pool_of(reply.headers["X-Selenwright-Session-ID"] if reply.status == 101 else reply.session_id)


@pytest.fixture
def spare(start_backend):
    return start_backend()


@pytest.fixture
def start_pair(start_router, backend, spare):
    """`backend` is pool `a` and is tried first; `spare` is pool `b`."""
    return lambda *flags, **fields: start_router(
        config(pool("a", backend, weight=FIRST, **fields), pool("b", spare, **fields)), *flags
    )


def test_each_fault_moves_the_request_on(start_pair, backend, start_session):
    for name, (fault, reason) in FAULTS.items():
        # A router remembers a full pool for a moment, and would not try it first again.
        router = start_pair()
        backend.intercept(fault, on=START, times=1)
        assert serving_pool(start_session(router.alice)) == "b", name
        assert router.metric("gridlane_failovers_total", backend="a", reason=reason) == 1, name
    assert len(backend.requests(START)) == len(FAULTS)


def test_a_dead_pool_is_passed_over_and_holds_no_slot(start_pair, backend, start_session):
    router = start_pair()
    backend.kill()
    assert serving_pool(start_session(router.alice)) == "b"
    assert router.metric("gridlane_backend_sessions", backend="a") == 0
    router.wait_for_log("session attempt failed", backend="a")


def test_a_pool_that_does_not_answer_in_time_is_passed_over(start_pair, backend, start_session):
    router = start_pair("-session-attempt-timeout", "1s")
    backend.intercept(faults.stall, on=START)
    assert serving_pool(start_session(router.alice)) == "b"
    assert router.metric("gridlane_failovers_total", backend="a", reason="timeout") == 1


@pytest.mark.parametrize("fault", [faults.truncate, faults.reply(200, "Welcome!"), faults.reply(200, {"value": {}})])
def test_a_success_without_a_session_is_a_failure(start_pair, backend, fault):
    backend.intercept(fault, on=CREATE)
    assert pool_of(start_pair().alice.open_session()) == "b"


def test_the_session_works_on_the_pool_that_served_it(start_pair, backend, spare):
    router = start_pair()
    backend.intercept(faults.reply(503), on=CREATE)
    session = router.alice.open_session()
    assert list(spare.sessions) == [upstream_id(session)]
    assert router.alice.command(session).status == 200
    assert router.alice.active_sessions() == 1
    router.wait_for_log("session created", backend="b", attempts=2)


def test_a_playwright_tunnel_is_named_for_the_pool_that_served_it(start_pair, backend, spare):
    backend.intercept(faults.reply(503), on=PLAYWRIGHT)
    tunnel, session = start_pair().alice.playwright()
    with tunnel:
        tunnel.send("hello")
        assert tunnel.recv() == "hello"
        assert list(spare.sessions) == [session]


@pytest.mark.parametrize(("size", "chunked"), [(70_000, False), (70_000, True), (63 << 20, False)])
def test_a_large_body_is_sent_whole_to_each_pool(start_pair, backend, spare, size, chunked):
    router = start_pair()
    backend.intercept(faults.reply(503), on=CREATE)
    extension = random.Random(1).randbytes(size // 2).hex()
    body = json.dumps(capabilities({"goog:chromeOptions": {"extensions": [extension]}})).encode()
    reply = router.alice.post("/session", iter([body[:1000], body[1000:]]) if chunked else body)
    assert pool_of(reply.session_id) == "b"
    assert [attempt.last(CREATE).body == body for attempt in (backend, spare)] == [True, True]


def test_an_invalid_request_is_answered_at_once(start_pair, backend, spare, start_session):
    router = start_pair(health=STRICT_HEALTH)
    backend.intercept(faults.error(400, "invalid argument", "no such option"), on=START)
    reply = start_session(router.alice)
    assert reply.error == (400, "invalid argument")
    assert "no such option" in reply.message
    assert not spare.requests(START)
    assert router.alice.active_sessions() == 0
    assert router.metric("gridlane_backend_available", backend="a") == 1


def test_when_all_fail_the_last_status_stands_and_each_attempt_is_listed(start_backend, start_router, start_session):
    dead, broken, limited = start_backend(), start_backend(), start_backend()
    dead.kill()
    broken.intercept(faults.error(500, message="no space left on device"), on=START)
    limited.intercept(faults.reply(429, "slow down"), on=START)
    pools = pool("alpha", dead, weight=FIRST), pool("bravo", broken, weight=10), pool("charlie", limited)
    router = start_router(config(*pools))

    reply = start_session(router.alice)

    assert reply.error == (429, "session not created")
    positions = [reply.message.index(part) for part in ("alpha", "bravo", "no space left", "charlie", "slow down")]
    assert positions == sorted(positions)
    assert [len(backend.requests(START)) for backend in (broken, limited)] == [1, 1]
    assert router.alice.active_sessions() == 0
    assert router.metric("gridlane_backend_sessions") == 0
    assert router.metric("gridlane_refusals_total", reason="failed") == 1


@pytest.mark.parametrize(("last_fault", "status"), [(faults.reset, 502), (faults.stall, 503)])
def test_the_status_when_the_last_pool_gives_none(start_pair, backend, spare, last_fault, status):
    backend.intercept(faults.reply(500), on=CREATE)
    spare.intercept(last_fault, on=CREATE)
    assert start_pair("-session-attempt-timeout", "1s").alice.create().error == (status, "session not created")


@pytest.fixture
def failing_regions(start_backend, start_router):
    """A router whose pools all fail, and the regions in the order in which they were tried."""
    tried, pools = [], []
    for name, region, weight in [("a", "east", FIRST), ("b", "east", 50), ("c", "west", 1), ("d", "west", 1)]:
        backend = start_backend()
        backend.intercept(lambda _, region=region: tried.append(region), on=START)
        backend.intercept(faults.reply(503), on=START)
        pools.append(pool(name, backend, region=region, weight=weight))
    return start_router(config(*pools)), tried


def test_another_region_is_tried_first(failing_regions, start_session):
    router, tried = failing_regions
    assert start_session(router.alice).status == 503
    assert tried[:2] == ["east", "west"]
    assert sorted(tried) == ["east", "east", "west", "west"]


def test_a_requested_region_is_used_up_before_another(failing_regions, start_session):
    router, tried = failing_regions
    assert start_session(router.alice, region="west").status == 503
    assert tried == ["west", "west", "east", "east"]


@pytest.mark.parametrize(
    ("fault", "available"),
    [("503", 0), ("401", 0), ("browser's 500", 0), ("lacks the browser", 1), ("full", 1)],
)
def test_what_a_failover_does_to_the_pools_health(start_pair, backend, fault, available):
    router = start_pair(health=STRICT_HEALTH)
    backend.intercept(FAULTS[fault][0], on=CREATE)
    router.alice.open_session()
    assert router.metric("gridlane_backend_available", backend="a") == available


def test_capabilities_that_every_browser_rejects_harm_no_pool(start_pair, backend, spare):
    router = start_pair(health=STRICT_HEALTH)
    for rejecting in (backend, spare):
        rejecting.intercept(faults.error(500, "session not created", "cannot parse extension"), on=CREATE)
    reply = router.alice.create()
    assert reply.error == (500, "session not created")
    assert "cannot parse extension" in reply.message
    wait_for_metric(router, "gridlane_backend_available", 2)
