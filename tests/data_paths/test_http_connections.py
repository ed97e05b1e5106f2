"""What follows a request on its connection, and when either side's connection ends."""

import socket
from concurrent.futures import wait

import pytest
from raw_http import CHUNKED, JSON, Answer, head, in_chunks, reply, request
from scripted_pool import (
    ASKED,
    BOBS_COMMAND,
    BOBS_RESULT,
    HELD,
    OK,
    RESULT,
    each_kind,
    is_result,
    members,
    post,
    rows,
    shared_rig,
)

from harness import background

rig = shared_rig()

LARGE = b'{"value":"%b"}' % (b"x" * 1_000_000)
REQUESTS = {
    "GET": request(),
    "POST": post("command"),
    "chunked POST": post("command", framing=[CHUNKED], body=in_chunks(ASKED)),
    "quit": request("DELETE", ""),
    "create": post("create"),
}
# A create's client that closes its side counts as gone, or its browser would be left behind.
COMMANDS = {name: asked for name, asked in REQUESTS.items() if name != "create"}
each_moment = pytest.mark.parametrize("is_late", [False, True], ids=["at once", "while it runs"])


def followed_by(rig, asked, more, is_late):
    """The caller, after the pool has answered `asked`."""
    caller = rig.start(asked if is_late else asked + more, HELD)
    call = rig.pool.wait_for_run()
    if is_late:
        caller.send(more)
    rig.settle()
    call.send(reply(RESULT))
    return caller


def assert_next_is_answered_or_declined(rig, caller, first):
    """Bob's command, which `caller` has sent, gets its reply, unless `first` said that it would not run."""
    second = caller.reply()
    if "close" in members(first, "Connection"):
        rig.settle()
        assert (second, len(rig.pool.calls)) == (None, 1)
    else:
        assert second, "the connection ended, though the reply had promised to keep it"
        assert second.body == BOBS_RESULT


# RFC 9112, 2.2
@each_moment
@rows("asked", REQUESTS)
def test_a_line_end_after_a_request(rig, asked, is_late):
    caller = followed_by(rig, asked, b"\r\n", is_late)
    first = caller.reply()
    assert is_result(first)
    assert_next_is_answered_or_declined(rig, caller.send(BOBS_COMMAND), first)


# RFC 9112, 9.3.2 and 9.6
@each_moment
@rows("asked", REQUESTS)
def test_a_pipelined_request(rig, asked, is_late):
    caller = followed_by(rig, asked, BOBS_COMMAND, is_late)
    first = caller.reply()
    assert is_result(first)
    assert_next_is_answered_or_declined(rig, caller, first)


# RFC 9112, 9.3.2 and 9.6
def test_a_request_pipelined_behind_one_that_the_router_answers(rig):
    caller = rig.start(head("GET /ping HTTP/1.1", "Host: router.test") + post("command"))
    first, second = caller.reply(), caller.reply()
    assert first.status == 200
    if "close" in members(first, "Connection"):
        assert (second, rig.pool.calls) == (None, [])
    else:
        assert is_result(second)


# RFC 9112, 2.2
@each_moment
@rows("asked", REQUESTS)
def test_garbage_after_a_request(rig, asked, is_late):
    caller = followed_by(rig, asked, b"\0\xff garbage\r\n\r\n", is_late)
    assert is_result(caller.reply())
    assert (second := caller.reply()) is None or second.status == 400
    assert len(rig.pool.calls) == 1


# RFC 9112, 9.6: a close with bytes unread is a reset, which destroys what the client has yet to read.
@rows("headers", {"kept alive": [], "Connection: close": ["Connection: close"]})
def test_unread_bytes_do_not_cut_a_large_reply(rig, headers):
    caller = rig.start(post("command", *headers), HELD)
    call = rig.pool.wait_for_run()
    caller.send(b"\r\n" * 4000)
    rig.settle()
    # If the buffers hold it all, the router closes before the caller has read a byte.
    wait([background(lambda: call.send(reply(LARGE)))], timeout=1)
    rig.settle()
    message = caller.reply()
    assert message and (message.is_whole, len(message.body)) == (True, len(LARGE))


