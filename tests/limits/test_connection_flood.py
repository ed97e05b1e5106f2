"""When descriptors run short, connections that wait on their client are closed, and no others."""

import shutil
import socket
from contextlib import suppress

import pytest

from costs import creates
from costs.callers import OTHER_ADDRESS, is_readable
from harness import COMMAND, background, basic, config, consistently, eventually, faults, password, pool
from harness.event_bus import Node
from harness.hub import bus_of, nodes
from harness.load import assert_echoes
from harness.registration import SECRET
from harness.resources import descriptors

LIMIT = 128
FEW_FILES = [shutil.which("prlimit"), f"--nofile={LIMIT}"]
THREADS = ("-threads", "2")
SAME_ADDRESS = "127.0.0.1"
CLOSING = "closing idle connections"
ALICE = basic("alice", password("alice"))["Authorization"]


def head(line):
    return f"{line} HTTP/1.1\r\nHost: localhost\r\nAuthorization: {ALICE}\r\nContent-Length: 100\r\n\r\n".encode()


OPENINGS = {
    "silent": b"",
    "half a head": b"GET /ping HTTP/1.1\r\nHost: loc",
    "idle after a request": b"GET /ping HTTP/1.1\r\nHost: localhost\r\n\r\n",
    "a create without its body": head(f"POST {creates.PATH}") + b"{",
}


@pytest.fixture
def flood(cleanup):
    """Opens more connections than the process has descriptors."""

    def connect(address, source, opening):
        connection = cleanup.enter_context(socket.create_connection(address, source_address=(source, 0)))
        with suppress(ConnectionError):
            connection.sendall(opening)
        return connection

    return lambda address, source, opening=b"", count=2 * LIMIT: [
        connect(address, source, opening) for _ in range(count)
    ]


@pytest.fixture
def router(start_router, backend):
    return start_router(config(pool("a", backend)), *THREADS, wrapper=FEW_FILES)


@pytest.mark.parametrize("source", [SAME_ADDRESS, OTHER_ADDRESS])
@pytest.mark.parametrize("opening", OPENINGS)
def test_a_flood_keeps_no_one_out_and_ends_no_work(router, backend, flood, source, opening):
    session, (tunnel, _), gate = router.bob.open_session(), router.bob.playwright(), faults.Gate()
    backend.intercept(gate, on=COMMAND, times=1)
    in_flight = background(lambda: router.bob.command(session))
    gate.wait_for()

    flood(router.guest.address, source, OPENINGS[opening])

    assert router.bob.command(router.bob.open_session()).status == 200
    router.wait_for_log(CLOSING)
    gate.open()
    assert in_flight.result().status == 200
    assert_echoes(tunnel)


@pytest.mark.parametrize(
    ("source", "opening"),
    [(OTHER_ADDRESS, "idle after a request"), (SAME_ADDRESS, "silent")],
    ids=["address", "unused"],
)
def test_a_keep_alive_connection_outlasts_the_flood(router, flood, source, opening):
    with router.bob.connect() as kept:
        assert kept.request("GET", "/ping").status == 200

        flood(router.guest.address, source, OPENINGS[opening])

        assert router.bob.get("/ping").status == 200
        router.wait_for_log(CLOSING)
        assert kept.request("GET", "/ping").status == 200


def test_nothing_is_closed_below_three_quarters_and_then_the_oldest(router, flood):
    address = router.guest.address
    oldest = flood(address, OTHER_ADDRESS, count=LIMIT * 3 // 4 - len(descriptors(router)) - 4)
    consistently(lambda: not any(map(is_readable, oldest)), "all staying open")

    newest = flood(address, OTHER_ADDRESS, count=12)

    eventually(lambda: is_readable(oldest[0]), "the oldest to be closed")
    assert not any(map(is_readable, newest))


def test_commands_whose_bodies_never_come_keep_no_one_out(router, flood):
    session = router.alice.open_session()

    flood(router.guest.address, OTHER_ADDRESS, head(f"POST /wd/hub/session/{session}/url"))

    assert router.bob.command(router.bob.open_session()).status == 200


def test_clients_that_read_no_reply_keep_no_one_out(router, cleanup):
    for _ in range(LIMIT + 16):
        connection = cleanup.enter_context(socket.socket())
        # So that the buffers on both sides fill after a few replies.
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 536)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        connection.bind((OTHER_ADDRESS, 0))
        connection.connect(router.guest.address)
        connection.sendall(b"GET /ui/ HTTP/1.1\r\nHost: localhost\r\n\r\n" * 100)

    assert router.bob.command(router.bob.open_session()).status == 200
    router.wait_for_log(CLOSING)


def test_silent_tls_connections_keep_no_one_out(start_router, backend, authority, flood):
    identity = authority.issue()
    flags = *THREADS, "-tls-cert", identity.cert_file, "-tls-key", identity.key_file
    router = start_router(config(pool("a", backend)), *flags, tls=authority.client_context(), wrapper=FEW_FILES)

    flood(router.guest.address, SAME_ADDRESS, b"\x16\x03\x01")

    assert router.bob.create().status == 200
    router.wait_for_log(CLOSING)


@pytest.mark.parametrize("listener", ["publish", "subscribe"])
def test_a_flood_on_the_event_bus_costs_no_node_its_place(lab, flood, listener):
    rig, node = lab.hub(*THREADS, wrapper=FEW_FILES)
    host, _, port = rig.router.address(listener).rpartition(":")

    flood((host, int(port)), OTHER_ADDRESS)

    rig.router.wait_for_log(CLOSING)
    rig.check_bystander()
    newcomer = lab.keep(Node(bus_of(rig.router), secret=SECRET)).join()
    assert nodes(rig.sender).keys() == {node.id, newcomer.id}


@pytest.mark.parametrize("opening", ["silent", "half a head", "idle after a request"])
def test_a_flood_keeps_no_router_out_of_a_node(lab, flood, opening):
    rig = lab.node(wrapper=FEW_FILES)

    flood(rig.bystander.address, OTHER_ADDRESS, OPENINGS[opening])

    rig.check_bystander()
    rig.router.wait_for_log(CLOSING)
    assert rig.bystander.create().status == 200
