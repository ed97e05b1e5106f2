"""WebSocket tunnels: what passes, how they end, and that none is lost or cut."""

import random
import time
from dataclasses import replace

import pytest

from harness import COMMAND, PLAYWRIGHT, background, close_code, concurrently, config, eventually, faults, pool

UPGRADE = {
    "Connection": "keep-alive, Upgrade",
    "Upgrade": "WebSocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}
# A masked text frame whose mask is all zeros, and its echo.
CLIENT_FRAME, SERVER_FRAME = b"\x81\x82\x00\x00\x00\x00hi", b"\x81\x02hi"


@pytest.fixture(params=["/playwright/chrome/stable", "/vnc/{}", "/session/{}/se/bidi"])
def path(request, router):
    return request.param.format(router.alice.open_session())


def raw_tunnel(client, path):
    connection = client.raw()
    connection.send_head("GET", path, UPGRADE)
    assert connection.read_head().startswith(b"HTTP/1.1 101")
    return connection


def test_messages_pings_and_close_codes_pass(path, router, backend):
    with router.alice.websocket(path) as tunnel:
        for message in ("", "text ✓", *(random.Random(0).randbytes(size) for size in (125, 126, 65_536, 5_000_000))):
            tunnel.send(message)
            assert tunnel.recv(30) == message
        tunnel.send(["in ", "three ", "fragments"])
        assert tunnel.recv(30) == "in three fragments"
        assert tunnel.ping().wait(30)
        tunnel.close(4321, "done")
        assert close_code(tunnel) == 4321
    eventually(lambda: not backend.tunnels, "the backend's side to close")


@pytest.mark.parametrize("reset", [False, True], ids=["closed", "reset"])
def test_a_backend_that_vanishes_is_a_1011(reset, path, router, backend):
    def echo_once(exchange):
        exchange.accept_websocket()
        exchange.send(SERVER_FRAME)
        exchange.reader.read(len(CLIENT_FRAME))
        exchange.hang_up(reset)

    backend.intercept(echo_once)
    with router.alice.websocket(path) as tunnel:
        assert tunnel.recv(30) == "hi"
        tunnel.send("hi")
        assert close_code(tunnel) == 1011


@pytest.mark.parametrize(
    "last_bytes",
    [b"\x82\x7e\x01\x00half a frame", b"\x82\x7e\x01", b"\x88\x02\x03\xe8"],
    ids=["half a payload", "half a header", "the backend's own close"],
)
def test_no_close_frame_is_added_where_it_would_be_wrong(last_bytes, router, backend):
    def send_and_leave(exchange):
        exchange.accept_websocket()
        exchange.send(SERVER_FRAME + last_bytes)

    backend.intercept(send_and_leave, on=PLAYWRIGHT)
    with raw_tunnel(router.alice, "/playwright/chrome/stable") as connection:
        assert connection.read_to_end() == SERVER_FRAME + last_bytes


def test_an_upgrade_that_the_backend_refuses_is_no_tunnel(router, backend):
    session = router.alice.open_session()
    backend.drop_session(session)
    assert router.alice.try_websocket(f"/devtools/{session}/").status == 404
    with router.alice.raw() as connection:
        connection.send_head("GET", f"/session/{session}", UPGRADE)
        assert connection.reply().error == (404, "invalid session id")
    assert router.metric("gridlane_tunnels_open") == 0


def test_thousands_of_back_to_back_upgrades_lose_none(router, backend):
    alice = router.alice
    paths = [f"/devtools/{alice.open_session()}/page", "/playwright/chrome/stable"]

    def open_many():
        for path in paths * 375:
            with raw_tunnel(alice, path) as connection:
                connection.send(CLIENT_FRAME)
                assert connection.socket.recv(len(SERVER_FRAME)) == SERVER_FRAME

    concurrently(4, open_many)
    assert len(backend.requests("^GET")) == 3000
    eventually(lambda: router.metric("gridlane_tunnels_open") == 0, "every tunnel to close")
    assert alice.active_sessions() == 1


def test_a_tunnel_outlasts_the_timeouts_for_requests(start_router, backend):
    router = start_router(config(pool("a", backend)), "-proxy-timeout=2s", "-session-attempt-timeout=2s")
    tunnels = [router.alice.playwright()[0], router.alice.websocket(f"/vnc/{router.alice.open_session()}")]
    time.sleep(2.5)
    assert_alive(tunnels)


@pytest.mark.slow
def test_tunnels_and_commands_survive_over_a_minute_of_silence(router, backend):
    session = router.alice.open_session()
    tunnels = [router.alice.playwright()[0], router.alice.websocket(f"/devtools/{session}/page")]
    gate = faults.Gate()
    backend.intercept(gate, on=COMMAND)
    patient = replace(router.alice, timeout=120)
    commands = [background(lambda body=body: patient.command(session, "/url", body)) for body in (None, {})]
    gate.wait_for(2)
    time.sleep(65)
    gate.open()
    assert [command.result().status for command in commands] == [200, 200]
    assert_alive(tunnels)


def assert_alive(tunnels):
    for tunnel in tunnels:
        with tunnel:
            tunnel.send("still here")
            assert tunnel.recv(30) == "still here"
