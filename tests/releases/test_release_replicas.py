"""The release and the binary under test share one Redis, as they do during a rolling update."""

import pytest

from harness import background, close_code, consistently, eventually, pool, user
from harness.losses import LOST, burst, frozen, is_draining, noticing, refusing, restarted_from_save
from harness.redis import wait_for_count


@pytest.fixture
def start_pair(start_replicas, binaries):
    return lambda *pools, **fields: [start_replicas(1, *pools, binary=binary, **fields)[0] for binary in binaries]


def listed(router):
    keys = "id", "user", "pool", "protocol", "browser", "version", "name", "labels"
    return [{key: entry[key] for key in keys} for entry in router.admin.get("/admin/sessions").json["sessions"]]


def test_they_admit_exactly_the_quota(start_pair, backend):
    pair = start_pair(pool("a", backend), users=[user("alice", 7)])

    assert burst(pair, size=20) == {200: 7, 429: 13}

    wait_for_count(7, *pair)


def test_they_fill_a_pool_exactly(start_pair, backend):
    assert burst(start_pair(pool("a", backend, max_sessions=3)), size=20) == {200: 3, 503: 17}


def test_one_lists_and_ends_the_sessions_and_tunnels_of_the_other(start_pair, backend):
    first, second = start_pair(pool("a", backend))
    named = first.alice.open_session({"se:name": "checkout", "selenoid:options": {"labels": {"build": "17"}}})
    plain = first.alice.open_session()
    tunnel, tunnel_id = first.alice.playwright()
    eventually(lambda: len(listed(second)) == 3, "the sessions to be listed")
    assert listed(second) == listed(first)

    assert second.alice.quit(plain).status == 200
    for ended in named, tunnel_id:
        assert second.admin.delete(f"/admin/sessions/{ended}").status == 200

    assert close_code(tunnel) is not None
    wait_for_count(0, first, second)
    eventually(lambda: not backend.sessions, "the browsers to end")
    assert [router.metric("gridlane_store_errors_total") for router in (first, second)] == [0, 0]


def test_one_drains_and_the_other_resumes(start_pair, backend):
    first, second = start_pair(pool("a", backend))

    assert first.admin.post("/admin/pools/a/drain").status == 200
    eventually(lambda: is_draining(second), "the drain to spread")
    assert second.alice.create().status == 503

    assert second.admin.delete("/admin/pools/a/drain").status == 200
    eventually(lambda: not is_draining(first), "the pool to resume")
    assert first.alice.create().status == 200


def test_one_lists_clears_and_wakes_the_queue_of_the_other(start_pair, backend):
    first, second = start_pair(pool("a", backend, max_sessions=1), queue={})
    session = first.alice.open_session()

    def wait_at_second():
        waiter = background(second.bob.create)
        eventually(lambda: second.metric("gridlane_queue_depth") == 1, "the create to wait")
        return waiter

    waiter = wait_at_second()
    waiting = eventually(lambda: first.admin.get("/admin/queue").json["waiting"], "the waiter to be listed")
    assert [(entry["user"], entry["browser"]) for entry in waiting] == [("bob", "chrome")]
    assert first.admin.delete("/admin/queue").json["cleared"] == 1
    assert waiter.result().status == 503

    waiter = wait_at_second()
    first.alice.quit(session)
    assert waiter.result().status == 200


def test_one_opens_the_ledger_that_the_other_left(start_replicas, start_backend, backend, binaries):
    pools = pool("a", start_backend()), pool("b", backend)
    [first] = start_replicas(1, *pools, users=[user("alice", 1)], binary=binaries[0])
    assert first.admin.post("/admin/pools/a/drain").status == 200
    first.alice.open_session({"se:name": "checkout", "selenoid:options": {"labels": {"build": "17"}}})
    before = listed(first)
    assert first.stop() == 0

    [second] = start_replicas(1, *pools, users=[user("alice", 1)], binary=binaries[1])

    assert listed(second) == before
    assert is_draining(second)
    assert second.alice.create().status == 429


def test_both_write_back_to_a_store_that_lost_its_data(start_pair, backend, redis):
    pair = start_pair(pool("a", backend), users=[user("alice", 4)])
    _held = [(router.alice.open_session(), router.alice.playwright()) for router in pair]

    redis.call("FLUSHALL")

    for router in pair:
        router.wait_for_log(LOST)
    wait_for_count(4, *pair)
    assert burst(pair, size=20) == {429: 20}


def evicted(redis):
    assert redis.call("DEL", "gridlane:v1:owners") == "1"


@pytest.mark.parametrize("lose", [restarted_from_save, evicted])
def test_a_loss_admits_nobody_over_what_the_release_holds(start_replicas, backend, redis, released, lose):
    [old] = start_replicas(1, pool("a", backend), users=[user("alice", 3)], binary=released)
    [new] = start_replicas(1, pool("a", backend), users=[user("alice", 3)])
    assert redis.call("SAVE") == "OK"
    session, _tunnels = old.alice.open_session(), [old.alice.playwright() for _ in range(2)]
    wait_for_count(3, old, new)

    with refusing(new), noticing(old, new):
        lose(redis)

    wait_for_count(3, old, new)
    assert old.alice.quit(session).status == 200
    wait_for_count(2, old, new)
    assert burst([new], size=3) == {200: 1, 429: 2}
    assert old.alice.create().status == 429


def test_a_saved_drain_does_not_reach_the_release_once_redis_is_cleared(start_replicas, backend, redis, released):
    [old], [new] = start_replicas(1, pool("a", backend), binary=released), start_replicas(1, pool("a", backend))
    assert old.admin.post("/admin/pools/a/drain").status == 200
    eventually(lambda: is_draining(new), "the drain to spread")
    assert redis.call("SAVE") == "OK"
    assert old.admin.delete("/admin/pools/a/drain").status == 200
    eventually(lambda: not is_draining(new), "the pool to resume")

    # The binary under test is the first to see the saved data.
    with noticing(old), frozen(old), noticing(new):
        redis.restart()

    consistently(lambda: not is_draining(old) and not is_draining(new), "the resumed pool")


def test_the_changes_of_the_release_are_not_taken_for_a_loss(start_replicas, backend, released):
    [new] = start_replicas(1, pool("a", backend))
    [old] = start_replicas(1, pool("a", backend), binary=released)

    def churn():
        sessions = [router.user(name).open_session() for router in (old, old, new) for name in ("alice", "bob")]
        assert old.admin.post("/admin/pools/a/drain").status == 200
        assert {old.admin.delete(f"/admin/sessions/{session}").status for session in sessions} == {200}
        assert new.admin.delete("/admin/pools/a/drain").status == 200
        eventually(lambda: not is_draining(old), "the pool to resume")
        return not old.logs(LOST) and not new.logs(LOST)

    consistently(churn, "the store's data", duration=2)
