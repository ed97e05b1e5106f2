"""With no `queue`, a create for a full Selenwright waits in the router, as Selenwright cannot see its client leave."""

import time

import pytest
from starts import PLAYWRIGHT_PATH

from harness import background, concurrently, consistently, eventually
from harness.placement import answered, assert_still_waiting, served

PATIENT = ("-session-attempt-timeout", "2m")


def named(name):
    return {"selenoid:options": {"name": name}}


def begin_wait(client, members=None):
    """Sends a create, and returns once it has its share of the quota and has been kept waiting."""
    earlier = client.active_sessions()
    waiter = client.begin_create(members)
    eventually(lambda: client.active_sessions() > earlier, "the create to arrive")
    assert_still_waiting(waiter)
    return waiter


def names(selenwright):
    return [start.options["name"] for start in selenwright.started]


@pytest.fixture
def selenwright(start_selenwright):
    return start_selenwright(limit=1)


@pytest.fixture
def router(selenwright, front):
    return front(selenwright, flags=PATIENT)


def test_creates_whose_clients_left_start_nothing(router, selenwright):
    holder = router.alice.open_session(named("holder"))
    for waiter in [begin_wait(router.alice, named("left")) for _ in range(10)]:
        waiter.close()
    eventually(lambda: router.alice.active_sessions() == 1, "their slots to be freed")
    live = begin_wait(router.alice, named("live"))
    consistently(lambda: selenwright.status()["queued"] == 0, "an empty queue at the pool")

    router.alice.quit(holder)

    router.alice.quit(served(live))
    selenwright.wait_until_empty()
    assert names(selenwright) == ["holder", "live"]
    assert router.alice.active_sessions() == 0


def test_waiters_are_served_in_order_and_no_newcomer_overtakes(router, selenwright):
    session = router.alice.open_session(named("holder"))
    clients = [router.alice, router.alice, router.bob]
    waiters = [begin_wait(client, named(f"waiter {place}")) for place, client in enumerate(clients)]

    router.alice.quit(session)
    waiters.append(router.bob.begin_create(named("waiter 3")))

    while waiters:
        eventually(lambda: answered(*waiters), "a waiter's turn")
        assert answered(*waiters) == waiters[:1]
        router.alice.quit(served(waiters.pop(0)))
    assert names(selenwright) == ["holder", *(f"waiter {place}" for place in range(4))]


def test_room_that_appears_by_another_way_goes_to_the_waiter_and_not_to_a_newcomer(router, selenwright):
    holder = selenwright.client.open_session()
    waiter = begin_wait(router.alice)

    selenwright.client.quit(holder)

    with router.bob.begin_create() as newcomer:
        eventually(lambda: answered(waiter, newcomer), "one of them to be served")
        assert answered(waiter, newcomer) == [waiter]
        served(waiter)


def test_the_wait_ends_at_the_attempt_timeout(selenwright, front):
    router = front(selenwright, flags=("-session-attempt-timeout", "2s"))
    holder, began = selenwright.client.open_session(), time.monotonic()

    reply = router.alice.create()

    assert 2 <= time.monotonic() - began < 15
    assert reply.status >= 500 and reply.value["error"] in ("session not created", "timeout")
    assert selenwright.status()["queued"] == router.alice.active_sessions() == 0
    selenwright.client.quit(holder)
    selenwright.wait_until_empty()
    assert len(selenwright.started) == 1


def test_nothing_waits_for_a_pool_that_has_its_queue_off(start_selenwright, front):
    selenwright = start_selenwright(limit=1, disable_queue=True)
    router = front(selenwright, flags=("-session-attempt-timeout", "10m"))
    router.alice.open_session()
    reply = router.alice.create()
    assert reply.status >= 500 and "full" in reply.message.lower(), reply


def test_a_burst_is_served_whole(start_selenwright, front):
    selenwright = start_selenwright(limit=2)
    alice = front(selenwright).alice
    assert concurrently(20, lambda: alice.quit(alice.open_session()).status) == [200] * 20
    selenwright.wait_until_empty()
    assert len(selenwright.started) == 20


def test_a_playwright_upgrade_waits_too(router, selenwright):
    holder = router.alice.open_session()
    upgrade = background(lambda: router.alice.try_websocket(PLAYWRIGHT_PATH))
    consistently(lambda: not upgrade.done(), "the wait")
    router.alice.quit(holder)
    assert upgrade.result().status == 101
    selenwright.wait_until_empty()
