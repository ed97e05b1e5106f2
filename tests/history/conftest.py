"""Fixtures that start routers with history on."""

import time
from contextlib import closing

import pytest

from harness import config, pool
from harness.clock import Clock
from harness.hub import Hub
from harness.machine import Machine
from harness.redis import wait_for_store


class Timetable:
    """A clock whose minute 0 begins an hour, so that a test knows the step of the usage in which each thing falls."""

    def __init__(self, clock):
        self._clock, self.env = clock, clock.env
        now = time.time()
        self.start = (now // 3600 + 1) * 3600
        self._lead = (self.start + 1 - now) / 60
        self.set(0)

    def set(self, minute):
        self.minute = minute
        self._clock.set_ahead(minutes=self._lead + minute)


@pytest.fixture
def start(start_router, backend):
    """Takes the arguments of `config`. The default pool is `backend`, as `a`."""

    def start(*pools, flags=(), env=None, **fields):
        router = start_router(config(*(pools or [pool("a", backend)]), **({"history": {}} | fields)), *flags, env=env)
        wait_for_store(router)
        return router

    return start


@pytest.fixture
def router(start):
    return start()


@pytest.fixture
def clock(tmp_path):
    return Clock(tmp_path)


@pytest.fixture
def timetable(clock):
    return Timetable(clock)


@pytest.fixture
def standalone(cleanup, tmp_path, start_router):
    machine = cleanup.enter_context(closing(Machine(tmp_path / "machine")))
    machine.add_stand_ins("chromedriver")
    return start_router(None, "standalone", env=machine.env)


@pytest.fixture
def start_hub(cleanup, tmp_path):
    """Starts one hub, with or without a config."""
    return lambda config=None: cleanup.enter_context(closing(Hub(tmp_path, config)))
