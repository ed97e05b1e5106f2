"""A Selenium Grid has room only in a slot that fits, and one that scales must see the creates that wait."""

import json

import pytest

from harness import CREATE, browser, config, consistently, eventually, pool, run_gridlane
from harness.creates import probed, wait_for_status
from harness.placement import FIRST, assert_still_waiting, enqueue, pool_of, served

CHROME = {"browserName": "chrome", "browserVersion": "120.0", "platformName": "linux"}
FIREFOX = {"browserName": "firefox"}
CATALOG = [browser("chrome", "120.0", "119.0", platforms=["linux", "windows"]), browser("firefox", "130.0")]


@pytest.fixture
def start_grid(start_backend):
    return lambda *slots: start_backend("selenium-grid", slots=list(slots))


@pytest.fixture
def start(start_router):
    """The first Grid is the preferred pool `a`, and takes `fields`. The second is `b`."""

    def start(grid, *others, flags=(), queue=None, **fields):
        pools = [probed("a", grid, weight=FIRST, **fields), *(probed("b", other) for other in others)]
        router = start_router(config(*pools, browsers=CATALOG, queue=queue), *flags)
        wait_for_status(grid, *others)
        return router

    return start


def wait_in(grid, count=1):
    eventually(lambda: grid.queued == count, f"{count} creates in the Grid's queue")


@pytest.mark.parametrize("queue", [None, {}], ids=["no queue", "queue"])
@pytest.mark.parametrize(
    "unfit",
    [FIREFOX, CHROME | {"browserVersion": "119.0"}, CHROME | {"platformName": "Windows 11"}],
    ids=["browser", "version", "platform"],
)
def test_a_free_slot_of_another_kind_is_no_room(start, start_grid, unfit, queue):
    first, second = start_grid(unfit, unfit), start_grid(CHROME)
    assert pool_of(start(first, second, queue=queue).alice.open_session(CHROME)) == "b"
    assert not first.requests(CREATE)


def test_a_slot_that_another_client_holds_is_no_room_until_it_is_free(start, start_grid):
    first, second = start_grid(CHROME, FIREFOX), start_grid(CHROME, CHROME)
    outsider = first.add_session()
    alice = start(first, second).alice
    assert pool_of(alice.open_session()) == "b"
    first.drop_session(outsider)
    wait_for_status(first)
    assert pool_of(alice.open_session()) == "a"


def test_a_slot_just_taken_is_not_offered_again(start, start_grid):
    alice = start(start_grid(CHROME, FIREFOX, FIREFOX), start_grid(CHROME)).alice
    assert [pool_of(alice.open_session(wanted)) for wanted in (CHROME, CHROME, FIREFOX)] == ["a", "b", "a"]


def test_a_slot_without_a_stereotype_fits_all(start, start_grid):
    alice = start(start_grid({}, {}), start_grid(CHROME, FIREFOX)).alice
    assert [pool_of(alice.open_session(wanted)) for wanted in (CHROME, FIREFOX)] == ["a", "a"]


def test_a_stereotype_without_a_version_is_sent_none(start, start_grid):
    grid = start_grid({"browserName": "chrome"})
    session = start(grid).alice.open_session({"browserVersion": "120.0"})
    assert grid.session(session).capabilities == {"browserName": "chrome"}


def test_a_version_is_cut_to_the_stereotypes_or_stays_a_prefix_of_it(start, start_grid):
    grid = start_grid(CHROME, CHROME | {"browserVersion": "119.0.6045.105"})
    alice = start(grid).alice
    for asked, sent in {"120.0.6099.71": "120.0", "119": "119"}.items():
        assert grid.session(alice.open_session({"browserVersion": asked})).capabilities["browserVersion"] == sent


def test_a_grid_that_does_not_scale_is_waited_for_in_the_routers_queue(start, start_grid):
    grid = start_grid(CHROME, FIREFOX)
    router = start(grid, queue={})
    holder = router.alice.open_session()
    waiter = enqueue(router, router.alice)
    assert_still_waiting(waiter)
    assert len(grid.requests(CREATE)) == 1
    router.alice.quit(holder)
    served(waiter)


