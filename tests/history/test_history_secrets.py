"""Tests type passwords, so history holds no body, query, header or message of a pool."""

from past import history, kinds, settle, wait_for_history

from harness import COMMAND, CREATE, PLAYWRIGHT, faults, password
from harness.load import assert_echoes

MARK = "hunter2"


def leak_everywhere(router, backend):
    alice = router.alice.with_headers({"Cookie": f"key={MARK}", "User-Agent": MARK})
    asked = {"se:name": "a name is kept", "goog:chromeOptions": {"args": [f"--proxy={MARK}"]}, "cloud:key": MARK}
    backend.reply_capabilities = {"cloud:granted": MARK}
    session = alice.open_session(asked)
    alice.command(session, "/element/1/value", {"text": MARK})
    alice.command(session, f"/url?token={MARK}")
    for answer in (
        faults.reply(200, {"value": MARK}),
        faults.error(404, "no such element", MARK),
        faults.error(500, MARK),
        faults.error(500, f"timeout: {MARK}"),
        faults.reply(503, MARK),
    ):
        backend.intercept(answer, on=COMMAND, times=1)
        alice.command(session)
    with alice.websocket(f"/devtools/{session}/?key={MARK}") as tunnel:
        tunnel.send(MARK)
        tunnel.recv()
        tunnel.close(reason=MARK)
    with alice.playwright(f"/playwright/chrome/stable?launch-options={MARK}")[0] as tunnel:
        assert_echoes(tunnel)

    for answer in faults.error(500, message=MARK), faults.error(400, MARK, MARK), faults.reply(502, MARK):
        backend.intercept(answer, on=CREATE, times=1)
        assert MARK in alice.create(asked).text
    backend.intercept(faults.reply(428, MARK), on=PLAYWRIGHT, times=1)
    alice.try_websocket()
    alice.post("/session", f'{{"capabilities": {MARK}')
    alice.quit(session)
    return session


def test_no_reply_and_no_record_in_redis_holds_a_secret(start, backend, redis):
    router, reader = start(sessions=redis.sessions), start(sessions=redis.sessions)

    session = leak_everywhere(router, backend)

    wait_for_history(reader.admin, 7)
    settle(lambda: kinds(reader.admin, session), ["attempt", *["command"] * 7, "tunnel", "tunnel", "command", "ended"])
    timelines = [f"/admin/sessions/{entry['id']}/timeline" for entry in history(reader.admin)]
    usages = [f"/admin/usage?by={by}&wait=1s" for by in ("user", "pool", "browser")]
    shown = "".join(
        each.admin.get(path).text for each in (router, reader) for path in ["/admin/history", *timelines, *usages]
    )
    stored = redis.dump().decode(errors="replace")
    for text in shown, stored:
        assert "a name is kept" in text and "/element/1/value" in text
        for secret in MARK, password("alice"), router.alice.headers["Authorization"].split()[1]:
            assert secret not in text
    assert history(router.admin, q=MARK) == []
