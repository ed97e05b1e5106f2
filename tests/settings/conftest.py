"""Fixtures that run `hub`, `standalone` and `node` on a machine with a stand-in for chromedriver."""

import os

import pytest

from harness import faults, run_gridlane
from harness.hub import ANY_BUS, bus_flags
from harness.private_network import PRIVATE_NETWORK
from harness.router import ANY_PORT


@pytest.fixture
def any_hub(start_server):
    """It takes every node's registration, also under /lab."""
    server = start_server()
    server.intercept(faults.reply(200), on=r"^\w+ (/lab)?/fleet/pools/")
    return server


@pytest.fixture
def start(machine, start_router):
    """Takes a command, its flags and `Router`'s options. It serves on loopback, and a node must be told its hub."""

    def start(command, *flags, env=None, config=None, **options):
        bus = bus_flags(ANY_BUS) if command == "hub" else []
        options = {"env": machine.env | (env or {}), "metrics_listen": None} | options
        return start_router(config, command, *bus, *flags, **options)

    return start


@pytest.fixture
def start_alone(machine, start_router):
    """As `start`, with no address given, in a network of its own."""
    wrapper = ["/usr/bin/env", f"PATH={os.environ['PATH']}", *PRIVATE_NETWORK, "env", f"PATH={machine.env['PATH']}"]

    def start(command, *flags, env=None):
        options = {"env": machine.env | (env or {}), "listen": None, "metrics_listen": None, "wrapper": wrapper}
        return start_router(None, command, *flags, **options)

    return start


@pytest.fixture
def refusal(machine, any_hub):
    """Gives the message of a command that does not start."""
    own = {"hub": bus_flags(ANY_BUS), "standalone": [], "node": ["-join", any_hub.url]}

    def run(command, *flags, env=None):
        result = run_gridlane(command, "-listen", ANY_PORT, *own[command], *flags, env=machine.env | (env or {}))
        assert result.returncode == 1, result.stderr
        return result.stderr

    return run


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
        return str(tmp_path / name)

    return write
