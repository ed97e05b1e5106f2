"""Passive health: what counts against a pool, and that one test's own errors never do."""

import pytest

from harness import COMMAND, CREATE, PLAYWRIGHT, config, eventually, faults, pool


def watched(pool_id, backend, **health):
    return pool(pool_id, backend, health={"enabled": True, "cooldown": "1h"} | health)


def failures(router, pool_id="a"):
    return router.metric("gridlane_backend_failures_total", backend=pool_id)


def available(router):
    return router.guest.get("/status").json["available_count"]


def answer_once(backend, router, session, fault):
    interception = backend.intercept(fault, on=COMMAND)
    reply = router.alice.command(session)
    interception.remove()
    return reply


def test_how_a_commands_outcome_is_classified(start_router, backend):
    router = start_router(config(watched("a", backend, failure_threshold=100)))
    session = router.alice.open_session()
    cases = [
        *((f"plain {status}", faults.reply(status), "failure") for status in (425, 429, 500, 503)),
        ("JSON 503", faults.error(503), "failure"),
        ("a reset", faults.reset, "error"),
        ("garbage", faults.garbage, "error"),
        ("a script that throws", faults.error(500, "javascript error"), "client_error"),
        ("a script that times out", faults.error(408, "script timeout"), "client_error"),
        *((f"plain {status}", faults.reply(status), "client_error") for status in (400, 404, 405, 502)),
        # These are cleared by the pool's status, which reads well.
        *((f"plain {status}", faults.reply(status), "client_error") for status in (401, 403, 408, 504)),
        ("a redirect", faults.reply(302), "success"),
        ("a reset again", faults.reset, "error"),
        ("a success", faults.reply(200), "success"),
    ]
    run = 0
    for name, fault, outcome in cases:
        labels = {"protocol": "webdriver", "backend": "a", "outcome": outcome}
        expected = router.metric("gridlane_proxy_requests_total", **labels) + 1
        answer_once(backend, router, session, fault)
        run = {"success": 0, "client_error": run}.get(outcome, run + 1)
        assert failures(router) == run, name
        eventually(lambda at=labels, n=expected: router.metric("gridlane_proxy_requests_total", **at) == n, name)


def test_a_pool_trips_at_its_threshold_and_keeps_its_sessions(start_router, backend):
    router = start_router(config(watched("a", backend, failure_threshold=2)))
    session = router.alice.open_session()
    answer_once(backend, router, session, faults.reply(503))
    assert available(router) == 1
    answer_once(backend, router, session, faults.reply(503))

    assert router.guest.get("/status").json["status"] == "degraded"
    assert router.guest.get("/wd/hub/status").value["ready"] is False
    assert router.metric("gridlane_backend_available", backend="a") == 0
    assert router.alice.create().error == (503, "session not created")
    assert router.alice.try_websocket().status == 503
    assert len(backend.created) == 1
    router.wait_for_log("backend unhealthy", backend="a")

    assert router.alice.command(session).status == 200
    assert available(router) == 0


def test_time_alone_brings_a_pool_back(start_router, backend):
    router = start_router(config(watched("a", backend, cooldown="2s", failure_threshold=0)))
    backend.intercept(faults.reply(503), on=CREATE, times=1)
    router.alice.create()
    assert available(router) == 0
    eventually(lambda: available(router) == 1, "the cooldown to end")
    assert failures(router) == 0
    assert len(backend.requests()) == 1
    assert router.alice.create().status == 200


def test_an_unhealthy_pool_gets_no_new_sessions(start_router, start_backend):
    bad, good = start_backend(), start_backend()
    bad.intercept(faults.reply(503))
    router = start_router(config(watched("a", bad), watched("b", good)))
    assert [router.alice.create().status for _ in range(6)] == [200] * 6
    assert len(bad.requests()) == 1
    assert router.guest.get("/status").json["status"] == "ok"


@pytest.mark.parametrize("health", [None, {"enabled": False, "failure_threshold": 1}], ids=["absent", "disabled"])
def test_without_health_a_pool_never_trips(health, start_router, backend):
    router = start_router(config(pool("a", backend, health=health)))
    backend.intercept(faults.reply(503), on=CREATE, times=3)
    assert [router.alice.create().status for _ in range(3)] == [503] * 3
    assert (available(router), failures(router)) == (1, 0)


def test_how_a_creates_outcome_is_classified(start_router, backend):
    router = start_router(config(watched("a", backend, failure_threshold=100)))
    counted = [*(faults.reply(status) for status in (401, 403, 429, 500, 503)), faults.reset]
    ignored = [faults.error(400, "invalid argument"), faults.error(500, "session not created")]
    for fault in counted + ignored:
        before = failures(router)
        interception = backend.intercept(fault, on=CREATE)
        status = router.alice.create().status
        interception.remove()
        assert failures(router) - before == (fault in counted), status


def test_a_failed_playwright_upgrade_counts(start_router, backend):
    router = start_router(config(watched("a", backend)))
    backend.intercept(faults.reply(503), on=PLAYWRIGHT)
    assert router.alice.try_websocket().status == 503
    assert available(router) == 0


def test_a_creates_json_500_counts_only_if_another_pool_serves_it(start_router, start_backend):
    first, second = start_backend(), start_backend()
    router = start_router(config(watched("a", first), watched("b", second)))
    rejection = faults.error(500, "session not created", "no such binary")
    first.intercept(rejection, on=CREATE)
    second.intercept(rejection, on=CREATE, times=1)
    reply = router.alice.create()
    assert reply.status == 500
    assert "no such binary" in reply.message
    assert available(router) == 2

    assert [router.alice.create().status for _ in range(2)] == [200, 200]
    assert (available(router), failures(router, "b")) == (1, 0)


def test_a_client_that_leaves_does_not_count(start_router, backend):
    router = start_router(config(watched("a", backend)))
    session = router.alice.open_session()
    backend.intercept(faults.stall, on=COMMAND)
    with router.alice.raw() as waiting:
        waiting.send_request("GET", f"/session/{session}/url")
        backend.wait_for_requests(COMMAND)
    with router.alice.raw() as sending:
        sending.send_head("POST", f"/session/{session}/se/file", {"Content-Length": "1000000"})
        sending.send(b"x" * 100_000)
    eventually(lambda: len(router.logs("http request", status=499)) == 2, "both requests to end")
    assert (available(router), failures(router)) == (1, 0)


def test_side_routes_that_a_browser_breaks_do_not_count(start_router, backend):
    router = start_router(config(watched("a", backend)))
    session = router.alice.open_session()
    for status in (403, 502):
        backend.intercept(faults.reply(status), on="/clipboard/|/vnc/", times=2)
        assert router.alice.get(f"/clipboard/{session}").status == status
        assert router.alice.try_websocket(f"/vnc/{session}").status == status
    assert available(router) == 1
