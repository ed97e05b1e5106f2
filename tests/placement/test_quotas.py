"""Quotas are exact under a burst, leak no slot and refuse nobody falsely."""

import time
from collections import Counter

import pytest

from harness import (
    COMMAND,
    CREATE,
    QUIT,
    ROUTER_SECRET,
    STATUS,
    UPSTREAM_IDENTITY,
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


@pytest.fixture
def limited(start_router):
    """Starts a router on which alice may have `limit` sessions."""
    return lambda backend, limit=1, **fields: start_router(
        config(pool("a", backend), users=[user("alice", limit), user("bob")], **fields)
    )


def test_over_quota_is_a_429_for_that_user_alone(limited, backend):
    router = limited(backend, 2)
    router.alice.open_session()
    with router.alice.playwright()[0]:
        assert router.alice.create().error == (429, "session not created")
        assert router.alice.try_websocket().status == 429
        assert len(backend.created) == 2
        assert router.bob.create().status == 200
    eventually(lambda: router.alice.active_sessions() == 1, "the tunnel's slot to be freed")
    assert router.alice.create().status == 200
    assert router.metric("gridlane_refusals_total", reason="quota") == 2


def test_guests_share_one_quota_and_the_admin_has_none(limited, backend):
    router = limited(backend, guest={"quota": {"max_sessions": 2}})
    guests = [router.guest, router.user("nobody"), router.guest]
    assert [guest.create().status for guest in guests] == [200, 200, 429]
    assert [router.admin.create().status for _ in range(4)] == [200] * 4


def test_a_burst_never_overshoots(limited, backend):
    alice = limited(backend, 5).alice
    gate = faults.Gate()
    backend.intercept(gate, on=CREATE)
    creates = [background(alice.create) for _ in range(40)]
    eventually(lambda: sum(create.done() for create in creates) == 35, "the refusals")
    gate.open()
    assert Counter(create.result().status for create in creates) == {200: 5, 429: 35}
    assert backend.peak == 5


def test_a_slot_is_free_as_soon_as_the_quit_is_answered(limited, start_backend):
    # A driver's status lists no sessions, so nothing would hide a late count.
    alice = limited(start_backend("driver"), 4).alice
    concurrently(4, lambda: [alice.quit(alice.open_session()) for _ in range(40)])
    assert alice.active_sessions() == 0


def test_a_failed_create_frees_its_slot(limited, backend):
    alice = limited(backend).alice
    for fault in (
        faults.error(400),
        faults.error(500),
        faults.reply(503),
        faults.reset,
        faults.garbage,
        faults.truncate,
    ):
        interception = backend.intercept(fault, on=CREATE)
        assert alice.create().status in (400, 500, 502, 503)
        assert alice.active_sessions() == 0
        interception.remove()
    assert alice.create().status == 200


def test_a_client_that_leaves_mid_create_frees_its_slot(limited, backend):
    alice = limited(backend).alice
    backend.intercept(faults.stall, on=CREATE, times=1)
    with alice.begin_create():
        backend.wait_for_requests(CREATE)
        assert alice.active_sessions() == 1
    eventually(lambda: alice.active_sessions() == 0, "the slot to be freed", timeout=20)
    assert alice.create().status == 200


def test_only_the_end_of_a_session_frees_its_slot(router, backend):
    alice = router.alice
    session = alice.open_session()
    for fault in (faults.error(500, "javascript error"), faults.error(404, "no such element")):
        backend.intercept(fault, on=COMMAND, times=1)
        alice.command(session)
    backend.intercept(faults.error(503), on=QUIT, times=1)
    assert alice.quit(session).status == 503
    assert alice.delete(f"/session/{session}/cookie").status == 200
    assert alice.get(f"/video/{session}").status == 404
    assert alice.active_sessions() == 1

    backend.drop_session(session)
    assert alice.command(session).error == (404, "invalid session id")
    assert alice.active_sessions() == 0


def test_a_quit_frees_the_owners_slot_once(limited, start_backend):
    router = limited(start_backend(secret=ROUTER_SECRET), 2, upstream_identity=UPSTREAM_IDENTITY)
    session, _ = router.alice.open_session(), router.alice.open_session()
    assert router.bob.quit(session).status == 403
    assert router.alice.active_sessions() == 2
    assert router.admin.quit(session.replace(session[:20], public_id("a", "", 32))).status == 200
    assert router.alice.quit(session).status == 404
    assert router.alice.active_sessions() == 1


def test_an_unknown_session_is_counted_again_by_a_command_only(router, backend):
    session, quitting = (public_id("a", backend.add_session()) for _ in range(2))
    assert router.bob.get(f"/clipboard/{session}").status == 200
    assert router.bob.try_websocket(f"/vnc/{session}").status == 101
    assert router.bob.quit(quitting).status == 200
    assert router.bob.command(public_id("a", "never-was")).status == 404
    assert router.bob.active_sessions() == 0

    for client in (router.bob, router.bob, router.alice):
        assert client.command(session).status == 200
    assert (router.bob.active_sessions(), router.alice.active_sessions()) == (1, 0)


def test_a_command_that_ends_after_the_quit_does_not_bring_the_session_back(router, backend):
    session = router.alice.open_session()
    gate = faults.Gate()
    backend.intercept(gate, on=COMMAND)
    backend.intercept(faults.reply(200, {"value": None}), on=COMMAND)
    command = background(lambda: router.alice.command(session))
    gate.wait_for()
    assert router.alice.quit(session).status == 200
    gate.open()
    assert command.result().status == 200
    assert router.alice.active_sessions() == 0


def test_a_silent_session_stops_counting(limited, backend):
    alice = limited(backend, sessions={"idle_timeout": "1s"}).alice
    session = alice.open_session({"sessionTimeout": "1ms"})
    consistently(lambda: alice.create().status == 429, "the count", duration=0.2)
    eventually(lambda: alice.active_sessions() == 0, "the session to expire")
    assert alice.command(session).status == 200
    assert alice.active_sessions() == 1


def test_what_keeps_a_session_from_being_silent(limited, backend):
    router = limited(backend, 10, sessions={"idle_timeout": "1s"})
    alice = router.alice
    alice.open_session({"sessionTimeout": "10m"})
    alice.open_session({"selenoid:options": {"sessionTimeout": "10m"}})
    gate = faults.Gate()
    backend.intercept(gate, on=COMMAND)
    waiting = alice.open_session()
    background(lambda: alice.command(waiting))
    with alice.playwright()[0], alice.websocket(f"/vnc/{alice.open_session()}"):
        # Bob's is the youngest, so once it has expired the others have had their chance to.
        router.bob.open_session()
        eventually(lambda: router.bob.active_sessions() == 0, "bob's session to expire")
        assert alice.active_sessions() == 5
    gate.open()
    eventually(lambda: alice.active_sessions() == 2, "all but the lengthened sessions to expire")


@pytest.mark.parametrize("kind", ["selenwright", "selenoid", "selenium-grid"])
def test_a_session_that_ended_unseen_causes_no_429(kind, limited, start_backend):
    backend = start_backend(kind, capacity=5)
    alice = limited(backend, 2).alice
    alice.open_session()
    for _ in range(3):
        session = alice.open_session()
        assert alice.create().status == 429
        backend.drop_session(session)
    assert alice.try_websocket().status != 429


def test_a_status_that_lists_no_sessions_drops_none(limited, start_backend):
    alice = limited(start_backend("driver")).alice
    assert [alice.create().status for _ in range(2)] == [200, 429]


def test_a_status_that_cannot_be_read_leaves_the_counts(limited, backend):
    alice = limited(backend).alice
    backend.drop_session(alice.open_session())
    for fault in (
        faults.reply(500, backend.status()),
        faults.reply(200, "hello"),
        faults.reply(200, {}),
        faults.reset,
        faults.stall,
    ):
        interception = backend.intercept(fault, on=STATUS)
        assert alice.create().status == 429
        interception.remove()
    eventually(lambda: alice.create().status == 200, "a readable status to free the slot")


def test_refusals_share_status_reads_that_are_100_ms_apart(limited, backend):
    alice = limited(backend).alice
    alice.open_session()
    started = time.monotonic()
    statuses = concurrently(20, lambda: {alice.create().status for _ in range(3)})
    assert statuses == [{429}] * 20
    assert 3 <= len(backend.requests(STATUS)) <= (time.monotonic() - started) / 0.1 + 1


def hold_a_stale_status(backend):
    """The next status read sees the sessions as they are when it arrives, but is answered when the gate opens."""
    gate = faults.Gate()

    def answer_late(exchange):
        status = backend.status()
        gate(exchange)
        exchange.reply(200, status)

    backend.intercept(answer_late, on=STATUS, times=1)
    return gate


def test_a_refusal_waits_for_a_read_begun_after_it_arrived(limited, backend):
    alice = limited(backend).alice
    session = alice.open_session()
    gate = hold_a_stale_status(backend)
    first = background(alice.create)
    gate.wait_for()
    backend.drop_session(session)
    with alice.begin_create() as second:
        alice.get("/ping")
        gate.open()
        assert sorted([first.result().status, second.reply().status]) == [200, 429]


def test_a_read_keeps_a_session_confirmed_after_it_began(limited, backend):
    alice = limited(backend, 2).alice
    alice.open_session()
    creating = faults.Gate()
    backend.intercept(creating, on=CREATE, times=1)
    second = background(alice.create)
    creating.wait_for()
    reading = hold_a_stale_status(backend)
    third = background(alice.create)
    reading.wait_for()
    creating.open()
    assert second.result().status == 200
    reading.open()
    assert third.result().status == 429
    assert alice.active_sessions() == 2
