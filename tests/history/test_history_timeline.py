"""A session's timeline has its wait, its attempts, its commands, its tunnels and its end."""

import time

import pytest
from past import events, kinds, numbered, paths, pick, run, seconds, send, settle, timeline, wait_for_end

from harness import COMMAND, CREATE, background, consistently, eventually, faults, pool, upstream_id, user
from harness.placement import FIRST, assert_still_waiting, enqueue, served


def commands(router, session, *fields):
    return [pick(event, *fields) for event in events(router.admin, session, "command")]


def test_a_whole_session_in_order(start, backend, ledger):
    router = start(pool("a", backend, max_sessions=1), queue={}, sessions=ledger)
    ahead = router.bob.open_session()
    began = time.time()
    waiter = enqueue(router, router.alice)
    assert_still_waiting(waiter)
    router.bob.quit(ahead)
    session = served(waiter)
    router.alice.command(session, "/url", {"url": "about:blank"})
    router.alice.websocket(f"/vnc/{session}").close()
    router.wait_for_log("tunnel closed")

    router.alice.quit(session)

    settle(
        lambda: kinds(router.admin, session), ["queued", "attempt", "command", "tunnel", "tunnel", "command", "ended"]
    )
    whole = timeline(router.admin, session)
    queued, attempt, command, opened, closed, quitting, ended = whole["events"]
    assert queued["ms"] == whole["session"]["queued_ms"] >= 250
    assert queued["for_quota"] is False
    assert pick(attempt, "pool", "outcome") == ("a", "created")
    assert pick(command, "method", "path", "status", "error") == ("POST", "/url", 200, None)
    assert pick(opened, "path", "reason", "ms") == (closed["path"], None, None)
    assert "vnc" in closed["path"] and closed["reason"] == router.logs("tunnel closed")[0]["reason"]
    assert closed["ms"] >= 0
    assert pick(quitting, "method", "path", "status") == ("DELETE", "/", 200)
    assert (ended["end"], whole["dropped"]) == ("quit", 0)
    times = [seconds(event["at"]) for event in whole["events"]]
    assert times == sorted(times) and began - 1 <= times[0] and times[-1] <= time.time() + 1
    assert times[1] - times[0] >= 0.25


def test_a_wait_for_ones_own_quota_says_so(start):
    router = start(users=[user("alice", 1)], queue={"wait_for_quota": True})
    ahead = router.alice.open_session()
    waiter = enqueue(router, router.alice)
    router.alice.quit(ahead)

    assert [event["for_quota"] for event in events(router.admin, served(waiter), "queued")] == [True]


OUTCOMES = {
    "full": faults.error(500, message="Too Many Requests"),
    "unsupported": faults.reply(404),
    "rejected": faults.error(500),
    "failure": faults.reply(503),
    "error": faults.reset,
    "timeout": faults.stall,
}


def test_each_attempt_has_its_pool_and_outcome(start, start_backend, backend):
    failing = {outcome: start_backend() for outcome in OUTCOMES}
    for outcome, each in failing.items():
        each.intercept(OUTCOMES[outcome], on=CREATE)
    pools = [pool(outcome, each, weight=FIRST) for outcome, each in failing.items()]
    router = start(*pools, pool("created", backend), flags=["-session-attempt-timeout", "1s"])

    attempts = events(router.admin, router.alice.open_session(), "attempt")

    assert sorted(pick(each, "pool", "outcome") for each in attempts[:-1]) == sorted(
        zip(OUTCOMES, OUTCOMES, strict=True)
    )
    assert pick(attempts[-1], "pool", "outcome") == ("created", "created")
    assert next(each["ms"] for each in attempts if each["pool"] == "timeout") >= 900


def large(status, code):
    return lambda exchange: exchange.reply(status, {"value": {"error": code, "message": "x" * 30_000}})


ANSWERS = [
    (faults.reply(200, {"value": {"error": "no such element"}}), 200, None),
    (faults.reply(200, {"value": "x" * 300_000}), 200, None),
    (lambda exchange: exchange.reply_chunked(200, [b'{"value"', b":1}"]), 200, None),
    (faults.error(404, "no such element"), 404, "no such element"),
    (faults.error(500, "javascript error"), 500, "javascript error"),
    (large(400, "element click intercepted"), 400, "element click intercepted"),
    (lambda exchange: exchange.reply_chunked(500, [b'{"value":{"error"', b':"timeout"}}']), 500, "timeout"),
    (faults.error(500, "a code of the pool's own"), 500, "unknown error"),
]


def test_a_command_has_its_status_and_w3c_code(router, backend):
    session = router.alice.open_session()
    for answer, status, _ in ANSWERS:
        backend.intercept(answer, on=COMMAND, times=1)
        assert router.alice.command(session).status == status

    settle(lambda: commands(router, session, "status", "error"), [(status, code) for _, status, code in ANSWERS])
    assert pick(timeline(router.admin, session)["session"], "commands", "errors") == (8, 5)


