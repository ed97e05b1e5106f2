"""One log line per request, in text or JSON, that never holds a secret or holds up a request."""

import json
from datetime import datetime

import pytest

from harness import ADMIN_TOKEN, ROUTER_SECRET, UPSTREAM_IDENTITY, config, eventually, password, pool, route_token


@pytest.mark.parametrize("log_format", ["json", "text"])
def test_a_requests_line(log_format, start_router, backend):
    router = start_router(config(pool("a", backend)), log_format=log_format)
    session = router.alice.open_session()
    router.alice.command(session, "/url?private=query")
    record = router.wait_for_log("http request", method="GET")
    assert datetime.fromisoformat(record.pop("time")).tzinfo
    assert float(record.pop("duration_ms")) >= 0
    assert record == {
        "level": "INFO",
        "msg": "http request",
        "method": "GET",
        "path": f"/wd/hub/session/{session}/url",
        "status": 200 if log_format == "json" else "200",
        "subject": "alice",
        "scope": "user",
        "backend": "a",
        "route_token": route_token("a"),
    }


def test_each_request_has_one_line_with_its_subject_and_scope(start_router, backend):
    router = start_router(config(pool("a", backend), guest={"quota": {"max_sessions": 1}}))
    cases = [
        (router.guest, "/ping", 200, "-", "public"),
        (router.guest, "/quota", 200, "guest", "user"),
        (router.guest, "/history/settings", 401, "-", "side"),
        (router.bob, "/history/settings", 200, "bob", "side"),
        (router.admin, "/config", 200, "admin", "admin"),
    ]
    for client, path, *_ in cases:
        client.get(path)
    router.stop()
    logged = [(line["path"], line["status"], line["subject"], line["scope"]) for line in router.logs("http request")]
    assert sorted(logged) == sorted(case[1:] for case in cases)


def test_a_tunnel_is_logged_when_it_opens_and_when_it_ends(router):
    with router.alice.playwright()[0]:
        router.wait_for_log("http request", status=101, path="/playwright/chrome/stable", backend="a")
        assert router.logs("tunnel closed") == []
    router.wait_for_log("tunnel closed")
    router.stop()
    assert len(router.logs("http request")) == 1


def test_secrets_and_queries_are_never_logged(start_router, backend):
    router = start_router(config(pool("a", backend), upstream_identity=UPSTREAM_IDENTITY))
    session = router.alice.open_session()
    router.admin.get("/config?private-query")
    router.user("bob", "mistyped-password").get("/quota")
    router.alice.try_websocket("/playwright/chrome/stable?private-query")
    backend.kill()
    router.alice.command(session, "/url?private-query")
    router.alice.try_websocket("/playwright/chrome/stable?private-query")
    router.alice.create()
    router.stop()
    assert len(router.logs("http request")) == 7
    encoded = router.alice.headers["Authorization"].split()[1]
    for secret in (password("alice"), encoded, "mistyped-password", ADMIN_TOKEN, ROUTER_SECRET, "private-query"):
        assert secret not in router.log_text


@pytest.mark.parametrize("log_format", ["json", "text"])
def test_a_users_text_cannot_forge_a_line_or_a_field(log_format, start_router, backend):
    router = start_router(config(pool("a", backend)), log_format=log_format)
    name = 'x" backend=forged\nmsg=forged \x1b[31m'
    router.alice.open_session({"se:name": name})
    record = router.wait_for_log("session created")
    assert record["backend"] == "a"
    assert "\x1b" not in router.log_text
    if log_format == "json":
        assert record["name"] == name
        assert all(json.loads(line)["msg"] != "forged" for line in router.lines)
    else:
        assert all(line.startswith("time=") for line in router.lines)


def test_a_stalled_reader_costs_lines_and_never_requests(router):
    long_path, sent = "/" + "x" * 30_000, 0
    router.reading_log.clear()
    with router.guest.connect() as connection:
        while not router.metric("gridlane_log_dropped_lines_total"):
            assert sent < 20_000, "no line was dropped"
            assert {connection.request("GET", long_path).status for _ in range(100)} == {404}
            sent += 100
    assert router.alice.create().status == 200

    router.reading_log.set()

    def every_line_is_accounted_for():
        kept = sum(line.count('"status":404') for line in router.lines)
        return kept < sent <= kept + router.metric("gridlane_log_dropped_lines_total")

    eventually(every_line_is_accounted_for, "each line to be written or counted")
    eventually(lambda: router.guest.get("/ping") and router.logs("http request", path="/ping"), "logging to resume")


def test_a_stalled_reader_does_not_hold_up_the_exit(router):
    router.reading_log.clear()
    for _ in range(1000):
        router.guest.get("/" + "x" * 200)
    assert router.stop() == 0
