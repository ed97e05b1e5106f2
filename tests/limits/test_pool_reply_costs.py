"""What a pool answers to the router's own requests is bounded too."""

from contextlib import suppress
from threading import Semaphore

import pytest

from costs import statuses
from harness import CONFIG, CREATE, DEADLINE, STATUS, background, config, consistently, eventually, faults, pool
from harness.registration import offer, put
from harness.resources import MIB


def why_unhealthy(router):
    return router.wait_for_log("backend unhealthy", backend="p")["error"].replace(",", "")


def test_a_status_may_be_16_mib(lab):
    pools = lab.keep(statuses.Pools("selenoid"))
    router = lab.router(pools.entry("p")).router

    pools.serve_once("p", statuses.padded(statuses.LARGEST))
    assert router.metric("gridlane_backend_available", backend="p") == 1
    pools.serve_once("p", statuses.padded(statuses.LARGEST + 1))
    assert "16 MiB" in why_unhealthy(router)


def test_a_status_may_have_a_million_values(lab):
    pools = lab.keep(statuses.Pools("selenium-grid"))
    router = lab.router(pools.entry("p")).router

    pools.serve_once("p", statuses.grid_with_zeros(999_000))
    assert router.metric("gridlane_backend_available", backend="p") == 1
    pools.serve_once("p", statuses.grid_with_zeros(1_000_001))
    assert "1000000" in why_unhealthy(router)


@pytest.mark.parametrize(
    "shape", [{"versions": 1000, "version_size": 8000}, {"sessions": 1000, "id_size": 8000}], ids=["versions", "IDs"]
)
def test_little_of_a_large_status_is_kept(lab, start_server, shape):
    router, server, status, served = lab.router().router, start_server(), statuses.selenoid(**shape), Semaphore(0)

    def answer(exchange):
        # On a busy machine the router may give up on one.
        with suppress(OSError):
            exchange.reply(200, status)
        served.release()

    server.intercept(answer, on=STATUS)
    before = router.peak_memory()

    for number in range(24):
        assert put(router, f"p{number}", server, kind="selenoid", health={"probe_interval": "1h"}).status == 200
        assert served.acquire(timeout=DEADLINE)

    assert router.peak_memory() - before < 128 * MIB


@pytest.mark.parametrize(("pools", "at_a_time"), [(1, 2), (4, 6)])
def test_large_replies_are_read_a_few_at_a_time(start_backend, start_router, pools, at_a_time):
    reply = b'{"value":{"sessionId":"0123456789","capabilities":{}}}'.ljust(12 * MIB)
    nearly_read = faults.Gate()

    def answer(exchange):
        exchange.send_head(200, {"Content-Type": "application/json", "Content-Length": str(len(reply))})
        # More than the kernel buffers, so the router is reading it when this returns.
        exchange.send(reply[:-1])
        nearly_read(exchange)
        exchange.send(reply[-1:])

    backends = [start_backend("selenoid") for _ in range(pools)]
    for backend in backends:
        backend.intercept(answer, on=CREATE, times=3)
    router = start_router(config(*(pool(f"p{number}", backend) for number, backend in enumerate(backends))))

    creates = [background(lambda: router.alice.create().status) for _ in range(3 * pools)]

    nearly_read.wait_for(at_a_time)
    eventually(lambda: sum(len(backend.requests(CREATE)) for backend in backends) == len(creates), "all to be asked")
    assert router.bob.create().status == 200
    consistently(lambda: len(nearly_read.arrived) == at_a_time, "the others waiting")
    nearly_read.open()
    assert [create.result() for create in creates] == [200] * len(creates)


def test_the_capabilities_of_a_members_reply_are_not_parsed_whole(lab, start_server):
    rig, server = lab.router(), start_server()
    reply = b'{"value":{"sessionId":"0123456789","capabilities":{"test:padding":[%b0]}}}' % (b"0," * MIB)
    server.intercept(faults.reply(200, reply), on=CREATE)
    assert put(rig.router, "p", server, kind="driver", protocols=["webdriver"], browsers=[offer("opera")]).status == 200
    before = rig.router.peak_memory()

    assert rig.sender.create({"browserName": "opera"}).status == 200

    assert rig.router.peak_memory() - before < 32 * MIB


@pytest.mark.parametrize(("count", "is_believed"), [(1000, True), (1001, False)])
def test_a_pool_may_list_1000_images(router, backend, count, is_believed):
    catalog = [{"name": "opera", "versions": [{"version": str(number)} for number in range(count)]}]
    backend.intercept(faults.reply(200, {"raw": {"browserCatalog": catalog}}), on=CONFIG)

    # The list has no Chrome, though the pool has.
    assert router.alice.create().status == (400 if is_believed else 200)