def test_commands_that_got_no_reply(start, backend):
    router = start(flags=["-proxy-timeout", "1s"])
    session = router.alice.open_session()
    for answer in faults.reset, faults.stall:
        backend.intercept(answer, on=COMMAND, times=1)
        router.alice.command(session, "/click", {})
    backend.intercept(gate := faults.Gate(), on=COMMAND)
    with router.alice.raw() as leaving:
        leaving.send_request("GET", f"/session/{session}/title")
        gate.wait_for()

    settle(lambda: commands(router, session, "path", "status"), [("/click", 502), ("/click", 504), ("/title", 499)])
    gate.open()


def test_a_slow_command_stands_at_its_start_with_its_time(router, backend):
    session = router.alice.open_session()
    backend.intercept(gate := faults.Gate(), on="/slow$")
    slow = background(lambda: router.alice.command(session, "/slow"))
    gate.wait_for()
    consistently(lambda: not slow.done(), "the command", duration=0.2)
    router.alice.command(session, "/quick")

    gate.open()

    settle(lambda: paths(router.admin, session), ["/slow", "/quick"])
    [(slow_ms,), (quick_ms,)] = commands(router, session, "ms")
    assert slow_ms >= 200 and slow_ms > quick_ms > 0
    assert timeline(router.admin, session)["session"]["command_ms"] == pytest.approx(slow_ms + quick_ms, abs=2)


def test_a_large_upload_is_a_command_like_any_other(router):
    session = router.alice.open_session()
    router.alice.command(session, "/execute/sync", {"script": "x" * 200_000})
    router.alice.command(session, "/execute/async", iter([b"{", b"}"]))
    settle(lambda: commands(router, session, "path", "status"), [("/execute/sync", 200), ("/execute/async", 200)])


def test_paths_are_short_and_keep_the_commands_name(router):
    element = "f.0123456789ABCDEF0123456789ABCDEF.d.0123456789ABCDEF0123456789ABCDEF.e.17"
    session = router.alice.open_session()

    send(router.alice, session, [f"/element/{element}/click", "/a" * 2000, "/" + "%E2%82%AC" * 100])
    with router.alice.raw() as raw:
        raw.send_request("GET", f"/session/{session}/a{'€' * 100}")
        raw.reply()

    eventually(lambda: len(paths(router.admin, session)) >= 3, "the commands")
    kept = paths(router.admin, session)
    assert kept[0].startswith("/element/") and kept[0].endswith("/click") and "…" in kept[0]
    assert max(len(path.encode()) for path in kept) <= 48


def test_side_routes_and_the_routers_own_are_no_commands(router):
    session = router.alice.open_session()
    for path in "/video/{}", "/logs/{}", "/clipboard/{}", "/download/{}/a.txt", "/host/{}", "/sessions/{}/timeline":
        router.alice.get(path.format(session))
    router.guest.command(session, "/unauthorized")

    router.alice.command(session)

    settle(lambda: paths(router.admin, session), ["/url"])


def test_a_playwright_session_has_its_tunnel(router):
    tunnel, session = router.alice.playwright()
    with tunnel:
        settle(lambda: kinds(router.admin, session), ["attempt", "tunnel"])
    settle(lambda: kinds(router.admin, session), ["attempt", "tunnel", "tunnel", "ended"])


def test_a_session_first_seen_in_mid_life_gets_a_timeline(start):
    session = start().alice.open_session()
    other = start()

    send(other.alice, session, ["/first", "/second"])
    other.alice.quit(session)

    assert pick(wait_for_end(other.admin, session), "user", "end") == ("alice", "quit")
    settle(lambda: paths(other.admin, session)[-2:], ["/second", "/"])


def test_only_the_last_commands_are_kept_but_all_are_counted(start, backend, ledger):
    router = start(history={"commands": 5}, sessions=ledger)
    session = router.alice.open_session()
    backend.intercept(lambda _: time.sleep(0.2), on=COMMAND, times=1)
    backend.intercept(faults.error(404, "no such element"), on=COMMAND, times=1)
    router.alice.command(session)
    send(router.alice, session, numbered(18))

    router.alice.quit(session)

    settle(lambda: paths(router.admin, session), [*numbered(14, 18), "/"])
    whole = timeline(router.admin, session)
    assert kinds(router.admin, session) == ["attempt", *["command"] * 5, "ended"]
    assert (whole["dropped"], *pick(whole["session"], "commands", "errors")) == (15, 20, 1)
    assert whole["session"]["command_ms"] >= 200


def test_other_events_are_bounded_too_and_push_out_no_command(router):
    session = router.alice.open_session()
    router.alice.command(session)
    for _ in range(50):
        router.alice.websocket(f"/vnc/{session}").close()
    eventually(lambda: len(router.logs("tunnel closed")) == 50, "the tunnels to close")

    router.alice.quit(session)

    settle(lambda: paths(router.admin, session), ["/url", "/"])
    whole = timeline(router.admin, session)
    assert whole["events"][-1]["kind"] == "ended"
    assert 64 <= len(whole["events"]) - 2 <= 66
    assert len(whole["events"]) + whole["dropped"] == 104


def test_an_unknown_session_has_none(router):
    known = run(router.alice)
    for session in known + "0", upstream_id(known), "failed-00", "r1_0000000000000000_x", "%00", "x" * 5000:
        assert router.admin.get(f"/admin/sessions/{session}/timeline").status == 404
