"""Replies whose head or framing is odd: which become a 502, and what a client sees of the others."""

import gzip
from email.utils import parsedate_to_datetime

import pytest
from raw_http import CHUNKED, JSON, LOGIN, Answer, head, in_chunks, reply, request
from scripted_pool import (
    BOBS_RESULT,
    HOST,
    OK,
    RESULT,
    TARGETS,
    each_kind,
    is_result,
    is_well_formed,
    members,
    post,
    rows,
    shared_rig,
    values,
)

rig = shared_rig()

SIZE = len(RESULT)
CHUNKS = in_chunks(RESULT)
LARGE = b'{"value":"%b"}' % (b"x" * 100_000)


def lengths(*texts):
    return head(OK, JSON, *(f"Content-Length: {text}" for text in texts)) + RESULT


def chunks(template):
    """The template takes the size and the data."""
    return head(OK, JSON, CHUNKED) + template % (SIZE, RESULT)


def assert_relayed(message):
    """It must be fit for any parser."""
    assert is_result(message)
    assert is_well_formed(message) and message.head.startswith(b"HTTP/1.1 200 ")
    framing = values(message, "Content-Length"), values(message, "Transfer-Encoding")
    assert framing in (([str(len(message.body))], []), ([], ["chunked"]))


def assert_pools_connection_is_dropped(rig):
    assert rig.bobs_body() == BOBS_RESULT
    first, second = rig.pool.calls
    assert first.connection is not second.connection


@rows(
    "answer",
    {
        # RFC 9112, 6.3
        "two lengths that differ": lengths(SIZE, 2),
        "a list of lengths that differ": lengths(f"{SIZE}, 2"),
        "a length with a plus": lengths(f"+{SIZE}"),
        "a length with a minus": lengths(f"-{SIZE}"),
        "an empty length": lengths(""),
        "a length that wraps at 64 bits": lengths((1 << 64) + SIZE),
        # RFC 9112, 4 and 5
        "a status of two digits": reply(RESULT, status="20 OK"),
        "a header with no colon": reply(RESULT, "X-Odd"),
    },
)
@each_kind
def test_a_broken_head_is_502(rig, kind, answer):
    assert rig.start(post(kind), answer).reply().status == 502
    assert_pools_connection_is_dropped(rig)


@rows(
    "answer",
    {
        # RFC 9110, 5.3 and 8.6
        "a length in two lines": lengths(SIZE, SIZE),
        "a length twice in a list": lengths(f"{SIZE}, {SIZE}"),
        # RFC 9112, 6.3
        "chunks and a length": head(OK, JSON, "Content-Length: 2", CHUNKED) + CHUNKS,
        # RFC 9112, 2.2, 5.1 and 5.2; RFC 9110, 5.5
        "a space before a colon": reply(RESULT, "X-Odd : 1"),
        "a folded line": reply(RESULT, "X-Odd: a", " X-Hidden: 1"),
        "a folded length": head(OK, JSON, "Content-Length:", f" {SIZE}") + RESULT,
        "a bare CR": reply(RESULT, "X-Odd: a\rX-Hidden: 1"),
        "a bare CR in the reason": reply(RESULT, status="200 OK\rX-Hidden: 1"),
        "a NUL": reply(RESULT, "X-Odd: a\0X-Hidden: 1"),
        "bare LFs": reply(RESULT).replace(b"\r\n", b"\n"),
        "a space before the first header": reply(RESULT, status="200 OK\r\n X-Hidden: 1"),
        # RFC 9112, 4 and 9.2
        "no space after the status": reply(RESULT, status="200"),
        "a line end first": b"\r\n" + reply(RESULT),
    },
)
@each_kind
def test_an_odd_head_is_502_or_mended(rig, kind, answer):
    message = rig.start(post(kind), answer).reply()
    if message.status != 502:
        assert_relayed(message)
    assert values(message, "X-Hidden") == []


@rows(
    "answer",
    {
        # RFC 9112, 2.3 and 6.3
        "HTTP/1.0": reply(RESULT, version="1.0"),
        "ended by a close": Answer(head(OK, JSON) + RESULT, "close"),
        # RFC 9112, 7.1 to 7.1.2
        "chunks of one byte": head(OK, JSON, CHUNKED) + in_chunks(RESULT, 1),
        "extensions": chunks(b'%x;a;b="c;d"\r\n%b\r\n0 ; e=f\r\n\r\n'),
        "trailers": chunks(b"%x\r\n%b\r\n0\r\nX-Hidden: 1\r\nContent-Length: 2\r\n\r\n"),
    },
)
@each_kind
def test_a_rare_but_valid_reply_is_relayed(rig, kind, answer):
    message = rig.start(post(kind), answer).reply()
    assert_relayed(message)
    assert values(message, "X-Hidden") == []


