"""Fixtures that start each mode with a pool behind it."""

import tempfile
from contextlib import closing
from pathlib import Path

import pytest
from modes import Deployments

from harness.hub import Hub


@pytest.fixture
def start_hub(cleanup, tmp_path):
    """Takes `Hub`'s arguments after the directory."""

    def start(config=None, *flags, **options):
        hub = Hub(Path(tempfile.mkdtemp(prefix="hub-", dir=tmp_path)), config, *flags, **options)
        cleanup.enter_context(closing(hub)).address()
        return hub

    return start


@pytest.fixture
def start_node(machine, start_router):
    """Takes the URL to join and further flags, and returns once the node has registered."""

    def start(url, *flags, env=None):
        options = {"env": machine.env | (env or {}), "metrics_listen": None, "wait": False}
        # A sidecar does not listen.
        options |= {"listen": None} if "-backend" in flags else {}
        node = start_router(None, "node", "-join", url, *flags, **options)
        node.wait_for_log("registered")
        return node

    return start


@pytest.fixture
def deploy(request):
    """Takes a mode, its flags, and fields for its router.json."""
    return Deployments(request.getfixturevalue).start