@pytest.mark.parametrize("autoscaled", [None, True])
def test_a_chrome_waiter_does_not_hold_up_firefox(start, start_grid, autoscaled):
    grid = start_grid(CHROME, FIREFOX)
    router = start(grid, queue={}, autoscaled=autoscaled)
    router.alice.open_session()
    with router.alice.begin_create() as waiter:
        eventually(lambda: grid.queued or router.metric("gridlane_queue_depth"), "the create to wait")
        assert router.alice.create(FIREFOX).status == 200
        assert_still_waiting(waiter)


@pytest.mark.parametrize("slots", [[], [FIREFOX]], ids=["no nodes", "other nodes"])
def test_a_grid_with_no_slot_for_the_browser_sees_the_create(start, start_grid, slots):
    grid = start_grid(*slots)
    waiter = start(grid, queue={}).alice.begin_create()
    wait_in(grid)
    grid.slots = [*slots, CHROME]
    assert grid.session(served(waiter))


def test_an_autoscaled_grid_sees_waiters_up_to_max_sessions(start, start_grid):
    grid = start_grid(CHROME)
    router = start(grid, queue={}, autoscaled=True, max_sessions=3)
    holder = router.alice.open_session()
    waiters = [router.alice.begin_create() for _ in range(2)]
    wait_in(grid, 2)
    last = router.alice.begin_create()
    consistently(lambda: grid.queued == 2, "the length of the Grid's queue")
    grid.slots = [CHROME] * 4
    for waiter in waiters:
        served(waiter)
    assert_still_waiting(last)
    router.alice.quit(holder)
    served(last)
    assert grid.peak == 3


def test_a_free_slot_elsewhere_comes_before_scaling(start, start_grid):
    scaling = start_grid()
    assert pool_of(start(scaling, start_grid(CHROME), queue={}, autoscaled=True).alice.open_session()) == "b"
    assert not scaling.requests(CREATE)


def test_a_waiter_moves_to_a_pool_that_gets_room(start, start_grid):
    scaling = start_grid()
    alice = start(scaling, start_grid(CHROME), queue={}, autoscaled=True).alice
    holder = alice.open_session()
    waiter = alice.begin_create()
    wait_in(scaling)
    alice.quit(holder)
    assert pool_of(served(waiter)) == "b"
    wait_in(scaling, 0)
    assert alice.active_sessions() == 1


def test_the_attempt_timeout_does_not_end_the_wait(start, start_grid):
    grid = start_grid()
    router = start(grid, flags=("-session-attempt-timeout", "200ms"), queue={}, autoscaled=True)
    waiter = router.alice.begin_create()
    wait_in(grid)
    consistently(lambda: grid.queued == 1, "the create's place", duration=0.6)
    grid.slots = [CHROME]
    served(waiter)
    assert len(grid.requests(CREATE)) == 1


def test_the_queues_timeout_ends_it_and_leaves_the_grid_healthy(start, start_grid):
    grid = start_grid()
    router = start(grid, queue={"timeout": "500ms"}, autoscaled=True)
    assert router.alice.create().error == (503, "session not created")
    assert grid.requests(CREATE)
    wait_in(grid, 0)
    assert router.alice.active_sessions() == 0
    assert not router.logs("backend unhealthy")


def test_a_client_that_leaves_gives_up_its_place(start, start_grid):
    grid = start_grid()
    alice = start(grid, queue={}, autoscaled=True).alice
    with alice.begin_create():
        wait_in(grid)
    wait_in(grid, 0)
    eventually(lambda: alice.active_sessions() == 0, "the slot to be freed")


@pytest.mark.parametrize(
    ("kind", "status"), [("selenium-grid", 0), (None, 0), ("selenwright", 1), ("selenoid", 1), ("driver", 1)]
)
def test_only_a_grid_can_be_autoscaled(tmp_path, backend, kind, status):
    path = tmp_path / "router.json"
    path.write_text(json.dumps(config(pool("a", backend, kind=kind, autoscaled=True))))
    result = run_gridlane("-check", "-config", path)
    assert result.returncode == status
    if status:
        assert "backend_pools[0].autoscaled" in result.stderr
        assert "selenium-grid" in result.stderr
