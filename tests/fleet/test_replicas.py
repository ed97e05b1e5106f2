"""Replicas on one Redis share their limits, sessions and drains."""

import itertools
from pathlib import Path

import pytest

from harness import (
    CREATE,
    STATUS,
    background,
    close_code,
    concurrently,
    config,
    consistently,
    eventually,
    faults,
    pool,
    user,
)
from harness.load import posting
from harness.losses import burst
from harness.redis import wait_for_count, wait_for_store


def test_three_replicas_admit_exactly_the_quota(start_replicas, backend):
    replicas = start_replicas(3, pool("a", backend), users=[user("alice", 7)])

    assert burst(replicas, size=45) == {200: 7, 429: 38}

    assert len(backend.requests(CREATE)) == 7
    wait_for_count(7, *replicas)


def test_three_replicas_fill_pools_exactly(start_replicas, start_backend):
    small, large = start_backend(), start_backend()
    replicas = start_replicas(3, pool("a", small, max_sessions=2), pool("b", large, max_sessions=5))

    assert burst(replicas, size=45) == {200: 7, 503: 38}

    assert (small.peak, large.peak) == (2, 5)


def test_queues_on_three_replicas_never_overfill_a_pool(start_replicas, backend):
    replicas = start_replicas(3, pool("a", backend, max_sessions=2), queue={})
    turns = itertools.count()

    def create_here_and_quit_there():
        turn = next(turns)
        return replicas[(turn + 1) % 3].alice.quit(replicas[turn % 3].alice.open_session()).status

    assert concurrently(18, create_here_and_quit_there) == [200] * 18

    assert backend.peak <= 2
    wait_for_count(0, *replicas)


def test_without_a_store_limits_are_per_replica(start_router, backend):
    replicas = [start_router(config(pool("a", backend), users=[user("alice", 2)])) for _ in range(2)]

    assert burst(replicas, size=10) == {200: 4, 429: 6}


def test_a_slot_freed_on_one_replica_wakes_a_waiter_on_another(start_replicas, backend):
    first, second = start_replicas(2, pool("a", backend, max_sessions=1), queue={})
    # With no status to read, only the store can tell of the room.
    backend.intercept(faults.reply(500), on=STATUS)
    session = first.alice.open_session()
    waiter = background(second.bob.create)
    eventually(lambda: second.metric("gridlane_queue_depth") == 1, "the create to wait")

    first.alice.quit(session)

    assert waiter.result().status == 200


def test_commands_through_another_replica_keep_a_session_counted(start_replicas, backend):
    first, second = start_replicas(2, pool("a", backend), sessions={"idle_timeout": "4s"})
    busy = first.alice.open_session()
    with posting(backend, busy, second.alice):
        first.alice.open_session()
        wait_for_count(1, first, second)
        consistently(lambda: first.alice.active_sessions() == 1, "the busy session's slot", duration=2)


def test_sessions_drains_and_endings_hold_across_replicas(start_replicas, backend):
    first, second = start_replicas(2, pool("a", backend))
    session = first.alice.open_session()
    tunnel, tunnel_id = first.alice.playwright()
    wait_for_count(2, second)
    assert [entry["id"] for entry in second.admin.get("/admin/sessions").json["sessions"]] == [session, tunnel_id]

    assert second.admin.post("/admin/pools/a/drain").status == 200
    eventually(lambda: first.admin.get("/admin/pools").json["pools"][0]["draining"], "the drain to spread")
    assert first.alice.create().status == 503

    for ended in session, tunnel_id:
        assert second.admin.delete(f"/admin/sessions/{ended}").status == 200
    assert close_code(tunnel) is not None
    wait_for_count(0, first, second)
    eventually(lambda: not backend.sessions, "both sessions to end")


@pytest.mark.slow
def test_a_killed_replica_fails_no_command_and_its_tunnels_stop_counting(start_replicas, redis, backend):
    doomed, unlisted, *survivors = start_replicas(4, pool("a", backend), users=[user("alice", 5)])
    # Redis has evicted its list of this one's tunnels.
    _unlisted = unlisted.alice.playwright()
    wait_for_count(1, doomed)
    assert redis.call("DEL", redis.call("KEYS", "*:held:*")) == "1"
    session = doomed.alice.open_session()
    _lost, _kept = doomed.alice.playwright(), survivors[0].alice.playwright()
    backend.intercept(faults.stall, on=CREATE, times=1)
    with doomed.alice.begin_create():
        backend.wait_for_requests(CREATE, 2)
        assert survivors[0].alice.create().status == 429

        with posting(backend, session, *(survivor.alice for survivor in survivors)):
            doomed.kill()
            unlisted.kill()
            eventually(lambda: survivors[1].alice.active_sessions() == 2, "the dead replicas' slots", timeout=60)

    assert burst(survivors, size=6) == {200: 3, 429: 3}


def test_a_replica_that_stops_leaves_its_sessions_counted_and_not_its_tunnels(start_replicas, backend):
    leaving, staying = start_replicas(2, pool("a", backend), flags=["-graceful-period", "100ms"])
    leaving.alice.open_session()
    _tunnel = leaving.alice.playwright()
    wait_for_count(2, staying)

    assert leaving.stop() == 0

    wait_for_count(1, staying)


@pytest.mark.parametrize("offset", ["+3h", "-3h"])
def test_replicas_need_not_agree_on_the_time(start_replicas, backend, offset):
    libraries = sorted(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
    assert libraries, "libfaketime is not installed: run scripts/setup"
    clock = {"LD_PRELOAD": str(libraries[0]), "FAKETIME": offset, "FAKETIME_DONT_FAKE_MONOTONIC": "1"}
    [right] = start_replicas(1, pool("a", backend), users=[user("alice", 4)])
    [wrong] = start_replicas(1, pool("a", backend), users=[user("alice", 4)], env=clock)
    assert right.wait_for_log("listening")["time"][:13] != wrong.wait_for_log("listening")["time"][:13]

    sessions = [replica.alice.open_session() for replica in (right, wrong)]
    _tunnels = [replica.alice.playwright() for replica in (right, wrong)]

    consistently(lambda: burst([right, wrong], size=2) == {429: 2}, "the shared quota", duration=3)
    backend.drop_session(sessions[0])
    assert wrong.alice.create().status == 200
    backend.drop_session(sessions[1])
    assert right.alice.create().status == 200


def test_only_prefixed_keys_are_written_and_they_hold_no_secret(start_replicas, redis, backend):
    redis.call("SET", "neighbour", "untouched")
    [router] = start_replicas(1, pool("a", backend))
    router.alice.open_session()
    _tunnel = router.bob.playwright()
    router.admin.post("/admin/pools/a/drain")

    assert {key.startswith("gridlane:v1:") for key in redis.stored_keys() if key != "neighbour"} == {True}
    assert redis.call("GET", "neighbour") == "untouched"
    dump = redis.dump()
    assert b"alice" in dump
    assert b"password-value" not in dump


def test_a_reload_can_move_to_another_store(start_replicas, start_redis, start_router, redis, backend):
    [moving] = start_replicas(1, pool("a", backend))
    moving.alice.open_session()
    moved = config(pool("a", backend), sessions=start_redis().sessions)

    moving.reload(moved)
    redis.kill()

    wait_for_count(1, moving, start_router(moved))
    wait_for_store(moving)
