"""Oversized and deep input is refused, at a bounded cost in memory and time."""

import json
from contextlib import suppress

import pytest

from harness import CREATE, background, capabilities, config, faults, pool
from harness.resources import MIB, cpu_seconds

SESSION = "/wd/hub/session"
BODY_LIMIT = 64 * MIB


def create_body(padding: bytes) -> bytes:
    """A valid create, with `padding` as a JSON value at depth 4."""
    return json.dumps(capabilities({"test:padding": None})).encode().replace(b"null", padding)


def body_of_size(size):
    return create_body(b'"%b"' % (b"x" * (size - len(create_body(b'""')))))


def send_until_refused(connection, data):
    with suppress(OSError):
        connection.send(data)


def test_a_declared_length_over_the_limit_is_refused_unread(router):
    for extra in {}, {"Expect": "100-continue"}:
        with router.alice.raw() as connection:
            connection.send_head("POST", SESSION, {"Content-Length": str(BODY_LIMIT + 1), **extra})

            assert connection.read_head().startswith(b"HTTP/1.1 413 ")
    assert router.metric("gridlane_refusals_total", reason="too_large") == 2


def test_a_body_of_exactly_the_limit_is_served(router, backend):
    body = body_of_size(BODY_LIMIT)
    before = router.peak_memory()

    assert router.alice.post(SESSION, body).status == 200

    assert backend.last(CREATE).body == body
    assert router.peak_memory() - before < 3 * BODY_LIMIT


def test_an_endless_chunked_body_is_cut_off_at_the_limit(router, backend):
    before = router.peak_memory()
    with router.alice.raw() as connection:
        connection.send_head("POST", SESSION, {"Transfer-Encoding": "chunked"})
        background(lambda: send_until_refused(connection, b"%x\r\n%b\r\n" % (MIB, b" " * MIB) * 100))

        reply = connection.reply()

    assert reply.status == 413
    assert "64 MiB" in reply.message
    assert router.peak_memory() - before < 3 * BODY_LIMIT
    assert (backend.requests(), router.alice.active_sessions()) == ([], 0)


@pytest.mark.parametrize("opening, closing", [(b"[", b"]"), (b'{"a":', b"}")], ids=["arrays", "objects"])
def test_json_may_be_128_deep_and_no_more(router, opening, closing):
    def nested(depth):
        return create_body(opening * (depth - 3) + b"0" + closing * (depth - 3))

    assert router.alice.post(SESSION, nested(128)).status == 200
    before = router.peak_memory()

    for depth in 129, 1_000_000:
        reply = router.alice.post(SESSION, nested(depth))
        assert reply.error == (400, "invalid argument")
        assert "128" in reply.message
    assert router.peak_memory() - before < 32 * MIB
    assert cpu_seconds(router) < 10


def test_brackets_in_a_string_are_not_depth(router):
    assert router.alice.post(SESSION, create_body(b'"\\"%b"' % (b"[{" * 200))).status == 200


WIDE_BODIES = {
    "values": lambda: create_body(b"[%b0]" % (b"0," * 2 * MIB)),
    "keys": lambda: create_body(b"0" + b"".join(b',"k%d":0' % number for number in range(300_000))),
    "firstMatch": lambda: b'{"capabilities":{"firstMatch":[%b{}]}}' % (b"{}," * MIB),
}


@pytest.mark.parametrize("shape", WIDE_BODIES)
def test_a_wide_body_costs_little_more_than_its_size(router, backend, shape):
    backend.intercept(faults.error(400, "invalid argument"), on=CREATE)
    before = router.peak_memory()

    reply = router.alice.post(SESSION, WIDE_BODIES[shape]())

    assert reply.status == 400
    assert len(reply.body) < 16 * 1024
    assert router.peak_memory() - before < 48 * MIB
    assert cpu_seconds(router) < 20


def test_a_request_head_may_be_64_kib(router):
    assert router.guest.get("/ping", {"X-Padding": "x" * 63 * 1024}).status == 200

    for path, headers, status in ("/ping", {"X-Padding": "x" * 65 * 1024}, 431), ("/" + "x" * 65 * 1024, {}, 414):
        with router.guest.raw() as connection:
            connection.send_head("GET", path, headers)
            assert connection.reply().status == status


def test_a_create_reply_over_16_mib_fails_that_pool(start_backend, start_router):
    flooding, good = start_backend(), start_backend()
    flooding.intercept(lambda exchange: exchange.reply_chunked(200, iter(lambda: b" " * MIB, None)), on=CREATE)
    router = start_router(config(pool("a", flooding, weight=9), pool("b", good)))
    before = router.peak_memory()

    assert router.alice.create().status == 200

    assert (len(flooding.requests(CREATE)), len(good.sessions)) == (1, 1)
    assert router.peak_memory() - before < 64 * MIB
