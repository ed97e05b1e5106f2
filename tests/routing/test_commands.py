"""Follow-up commands: paths, timeouts, connections and broken backends."""

import http.client

import pytest

from harness import COMMAND, CREATE, config, faults, pool, upstream_id


@pytest.fixture
def session(router):
    return router.alice.open_session()


def test_method_path_and_query_pass_as_written(router, backend, session):
    for method, rest in [
        ("GET", "/cookie/a%2Fb%20c%25?x=%2f&y=a+b&y="),
        ("GET", "/element/f.1.e.2/attribute/..a"),
        ("GET", "/url?next=../.."),
        ("POST", "/element/%E2%9C%93/click"),
        ("DELETE", "/actions"),
        ("PUT", "/vendor//thing/"),
        ("GET", ""),
    ]:
        reply = router.alice.request(method, f"/session/{session}{rest}")
        assert reply.value == {"method": method, "target": f"/wd/hub/session/{upstream_id(session)}{rest}"}


def test_a_dot_segment_is_a_400(router, backend, session):
    for base in (f"/wd/hub/session/{session}", f"/download/{session}", f"/devtools/{session}", "/history/settings"):
        for segment in (".", "..", "%2e", "%2E%2e", ".%2E", "a%2f..", "..%2Fa"):
            for path in (f"{base}/{segment}", f"{base}/{segment}/config"):
                assert router.alice.get(path).status == 400, path
    for upstream in ("..", "%2e%2e", "."):
        assert router.alice.command(session.replace(upstream_id(session), upstream), "/config").status == 400
    assert backend.requests() == backend.requests(CREATE)


def test_a_backends_reply_passes_with_its_status_and_headers(router, backend, session):
    backend.intercept(faults.reply(418, "teapot", {"X-Custom": "kept", "Cache-Control": "no-cache"}), on=COMMAND)
    reply = router.alice.command(session)
    assert (reply.status, reply.text, reply.headers["X-Custom"]) == (418, "teapot", "kept")
    assert (reply.headers["Content-Type"], reply.headers["Cache-Control"]) == ("text/plain", "no-cache")


def test_connections_are_reused_on_both_sides(router, backend, session):
    with router.alice.connect() as connection:
        for method in ("GET", "POST", "HEAD", "DELETE") * 5:
            reply = connection.request(method, f"/session/{session}/url", {} if method == "POST" else None)
            assert (reply.status, reply.headers["Connection"] or "keep-alive") == (200, "keep-alive")
    # A reply to HEAD could still bring a body, so each of the five ends its connection.
    assert len({request.peer_port for request in backend.requests(COMMAND)}) == 1 + 5


def test_a_backend_that_closed_its_idle_connections_is_reconnected(router, backend, session):
    for _ in range(10):
        backend.drop_connections()
        assert router.alice.command(session, "/url", {}).status == 200


@pytest.mark.parametrize("fault", [faults.reset, faults.garbage, lambda exchange: exchange.hang_up()])
def test_a_post_is_never_sent_twice(fault, router, backend, session):
    backend.intercept(fault, on="/click", times=1)
    with router.alice.connect() as connection:
        # The first request leaves a pooled connection, and a failure on one of those is what tempts a retry.
        assert connection.request("GET", f"/session/{session}/url").status == 200
        reply = connection.request("POST", f"/session/{session}/element/1/click", {})
    assert reply.error == (502, "unknown error")
    assert len(backend.requests("/click")) == 1


def test_a_dead_backend_is_a_502_until_it_returns(router, backend, session):
    backend.kill()
    assert router.alice.command(session).error == (502, "unknown error")
    assert router.alice.create().error == (502, "session not created")
    backend.restart()
    assert router.alice.command(session).status == 200


def test_a_truncated_reply_never_looks_whole(router, backend, session):
    backend.intercept(faults.truncate, on=COMMAND)
    try:
        outcome = router.alice.command(session).status
    except (http.client.IncompleteRead, ConnectionError):
        outcome = "cut"
    assert outcome in (502, "cut")


def test_a_command_ends_at_the_proxy_timeout_only(start_router, backend):
    router = start_router(config(pool("a", backend)), "-proxy-timeout", "1s")
    session = router.alice.open_session()
    backend.intercept(faults.stall, on=COMMAND, times=1)
    reply = router.alice.command(session)
    assert reply.error == (504, "timeout")
    assert "-proxy-timeout" in reply.message
    assert router.wait_for_log("http request", status=504)["duration_ms"] >= 990
    assert len(backend.requests(COMMAND)) == 1


def test_a_create_ends_at_the_attempt_timeout(start_router, backend):
    router = start_router(config(pool("a", backend)), "-session-attempt-timeout", "300ms")
    backend.intercept(faults.stall)
    assert router.alice.create().error == (503, "session not created")
    assert router.alice.try_websocket().status == 503
    assert router.alice.active_sessions() == 0


def test_an_unknown_path_is_a_404_and_a_wrong_method_a_405(router, backend):
    for path in ("/nothing", "/wd/hub/nothing", "/sessionx", "/pingpong", "/history", "/wd/hub/config"):
        assert router.alice.get(path).error == (404, "unknown command"), path
    for method, path in [("GET", "/session"), ("DELETE", "/wd/hub/session"), ("POST", "/ping"), ("POST", "/quota")]:
        assert router.alice.request(method, path).error == (405, "unknown method"), path
    assert backend.requests() == []


def test_bytes_that_are_not_http_are_refused(router):
    with router.guest.raw() as connection:
        connection.send(b"\x16\x03\x01 not HTTP\r\n\r\n")
        assert connection.read_to_end()[:12] in (b"HTTP/1.1 400", b"")
    assert router.guest.get("/ping").status == 200
