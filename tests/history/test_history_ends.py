"""History says how each session ended, and why a create got none."""

from contextlib import closing

from past import FIREFOX, events, history, kinds, pick, run, seconds, settle, timeline, wait_for_end, wait_for_history

from harness import COMMAND, CREATE, close_code, config, faults, pool, user
from harness.event_bus import Node
from harness.placement import enqueue
from harness.registration import REGISTRATION, leave, register

PROBED = {"probe_interval": "100ms"}


def end_of(client, session):
    end = wait_for_end(client, session)["end"]
    assert [event["end"] for event in events(client, session, "ended")] == [end]
    return end


def test_an_ended_session_keeps_the_fields_of_the_live_list(start, ledger):
    router = start(sessions=ledger)
    session = router.alice.open_session({"se:name": "pays", "selenoid:options": {"labels": {"build": "17"}}})
    [live] = router.admin.get("/admin/sessions").json["sessions"]
    assert history(router.admin) == []
    assert pick(timeline(router.admin, session)["session"], "id", "end", "ended_at") == (session, None, None)

    router.alice.command(session)
    router.alice.quit(session)

    settle(lambda: [entry["commands"] for entry in history(router.admin)], [2])
    [entry] = history(router.admin)
    assert entry.keys() == live.keys() | {"ended_at", "queued_ms", "commands", "errors", "end"}
    assert entry | live == entry | {"last_seen_at": live["last_seen_at"]}
    assert pick(entry, "end", "errors", "queued_ms") == ("quit", 0, 0)
    assert seconds(entry["started_at"]) <= seconds(entry["last_seen_at"]) <= seconds(entry["ended_at"])


def test_a_quit_that_the_pool_refuses_ends_nothing(router, backend):
    session = router.alice.open_session()
    backend.intercept(faults.reply(503), on="^DELETE", times=1)
    assert router.alice.quit(session).status == 503
    assert history(router.admin) == []

    router.alice.quit(session)

    assert end_of(router.admin, session) == "quit"


def test_closed(router, backend):
    by_window, by_cdp = router.alice.open_session(), router.alice.open_session()
    with router.alice.websocket(f"/devtools/{by_cdp}/"):
        backend.end_browser(by_cdp)
    router.alice.delete(f"/session/{by_window}/window")
    assert router.alice.quit(by_window).status == 200
    tunnel, by_tunnel = router.alice.playwright()
    tunnel.close()

    assert [end_of(router.admin, each) for each in (by_window, by_cdp, by_tunnel)] == ["closed"] * 3
    assert len(history(router.admin)) == 3
    assert wait_for_end(router.admin, by_tunnel)["protocol"] == "playwright"


def test_admin(router):
    by_admin, by_owner = router.alice.open_session(), router.alice.open_session()
    tunnel, playwright = router.alice.playwright()

    with tunnel:
        router.admin.delete(f"/admin/sessions/{by_admin}")
        router.alice.delete(f"/sessions/{by_owner}")
        router.admin.delete(f"/admin/sessions/{playwright}")
        close_code(tunnel)

    assert [end_of(router.admin, each) for each in (by_admin, by_owner, playwright)] == ["admin"] * 3


def test_idle_by_end_idle(start):
    router = start(sessions={"idle_timeout": "300ms", "end_idle": True})
    assert end_of(router.admin, router.alice.open_session()) == "idle"


def test_an_abandoned_session_is_still_live_and_keeps_its_timeline(start):
    router = start(sessions={"idle_timeout": "300ms"})
    session = router.alice.open_session()
    router.wait_for_log("abandoned session", session=session)
    assert (history(router.admin), timeline(router.admin, session)["session"]["end"]) == ([], None)

    router.alice.command(session)
    router.alice.quit(session)

    assert end_of(router.admin, session) == "quit"
    settle(lambda: kinds(router.admin, session), ["attempt", "command", "command", "ended"])


def test_one_that_its_pool_drops_was_idle_after_a_silence_and_has_crashed_otherwise(start, backend, clock):
    router = start(pool("a", backend, health=PROBED), env=clock.env)
    silent, busy = router.alice.open_session(), router.alice.open_session()
    clock.set_ahead(minutes=2)
    router.alice.command(busy)

    backend.drop_session(silent)
    backend.drop_session(busy)

    assert [end_of(router.admin, each) for each in (silent, busy)] == ["idle", "crashed"]


def test_a_bare_502_before_the_quit_is_a_crash(router, backend):
    session = router.alice.open_session()
    backend.intercept(faults.reply(502, "Bad Gateway"), on=COMMAND, times=1)
    assert router.alice.command(session).status == 502

    router.alice.quit(session)

    assert end_of(router.admin, session) == "crashed"


def test_crashed_by_the_pools_word_and_a_later_quit_changes_nothing(router, backend):
    gone, page = router.alice.open_session(), router.alice.open_session()
    backend.end_browser(gone)
    router.alice.command(gone)
    crash = faults.error(500, message="unknown error: session deleted because of page crash")
    backend.intercept(crash, on=COMMAND, times=1)
    router.alice.command(page)

    router.alice.quit(gone)

    assert [end_of(router.admin, each) for each in (gone, page)] == ["crashed"] * 2
    assert len(history(router.admin)) == 2


def test_one_that_answers_after_a_crashed_page_is_listed_once(router, backend):
    session = router.alice.open_session({"se:name": "recovers"})
    crash = faults.error(500, message="unknown error: session deleted because of page crash")
    backend.intercept(crash, on=COMMAND, times=1)
    router.alice.command(session)
    assert router.alice.command(session).status == 200

    router.alice.quit(session)

    settle(
        lambda: [pick(entry, "id", "name", "end") for entry in history(router.admin)], [(session, "recovers", "quit")]
    )


