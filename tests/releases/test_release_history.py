"""History in Redis: what one binary writes, the other reads, beside it and after it."""

from harness import BINARY, config, eventually, pool
from harness.placement import enqueue
from harness.redis import wait_for_count, wait_for_store
from harness.releases import leaves

NAMED = {"se:name": "checkout", "selenoid:options": {"labels": {"build": "17"}}}


def ended(router):
    return router.admin.get("/admin/history").json["sessions"]


def events(router, session):
    return router.admin.get(f"/admin/sessions/{session}/timeline").json.get("events", [])


def usage(router, by):
    rows = router.admin.get(f"/admin/usage?by={by}").json["rows"]
    return {row["key"]: (row["sessions"], row["failed_creates"]) for row in rows}


def everything(router):
    listed = ended(router)
    timelines = [router.admin.get(f"/admin/sessions/{each['id']}/timeline").json for each in listed]
    return {"ended": listed, "timelines": timelines, **{by: usage(router, by) for by in ("user", "pool", "browser")}}


def test_one_opens_the_history_that_the_other_left(start_router, backend, redis, binaries):
    settings = config(pool("a", backend, max_sessions=1), queue={}, history={}, sessions=redis.sessions)
    first = start_router(settings, binary=binaries[0])
    wait_for_store(first)
    alice = first.alice
    removed = alice.open_session()
    with enqueue(first, alice, NAMED) as waiter:
        assert first.admin.delete(f"/admin/sessions/{removed}").status == 200
        session = waiter.reply().session_id
    assert alice.command(session).status == 200
    assert alice.try_websocket(f"/vnc/{session}").status == 101
    first.wait_for_log("tunnel closed")
    assert alice.quit(session).status == 200
    assert alice.try_websocket().status == 101
    assert first.bob.create({"browserName": "lynx"}).status == 400
    eventually(
        lambda: sorted(each["end"] for each in ended(first)) == ["admin", "closed", "failed", "quit"], "the ends"
    )
    eventually(lambda: usage(first, "user") == {"alice": (3, 0), "bob": (0, 1)}, "the usage")
    assert {event["kind"] for event in events(first, session)} == {"queued", "attempt", "command", "tunnel", "ended"}
    assert first.stop() == 0

    # Both read only what is in Redis. A later binary may show more fields.
    writer, reader = (start_router(settings, binary=binary) for binary in binaries)
    wait_for_store(writer, reader)
    old, new = (writer, reader) if binaries[1] == BINARY else (reader, writer)

    eventually(lambda: len(ended(old)) == len(ended(new)) == 4, "the history to be read")
    assert usage(reader, "user") == {"alice": (3, 0), "bob": (0, 1)}
    assert leaves(everything(old)) - leaves(everything(new)) == set()


def test_side_by_side_they_write_one_timeline_and_count_each_session_once(start_replicas, backend, released):
    [old] = start_replicas(1, pool("a", backend), history={}, binary=released)
    [new] = start_replicas(1, pool("a", backend), history={})
    sessions = []
    for creator, other in (old, new), (new, old):
        sessions.append(session := creator.alice.open_session(NAMED))
        wait_for_count(1, other)
        assert creator.alice.command(session, "/first").status == 200
        assert other.alice.command(session, "/second").status == 200
        assert other.alice.quit(session).status == 200
        wait_for_count(0, old, new)

    def is_whole(router):
        paths = [sorted(each["path"] for each in events(router, one) if each["kind"] == "command") for one in sessions]
        ends = {each["id"]: (each["name"], each["end"], each["commands"]) for each in ended(router)}
        return (
            paths == [["/", "/first", "/second"]] * 2
            and ends == dict.fromkeys(sessions, ("checkout", "quit", 3))
            and usage(router, "user") == {"alice": (2, 0)}
        )

    eventually(lambda: is_whole(old) and is_whole(new), "both to show all of both sessions")
    assert old.logs("history not stored") == new.logs("history not stored") == []
