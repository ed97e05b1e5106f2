"""Quotas and pool capacity. Every test runs on the ledger in memory and on the one in Redis."""

from collections import Counter

import pytest

from harness import (
    COMMAND,
    CREATE,
    STATUS,
    background,
    concurrently,
    config,
    consistently,
    eventually,
    faults,
    pool,
    public_id,
    user,
)
from harness.redis import wait_for_count, wait_for_store


@pytest.fixture
def start(start_router, backend, ledger):
    """Starts a router on `backend`, where alice may hold `quota` sessions and the pool `capacity`."""

    def start(quota=1, capacity=None, idle_timeout="5m", **fields):
        defaults = {"users": [user("alice", quota), user("bob")], "sessions": ledger | {"idle_timeout": idle_timeout}}
        router = start_router(config(pool("a", backend, max_sessions=capacity), **defaults | fields))
        wait_for_store(router)
        return router

    return start


def test_a_burst_gets_exactly_the_quota(start, backend):
    router = start(quota=5)

    replies = concurrently(20, router.alice.create)

    assert Counter(reply.status for reply in replies) == {200: 5, 429: 15}
    assert len(backend.requests(CREATE)) == router.alice.active_sessions() == 5
    assert router.bob.create().status == 200


def test_a_burst_gets_exactly_the_capacity(start, backend):
    router = start(capacity=5)

    replies = concurrently(20, router.bob.create)

    assert Counter(reply.status for reply in replies) == {200: 5, 503: 15}
    assert len(backend.requests(CREATE)) == router.bob.active_sessions() == 5


def test_a_create_in_flight_holds_its_slot(start, backend):
    router = start()
    backend.intercept(gate := faults.Gate(), on=CREATE)
    first = background(router.alice.create)
    gate.wait_for()

    assert router.alice.create().error == (429, "session not created")

    gate.open()
    assert first.result().status == 200


def test_a_failed_create_frees_its_slot(start, backend):
    router = start(capacity=1)
    backend.intercept(faults.error(500), on=CREATE, times=1)

    assert router.alice.create().status == 500

    assert router.alice.active_sessions() == 0
    assert router.alice.create().status == 200


def test_quit_frees_the_slot_before_its_reply(start, backend):
    router = start(capacity=1)
    backend.intercept(faults.reply(500), on=STATUS)

    for _ in range(20):
        assert router.alice.quit(router.alice.open_session()).status == 200
        assert router.alice.active_sessions() == 0


def test_a_session_that_the_backend_calls_gone_frees_its_slot(start, backend):
    router = start()
    session = router.alice.open_session()
    backend.drop_session(session)

    assert router.alice.command(session).error == (404, "invalid session id")

    assert router.alice.active_sessions() == 0


def test_a_tunnel_holds_its_slot_until_it_closes(start):
    router = start(idle_timeout="200ms")
    tunnel, _ = router.alice.playwright()

    consistently(lambda: router.alice.active_sessions() == 1, "the tunnel's slot", duration=2)
    assert router.alice.create().status == 429

    tunnel.close()
    wait_for_count(0, router)


def test_silence_frees_a_slot_and_a_command_takes_it_again(start):
    router = start(idle_timeout="2s")
    session = router.alice.open_session()

    wait_for_count(0, router)

    assert router.alice.get(f"/clipboard/{session}").status == 200
    assert router.alice.active_sessions() == 0
    assert router.alice.command(session).status == 200
    assert router.alice.active_sessions() == 1


def test_a_long_command_and_a_longer_session_timeout_are_not_silence(start, backend):
    router = start(quota=3, idle_timeout="2s")
    backend.intercept(gate := faults.Gate(), on=COMMAND)
    busy = router.alice.open_session()
    command = background(lambda: router.alice.command(busy))
    gate.wait_for()
    patient = router.alice.open_session({"selenoid:options": {"sessionTimeout": "10m"}})
    router.alice.open_session()

    wait_for_count(2, router)

    listed = router.alice.get("/sessions").json["sessions"]
    assert {entry["id"] for entry in listed if "abandoned" not in entry} == {busy, patient}
    gate.open()
    assert command.result().status == 200


def test_an_unknown_session_is_counted_once_against_its_caller(start, backend):
    router = start()
    session = public_id("a", backend.add_session())

    assert {reply.status for reply in concurrently(5, lambda: router.alice.command(session))} == {200}

    assert (router.alice.active_sessions(), router.bob.active_sessions()) == (1, 0)
    assert router.alice.create().status == 429


@pytest.mark.parametrize("limits", [{"quota": 1}, {"quota": 9, "capacity": 1}], ids=["quota", "capacity"])
def test_a_session_that_ended_unseen_causes_no_refusal(start, backend, limits):
    router = start(**limits)
    backend.drop_session(router.alice.open_session())

    assert router.alice.create().status == 200

    assert router.alice.active_sessions() == 1


def test_an_unreadable_status_leaves_the_counts(start, backend):
    router = start()
    backend.drop_session(router.alice.open_session())
    backend.intercept(faults.garbage, on=STATUS)

    assert router.alice.create().status == 429


@pytest.mark.parametrize("limits", [{"quota": 1}, {"quota": 9, "capacity": 1}], ids=["quota", "capacity"])
def test_a_freed_slot_goes_to_a_waiter(start, backend, limits):
    router = start(queue={"wait_for_quota": True}, **limits)
    session = router.alice.open_session()
    waiter = background(router.alice.create)
    eventually(lambda: router.metric("gridlane_queue_depth") == 1, "the create to wait")

    router.alice.quit(session)

    assert waiter.result().status == 200
    assert backend.peak == router.alice.active_sessions() == 1


def test_a_reload_keeps_the_counts_and_applies_the_new_quota(start, backend, ledger):
    router = start(quota=3)
    router.alice.open_session()
    router.alice.open_session()

    router.reload(config(pool("a", backend), users=[user("alice", 2)], sessions=ledger))

    assert router.alice.active_sessions() == 2
    assert router.alice.create().status == 429


def test_names_that_look_like_keys_or_commands_count_apart(start):
    names = ["a", "a*", "a b", "{a}", "a|a", "a/b", 'a"]', "a\\", "1", "1.0", "nil", "ålice", "'); FLUSHALL --"]
    router = start(users=[user(name, 1) for name in names])

    assert [router.user(name).create().status for name in names] == [200] * len(names)

    assert [router.user(name).create().status for name in names] == [429] * len(names)
    assert [entry["user"] for entry in router.admin.get("/admin/sessions").json["sessions"]] == names
    assert router.metric("gridlane_store_errors_total") == 0
