"""Tunnels on each data path: none is lost, none loses bytes, and a side that stalls holds nothing for ever."""

import random
import select
import socket
from contextlib import suppress

import pytest
from raw_http import DATA_PATHS, LOGIN, PUBLIC_ID, head, in_chunks, reset_on_close

from harness import DEADLINE, PLAYWRIGHT, background, concurrently, config, eventually, faults, pool
from harness.client import PLAYWRIGHT_PATH

pytestmark = pytest.mark.parametrize("data_path", DATA_PATHS)

SWITCH = "Connection: Upgrade", "Upgrade: websocket"
GRANTED = head("HTTP/1.1 101 Switching Protocols", *SWITCH, "Sec-WebSocket-Accept: ICX+Yqv66kxgM0FcWaLWlFLwTAI=")
DEVTOOLS_PATH = f"/devtools/{PUBLIC_ID}/page"
# A masked text frame whose mask is all zeros, and its echo.
CLIENT_FRAME, SERVER_FRAME = b"\x81\x82\x00\x00\x00\x00hi", b"\x81\x02hi"
# The start of a binary frame that never ends.
ENDLESS_FRAME = b"\x82\x7f" + (1 << 40).to_bytes(8)


def upgrade(path=PLAYWRIGHT_PATH, *headers, version="1.1"):
    handshake = *SWITCH, "Sec-WebSocket-Version: 13", "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA=="
    return head(f"GET {path} HTTP/{version}", "Host: router.test", LOGIN, *handshake, *headers)


@pytest.fixture
def router(start_router, backend, data_path):
    return start_router(config(pool("a", backend)), data_path=data_path)


@pytest.fixture
def open_tunnel(router, cleanup):
    def open_one(data=None):
        connection = cleanup.enter_context(router.guest.raw())
        connection.send(data or upgrade())
        assert connection.read_head().startswith(b"HTTP/1.1 101 ")
        return connection.socket

    return open_one


def receive(connection, size):
    with connection.makefile("rb") as reader:
        return reader.read(size)


def fill(connection):
    """Sends until every buffer on the way is full."""
    connection.sendall(ENDLESS_FRAME)
    while select.select([], [connection], [], 0.3)[1]:
        connection.send(bytes(4096))


def serve_upgrades(listener):
    """Far cheaper than a `Backend`, so that the 101 comes as early as a real pool's."""
    while True:
        try:
            connection, _ = listener.accept()
        except OSError:
            return
        with connection, suppress(OSError):
            if b"websocket" in connection.recv(4096):
                connection.sendall(GRANTED)
                if connection.recv(4096) == CLIENT_FRAME:
                    connection.sendall(SERVER_FRAME)
                    connection.recv(4096)
                    reset_on_close(connection)
            else:
                connection.sendall(b"HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\nConnection: close\r\n\r\n")


@pytest.mark.slow
@pytest.mark.timeout(400)
def test_20000_back_to_back_upgrades_lose_none(start_router, cleanup, data_path):
    listener = cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
    cleanup.callback(listener.shutdown, socket.SHUT_RDWR)
    for _ in range(4):
        background(lambda: serve_upgrades(listener))
    entry = pool("a", f"http://127.0.0.1:{listener.getsockname()[1]}")
    router = start_router(config(entry), "-log-level=gridlane=warn,gridlane::server=info", data_path=data_path)
    address = router.guest.address

    def open_many():
        for data in [upgrade(), upgrade(DEVTOOLS_PATH)] * 2500:
            with socket.socket() as connection:
                # Leaves no port waiting.
                reset_on_close(connection)
                connection.settimeout(DEADLINE)
                connection.connect(address)
                connection.sendall(data)
                assert connection.recv(4096).startswith(b"HTTP/1.1 101 ")
                connection.sendall(CLIENT_FRAME)
                assert connection.recv(4096) == SERVER_FRAME

    concurrently(4, open_many)
    eventually(lambda: router.metric("gridlane_tunnels_open") == 0, "every tunnel to close")
    assert router.metric("gridlane_http_requests_total", status="101") == 20_000
    assert router.alice.active_sessions() == 0