# RFC 9112, 9.6: the client may still be reading.
@rows("asked", COMMANDS)
def test_a_half_close_while_a_request_runs(rig, asked):
    caller = rig.start(asked, HELD)
    call = rig.pool.wait_for_run()
    caller.socket.shutdown(socket.SHUT_WR)
    rig.settle()
    call.send(reply(RESULT))
    assert is_result(caller.reply())


# RFC 9112, 9.6
@rows("asked", COMMANDS)
def test_a_half_close_right_behind_a_request(rig, asked):
    caller = rig.start(asked)
    caller.socket.shutdown(socket.SHUT_WR)
    message = caller.reply()
    rig.settle()
    assert is_result(message) or not rig.pool.ran


# RFC 9112, 2.2
@pytest.mark.parametrize("count", [1, 3])
@each_kind
def test_line_ends_before_a_request(rig, kind, count):
    caller = rig.start(b"\r\n" * count + post(kind))
    assert is_result(caller.reply())
    caller.send(b"\r\n" * count)
    rig.settle()
    assert is_result(caller.send(post(kind)).reply())


# RFC 9112, 9.6, and RFC 9110, 5.3
CLOSES = {
    "alone": ["Connection: close"],
    "in a list": ["Connection: keep-alive, Close"],
    "in the first line": ["Connection: close", "Connection: keep-alive"],
    "in a second line": ["Connection: keep-alive", "Connection: close"],
}


@rows("lines", CLOSES)
@each_kind
def test_a_clients_close(rig, kind, lines):
    caller = rig.start(post(kind, *lines))
    message = caller.reply()
    assert is_result(message)
    assert members(message, "Connection") == ["close"]
    assert caller.is_closed()


@rows("lines", CLOSES)
@each_kind
def test_a_pools_close(rig, kind, lines):
    assert is_result(rig.start(post(kind), reply(RESULT, *lines)).reply())
    assert rig.bobs_body() == BOBS_RESULT
    first, second = rig.pool.calls
    assert first.connection is not second.connection


# RFC 9112, 9.3
@each_kind
def test_http_1_0_ends_its_connection(rig, kind):
    caller = rig.start(post(kind, version="1.0"))
    assert is_result(caller.reply())
    assert caller.is_closed()


# RFC 9112, 9.5. Nothing of the request had left, so nothing forbids another connection.
@rows(
    "asked",
    {
        "command": post("command"),
        "command with Expect": post("command", "Expect: 100-continue"),
        "create": post("create"),
    },
)
def test_a_pool_closes_an_idle_connection_between_head_and_body(rig, asked):
    assert is_result(rig.start(request()).reply())
    caller = rig.call(asked.removesuffix(ASKED))
    rig.settle()
    rig.pool.calls[0].hang_up()
    rig.settle()
    assert is_result(caller.send(ASKED).reply())
    assert len(rig.pool.ran) == 2


# RFC 9110, 9.2.2
@pytest.mark.parametrize("ending", ["close", "reset"])
@each_kind
def test_a_post_that_may_have_run_is_not_sent_again(rig, kind, ending):
    assert is_result(rig.start(request(), reply(RESULT), Answer(b"", ending)).reply())
    assert rig.call(post(kind)).reply().status == 502
    assert len(rig.pool.calls) == 2


# RFC 9112, 9.3
@rows(
    "asked",
    {
        "sized": head("POST /nowhere HTTP/1.1", "Host: router.test", f"Content-Length: {len(BOBS_COMMAND)}")
        + BOBS_COMMAND,
        "chunked": head("POST /nowhere HTTP/1.1", "Host: router.test", CHUNKED) + in_chunks(BOBS_COMMAND),
    },
)
def test_the_body_of_a_refused_request_is_no_request(rig, asked):
    caller = rig.start(asked)
    assert caller.reply().status == 404
    assert (second := caller.send(post("command")).reply()) is None or is_result(second)
    assert [call for call in rig.pool.calls if b"/bob " in call.head] == []


# RFC 9112, 6.1 and 6.3: that client knows no chunks, so a length or the close must end the body.
@each_kind
def test_a_chunked_reply_for_http_1_0(rig, kind):
    asked = post(kind, "Connection: keep-alive", version="1.0")
    message = rig.start(asked, head(OK, JSON, CHUNKED) + in_chunks(RESULT, 7)).reply()
    assert is_result(message)
    assert members(message, "Transfer-Encoding") == []
    assert members(message, "Content-Length") or members(message, "Connection") == ["close"]
