"""A Redis that has lost data is noticed and filled again, and nobody passes a quota meanwhile."""

import itertools
import signal
from contextlib import nullcontext

import pytest

from harness import config, consistently, eventually, pool, user
from harness.load import repeating
from harness.losses import (
    LOSSES,
    LOST,
    burst,
    flushed,
    frozen,
    is_draining,
    noticing,
    refusing,
    restarted_from_save,
    rolled_back,
)
from harness.placement import answered, assert_still_waiting, enqueue, served
from harness.redis import wait_for_count, wait_for_store
from harness.registration import REGISTRATION, offer, register, wait_for_pools

# These hold nothing that a count depends on, and come back by themselves.
HARMLESS_KEYS = {"serials", "elders", "queues", "held", "journal"}


@pytest.fixture
def pair(start_replicas, backend):
    return start_replicas(2, pool("a", backend), users=[user("alice", 4), user("bob")])


def fill_quota(router):
    """Two sessions and two tunnels."""
    return [router.alice.open_session() for _ in range(2)], [router.alice.playwright() for _ in range(2)]


def assert_one_slot_can_be_reused(session, *replicas):
    wait_for_count(4, *replicas)
    assert replicas[0].alice.quit(session).status == 200
    wait_for_count(3, *replicas)
    assert burst(replicas, size=6) == {200: 1, 429: 5}


def assert_waits_for(absent, router, meanwhile):
    """A create waits until a replica that is slow to speak has written back what fills the quota."""
    with frozen(absent):
        meanwhile()
        create = router.alice.begin_create()
        assert_still_waiting(create)
    with create:
        assert create.reply().status == 429


@pytest.mark.parametrize("lose", LOSSES)
def test_a_loss_admits_nobody_over_the_quota(pair, redis, lose):
    first, second = pair
    assert redis.call("SAVE") == "OK"
    sessions, _tunnels = fill_quota(first)
    wait_for_count(4, *pair)

    with refusing(second), noticing(*pair):
        lose(redis)

    assert_one_slot_can_be_reused(sessions[0], *pair)


@pytest.mark.parametrize("lose", [flushed, restarted_from_save])
def test_a_replica_waits_for_sessions_that_it_never_heard_of(pair, redis, lose):
    first, second = pair
    first.bob.open_session()
    assert redis.call("SAVE") == "OK"

    with frozen(second):
        _held = fill_quota(first)

        def lose_and_let_second_speak():
            lose(redis)
            second.signal(signal.SIGCONT)

        assert_waits_for(first, second, lose_and_let_second_speak)


def test_each_key_may_be_evicted(start_replicas, redis, backend, start_backend):
    chrome = [{"name": "chrome"}]
    pools = pool("a", backend, browsers=chrome, max_sessions=5), pool("drained", backend, browsers=chrome)
    fields = {"users": [user("alice", 4), user("bob")], "registration": REGISTRATION, "queue": {"wait_for_quota": True}}
    first, second = pair = start_replicas(2, *pools, **fields)
    assert first.admin.post("/admin/pools/drained/drain").status == 200
    register(first, "member", start_backend(), browsers=[offer("safari", "17")])
    sessions, _tunnels = fill_quota(first)
    last = first.bob.open_session()
    # Either would be admitted by a count that ran low: one is over its quota, and one over the pool's capacity.
    waiters = [enqueue(second, second.alice), enqueue(second, second.bob)]
    eventually(lambda: len(first.admin.get("/admin/queue").json["waiting"]) == 2, "the waiters to be listed")
    keys = {key.split(":")[2]: key for key in redis.stored_keys()}
    assert keys.keys() >= HARMLESS_KEYS | {"head", "heard", "slots", "owners", "pools", "drains", "members"}
    awaited = {key for name, key in keys.items() if name not in ("held", "journal")}

    for name, key in sorted(keys.items(), key=lambda each: each[0] in HARMLESS_KEYS):
        with noticing(*([] if name in HARMLESS_KEYS else pair)):
            assert redis.call("DEL", key) == "1"
        eventually(lambda: awaited <= set(redis.stored_keys()), f"the keys to be back after {key}")
        eventually(lambda: redis.call("HLEN", keys["slots"]) == "5", f"the slots to be back after {key}")

    consistently(lambda: not answered(*waiters), "the wait", duration=2.5)
    [newcomer] = start_replicas(1, *pools, **fields)
    wait_for_count(4, newcomer, *pair)
    wait_for_pools(newcomer, "a", "member", draining=("drained",))
    assert len(newcomer.admin.get("/admin/queue").json["waiting"]) == 2
    assert (first.bob.quit(last).status, first.alice.quit(sessions[0]).status) == (200, 200)
    for waiter in waiters:
        served(waiter)
    assert backend.peak == 5