@pytest.mark.parametrize("reads_last", ["the pool", "the client"])
def test_a_side_that_reads_only_after_megabytes_of_writing_causes_no_deadlock(reads_last, backend, open_tunnel):
    up, down = (ENDLESS_FRAME + random.Random(seed).randbytes(24 << 20) for seed in (1, 2))
    gate = faults.Gate()
    backend.intercept(lambda exchange: (exchange.accept_websocket(), gate(exchange)), on=PLAYWRIGHT)
    client = open_tunnel()
    gate.wait_for()
    sides = [(gate.arrived[0].socket, down, up), (client, up, down)]
    (late, late_sends, late_gets), (other, sends, gets) = sides if reads_last == "the pool" else reversed(sides)

    # The other direction is stalled before this one starts.
    sending = background(lambda: other.sendall(sends))
    select.select([late], [], [])
    reading = background(lambda: receive(other, len(gets)) == gets)
    background(lambda: late.sendall(late_sends)).result(DEADLINE)

    assert reading.result(DEADLINE)
    assert background(lambda: receive(late, len(late_gets)) == late_gets).result(DEADLINE)
    sending.result(DEADLINE)
    gate.open()


def test_a_client_that_resets_frees_its_slot_though_the_pool_does_not_read(router, backend, open_tunnel):
    gate = faults.Gate()
    backend.intercept(lambda exchange: (exchange.accept_websocket(), gate(exchange)), on=PLAYWRIGHT)
    client = open_tunnel()
    fill(client)
    assert router.alice.active_sessions() == 1

    reset_on_close(client)
    client.close()

    router.wait_for_log("tunnel closed", reason="the client left")
    assert router.alice.active_sessions() == 0
    gate.open()


def test_an_admin_ends_a_tunnel_whose_client_does_not_read(router, backend, open_tunnel):
    gate = faults.Gate()
    backend.intercept(lambda exchange: (exchange.accept_websocket(), gate(exchange)), on=PLAYWRIGHT)
    open_tunnel()
    gate.wait_for()
    fill(gate.arrived[0].socket)
    [session] = router.admin.get("/admin/sessions").json["sessions"]

    assert router.admin.delete(f"/admin/sessions/{session['id']}").status < 300

    eventually(lambda: gate.arrived[0].peer_left, "the pool's side to close")
    assert router.alice.active_sessions() == 0
    gate.open()


@pytest.mark.parametrize("path", [PLAYWRIGHT_PATH, DEVTOOLS_PATH], ids=["playwright", "devtools"])
@pytest.mark.parametrize("size", [1, 100_000])
def test_bytes_right_behind_the_101_arrive(path, size, backend, open_tunnel):
    early = (ENDLESS_FRAME + random.Random(0).randbytes(size))[:size]
    backend.intercept(lambda exchange: (exchange.send(GRANTED + early), faults.stall(exchange)), on="^GET /[pd]")
    assert receive(open_tunnel(upgrade(path)), size) == early


@pytest.mark.parametrize("path", [PLAYWRIGHT_PATH, DEVTOOLS_PATH], ids=["playwright", "devtools"])
@pytest.mark.parametrize("size", [1, 20_000])
def test_bytes_right_behind_the_upgrade_request_arrive(path, size, backend, open_tunnel):
    def echo(exchange):
        exchange.accept_websocket()
        exchange.send(exchange.reader.read(size + 1))

    early = (ENDLESS_FRAME + random.Random(0).randbytes(size))[:size]
    backend.intercept(echo, on="^GET /[pd]")
    client = open_tunnel(upgrade(path) + early)
    client.settimeout(10)
    client.sendall(b"!")
    assert receive(client, size + 1) == early + b"!"


@pytest.mark.parametrize("path", [PLAYWRIGHT_PATH, DEVTOOLS_PATH], ids=["playwright", "devtools"])
def test_an_upgrade_with_a_body_or_in_http_1_0_is_refused(path, router, backend):
    with_length = upgrade(path, "Content-Length: 2") + b"{}"
    chunked = upgrade(path, "Transfer-Encoding: chunked") + in_chunks(b"{}")
    for data in with_length, chunked, upgrade(path, version="1.0"):
        with router.guest.raw() as connection:
            connection.send(data)
            assert connection.reply().error == (400, "invalid argument"), data
    assert not any(request.is_upgrade for request in backend.requests())
    assert router.alice.active_sessions() == 0