# RFC 9112, 6.1
@each_kind
def test_chunks_in_http_1_0_end_the_pools_connection(rig, kind):
    message = rig.start(post(kind), head("HTTP/1.0 200 OK", JSON, CHUNKED, "Connection: keep-alive") + CHUNKS).reply()
    assert message.status == 502 or is_result(message)
    assert_pools_connection_is_dropped(rig)


# RFC 9112, 6.1: a coding's name may go only when the coding does. HTTP/1.0 has no way to keep it.
@rows(
    "coding, body",
    {"under chunks": ("gzip, chunked", in_chunks(gzip.compress(RESULT))), "alone": ("gzip", gzip.compress(RESULT))},
)
@pytest.mark.parametrize("version", ["1.1", "1.0"])
@each_kind
def test_a_coding_is_refused_undone_or_still_named(rig, kind, version, coding, body):
    answer = Answer(head(OK, JSON, f"Transfer-Encoding: {coding}") + body, "close")
    message = rig.start(post(kind, version=version), answer).reply()
    is_named = version == "1.1" and "gzip" in members(message, "Transfer-Encoding")
    assert message.status == 502 or is_result(message) or (is_named and gzip.decompress(message.body) == RESULT)


# RFC 9112, 6.3, 7.1 and 8
@rows(
    "answer",
    {
        "within the head": Answer(reply(RESULT)[:30], "close"),
        "short of its length": Answer(lengths(SIZE + 1), "close"),
        "short of a large length": Answer(reply(LARGE)[:-1], "close"),
        "no last chunk": Answer(chunks(b"%x\r\n%b\r\n"), "close"),
        "no last chunk of many": Answer(head(OK, JSON, CHUNKED) + in_chunks(LARGE)[:-5], "close"),
        "a bad chunk size": Answer(chunks(b"%x\r\n%b\r\nzz\r\n\r\n")),
        "a chunk size that wraps at 64 bits": Answer(chunks(b"1%016x\r\n%b\r\n0\r\n\r\n")),
        "more data than the chunk's size": Answer(chunks(b"%x\r\n%bxx\r\n0\r\n\r\n")),
        "no length, and a reset": Answer(head(OK, JSON) + RESULT, "reset"),
    },
)
@each_kind
def test_a_reply_that_is_cut_short_never_looks_whole(rig, kind, answer):
    message = rig.start(post(kind), answer).reply()
    assert message is None or message.status == 502 or not message.is_whole
    assert_pools_connection_is_dropped(rig)


# RFC 9112, 8: with no length and no chunks, only a reset can tell that client.
def test_a_reply_that_is_cut_short_never_looks_whole_in_http_1_0(rig):
    answer = Answer(head(OK, JSON, CHUNKED) + in_chunks(LARGE)[:-2000], "close")
    message = rig.start(post("command", version="1.0"), answer).reply()
    assert message is None or message.status == 502 or not message.is_whole


# RFC 9110, 8.6; RFC 9112, 6.1
@rows("line", {"a length": "Content-Length: 5", "chunks": CHUNKED})
def test_a_204_has_no_framing(rig, line):
    message = rig.start(request(), head("HTTP/1.1 204 No Content", line)).reply()
    framing = values(message, "Content-Length") + values(message, "Transfer-Encoding")
    assert message.status == 502 or (message.status, framing) == (204, [])


# RFC 9110, 9.3.2; RFC 9112, 6.3
@rows(
    "asked, answer",
    {
        "the pool's": (request("HEAD"), reply(RESULT)),
        "the pool's, chunked": (request("HEAD"), head(OK, JSON, CHUNKED) + CHUNKS),
        "a 502": (request("HEAD"), b"not HTTP\r\n\r\n"),
        "a 401": (head(f"HEAD {TARGETS['command']} HTTP/1.1", HOST), b""),
        "the router's own": (head("HEAD /ping HTTP/1.1", HOST), b""),
    },
)
def test_a_reply_to_head_has_no_body(rig, asked, answer):
    caller = rig.start(asked.replace(b"\r\n\r\n", b"\r\nConnection: close\r\n\r\n"), answer)
    assert caller.reply(to_head=True)
    assert caller.reader.read() == b""


# RFC 9110, 6.6.1
@rows(
    "asked, status",
    {
        "a command": (post("command"), 200),
        "a create": (post("create"), 200),
        "the router's own": (head("GET /ping HTTP/1.1", HOST), 200),
        "no such route": (head("GET /nowhere HTTP/1.1", HOST, LOGIN), 404),
        "a bad header": (post("command", "X-Odd : 1"), 400),
        "not HTTP": (b"\0\r\n", 400),
        "too large a head": (post("command", "X-Long: " + "x" * 70_000), 431),
    },
)
def test_a_reply_has_a_date(rig, asked, status):
    message = rig.start(asked).reply()
    assert (message.status, len(values(message, "Date"))) == (status, 1)
    assert parsedate_to_datetime(values(message, "Date")[0]).tzname() == "UTC"