def test_a_redis_that_evicts_is_warned_of_and_healed(start_redis, start_router, backend):
    redis = start_redis(settings=["maxmemory 4mb", "maxmemory-policy allkeys-lru"])
    shared = config(pool("a", backend), users=[user("alice", 4)], sessions=redis.sessions)
    first, second = pair = [start_router(shared) for _ in range(2)]
    assert "allkeys-lru" in first.wait_for_log("config warning")["warning"]
    wait_for_store(*pair)
    sessions, _tunnels = fill_quota(first)
    wait_for_count(4, *pair)
    numbers = itertools.count()

    def crowd():
        redis.call("SETRANGE", f"neighbour:{next(numbers)}", "500000", "x")
        return first.logs(LOST) and second.logs(LOST)

    with refusing(second):
        eventually(crowd, "Redis to evict a key of the ledger")
        redis.call("CONFIG", "SET", "maxmemory", "0")

    assert_one_slot_can_be_reused(sessions[0], *pair)
    assert len(first.logs("config warning")) == 1


@pytest.mark.parametrize(
    "lose, second_has_heard",
    [(restarted_from_save, True), (rolled_back, True), (restarted_from_save, False), (flushed, False)],
)
def test_what_ended_before_a_loss_does_not_come_back(pair, redis, lose, second_has_heard):
    first, second = pair
    first.bob.open_session()
    session = first.alice.open_session()
    assert first.admin.post("/admin/pools/a/drain").status == 200
    eventually(lambda: is_draining(second), "the drain to spread")
    assert redis.call("SAVE") == "OK"

    with noticing(*pair), nullcontext() if second_has_heard else frozen(second):
        assert first.alice.quit(session).status == 200
        assert first.admin.delete("/admin/pools/a/drain").status == 200
        if second_has_heard:
            eventually(lambda: not is_draining(second), "the pool to resume")
        with noticing(first):
            lose(redis)

    def is_over():
        return all(router.alice.active_sessions() == 0 and not is_draining(router) for router in pair)

    eventually(is_over, "the session and the drain to be gone")
    consistently(is_over, "their end", duration=0.6)
    wait_for_count(1, *pair, name="bob")


def test_a_store_that_never_settles_holds_up_no_command_and_no_create_for_long(start_replicas, redis, backend):
    [router] = start_replicas(1, pool("a", backend), users=[user("alice", 1)])

    with repeating(lambda: flushed(redis), pause=0.2):
        session = router.alice.open_session()
        assert router.alice.create().status == 429
        # Were each to wait as a create does, these would outlast the test's timeout.
        with router.alice.connect() as connection:
            statuses = {connection.request("GET", f"/wd/hub/session/{session}/url").status for _ in range(200)}

    assert statuses == {200}
    wait_for_count(1, *start_replicas(1, pool("a", backend)))


def test_creates_that_wait_out_a_hold_do_not_take_the_store_for_down(start_replicas, backend, cleanup):
    [router] = start_replicas(1, pool("a", backend), users=[user("alice", 1000)])
    creates = []

    # Each has waited for another length of time when the hold ends.
    with repeating(lambda: creates.append(cleanup.enter_context(router.alice.begin_create())), pause=0.003):
        eventually(lambda: backend.created, "the hold of a first start to end")

    assert {create.reply().status for create in creates} == {200}
    assert not router.logs("store unavailable")


def test_a_replica_waits_for_what_the_others_did_while_redis_hung(pair, redis):
    first, second = pair
    session = first.bob.open_session()
    redis.freeze()
    first.bob.open_session()
    wait_for_store(first, up=False)
    _held = fill_quota(first)
    consistently(lambda: second.bob.command(session).status == 200, "commands", duration=2)

    assert_waits_for(first, second, redis.thaw)


def test_a_create_finds_a_redis_that_has_only_just_started(start_router, redis, backend):
    redis.kill()
    shared = config(pool("a", backend), users=[user("alice", 4)], sessions=redis.sessions)
    first, second = (start_router(shared) for _ in range(2))
    _held = fill_quota(first)
    second.wait_for_log("store unavailable")

    assert_waits_for(first, second, redis.start)


def test_a_replica_that_starts_alone_keeps_what_redis_saved(start_replicas, redis, backend):
    pools, users = (pool("a", backend), pool("b", backend)), [user("alice", 2)]
    [earlier] = start_replicas(1, *pools, users=users)
    earlier.alice.open_session()
    assert earlier.admin.post("/admin/pools/a/drain").status == 200
    assert earlier.stop() == 0
    assert redis.call("SAVE") == "OK"
    redis.restart()

    [later] = start_replicas(1, *pools, users=users)

    assert burst([later], size=3) == {200: 1, 429: 2}
    assert is_draining(later)
    assert not later.logs(LOST)


def test_a_replica_that_starts_on_an_older_redis_brings_nothing_back(start_replicas, redis, backend):
    [running] = start_replicas(1, pool("a", backend))
    assert running.admin.post("/admin/pools/a/drain").status == 200
    assert redis.call("SAVE") == "OK"
    assert running.admin.delete("/admin/pools/a/drain").status == 200

    with noticing(running), frozen(running):
        redis.restart()
        [newcomer] = start_replicas(1, pool("a", backend))

    eventually(lambda: not is_draining(newcomer), "the saved drain to be dropped")
    consistently(lambda: not is_draining(running) and not is_draining(newcomer), "the resumed pool")
