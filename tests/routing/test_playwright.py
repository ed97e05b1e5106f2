"""The Playwright upgrade and its session ID."""

import re

from harness import PLAYWRIGHT, eventually, faults, route_token


def test_the_router_mints_the_id_and_tells_both_sides(router, backend):
    sessions = [router.alice.try_websocket().headers["X-Selenwright-Session-ID"] for _ in range(2)]
    assert all(re.fullmatch(f"r1_{route_token('a')}_pw_[0-9a-f]{{32}}", session) for session in sessions)
    assert sessions[0] != sessions[1]
    assert [request.headers["X-Selenwright-External-Session-ID"] for request in backend.requests()] == sessions


def test_the_query_and_the_subprotocol_pass(router, backend):
    target = "/playwright/chrome/stable?enableVNC=true&name=my%20test%2F1&screenResolution=1280x1024"
    with router.alice.websocket(target, subprotocols=["playwright-json"]) as tunnel:
        assert tunnel.subprotocol == "playwright-json"
    assert backend.last().target == target


def test_a_path_with_an_empty_or_a_third_segment_is_a_404(router, backend):
    for path in (
        "/playwright//stable",
        "/playwright/chrome/stable/x",
    ):
        assert router.alice.try_websocket(path).status == 404, path
    assert backend.requests() == []


def test_a_request_that_is_no_upgrade_is_a_400(router, backend):
    assert router.alice.get("/playwright/chrome/stable").status == 400
    assert backend.requests() == []
    assert router.alice.active_sessions() == 0


def test_a_refused_upgrade_is_an_http_reply_and_frees_the_slot(router, backend):
    backend.intercept(faults.reply(400, "bad screenResolution"), on=PLAYWRIGHT, times=1)
    reply = router.alice.try_websocket()
    assert reply.status == 400
    assert "bad screenResolution" in reply.text
    assert "X-Selenwright-Session-ID" not in reply.headers

    backend.intercept(faults.reply(200, "welcome"), on=PLAYWRIGHT, times=1)
    assert router.alice.try_websocket().status != 101
    backend.kill()
    assert router.alice.try_websocket().status == 502
    assert router.alice.active_sessions() == 0


def test_a_client_that_vanishes_ends_its_session(router, backend):
    tunnel, _ = router.alice.playwright()
    assert router.alice.active_sessions() == 1
    tunnel.close_socket()
    eventually(lambda: not backend.sessions and router.alice.active_sessions() == 0, "the session to end")
