"""Creates that wait for room: their order, their bounds, and what wakes them."""

import pytest

from harness import CREATE, STATUS, background, config, eventually, faults, pool, user
from harness.placement import answered, assert_still_waiting, enqueue, pool_of, served, wait_for_metric

FIREFOX = {"browserName": "firefox"}


@pytest.fixture
def driver(start_backend):
    """Lists no sessions in its status, so only the router's own counts can wake a waiter."""
    return start_backend("driver")


@pytest.fixture
def start_full(start_router, driver):
    """A router with a queue and one slot, and the admin's session that holds the slot."""

    def start(*flags, **queue):
        router = start_router(config(pool("a", driver, max_sessions=1), queue=queue), *flags)
        return router, router.admin.open_session()

    return start


def order_served(router, holder, waiters):
    """Frees the one slot again and again, and returns the waiters' names as they get it."""
    names = {waiter: name for name, waiter in waiters.items()}
    order = []
    while names:
        router.admin.quit(holder)
        (winner,) = eventually(lambda: answered(*names), "a waiter to be served")
        order.append(names.pop(winner))
        holder = served(winner)
    return order


def test_a_freed_slot_goes_to_the_waiter(start_full, driver):
    router, holder = start_full()
    waiter = enqueue(router, router.alice)
    assert_still_waiting(waiter)
    assert len(driver.requests(CREATE)) == 1
    assert router.alice.active_sessions() == 0
    router.admin.quit(holder)
    assert router.alice.command(served(waiter)).status == 200
    assert router.alice.active_sessions() == 1


def test_each_users_requests_keep_their_order_whatever_the_browser(start_full):
    router, holder = start_full()
    waiters = {number: enqueue(router, router.alice, FIREFOX if number % 3 else {}) for number in range(6)}
    assert order_served(router, holder, waiters) == list(range(6))


def test_users_take_turns(start_full):
    router, holder = start_full()
    names = ["alice 1", "alice 2", "alice 3", "alice 4", "bob 1", "bob 2"]
    waiters = {name: enqueue(router, router.user(name.split()[0])) for name in names}
    assert order_served(router, holder, waiters) == ["alice 1", "bob 1", "alice 2", "bob 2", "alice 3", "alice 4"]


def test_a_newcomer_does_not_take_the_slot_from_a_waiter(start_full):
    router, holder = start_full()
    waiter = enqueue(router, router.alice)
    router.admin.quit(holder)
    with router.bob.begin_create() as newcomer:
        assert eventually(lambda: answered(waiter, newcomer)) == [waiter]
        served(waiter)


def test_a_request_that_nothing_can_serve_yet_blocks_no_other(start_router, driver):
    pools = [
        pool(name, driver, max_sessions=1, browsers=[{"name": browser}])
        for name, browser in [("a", "chrome"), ("b", "firefox")]
    ]
    router = start_router(config(*pools, queue={}))
    router.bob.open_session()
    with enqueue(router, router.alice) as blocked:
        firefox = router.alice.open_session(FIREFOX)
        behind = enqueue(router, router.alice, FIREFOX)
        router.alice.quit(firefox)
        assert pool_of(served(behind)) == "b"
        assert not answered(blocked)


def test_a_client_that_leaves_loses_its_place(start_full, driver):
    router, holder = start_full()
    leaver, stayer = enqueue(router, router.alice), enqueue(router, router.alice)
    leaver.close()
    wait_for_metric(router, "gridlane_queue_depth", 1)
    router.admin.quit(holder)
    served(stayer)
    assert len(driver.requests(CREATE)) == 2


def test_a_wait_ends_at_the_timeout(start_full):
    router, _ = start_full(timeout="300ms")
    assert router.alice.create().error == (503, "session not created")
    assert router.alice.try_websocket().error == (503, "session not created")
    assert router.metric("gridlane_refusals_total", reason="queue_timeout") == 2
    assert router.metric("gridlane_queue_depth") == 0


