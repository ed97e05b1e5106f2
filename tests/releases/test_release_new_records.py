"""What the release does not know of (file names, abandoned sessions) does not disturb it, nor it them."""

from harness import BINARY, config, eventually, pool
from harness.redis import wait_for_count, wait_for_store

RECORDED = {"se:name": "checkout", "selenoid:options": {"videoName": "cart.mp4", "logName": "cart.log"}}
SHORT_IDLE_TIME = {"idle_timeout": "2s"}


def listed(router):
    return {entry["id"]: entry for entry in router.admin.get("/admin/sessions").json["sessions"]}


def wait_until_abandoned(router, session):
    eventually(lambda: listed(router).get(session, {}).get("abandoned"), "the session to be abandoned")


def test_the_release_serves_a_session_with_file_names_and_they_outlast_it(start_replicas, backend, released):
    [old] = start_replicas(1, pool("a", backend), binary=released)
    [new] = start_replicas(1, pool("a", backend))
    session = new.alice.open_session(RECORDED)
    wait_for_count(1, old)

    assert listed(old)[session]["name"] == "checkout"
    assert old.alice.command(session).status == 200
    assert old.alice.quit(session).status == 200

    wait_for_count(0, old, new)
    assert old.logs("store unavailable") == []
    backend.files["/video/cart.mp4"] = b"video"
    assert new.alice.get(f"/video/{session}").body == b"video"


def test_a_roll_back_keeps_a_session_with_file_names(start_lineage, backend, ledger, released):
    lineage = start_lineage(config(pool("a", backend), sessions=ledger), binary=released)
    lineage.upgrade(binary=BINARY)
    wait_for_store(lineage.current)
    alice = lineage.current.alice
    live, ended = alice.open_session(RECORDED), alice.open_session(RECORDED)
    alice.quit(ended)
    backend.files["/video/cart.mp4"] = b"video"
    assert alice.get(f"/video/{ended}").status == 200

    assert lineage.upgrade(binary=released).wait() == 0

    assert {session: entry["name"] for session, entry in listed(lineage.current).items()} == {live: "checkout"}
    assert alice.quit(live).status == 200
    wait_for_count(0, lineage.current)


def test_the_release_does_not_count_an_abandoned_session_and_can_revive_it(start_replicas, backend, released):
    # The release reports no session that it is the first to find silent.
    [old] = start_replicas(1, pool("a", backend), binary=released)
    [new] = start_replicas(1, pool("a", backend), sessions=SHORT_IDLE_TIME)
    session = old.alice.open_session()

    wait_until_abandoned(new, session)

    wait_for_count(0, old, new)
    assert listed(old) == {}

    def revived():
        assert old.alice.command(session).status == 200
        return new.alice.active_sessions() == 1 and "abandoned" not in listed(new).get(session, {"abandoned": True})

    eventually(revived, "commands through the release to revive the session")
    assert old.logs("store unavailable") == []


def test_a_roll_back_does_not_count_an_abandoned_session(start_lineage, backend, ledger, released):
    lineage = start_lineage(config(pool("a", backend), sessions=ledger | SHORT_IDLE_TIME))
    wait_for_store(lineage.current)
    alice = lineage.current.alice
    session = alice.open_session()
    _tunnel, tunnel_id = alice.playwright()
    wait_until_abandoned(lineage.current, session)

    lineage.upgrade(binary=released)

    assert list(listed(lineage.current)) == [tunnel_id]
    assert alice.active_sessions() == 1
    assert alice.quit(session).status == 200
