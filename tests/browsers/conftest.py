"""Fixtures that start `standalone` and `node` on a machine with the programs that a test chooses."""

import os
import tempfile
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

from harness import eventually
from harness.clock import Clock
from harness.hub import ANY_BUS, Hub, bus_flags, reserved_addresses
from harness.machine import Machine
from harness.private_network import PRIVATE_NETWORK
from harness.registration import SECRET, SECRET_REF


@pytest.fixture
def machine(cleanup, tmp_path):
    return cleanup.enter_context(closing(Machine(tmp_path / "machine")))


@pytest.fixture
def stand_ins(machine):
    machine.add_stand_ins("chromedriver", "geckodriver")


@pytest.fixture
def private_network(machine):
    """PRIVATE_NETWORK, for a router whose PATH is the machine's."""
    return ["/usr/bin/env", f"PATH={os.environ['PATH']}", *PRIVATE_NETWORK, "env", f"PATH={machine.env['PATH']}"]


@pytest.fixture
def clock(machine):
    """Ask for it before whatever starts the router."""
    clock = Clock(machine.directory)
    machine.env |= clock.env
    return clock


@pytest.fixture
def start_standalone(machine, start_router):
    return lambda *flags, **options: start_router(None, "standalone", *flags, env=machine.env, **options)


@pytest.fixture
def standalone(stand_ins, start_standalone):
    return start_standalone()


@pytest.fixture
def hub(cleanup, tmp_path):
    hub = Hub(Path(tempfile.mkdtemp(prefix="hub-", dir=tmp_path)), None, secret=SECRET)
    cleanup.enter_context(closing(hub)).address()
    return hub


@pytest.fixture
def start_node(machine, start_router):
    """Returns once the router has it. With `by="--hub"` it joins as Selenium's does, and answers probes."""

    def start(router, *flags, by="-join", **options):
        options |= {"env": machine.env, "metrics_listen": None}
        node = start_router(None, "node", by, router.url, "-secret", SECRET_REF, *flags, **options)
        eventually(lambda: node.logs("registered"), "the node to register")
        return node

    return start


@pytest.fixture(params=["standalone", "node"])
def serve(request, start_standalone, start_router, start_node):
    """Takes the flags that both commands have. `owner` runs the browsers, and `front` is what `client` calls."""

    def start(*flags, **options):
        at_once = ["--reject-unsupported-caps", "true"]
        if request.param == "standalone":
            front = owner = start_standalone(*at_once, *flags, **options)
        else:
            front = start_router(None, "hub", *bus_flags(ANY_BUS), "--registration-secret", SECRET, *at_once)
            owner = start_node(front, *flags, **options)
        return SimpleNamespace(front=front, owner=owner, client=front.guest)

    return start


@pytest.fixture
def addresses():
    with reserved_addresses() as reserved:
        yield reserved
