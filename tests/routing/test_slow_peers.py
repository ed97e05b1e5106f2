"""A slow peer costs neither memory nor, for long, a connection."""

import time
from contextlib import suppress
from dataclasses import replace

import pytest

from harness import COMMAND, PLAYWRIGHT, background, config, eventually, faults, pool
from harness.load import assert_echoes, repeating
from harness.resources import MIB

FLOOD_SIZE = 256 * MIB
# One binary WebSocket frame, which serves as plain bytes too.
BLOCK = b"\x82\x7f" + (MIB - 10).to_bytes(8) + bytes(MIB - 10)


class Flood:
    """Sends FLOOD_SIZE bytes as fast as they are taken."""

    def __init__(self):
        self.sent = 0

    def pour(self, send):
        while self.sent < FLOOD_SIZE:
            send(BLOCK)
            self.sent += len(BLOCK)

    def wait_until_stalled(self):
        def stalled():
            sent = self.sent
            time.sleep(0.5)
            return 0 < sent == self.sent

        eventually(stalled, "the flood to stall")
        # Socket buffers take some megabytes on each leg.
        assert self.sent < FLOOD_SIZE / 4


def drain(connection, size):
    while size and (data := connection.socket.recv(min(size, MIB))):
        size -= len(data)
    assert size == 0


@pytest.mark.parametrize("status", [200, 500])
def test_a_slow_reader_slows_its_backend(router, backend, status):
    flood, before = Flood(), router.peak_memory()

    def answer(exchange):
        exchange.send_head(status, {"Content-Type": "application/json", "Content-Length": str(FLOOD_SIZE)})
        flood.pour(exchange.send)

    backend.intercept(answer, on=COMMAND)
    with router.alice.connect() as connection:
        response = connection.stream("GET", f"/wd/hub/session/{router.alice.open_session()}/screenshot")

        flood.wait_until_stalled()

        assert sum(map(len, iter(lambda: response.read(MIB), b""))) == FLOOD_SIZE
    assert router.peak_memory() - before < 32 * MIB


def test_a_slow_reader_slows_its_tunnel(router, backend):
    flood, before = Flood(), router.peak_memory()
    backend.intercept(lambda exchange: (exchange.accept_websocket(), flood.pour(exchange.send)), on=PLAYWRIGHT)
    handshake = {"Upgrade": "websocket", "Connection": "Upgrade", "Sec-WebSocket-Version": "13"}
    with router.alice.raw() as connection:
        connection.send_head("GET", "/playwright/chrome/stable", handshake | {"Sec-WebSocket-Key": "A" * 22 + "=="})
        assert connection.read_head().startswith(b"HTTP/1.1 101 ")

        flood.wait_until_stalled()

        drain(connection, FLOOD_SIZE)
    assert router.peak_memory() - before < 32 * MIB


def test_a_backend_that_stops_reading_slows_its_client(router, backend):
    flood, before = Flood(), router.peak_memory()
    gate = faults.Gate()
    backend.intercept(lambda exchange: (exchange.accept_websocket(), gate(exchange)), on=PLAYWRIGHT)
    tunnel, _ = router.alice.playwright()

    background(lambda: flood.pour(tunnel.socket.sendall))

    flood.wait_until_stalled()
    assert router.peak_memory() - before < 32 * MIB
    gate.open()


@pytest.mark.slow
def test_stalled_clients_are_cut_off_and_idle_ones_are_not(start_router, router, backend, authority, cleanup):
    cert_file, key_file = authority.issue()
    secure = start_router(config(pool("a", backend)), "-tls-cert", cert_file, "-tls-key", key_file)
    alice = replace(router.alice, timeout=90)
    session = alice.open_session()
    idle, dripping, reused, in_create, in_command = (cleanup.enter_context(alice.raw()) for _ in range(5))
    in_handshake = cleanup.enter_context(replace(secure.guest, timeout=45).raw())
    tunnel, _ = alice.playwright()
    for connection in idle, reused:
        connection.send_request("GET", "/ping")
        assert connection.reply().status == 200

    started = time.monotonic()
    in_handshake.send(b"\x16\x03\x01")
    for connection in dripping, reused:
        connection.send(b"GET /ping HTTP/1.1\r\nX-Slow: ")
    for connection, path in (in_create, "/wd/hub/session"), (in_command, f"/wd/hub/session/{session}/url"):
        connection.send_head("POST", path, {"Content-Length": "100"})
        connection.send(b"{")

    def drip():
        with suppress(OSError):
            dripping.send(b"x")

    with repeating(drip, pause=0.7):
        assert (dripping.reply().status, reused.reply().status) == (408, 408)
    assert 28 < time.monotonic() - started < 55
    with suppress(ConnectionResetError):
        in_handshake.read_to_end()
    assert (in_create.reply().status, in_command.reply().status) == (408, 408)
    assert time.monotonic() - started > 58

    idle.send_request("GET", "/ping")
    assert idle.reply().status == 200
    assert_echoes(tunnel)
    assert alice.active_sessions() == 2
