"""A request that comes back to the router that sent it is refused, and a chain of routers is not."""

import pytest

from harness import config, pool, public_id
from harness.hub import reserved_addresses
from harness.resources import descriptors

GUESTS = {"quota": {"max_sessions": 10_000}}
# So that a loop which is not noticed ends soon.
FEW_FILES = ["prlimit", "--nofile=256"]


@pytest.fixture
def start_ring(cleanup, start_router):
    """Each router's one pool is the next, and the last one's is the first."""

    def start(length):
        addresses = [cleanup.enter_context(reserved_addresses())["listen"] for _ in range(length)]
        configs = [config(pool("next", f"http://{address}"), guest=GUESTS) for address in addresses[1:] + addresses[:1]]
        pairs = zip(configs, addresses, strict=True)
        return [start_router(each, listen=address, wrapper=FEW_FILES) for each, address in pairs]

    return start


@pytest.mark.parametrize("length", [1, 2])
def test_a_create_that_comes_back_gets_508(start_ring, length):
    router, *_ = start_ring(length)
    before = len(descriptors(router))

    assert router.guest.create().status == 508
    assert router.guest.try_websocket().status == 508

    assert len(descriptors(router)) < before + 16


def test_a_command_that_comes_back_gets_508(start_ring):
    [router] = start_ring(1)
    nested = public_id("next", "") * 10 + "0123456789"

    assert router.guest.command(nested).status == 508
    assert router.guest.try_websocket(f"/session/{nested}").status == 508
    assert router.alice.get("/history/settings").status == 508


def test_a_chain_of_routers_is_no_loop(start_router, backend):
    router = backend
    for _ in range(3):
        router = start_router(config(pool("next", router), guest=GUESTS))

    session = router.guest.open_session()

    assert router.guest.command(session).status == 200
    assert router.guest.try_websocket().status == 101
    assert router.guest.quit(session).status == 200