def test_a_wait_may_outlast_the_attempt_and_proxy_timeouts(start_full):
    router, holder = start_full("-session-attempt-timeout", "1s", "-proxy-timeout", "1s")
    waiter = enqueue(router, router.alice)
    for _ in range(4):
        assert_still_waiting(waiter)
    router.admin.quit(holder)
    served(waiter)


def test_a_full_queue_refuses_at_once(start_full):
    router, holder = start_full(max_waiting=2)
    waiters = {number: enqueue(router, router.alice) for number in range(2)}
    assert router.alice.create().error == (503, "session not created")
    assert router.metric("gridlane_refusals_total", reason="queue_full") == 1
    assert order_served(router, holder, waiters) == [0, 1]


def test_one_user_cannot_keep_the_others_out_of_the_queue(start_full):
    router, holder = start_full(max_waiting=2)
    oldest, newest = (enqueue(router, router.alice) for _ in range(2))

    with newest, router.bob.begin_create() as bobs:
        refusal = newest.reply()
        assert (refusal.status, "the queue is full" in refusal.text) == (503, True)
        # With one each, neither can take the other's place.
        assert router.alice.create().status == router.bob.create().status == 503
        assert router.metric("gridlane_refusals_total", reason="queue_full") == 3
        assert order_served(router, holder, {"alice": oldest, "bob": bobs}) == ["alice", "bob"]


def test_playwright_waits_too_and_its_end_wakes_the_next(start_router, backend):
    router = start_router(config(pool("a", backend, max_sessions=1), queue={}))
    holder = router.bob.open_session()
    connecting = background(router.alice.playwright)
    wait_for_metric(router, "gridlane_queue_depth", 1)
    router.bob.quit(holder)
    with connecting.result()[0] as tunnel:
        tunnel.send("hello")
        assert tunnel.recv() == "hello"
        waiter = enqueue(router, router.bob)
    served(waiter)


def test_a_playwright_client_that_leaves_loses_its_place(start_full):
    router, _ = start_full()
    upgrade = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Key": "A" * 22 + "=="}
    with router.alice.raw() as leaver:
        leaver.send_head("GET", "/playwright/chrome/stable", upgrade | {"Sec-WebSocket-Version": "13"})
        wait_for_metric(router, "gridlane_queue_depth", 1)
    wait_for_metric(router, "gridlane_queue_depth", 0)


def test_a_session_that_goes_idle_wakes_a_waiter(start_router, driver):
    router = start_router(config(pool("a", driver, max_sessions=1), queue={}, sessions={"idle_timeout": "500ms"}))
    router.bob.open_session()
    assert router.alice.create().status == 200


def test_over_quota_is_an_immediate_429(start_router, driver):
    router = start_router(config(pool("a", driver, max_sessions=1), users=[user("alice", 1)], queue={}))
    router.alice.open_session()
    assert router.alice.create().error == (429, "session not created")


def test_wait_for_quota_waits_and_blocks_no_other_user(start_router, driver):
    users = [user("alice", 1), user("bob")]
    router = start_router(config(pool("a", driver), users=users, queue={"wait_for_quota": True}))
    first = router.alice.open_session()
    waiter = enqueue(router, router.alice)
    router.bob.quit(router.bob.open_session())
    assert_still_waiting(waiter)
    router.alice.quit(first)
    served(waiter)


def test_waiters_never_take_their_user_over_quota(start_router, driver):
    router = start_router(config(pool("a", driver, max_sessions=2), users=[user("alice", 1)], queue={}))
    holders = [router.admin.open_session() for _ in range(2)]
    first, second = enqueue(router, router.alice), enqueue(router, router.alice)
    for holder in holders:
        router.admin.quit(holder)
    session = served(first)
    assert_still_waiting(second)
    router.alice.quit(session)
    served(second)