def test_crashed_when_its_driver_exits(standalone):
    session = standalone.guest.open_session()
    standalone.guest.command(session, "/test/exit")
    assert end_of(standalone.guest, session) == "crashed"


def test_pool_lost_when_the_pool_leaves_the_config(router, start_backend):
    session = router.alice.open_session()

    router.reload(config(pool("b", start_backend()), history={}))

    assert end_of(router.admin, session) == "pool_lost"
    assert wait_for_end(router.admin, session)["pool"] == "a"


def test_pool_lost_when_it_fails_under_a_tunnel(router, backend):
    tunnel, session = router.alice.playwright()
    with tunnel:
        backend.kill()
        assert close_code(tunnel) == 1011
    assert end_of(router.admin, session) == "pool_lost"


def test_pool_lost_when_it_stops_answering_unless_the_session_goes_on_after_all(start, backend):
    router = start(sessions={"idle_timeout": "500ms"})
    session = router.alice.open_session()
    backend.kill()
    assert end_of(router.admin, session) == "pool_lost"

    backend.restart()
    assert router.alice.command(session).status == router.alice.quit(session).status == 200

    settle(lambda: [entry["end"] for entry in history(router.admin)], ["quit"])


def test_pool_lost_when_a_member_has_left_and_is_dead(start, start_backend, backend):
    member = start_backend()
    router = start(pool("a", backend, drain=True), registration=REGISTRATION, sessions={"idle_timeout": "1s"})
    register(router, "box", member)
    session = router.alice.open_session()

    member.kill()
    leave(router, "box")

    assert end_of(router.admin, session) == "pool_lost"


def test_pool_lost_when_a_node_restarts_without_it(start_hub, cleanup):
    hub = start_hub()
    node = cleanup.enter_context(closing(Node(hub.bus))).join()
    session = hub.guest.open_session()

    node.kill()
    cleanup.enter_context(closing(Node(hub.bus, port=node.port))).join()

    assert end_of(hub.guest, session) == "pool_lost"


def failure(router, count):
    """The newest of that many."""
    entry = wait_for_history(router.admin, count)[0]
    assert entry["id"].startswith("failed-")
    assert pick(entry, "pool", "end", "commands") == (None, "failed", 0)
    assert timeline(router.admin, entry["id"])["session"]["failure"] == entry["failure"]
    return entry


def cause(router, count):
    return pick(failure(router, count)["failure"], "status", "reason", "error")


def test_creates_that_are_refused_at_once(start, backend):
    router = start(pool("a", backend, max_sessions=1), users=[user("alice", 1), user("bob")])
    asked = {"browserName": "opera", "browserVersion": "9", "se:name": "pays", "labels": {"build": "17"}}

    reply = router.alice.create(asked)
    assert cause(router, 1) == (400, "no_match", reply.error[1])
    described = pick(failure(router, 1), "user", "browser", "version", "name", "labels")
    assert described == ("alice", "opera", "9", "pays", {"build": "17"})

    router.alice.post("/session", "{")
    assert cause(router, 2) == (400, "invalid", "invalid argument")

    with router.alice.raw() as connection:
        connection.send_head("POST", "/session", {"Content-Length": str(1 << 30)})
        reply = connection.reply()
    assert cause(router, 3) == (413, "too_large", reply.error[1])

    router.alice.open_session()
    reply = router.alice.create()
    assert cause(router, 4) == (429, "quota", reply.error[1])

    router.bob.create()
    assert cause(router, 5) == (503, "capacity", "session not created")

    router.admin.post("/admin/pools/a/drain")
    router.bob.try_websocket()
    assert cause(router, 6) == (503, "unavailable", "session not created")
    assert failure(router, 6)["protocol"] == "playwright"


def test_a_caller_who_is_not_signed_in_leaves_no_record(router):
    assert router.guest.create().status == router.user("alice", "wrong").create().status == 401
    session = run(router.alice)
    assert [entry["id"] for entry in wait_for_history(router.admin, 1)] == [session]


def test_creates_that_waited_in_vain(start, backend):
    full = pool("a", backend, max_sessions=1)
    router = start(full, queue={"max_waiting": 1})
    router.bob.open_session()

    with enqueue(router, router.alice):
        router.alice.create()
        assert cause(router, 1) == (503, "queue_full", "session not created")
        router.admin.delete("/admin/queue")
        assert cause(router, 2) == (503, "queue_cleared", "session not created")

    enqueue(router, router.alice).close()
    assert cause(router, 3)[:2] == (499, "left")

    router.reload(config(full, queue={"timeout": "300ms"}, history={}))
    router.alice.create(FIREFOX)
    assert cause(router, 4) == (503, "queue_timeout", "session not created")
    timed_out = failure(router, 4)
    assert timed_out["queued_ms"] >= 250
    assert [event["ms"] for event in events(router.admin, timed_out["id"], "queued")] == [timed_out["queued_ms"]]


def test_a_create_that_every_pool_failed_has_its_attempts(router, backend):
    backend.intercept(faults.error(500, "session not created"), on=CREATE)

    router.alice.create()

    assert cause(router, 1) == (500, "failed", "session not created")
    attempts = events(router.admin, failure(router, 1)["id"], "attempt")
    assert [pick(attempt, "pool", "outcome") for attempt in attempts] == [("a", "rejected")]


def test_a_client_that_leaves_while_its_browser_starts_is_listed_once(router, backend):
    backend.intercept(gate := faults.Gate(), on=CREATE)
    with router.alice.begin_create():
        gate.wait_for()
    assert cause(router, 1)[:2] == (499, "left")

    gate.open()

    router.wait_for_log("orphan deleted")
    [entry] = history(router.admin)
    assert [attempt["outcome"] for attempt in events(router.admin, entry["id"], "attempt")] == ["left"]
