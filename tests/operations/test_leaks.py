"""Faulty backends and clients get the documented answers, and leave no slot, descriptor or memory behind."""

import http.client
import socket
import struct

import pytest

from harness import (
    COMMAND,
    CREATE,
    PLAYWRIGHT,
    QUIT,
    close_code,
    concurrently,
    config,
    eventually,
    faults,
    pool,
)
from harness.redis import wait_for_count
from harness.resources import MIB, descriptors, resident_memory

ROUND = 8
# Each request carries this, so that one kept by mistake shows in the resident memory.
BALLAST = {"test:ballast": "x" * MIB}


@pytest.fixture
def router(start_router, backend):
    """Fails the test if the router keeps a slot, a tunnel or a descriptor."""
    router = start_router(config(pool("a", backend)), "-session-attempt-timeout", "3s", "-proxy-timeout", "3s")
    idle = len(descriptors(router))
    yield router

    # A pooled connection, or one that awaits an abandoned attempt, is rightly kept until the backend closes it.
    backend.kill()
    wait_for_count(0, router)
    for gauge in "gridlane_backend_sessions", "gridlane_tunnels_open":
        eventually(lambda gauge=gauge: router.metric(gauge) == 0, f"{gauge} to be 0")
    eventually(lambda: len(descriptors(router)) <= idle, f"{idle} descriptors")


@pytest.fixture
def session(router):
    session = router.alice.open_session()
    yield session
    assert router.alice.quit(session).status == 200


def vanish(connection):
    connection.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    connection.close()


@pytest.mark.parametrize(
    "fault, status",
    [
        (faults.reset, 502),
        (faults.garbage, 502),
        (faults.truncate, 502),
        (faults.reply(200, "a welcome page"), 502),
        (faults.reply(200, {"value": {}}), 502),
        (faults.reply(200, "[" * 100_000), 502),
        (faults.stall, 503),
    ],
    ids=["reset", "garbage", "truncated", "not JSON", "no ID", "deep", "stall"],
)
def test_a_faulty_create(router, backend, fault, status):
    backend.intercept(fault, on=CREATE)

    replies = concurrently(ROUND, router.alice.create)

    assert {reply.error for reply in replies} == {(status, "session not created")}
    assert len(backend.requests(CREATE)) == ROUND


@pytest.mark.parametrize("fault, status", [(faults.reset, 502), (faults.garbage, 502), (faults.stall, 503)])
def test_a_faulty_playwright_handshake(router, backend, fault, status):
    backend.intercept(fault, on=PLAYWRIGHT)

    assert {reply.status for reply in concurrently(ROUND, router.alice.try_websocket)} == {status}


@pytest.mark.parametrize("fault, status", [(faults.reset, 502), (faults.garbage, 502), (faults.stall, 504)])
def test_a_faulty_command_is_sent_once_and_keeps_its_session(router, backend, session, fault, status):
    backend.intercept(fault, on=COMMAND)

    replies = concurrently(ROUND, lambda: router.alice.command(session, body={}))

    assert {reply.status for reply in replies} == {status}
    assert len(backend.requests(COMMAND)) == ROUND
    assert router.alice.active_sessions() == 1


def stall_in_the_body(exchange):
    exchange.send_head(200, {"Content-Type": "application/json", "Transfer-Encoding": "chunked"})
    exchange.send(b'5\r\n{"val\r\n')
    faults.stall(exchange)


@pytest.mark.parametrize("fault", [faults.truncate, stall_in_the_body])
def test_half_a_reply_never_looks_whole(router, backend, session, fault):
    backend.intercept(fault, on=COMMAND)

    try:
        status = router.alice.command(session).status
    except (http.client.HTTPException, ConnectionError):
        status = "cut"

    assert status in ("cut", 502, 504)


def test_a_backend_that_vanishes_under_its_tunnels(router, backend):
    tunnels = [router.alice.playwright()[0] for _ in range(ROUND)]

    backend.drop_connections()

    assert {close_code(tunnel) for tunnel in tunnels} == {1011}


def test_clients_that_vanish_from_their_tunnels(router, backend):
    for _ in range(ROUND):
        tunnel, _ = router.alice.playwright()
        tunnel.socket.sendall(b"\x82\xfe\x10")
        tunnel.socket.shutdown(socket.SHUT_RDWR)

    eventually(lambda: not backend.tunnels, "the backend's side of each tunnel to close")


def test_clients_that_vanish_from_their_creates_leave_no_orphan(router, backend):
    backend.intercept(gate := faults.Gate(), on=CREATE)
    creates = [router.alice.begin_create() for _ in range(ROUND)]
    gate.wait_for(ROUND)

    for create in creates:
        vanish(create)
    wait_for_count(0, router)
    gate.open()

    backend.wait_for_requests(QUIT, ROUND)
    eventually(lambda: not backend.sessions, "the orphans to be deleted")


def test_clients_that_vanish_in_mid_request(router, backend, session):
    backend.intercept(faults.stall, on=COMMAND)
    command = f"/wd/hub/session/{session}/url"
    for path, sent in [("/wd/hub/session", b"{"), (command, b"{"), (command, b"{}")] * ROUND:
        connection = router.alice.raw()
        connection.send_head("POST", path, {"Content-Length": "2"})
        connection.send(sent)
        if sent == b"{}":
            backend.wait_for_requests(COMMAND)
        vanish(connection)

    router.wait_for_log("http request", status=499)
    assert backend.requests(CREATE) == [backend.requests()[0]]


@pytest.mark.parametrize(
    "request_bytes",
    [
        b"\x00\xff\r\n\r\n",
        b"GET /ping HTTP/9.9\r\n\r\n",
        b"POST /session HTTP/1.1\r\nHost: a\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\n",
        b"POST /session HTTP/1.1\r\nHost: a\r\nContent-Length: -1\r\n\r\n",
    ],
    ids=["binary", "version", "two lengths", "negative length"],
)
def test_a_client_that_sends_garbage(router, request_bytes):
    with router.guest.raw() as connection:
        connection.send(request_bytes)

        assert connection.read_to_end().startswith(b"HTTP/1.1 400 ")


def test_memory_stays_flat_over_hundreds_of_faults(router, backend, session):
    def suffer(rounds):
        for fault in [faults.reset, faults.garbage] * (rounds // 2):
            interception = backend.intercept(fault, on="^POST")
            assert router.alice.create(BALLAST).status == 502
            assert router.alice.command(session, body=BALLAST).status == 502
            interception.remove()
            connection = router.alice.raw()
            connection.send_head("POST", "/wd/hub/session", {"Content-Length": str(2 * MIB)})
            connection.send(bytes(MIB))
            vanish(connection)

    suffer(10)
    warm = resident_memory(router)

    suffer(70)

    eventually(lambda: resident_memory(router) - warm < 24 * MIB, "the memory to be given back")
