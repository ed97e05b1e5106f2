"""The advice on how many browsers to add, checked by running the same load with that many.

The router's clock moves a minute at a time, so every wait is a whole number of minutes and a few real seconds.
"""

import random
import tempfile
from collections import deque
from pathlib import Path

import pytest
from past import FIREFOX, PATIENT, pick, run, settle, usage, wait_for_history

from harness import pool, user
from harness.clock import Clock
from harness.placement import enqueue, served

WAIT_SECONDS = 150


def advice(router, wait=f"{WAIT_SECONDS}s"):
    return {each["browser"]: each for each in usage(router.admin, wait=wait)["advice"]["browsers"]}


def demand(seed):
    """For each create: its minute, its browser, and for how many minutes the test then runs."""
    draw = random.Random(seed)
    counts = {"chrome": 16, "firefox": 8}
    return sorted((draw.randrange(10), name, draw.randint(2, 7)) for name in counts for _ in range(counts[name]))


@pytest.fixture
def play(start, start_backend, tmp_path):
    """Runs a load on a new fleet of these sizes. Gives its router, and each browser's longest wait in seconds."""

    def play(load, sizes):
        clock = Clock(Path(tempfile.mkdtemp(dir=tmp_path)))
        pools = [
            pool(f"{name}-{half}", start_backend(capacity=slots), max_sessions=slots, browsers=[{"name": name}])
            for name, size in sizes.items()
            for half, slots in enumerate([size // 2, size - size // 2])
            if slots
        ]
        router = start(*pools, env=clock.env, **PATIENT)
        alice, coming, minute = router.alice, deque(load), 0
        running, waiting, longest = [], {name: deque() for name in sizes}, dict.fromkeys(sizes, 0)
        while coming or running:
            clock.set_ahead(minutes=minute)
            for over in [each for each in running if each[0] == minute]:
                running.remove(over)
                _, name, session = over
                alice.quit(session)
                if waiting[name]:
                    since, length, waiter = waiting[name].popleft()
                    running.append((minute + length, name, served(waiter)))
                    longest[name] = max(longest[name], 60 * (minute - since))
            while coming and coming[0][0] == minute:
                _, name, length = coming.popleft()
                if sum(each[1] == name for each in running) < sizes[name]:
                    running.append((minute + length, name, alice.open_session({"browserName": name})))
                else:
                    waiting[name].append((minute, length, enqueue(router, alice, {"browserName": name})))
            minute += 1
        wait_for_history(router.admin, len(load))
        return router, longest

    return play


@pytest.mark.parametrize("seed", [1, 2])
def test_that_many_more_keep_the_wait_and_one_fewer_does_not(play, seed):
    load, sizes = demand(seed), {"chrome": 3, "firefox": 1}
    router, longest = play(load, sizes)

    advised = advice(router)

    assert {name: pick(each, "creates", "had") for name, each in advised.items()} == {
        "chrome": (16, 3),
        "firefox": (8, 1),
    }
    for name, each in advised.items():
        assert each["more"] == each["needed"] - each["had"] > 1
        assert each["longest_wait_ms"] == pytest.approx(1000 * longest[name], abs=25_000)
    grown = {name: size + advised[name]["more"] for name, size in sizes.items()}
    enough, longest = play(load, grown)
    assert max(longest.values()) <= WAIT_SECONDS
    assert {name: pick(each, "needed", "more") for name, each in advice(enough).items()} == {
        name: (size, 0) for name, size in grown.items()
    }
    _, longest = play(load, {name: size - 1 for name, size in grown.items()})
    assert min(longest.values()) > WAIT_SECONDS


def test_a_longer_wait_needs_fewer(play):
    router, _ = play([(0, "chrome", 2)] * 6, {"chrome": 2})
    answers = [pick(advice(router, wait)["chrome"], "needed", "more") for wait in ("1m", "3m", "5m", "11m")]
    assert answers == [(6, 4), (3, 1), (2, 0), (1, 0)]


def test_creates_that_got_no_room_are_demand_too(start, backend, clock):
    router = start(pool("a", backend, max_sessions=1), env=clock.env, sessions=PATIENT["sessions"])
    session = router.alice.open_session()
    assert router.bob.create().status == router.bob.create({"browserName": "GoogleChrome"}).status == 503
    assert router.bob.create({"browserVersion": "1"}).status == 400
    clock.set_ahead(minutes=10)

    router.alice.quit(session)

    settle(lambda: pick(advice(router)["chrome"], "creates", "had", "needed", "more"), (3, 1, 3, 2))


def test_a_wait_for_ones_own_quota_needs_no_browser(start, clock):
    settings = PATIENT | {"queue": PATIENT["queue"] | {"wait_for_quota": True}}
    router = start(users=[user("alice", 1)], env=clock.env, **settings)
    first = router.alice.open_session()
    waiter = enqueue(router, router.alice)
    clock.set_ahead(minutes=10)
    router.alice.quit(first)
    second = served(waiter)
    clock.set_ahead(minutes=20)

    router.alice.quit(second)

    wait_for_history(router.admin, 2)
    assert pick(advice(router)["chrome"], "had", "needed", "more") == (1, 1, 0)


def test_there_is_advice_only_when_asked_and_only_on_what_ran(router):
    assert advice(router) == {}
    run(router.alice, FIREFOX)
    settle(lambda: list(advice(router)), ["firefox"])
    assert "advice" not in usage(router.admin)
