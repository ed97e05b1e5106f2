"""Fixtures that start hubs, and what joins them."""

import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from harness.event_bus import Node
from harness.hub import Hub
from harness.machine import Machine
from harness.registration import SECRET


@pytest.fixture
def start_hub(cleanup, tmp_path):
    """Takes `Hub`'s arguments after the directory, and waits until it listens unless `wait=False`."""

    def start(config=None, *flags, wait=True, **options):
        directory = Path(tempfile.mkdtemp(prefix="hub-", dir=tmp_path))
        hub = cleanup.enter_context(closing(Hub(directory, config, *flags, secret=SECRET, **options)))
        if wait:
            hub.address()
        return hub

    return start


@pytest.fixture
def join_node(cleanup):
    """Takes a hub and stereotypes, and gives a stand-in for Selenium's node that has joined it."""
    return lambda hub, *slots: cleanup.enter_context(closing(Node(hub.bus, *slots, secret=SECRET))).join()


@pytest.fixture
def machine(cleanup, tmp_path):
    machine = cleanup.enter_context(closing(Machine(tmp_path / "machine")))
    machine.add_stand_ins("chromedriver")
    return machine
