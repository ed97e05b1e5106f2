"""A pool's reply loses what is meant for one hop, and its refusal keeps its text."""

import pytest
from websockets.utils import accept_key

from harness import COMMAND, CREATE, PLAYWRIGHT, config, faults, pool

ONE_HOP = {
    "Connection": "keep-alive, x-hop , X-Other-Hop",
    "X-Hop": "1",
    "X-Other-Hop": "1",
    "Keep-Alive": "timeout=5",
    "Proxy-Connection": "keep-alive",
    "Proxy-Authenticate": "Basic",
    "Upgrade": "h2c",
    "Alt-Svc": 'h3=":4444"',
}
CREATED = {"value": {"sessionId": "s1", "capabilities": {}}}
MISMATCH = "".join(f"║ Playwright version mismatch, line {number} ║\n" for number in range(200))


def leaked(reply):
    assert "hop" not in reply.headers.get("Connection", "").lower()
    return [name for name in ONE_HOP if name != "Connection" and name in reply.headers]


@pytest.mark.parametrize("size", [10, 1_000_000])
def test_a_command_or_a_file_loses_the_headers_of_one_hop(router, backend, size):
    session = router.alice.open_session()
    backend.intercept(faults.reply(200, {"value": "x" * size}, ONE_HOP | {"X-Kept": "1"}), on=f"{COMMAND}|/video/")

    for reply in router.alice.command(session), router.alice.get(f"/video/{session}"):
        assert (leaked(reply), reply.headers["X-Kept"], len(reply.value)) == ([], "1", size)


def test_so_does_a_create_or_a_refused_upgrade(router, backend):
    backend.intercept(faults.reply(200, CREATED, ONE_HOP), on=CREATE)
    backend.intercept(faults.reply(404, "no such page", ONE_HOP), on="/devtools/")

    created = router.alice.create()

    assert leaked(created) == []
    assert leaked(router.alice.try_websocket(f"/devtools/{created.session_id}/")) == []


def test_so_does_an_upgrade(router, backend):
    def accept(exchange):
        headers = {"Upgrade": "websocket", "Connection": "Upgrade, X-Hop", "X-Hop": "1", "Alt-Svc": "clear"}
        headers["Sec-WebSocket-Accept"] = accept_key(exchange.request.headers["Sec-WebSocket-Key"])
        exchange.send_head(101, headers)
        exchange.reader.read(1)
        exchange.hang_up()

    session = router.alice.open_session()
    backend.intercept(accept, on=f"{PLAYWRIGHT}|/vnc/")

    for reply in router.alice.try_websocket(), router.alice.try_websocket(f"/vnc/{session}"):
        assert (reply.status, leaked(reply)) == (101, ["Upgrade"])


def test_a_reply_that_names_its_length_as_one_hops_is_still_framed(router, backend):
    session = router.alice.open_session()
    backend.intercept(faults.reply(200, {"value": 1}, {"Connection": "Content-Length"}), on=COMMAND)

    with router.alice.connect() as connection:
        assert [connection.request("GET", f"/session/{session}/url").value for _ in range(2)] == [1, 1]


def until_closed(exchange):
    """As Playwright's server writes it."""
    exchange.send(b"HTTP/1.1 428 Precondition Required\r\n\r\n" + MISMATCH.encode())
    exchange.hang_up()


def chunked(exchange):
    exchange.reply_chunked(428, [line.encode() for line in MISMATCH.splitlines(keepends=True)], "text/plain")


@pytest.mark.parametrize("hook", [faults.reply(428, MISMATCH), until_closed, chunked], ids=["length", "none", "chunks"])
def test_playwrights_428_is_relayed_whole(start_router, backend, hook):
    backend.intercept(hook, on=PLAYWRIGHT)
    router = start_router(config(pool("a", backend, health={"enabled": True})))

    reply = router.alice.try_websocket()

    assert (reply.status, reply.text) == (428, MISMATCH)
    assert router.alice.create().status == 200


@pytest.mark.parametrize("status", [400, 500, 503])
def test_another_refusal_keeps_its_text_up_to_16_kib(router, backend, status):
    for size in 15_000, 100_000:
        backend.intercept(faults.reply(status, "~" * size), on=f"{CREATE}|{PLAYWRIGHT}", times=2)

        for reply in router.alice.create(), router.alice.try_websocket():
            assert 15_000 <= reply.text.count("~") <= 16_384
