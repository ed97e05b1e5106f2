"""Fixtures that start hubs and stand-in nodes."""

import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from harness.event_bus import Node
from harness.hub import Hub, bus_of, reserved_addresses


@pytest.fixture
def start_hub(cleanup, tmp_path):
    """Takes `Hub`'s arguments after the directory, and waits until it listens unless `wait=False`."""

    def start(config=None, *flags, wait=True, **options):
        directory = Path(tempfile.mkdtemp(prefix="hub-", dir=tmp_path))
        hub = cleanup.enter_context(closing(Hub(directory, config, *flags, **options)))
        if wait:
            hub.address()
        return hub

    return start


@pytest.fixture
def hub(start_hub):
    """It has a secret and no config, so guests may create."""
    return start_hub()


@pytest.fixture
def start_node(cleanup):
    """Takes a hub and `Node`'s other arguments, and waits until it has joined unless `join=False`."""

    def start(hub, *stereotypes, join=True, **options):
        node = cleanup.enter_context(closing(Node(bus_of(hub), *stereotypes, **options)))
        return node.join() if join else node

    return start


@pytest.fixture
def addresses():
    """The options of hubs that follow each other on the same ports."""
    with reserved_addresses() as options:
        yield options
