"""What a gateway owes as one hop of several: Connection, Via, Max-Forwards, and the methods that address a hop."""

import re

import pytest
from raw_http import LOGIN, head, reply, request
from scripted_pool import HOST, RESULT, each_kind, is_result, members, post, rows, shared_rig, values

from harness import ROUTER_SECRET

rig = shared_rig()

# RFC 9110, 7.6.1
HOP_HEADERS = {
    "named in one line": (["Connection: X-One, x-two"], ["X-One: 1", "X-Two: 2"]),
    "named in two lines": (["Connection: X-One", "Connection: X-Two"], ["X-One: 1", "X-Two: 2"]),
    "named among empty members": (["Connection: , X-One,,"], ["X-One: 1"]),
    "named beside a byte that is not ASCII": (["Connection: X-One, \xe9"], ["X-One: 1"]),
    "never named": ([], ["Keep-Alive: timeout=5", "Proxy-Connection: keep-alive", "TE: gzip", "Upgrade: h2c"]),
}


def seen_by_pool(rig, asked):
    assert is_result(rig.start(asked).reply())
    return rig.pool.ran[0]


def assert_dropped(message, lines):
    names = [line.partition(":")[0] for line in lines]
    assert [name for name in names if values(message, name)] == []
    assert set(members(message, "Connection")) <= {"keep-alive", "close"}


@rows("connection, lines", HOP_HEADERS)
@each_kind
def test_a_clients_hop_headers_stop_here(rig, kind, connection, lines):
    assert_dropped(seen_by_pool(rig, post(kind, *connection, *lines)), lines)


@rows("connection, lines", HOP_HEADERS)
@each_kind
def test_a_pools_hop_headers_stop_here(rig, kind, connection, lines):
    message = rig.start(post(kind), reply(RESULT, *connection, *lines)).reply()
    assert is_result(message)
    assert_dropped(message, lines)


# RFC 9110, 7.6.1: it names headers of the message that came, and not of the one that the router writes.
@pytest.mark.parametrize("name", ["Content-Length", "Host", "Via", "X-Forwarded-For", "X-Forwarded-User"])
@each_kind
def test_connection_cannot_remove_the_routers_headers(rig, kind, name):
    assert len(values(seen_by_pool(rig, post(kind, f"Connection: {name}")), name)) == 1


# RFC 9110, 5.3
@each_kind
def test_repeated_headers_keep_their_order(rig, kind):
    lines = ["X-List: 2", "X-Between: 0", "X-List: 3", "X-List: 1"]
    message = rig.start(post(kind, *lines), reply(RESULT, *lines)).reply()
    assert members(rig.pool.ran[0], "X-List") == members(message, "X-List") == ["2", "3", "1"]


# RFC 9112, 2.3
@each_kind
def test_the_pool_is_asked_in_the_routers_version(rig, kind):
    assert seen_by_pool(rig, post(kind, version="1.0")).head.splitlines()[0].endswith(b" HTTP/1.1")


# RFC 9110, 7.8
def test_an_upgrade_in_http_1_0_opens_no_tunnel(rig):
    upgrade = ["Connection: Upgrade", "Upgrade: websocket", "Sec-WebSocket-Version: 13"]
    message = rig.start(request("GET", "/se/bidi", *upgrade, version="1.0")).next_message()
    assert message.status in (200, 400)
    assert [call for call in rig.pool.calls if values(call, "Upgrade")] == []


# RFC 9110, 7.6.3: the version is the one in which the request came.
@pytest.mark.parametrize("version", ["1.1", "1.0"])
@each_kind
def test_via_names_the_router(rig, kind, version):
    hops = members(seen_by_pool(rig, post(kind, version=version)), "Via")
    assert len(hops) == 1
    assert re.fullmatch(rf"{re.escape(version)} [-\w.]+(:\d+)?( \(.*\))?", hops[0])


# RFC 9110, 7.6.3
@each_kind
def test_via_keeps_earlier_hops_in_front(rig, kind):
    hops = members(seen_by_pool(rig, post(kind, "Via: 1.0 first, 1.1 second", "Via: 1.1 third")), "Via")
    assert hops[:-1] == ["1.0 first", "1.1 second", "1.1 third"]


# RFC 9110, 7.6.3
def test_a_websockets_handshake_has_via(rig):
    upgrade = ["Connection: Upgrade", "Upgrade: websocket", "Sec-WebSocket-Version: 13"]
    rig.start(request("GET", "/se/bidi", *upgrade, "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==")).reply()
    assert len(members(rig.pool.ran[0], "Via")) == 1


# RFC 9110, 7.6 and 7.6.3
@rows(
    "template",
    {"alone": "Via: {}", "among others": "Via: 1.1 a, {}, 1.1 b", "in a second line": "Via: 1.1 a\r\nVia: {}"},
)
@each_kind
def test_a_request_that_comes_back_is_508(rig, kind, template):
    own = values(seen_by_pool(rig, post(kind)), "Via")
    assert own, "the pool got no Via"
    assert rig.start(post(kind, template.format(own[0]))).reply().status == 508
    assert rig.pool.calls == []


# RFC 9110, 7.6.2
@pytest.mark.parametrize("method", ["OPTIONS", "TRACE"])
def test_max_forwards_of_zero_stops_here(rig, method):
    message = rig.start(request(method, "/url", "Max-Forwards: 0")).reply()
    assert rig.pool.calls == []
    assert message.status in (200, 204, 405, 501)


# RFC 9110, 7.6.2
@pytest.mark.parametrize("method", ["OPTIONS", "TRACE"])
def test_max_forwards_counts_down(rig, method):
    message = rig.start(request(method, "/url", "Max-Forwards: 3")).reply()
    left = [values(seen, "Max-Forwards") for seen in rig.pool.ran]
    assert left == [["2"]] or (left == [] and message.status in (405, 501))


# RFC 9110, 9.3.8: a pool that implements it sends the request back as the body.
def test_trace_carries_no_secret_of_the_router(rig):
    assert rig.start(request("TRACE")).reply()
    assert [call for call in rig.pool.calls if ROUTER_SECRET.encode() in call.head] == []


# RFC 9110, 9.3.7; RFC 9112, 3.2.4
def test_options_for_the_whole_server_stops_here(rig):
    assert rig.start(head("OPTIONS * HTTP/1.1", HOST, LOGIN)).reply().status in (200, 204, 404, 405, 501)
    assert rig.pool.calls == []


# RFC 9110, 9.3.6
@pytest.mark.parametrize("form", ["an address", "a session's path"])
def test_connect_opens_no_tunnel(rig, form):
    address = f"{rig.pool.host}:{rig.pool.port}"
    to_address = head(f"CONNECT {address} HTTP/1.1", f"Host: {address}", LOGIN)
    assert rig.start(to_address if form == "an address" else request("CONNECT")).reply().status in (400, 405, 501)
    assert rig.pool.calls == []


# RFC 9110, 15.5.6
@rows(
    "asked",
    {
        "PUT for a create": head("PUT /wd/hub/session HTTP/1.1", HOST, LOGIN),
        "CONNECT": head("CONNECT router.test:80 HTTP/1.1", "Host: router.test:80", LOGIN),
    },
)
def test_a_405_says_what_is_allowed(rig, asked):
    message = rig.start(asked).reply()
    assert message.status == 501 or (message.status, len(values(message, "Allow"))) == (405, 1)
