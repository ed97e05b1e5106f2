"""No caller gets bytes that a pool meant for another.

One case is beyond any gateway that shares connections: a reply that gave no warning, and behind it a second whole one,
which arrives only after the next request has gone out.
"""

import pytest
from raw_http import CHUNKED, JSON, head, in_chunks, reply, request
from scripted_pool import BOBS_COMMAND, BOBS_RESULT, HELD, OK, RESULT, each_kind, post, rows, shared_rig

rig = shared_rig("-session-attempt-timeout=3s")

SECRET = b'{"value":"a secret of alice"}'
STRAY_REPLY = reply(SECRET)
STRAY_LENGTH = f"Content-Length: {len(STRAY_REPLY)}"
LARGE = b'{"value":"%b"}' % (b"x" * 100_000)
NO_CONTENT = "HTTP/1.1 204 No Content"
NOT_MODIFIED = "HTTP/1.1 304 Not Modified"

# RFC 9112, 6.3: these end with their head. Yet each gives a reason to fear a body.
WITH_WARNING = {
    "HEAD with a length": (request("HEAD"), head(OK, JSON, STRAY_LENGTH)),
    "HEAD with chunks": (request("HEAD"), head(OK, JSON, CHUNKED)),
    "HEAD with no length": (request("HEAD"), head(OK, JSON)),
    "204 with a length": (request(), head(NO_CONTENT, STRAY_LENGTH)),
    "204 with chunks": (request(), head(NO_CONTENT, CHUNKED)),
    "304 with a length": (request(), head(NOT_MODIFIED, STRAY_LENGTH)),
    "304 with chunks": (request(), head(NOT_MODIFIED, CHUNKED)),
    "a create's 204 with a length": (post("create"), head(NO_CONTENT, STRAY_LENGTH)),
    "a create's 304 with a length": (post("create"), head(NOT_MODIFIED, STRAY_LENGTH)),
    # Here the pool may believe in the other framing.
    "chunks and a length": (request(), head(OK, JSON, CHUNKED, "Content-Length: 999") + in_chunks(RESULT)),
    "a create's chunks and length": (post("create"), head(OK, CHUNKED, "Content-Length: 999") + in_chunks(RESULT)),
}
WITHOUT_WARNING = {
    "204": (request(), head(NO_CONTENT)),
    "304": (request(), head(NOT_MODIFIED)),
    "an empty body": (request(), reply(b"")),
    "a sized body": (post("command"), reply(RESULT)),
    "a large body": (request(), reply(LARGE)),
    "a chunked body": (request(), head(OK, JSON, CHUNKED) + in_chunks(RESULT)),
    "a trailer": (request(), head(OK, JSON, CHUNKED) + b"2\r\n{}\r\n0\r\nX-Late: 1\r\n\r\n"),
    "a create's sized body": (post("create"), reply(RESULT)),
    "a create's chunked body": (post("create"), head(OK, JSON, CHUNKED) + in_chunks(RESULT)),
}


def finish(rig, asked, answer):
    """Alice's exchange. Returns its call at the pool."""
    alice = rig.start(asked, answer)
    assert SECRET not in alice.reply(asked.startswith(b"HEAD")).body
    rig.settle()
    return rig.pool.calls[0]


def bob_behind(rig, first, stray):
    """Bob's reply, if `stray` reaches the first call's connection only after his request has left."""
    rig.pool.answers = [HELD]
    bob = rig.call(BOBS_COMMAND)
    second = rig.pool.wait_for_run(2)
    first.send(stray)
    second.send(reply(BOBS_RESULT))
    return bob.reply()


# RFC 9112, 6.3 and 9.2
@rows("asked, answer", WITH_WARNING | WITHOUT_WARNING)
def test_a_second_reply_sent_at_once(rig, asked, answer):
    finish(rig, asked, answer + STRAY_REPLY)
    assert rig.bobs_body() == BOBS_RESULT


# RFC 9112, 9.2
@pytest.mark.parametrize("stray", [STRAY_REPLY, b"x"], ids=["a reply", "a byte"])
@rows("asked, answer", WITHOUT_WARNING)
def test_bytes_on_an_idle_connection(rig, asked, answer, stray):
    finish(rig, asked, answer).send(stray)
    assert rig.bobs_body() == BOBS_RESULT


# RFC 9112, 9.2: the pool has not been asked yet, so this is no reply.
def test_a_reply_between_the_next_callers_head_and_body(rig):
    first = finish(rig, request(), reply())
    bob = rig.call(BOBS_COMMAND[:-2])
    rig.settle()
    first.send(STRAY_REPLY)
    rig.settle()
    assert bob.send(BOBS_COMMAND[-2:]).reply().body == BOBS_RESULT


# RFC 9112, 6.3
@rows("asked, answer", WITH_WARNING)
def test_a_late_body_that_looks_like_a_reply(rig, asked, answer):
    assert bob_behind(rig, finish(rig, asked, answer), STRAY_REPLY).body == BOBS_RESULT


@rows("asked, answer", WITHOUT_WARNING)
def test_late_bytes_that_are_no_reply(rig, asked, answer):
    message = bob_behind(rig, finish(rig, asked, answer), SECRET)
    assert message.status == 502 or message.body == BOBS_RESULT
    assert b"secret" not in message.head + message.body
    assert rig.bobs_body() == BOBS_RESULT


# RFC 9112, 9.3: a connection is free only once its reply has been read to the end.
@rows(
    "begun",
    {
        "before the reply": HELD,
        "after a 102": head("HTTP/1.1 102 Processing"),
        "within a small reply": head(OK, JSON, STRAY_LENGTH),
        "within a large reply": head(OK, JSON, f"Content-Length: {len(LARGE) + len(STRAY_REPLY)}") + LARGE,
    },
)
@each_kind
def test_the_reply_for_a_caller_who_left(rig, kind, begun):
    alice = rig.start(post(kind), begun)
    first = rig.pool.wait_for_run()
    rig.settle()
    alice.close()
    rig.settle()
    assert bob_behind(rig, first, STRAY_REPLY).body == BOBS_RESULT


# RFC 9112, 9.3: the pool would take the next request for the rest of this body.
def test_a_reply_before_the_whole_body_was_sent(rig):
    alice = rig.start(request("POST", body=LARGE)[:-10])
    rig.pool.wait_for_head().send(reply(status="413 Too Large"))
    assert alice.reply().status == 413
    assert rig.bobs_body() == BOBS_RESULT


# RFC 9110, 15.2.2: what follows is no longer HTTP.
@each_kind
def test_a_101_that_nobody_asked_for(rig, kind):
    alice = rig.start(post(kind), head("HTTP/1.1 101 Switching", "Connection: Upgrade", "Upgrade: websocket"))
    assert alice.next_message().status == 502
    assert bob_behind(rig, rig.pool.calls[0], STRAY_REPLY).body == BOBS_RESULT