@pytest.mark.parametrize("kind", ["selenwright", "selenoid", "selenium-grid"])
def test_a_pool_that_others_filled_is_waited_for_in_the_queue(start_backend, start_router, kind):
    backend = start_backend(kind, capacity=1)
    outsider = backend.add_session()
    router = start_router(config(pool("a", backend), queue={}))
    waiter = enqueue(router, router.alice)
    assert_still_waiting(waiter)
    assert backend.queued == 0
    backend.drop_session(outsider)
    served(waiter)


@pytest.mark.parametrize(("max_sessions", "quota"), [(1, 9), (9, 1)], ids=["capacity", "quota"])
def test_room_from_a_session_that_ended_unseen_is_found(start_router, backend, max_sessions, quota):
    limited = pool("a", backend, max_sessions=max_sessions)
    router = start_router(config(limited, users=[user("alice", quota)], queue={"wait_for_quota": True}))
    session = router.alice.open_session()
    waiter = enqueue(router, router.alice)
    backend.wait_for_requests(STATUS, len(backend.requests(STATUS)) + 1)
    assert not answered(waiter)
    backend.drop_session(session)
    served(waiter)


def test_a_request_waits_for_an_unhealthy_pool_to_return(start_router, backend):
    router = start_router(config(pool("a", backend, health={"enabled": True, "cooldown": "1s"}), queue={}))
    session = router.alice.open_session()
    backend.intercept(faults.reply(503), times=1)
    router.alice.command(session)
    assert router.alice.create().status == 200
    assert router.metric("gridlane_queue_wait_seconds_count") == 1


def test_a_request_that_every_pool_failed_does_not_wait(start_router, backend):
    backend.intercept(faults.reply(502), on=CREATE)
    assert start_router(config(pool("a", backend), queue={})).alice.create().status == 502


def test_a_waiter_whose_attempt_fails_waits_on_for_the_full_pool(start_router, driver, backend):
    backend.intercept(faults.reply(502), on=CREATE)
    router = start_router(config(pool("a", driver, max_sessions=1), pool("b", backend), queue={}))
    holder = router.bob.open_session()
    waiter = enqueue(router, router.alice)
    router.bob.quit(holder)
    assert pool_of(served(waiter)) == "a"


def test_a_reload_keeps_the_waiters_and_their_order(start_full):
    router, holder = start_full()
    waiters = {number: enqueue(router, router.alice) for number in range(3)}
    router.reload()
    assert order_served(router, holder, waiters) == [0, 1, 2]


@pytest.mark.parametrize(
    ("pools", "serving"),
    [({"a": 2}, "a"), ({"a": 1, "b": 1}, "b"), ({"b": 1}, "b")],
    ids=["raised limit", "added pool", "replaced pool"],
)
def test_a_reload_that_makes_room_wakes_a_waiter(start_full, driver, pools, serving):
    router, _ = start_full()
    waiter = enqueue(router, router.alice)
    router.reload(config(*(pool(name, driver, max_sessions=limit) for name, limit in pools.items()), queue={}))
    assert pool_of(served(waiter)) == serving


def test_a_request_waits_for_a_drain_to_end(start_router, driver):
    router = start_router(config(pool("a", driver, drain=True), queue={}))
    waiter = enqueue(router, router.alice)
    router.reload(config(pool("a", driver), queue={}))
    served(waiter)


def test_a_waiter_whose_user_was_removed_gets_no_browser(start_full, driver):
    router, _ = start_full()
    with enqueue(router, router.alice) as waiter:
        router.reload(config(pool("a", driver), users=[user("bob")], queue={}))
        assert waiter.reply().error == (403, "session not created")
    assert len(driver.created) == 1


def test_a_reload_that_removes_the_queue_answers_the_waiters(start_full, driver):
    router, _ = start_full()
    with enqueue(router, router.alice) as waiter:
        router.reload(config(pool("a", driver, max_sessions=1)))
        assert waiter.reply().error == (503, "session not created")
