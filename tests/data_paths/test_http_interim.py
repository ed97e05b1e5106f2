"""1xx replies, and Expect."""

from raw_http import CHUNKED, head, in_chunks, reply
from scripted_pool import ASKED, HOST, LENGTH, RESULT, TARGETS, each_kind, is_result, post, rows, shared_rig, values

rig = shared_rig()

EXPECT = "Expect: 100-continue"
INTERIM = {
    "100": head("HTTP/1.1 100 Continue"),
    "102 and 103": head("HTTP/1.1 102 Processing") + head("HTTP/1.1 103 Early Hints", "Link: </a>"),
    "an unknown one": head("HTTP/1.1 199 Odd"),
}


# RFC 9110, 15.2. Only a proxy has to pass them on, and a gateway may drop them.
@rows("interim", INTERIM)
@each_kind
def test_a_1xx_is_not_the_reply(rig, kind, interim):
    caller = rig.start(post(kind), interim + reply(RESULT))
    assert is_result(caller.reply())
    assert not caller.is_closed()


# RFC 9110, 15.2
@rows("interim", INTERIM)
@each_kind
def test_http_1_0_gets_no_1xx(rig, kind, interim):
    caller = rig.start(post(kind, version="1.0"), interim + reply(RESULT))
    assert is_result(caller.reply())
    assert caller.interim == []


@rows(
    "lines",
    {
        # RFC 9110, 7.6.1
        "hop headers": ["Connection: X-Hop", "X-Hop: 1", "Keep-Alive: timeout=5"],
        # RFC 9110, 8.6; RFC 9112, 6.1
        "a length": ["Content-Length: 5"],
        "chunks": [CHUNKED],
    },
)
def test_a_1xx_loses_what_it_may_not_carry(rig, lines):
    caller = rig.start(post("command"), head("HTTP/1.1 103 Early Hints", *lines) + reply(RESULT))
    assert is_result(caller.reply())
    assert [line for line in lines for message in caller.interim if line.encode() in message.head] == []


# RFC 9110, 10.1.1
@rows(
    "line, framing, body",
    {
        "sized": (EXPECT, LENGTH, ASKED),
        "chunked": (EXPECT, CHUNKED, in_chunks(ASKED)),
        "in capitals": ("Expect: 100-CONTINUE", LENGTH, ASKED),
    },
)
@each_kind
def test_a_client_that_waits_is_asked_for_its_body(rig, kind, line, framing, body):
    caller = rig.start(post(kind, line, framing=[framing], body=b""))
    assert caller.next_message().status == 100
    assert is_result(caller.send(body).reply())
    assert not caller.is_closed()


# RFC 9110, 10.1.1
@each_kind
def test_a_refusal_does_not_wait_for_the_body(rig, kind):
    caller = rig.start(head(f"POST {TARGETS[kind]} HTTP/1.1", HOST, LENGTH, EXPECT))
    message = caller.next_message()
    assert (message.status, values(message, "Connection")) == (401, ["close"])


# RFC 9110, 10.1.1
@each_kind
def test_expect_means_nothing_in_http_1_0(rig, kind):
    caller = rig.start(post(kind, EXPECT, version="1.0", body=b""))
    rig.settle()
    assert is_result(caller.send(ASKED).reply())
    assert caller.interim == []


# RFC 9110, 10.1.1
@each_kind
def test_an_unknown_expectation_is_417_or_ignored(rig, kind):
    message = rig.start(post(kind, "Expect: wonders")).reply()
    assert is_result(message) or (message.status, rig.pool.calls) == (417, [])
