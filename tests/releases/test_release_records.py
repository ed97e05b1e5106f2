"""The names of a session's files, and that it was abandoned, pass from either binary to the other."""

from harness import BINARY, config, eventually, pool
from harness.redis import wait_for_count, wait_for_store

SHORT_IDLE_TIME = {"idle_timeout": "1s"}


def recorded(name):
    return {"selenoid:options": {"videoName": f"{name}.mp4", "logName": f"{name}.log"}}


def is_abandoned(router, session):
    listed = router.admin.get("/admin/sessions").json["sessions"]
    return any(entry["id"] == session and entry.get("abandoned") for entry in listed)


def test_file_names_reach_a_replica_and_outlast_the_session(start_replicas, backend, released):
    [old], [new] = start_replicas(1, pool("a", backend), binary=released), start_replicas(1, pool("a", backend))
    for name, creator, other in ("old", old, new), ("new", new, old):
        session = creator.alice.open_session(recorded(name))
        wait_for_count(1, other)
        assert other.alice.quit(session).status == 200
        wait_for_count(0, old, new)

        backend.files[f"/video/{name}.mp4"] = name.encode()
        assert [router.alice.get(f"/video/{session}").text for router in (old, new)] == [name, name]


def test_file_names_go_there_and_back(start_lineage, backend, ledger, released):
    lineage = start_lineage(config(pool("a", backend), sessions=ledger), binary=released)
    wait_for_store(lineage.current)
    alice, names = lineage.current.alice, {}
    for turn, binary in enumerate([BINARY, released]):
        live, ended = (alice.open_session(recorded(f"{state}-{turn}")) for state in ("live", "ended"))
        assert alice.quit(ended).status == 200
        names |= {live: f"live-{turn}", ended: f"ended-{turn}"}
        backend.files |= {f"/video/{name}.mp4": name.encode() for name in names.values()}

        assert lineage.upgrade(binary=binary).wait() == 0

        assert {session: alice.get(f"/video/{session}").text for session in names} == names


def test_each_revives_a_session_that_it_did_not_start(start_replicas, backend, released):
    [old] = start_replicas(1, pool("a", backend), sessions=SHORT_IDLE_TIME, binary=released)
    [new] = start_replicas(1, pool("a", backend), sessions=SHORT_IDLE_TIME)
    revivers = {old.alice.open_session(): new, new.alice.open_session(): old}
    eventually(lambda: all(is_abandoned(each, one) for each in (old, new) for one in revivers), "both to be abandoned")
    wait_for_count(0, old, new)

    def revived():
        assert [router.alice.command(session).status for session, router in revivers.items()] == [200, 200]
        return old.alice.active_sessions() == new.alice.active_sessions() == 2

    eventually(revived, "commands to revive the sessions")


def test_an_abandoned_session_goes_there_and_back(start_lineage, backend, released):
    lineage = start_lineage(config(pool("a", backend), sessions=SHORT_IDLE_TIME), binary=released)
    alice = lineage.current.alice
    session = alice.open_session()
    eventually(lambda: is_abandoned(lineage.current, session), "the session to be abandoned")

    for binary in BINARY, released:
        lineage.upgrade(binary=binary)

        assert is_abandoned(lineage.current, session)
        assert alice.active_sessions() == 0
    assert alice.quit(session).status == 200
