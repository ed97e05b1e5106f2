"""The limit on open files is raised, and reaching it is survived."""

import resource
from contextlib import ExitStack

from costs.callers import elsewhere
from harness import capabilities, config, consistently, eventually, pool
from harness.load import assert_echoes
from harness.resources import cpu_seconds, descriptors

LIMIT = 96


def test_the_soft_limit_is_raised_to_the_hard_one(start_router, backend):
    router = start_router(config(pool("a", backend)), wrapper=["prlimit", f"--nofile={LIMIT}:1024"])

    assert resource.prlimit(router.process.pid, resource.RLIMIT_NOFILE) == (1024, 1024)


def test_running_out_disturbs_no_open_connection_and_passes(start_router, backend):
    guarded = pool("a", backend, health={"enabled": True, "cooldown": "1h"})
    router = start_router(config(guarded), "-threads", "2", wrapper=["prlimit", f"--nofile={LIMIT}"])
    tunnel, _ = router.alice.playwright()
    with router.alice.connect() as established:
        assert established.request("GET", "/ping").status == 200

        with ExitStack() as crowd:
            # From many addresses, so that none has enough connections for them to be closed.
            for number in range(2 * LIMIT):
                crowd.enter_context(elsewhere(router.guest, f"127.0.1.{number + 1}").raw())
            eventually(lambda: len(descriptors(router)) >= LIMIT - 1, "the descriptors to run out")

            spinning = cpu_seconds(router) + 0.5
            consistently(lambda: cpu_seconds(router) < spinning, "an idle accept loop", duration=1.5)
            assert_echoes(tunnel)
            assert established.request("GET", "/ping").status == 200
            # There is none left for the pool either, which is no fault of the pool.
            assert established.request("POST", "/wd/hub/session", capabilities()).status in (200, 502, 503)

    eventually(lambda: len(descriptors(router)) < LIMIT / 2, "the descriptors to be freed")
    assert router.alice.create().status == 200
