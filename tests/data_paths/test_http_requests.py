"""Requests whose head or framing is odd: which are refused, and what a pool sees of the others."""

import json
import socket

from raw_http import CHUNKED, LOGIN, head, in_chunks
from scripted_pool import (
    ASKED,
    HOST,
    LENGTH,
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

SIZE = len(ASKED)
CHUNKS = in_chunks(ASKED)


def lengths(*texts):
    return {"framing": [f"Content-Length: {text}" for text in texts]}


def codings(*texts, body=CHUNKS):
    return {"framing": [f"Transfer-Encoding: {text}" for text in texts], "body": body}


def chunks(template):
    """The template takes the size and the data."""
    return codings("chunked", body=template % (SIZE, ASKED))


def assert_refused(rig, caller, *statuses):
    message = caller.reply()
    assert message, "no reply"
    assert message.status in statuses
    rig.settle()
    assert rig.pool.ran == []


def forwarded(rig, message):
    """The request at the pool, which must be fit for any parser."""
    assert is_result(message)
    (seen,) = rig.pool.ran
    assert is_well_formed(seen)
    framing = values(seen, "Content-Length"), values(seen, "Transfer-Encoding")
    assert framing in (([str(len(seen.body))], []), ([], ["chunked"]))
    assert json.loads(seen.body) == json.loads(ASKED)
    return seen


def refused_or_forwarded(rig, caller):
    """None if it was refused."""
    message = caller.reply()
    assert message, "no reply"
    if message.status != 400:
        return forwarded(rig, message)
    rig.settle()
    assert rig.pool.ran == []
    return None


# RFC 9112, 3.2
@rows(
    "hosts",
    {
        "missing": [],
        "twice the same": [HOST, HOST],
        "two that differ": [HOST, "Host: other.test"],
        "a list": ["Host: router.test, other.test"],
        "a space": ["Host: router .test"],
        "a path": ["Host: router.test/path"],
        "a user": ["Host: alice@router.test"],
        "a port in words": ["Host: router.test:http"],
        "an open bracket": ["Host: [::1"],
        "not ASCII": ["Host: r\xf6uter.test"],
    },
)
@each_kind
def test_a_bad_host_is_400(rig, kind, hosts):
    assert_refused(rig, rig.start(post(kind, hosts=hosts)), 400)


# RFC 9112, 3.2
def test_a_missing_host_is_400_on_the_routers_own_routes(rig):
    assert_refused(rig, rig.start(head("GET /ping HTTP/1.1")), 400)


# RFC 9112, 3.2 and 3.2.2
@rows(
    "parts",
    {
        "no Host in HTTP/1.0": {"hosts": [], "version": "1.0"},
        "an IPv6 address": {"hosts": ["Host: [::1]:4444"]},
        "an underscore": {"hosts": ["Host: selenium_hub:4444"]},
        "an empty port": {"hosts": ["Host: router.test:"]},
        "an absolute target": {"origin": "http://router.test"},
    },
)
@each_kind
def test_a_rare_but_valid_address_is_served(rig, kind, parts):
    seen = forwarded(rig, rig.start(post(kind, **parts)).reply())
    assert seen.head.startswith(b"POST /")
    assert values(seen, "Host") == [f"{rig.pool.host}:{rig.pool.port}"]


# RFC 9112, 3.2.2. The client has broken 3.2, so a refusal is safe too.
@each_kind
def test_an_absolute_target_outranks_host(rig, kind):
    seen = refused_or_forwarded(rig, rig.start(post(kind, origin="http://named.test")))
    assert seen is None or values(seen, "X-Forwarded-Host") == ["named.test"]


# RFC 9112, 3.2.2
def test_an_absolute_target_makes_no_open_proxy(rig):
    asked = head(f"GET {rig.pool.url}/inside HTTP/1.1", f"Host: {rig.pool.host}:{rig.pool.port}", LOGIN)
    assert_refused(rig, rig.start(asked), 400, 404, 421)


# RFC 9112, 2.3, 3 and 3.2; RFC 9110, 4.2.1 and 4.2.4
@rows(
    "line",
    {
        "a bare CR in the target": "GET {}?a\rb HTTP/1.1",
        "a NUL in the target": "GET {}?a\0b HTTP/1.1",
        "a user in the target": "GET http://alice@router.test{} HTTP/1.1",
        "no host in the target": "GET http://{} HTTP/1.1",
        "no version": "GET {}",
        "a version in lower case": "GET {} http/1.1",
        "HTTP/2.0": "GET {} HTTP/2.0",
    },
)
def test_a_bad_request_line_is_refused(rig, line):
    assert_refused(rig, rig.start(head(line.format(TARGETS["command"]), HOST, LOGIN)), 400, 505)


# RFC 9112, 3
def test_a_target_of_8000_bytes_is_served(rig):
    assert is_result(rig.start(head(f"GET {TARGETS['command']}?{'a' * 8000} HTTP/1.1", HOST, LOGIN)).reply())


# RFC 9112, 3
def test_too_long_a_target_is_414(rig):
    assert_refused(rig, rig.start(head(f"GET {TARGETS['command']}?{'a' * 70_000} HTTP/1.1", HOST, LOGIN)), 414)


# RFC 9110, 5.4
@rows("lines", {"one long line": ["X-Long: " + "x" * 70_000], "300 lines": [f"X-{n}: 1" for n in range(300)]})
def test_too_large_a_head_is_refused(rig, lines):
    assert_refused(rig, rig.start(post("command", *lines)), 400, 431)


# RFC 9112, 2.2 and 5.1
@rows(
    "line",
    {
        "a space before the colon": "X-Odd : 1",
        "a tab before the colon": "X-Odd\t: 1",
        "a space before a coding's colon": "Transfer-Encoding : chunked",
        "no colon": "X-Odd",
        "no name": ": 1",
    },
)
@each_kind
def test_a_bad_header_line_is_400(rig, kind, line):
    caller = rig.start(post(kind, line))
    assert_refused(rig, caller, 400)
    assert caller.is_closed()


# RFC 9112, 2.2 and 5.2; RFC 9110, 5.5
@rows(
    "parts",
    {
        "a folded line": {"framing": [LENGTH, "X-Odd: a", " X-Hidden: 1"]},
        "a bare CR": {"framing": [LENGTH, "X-Odd: a\rX-Hidden: 1"]},
        "a NUL": {"framing": [LENGTH, "X-Odd: a\0X-Hidden: 1"]},
        "a bare LF": {"framing": [f"{LENGTH}\nX-Odd: 1"]},
        "a space before the first header": {"hosts": [" X-Hidden: 1", HOST]},
    },
)
@each_kind
def test_an_odd_header_line_is_refused_or_mended(rig, kind, parts):
    seen = refused_or_forwarded(rig, rig.start(post(kind, **parts)))
    assert seen is None or values(seen, "X-Hidden") == []


# RFC 9112, 6.1 and 6.3
@rows(
    "parts",
    {
        "two lengths that differ": lengths(SIZE, 2),
        "a list of lengths that differ": lengths(f"{SIZE}, 2"),
        "a length with a plus": lengths(f"+{SIZE}"),
        "a length with a minus": lengths(f"-{SIZE}"),
        "a length in hex": lengths(hex(SIZE)),
        "an empty length": lengths(""),
        "a length that wraps at 64 bits": lengths((1 << 64) + SIZE),
        "an unknown coding alone": codings("unknown"),
        "identity": codings("identity", body=ASKED),
        "a coding after chunked": codings("chunked, gzip"),
        "a coding after chunked, in a second line": codings("chunked", "gzip"),
        "an empty coding and a length": {"framing": ["Transfer-Encoding:", LENGTH]},
        "chunks in HTTP/1.0": codings("chunked") | {"version": "1.0"},
        "chunks and a length in HTTP/1.0": {"framing": [CHUNKED, LENGTH], "body": CHUNKS, "version": "1.0"},
    },
)
@each_kind
def test_framing_in_doubt_is_400_and_a_close(rig, kind, parts):
    caller = rig.start(post(kind, **parts))
    assert_refused(rig, caller, 400)
    assert caller.is_closed()


# RFC 9112, 6.1. With the coding's name dropped, the pool would take coded bytes for the content.
@rows(
    "parts",
    {
        "in one line": codings("unknown, chunked"),
        "in two lines": codings("unknown", "chunked"),
        "chunked twice": codings("chunked, chunked"),
    },
)
@each_kind
def test_a_coding_under_the_chunks_is_refused(rig, kind, parts):
    assert_refused(rig, rig.start(post(kind, **parts)), 400, 501)


# RFC 9110, 5.3 and 8.6
@rows("parts", {"in two lines": lengths(SIZE, SIZE), "in a list": lengths(f"{SIZE}, {SIZE}")})
@each_kind
def test_a_repeated_length_is_refused_or_sent_once(rig, kind, parts):
    seen = refused_or_forwarded(rig, rig.start(post(kind, **parts)))
    assert seen is None or len(members(seen, "Content-Length")) <= 1


# RFC 9112, 6.1 and 6.3
@each_kind
def test_chunks_outrank_a_length_and_end_the_connection(rig, kind):
    caller = rig.start(post(kind, framing=["Content-Length: 2", CHUNKED], body=CHUNKS))
    refused_or_forwarded(rig, caller)
    assert caller.is_closed()


# RFC 9112, 7 to 7.1.2
@rows(
    "parts",
    {
        "the coding in capitals": codings("CHUNKED"),
        "chunks of one byte": codings("chunked", body=in_chunks(ASKED, 1)),
        "leading zeros": chunks(b"000%X\r\n%b\r\n000\r\n\r\n"),
        "extensions": chunks(b'%x;a;b="c;d"\r\n%b\r\n0 ; e=f\r\n\r\n'),
        "trailers": chunks(b"%x\r\n%b\r\n0\r\nX-Hidden: 1\r\nContent-Length: 2\r\n\r\n"),
    },
)
@each_kind
def test_rare_but_valid_chunks_are_read(rig, kind, parts):
    caller = rig.start(post(kind, **parts))
    assert values(forwarded(rig, caller.reply()), "X-Hidden") == []
    assert not caller.is_closed()


# RFC 9112, 2.2 and 7.1
@rows(
    "parts",
    {
        "a size with 0x": chunks(b"0x%x\r\n%b\r\n0\r\n\r\n"),
        "a size with a plus": chunks(b"+%x\r\n%b\r\n0\r\n\r\n"),
        "a size that wraps at 64 bits": chunks(b"1%016x\r\n%b\r\n0\r\n\r\n"),
        "a bare LF after the size": chunks(b"%x\n%b\r\n0\r\n\r\n"),
        "more data than the size": chunks(b"%x\r\n%bxx\r\n0\r\n\r\n"),
    },
)
@each_kind
def test_a_bad_chunk_is_400_and_a_close(rig, kind, parts):
    caller = rig.start(post(kind, **parts))
    assert_refused(rig, caller, 400)
    assert caller.is_closed()


# RFC 9112, 6.3 and 8
@rows("parts", {"short of its length": lengths(SIZE + 1), "no last chunk": chunks(b"%x\r\n%b\r\n")})
@each_kind
def test_a_request_that_is_cut_short_does_not_run(rig, kind, parts):
    caller = rig.start(post(kind, **parts))
    caller.socket.shutdown(socket.SHUT_WR)
    assert (message := caller.reply()) is None or message.status == 400
    rig.settle()
    assert rig.pool.ran == []
