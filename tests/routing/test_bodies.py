"""Bodies pass whole and unchanged, and large ones stream."""

import json
import random

import pytest

from harness import COMMAND, CREATE, capabilities, consistently, faults, upstream_id

MEGABYTE = 1_000_000


def in_pieces(data, size):
    return (data[start : start + size] for start in range(0, len(data), size))


@pytest.mark.parametrize("size", [10, 70_000, 8 * MEGABYTE])
@pytest.mark.parametrize("chunked", [False, True], ids=["sized", "chunked"])
def test_a_create_goes_upstream_byte_for_byte(size, chunked, router, backend):
    body = b'{ "z":1.10,\r\n"capabilities":{"alwaysMatch":{"browserName":"chr\\u006fme","x:y":"%b"}} }' % (b"A" * size)
    assert router.alice.post("/session", in_pieces(body, 30_000) if chunked else body).status == 200
    assert backend.last(CREATE).body == body


def test_a_large_create_reply_gets_the_public_id(router, backend):
    backend.reply_capabilities = {"moz:profile": "A" * MEGABYTE}
    reply = router.alice.create()
    assert upstream_id(reply.session_id) == backend.created[0]
    assert reply.value["capabilities"]["moz:profile"] == "A" * MEGABYTE


@pytest.mark.parametrize("size", [0, 1, 65_535, 65_536, 65_537, MEGABYTE])
def test_commands_and_their_replies_pass_unchanged(size, router, backend):
    session = router.alice.open_session()
    backend.intercept(lambda exchange: exchange.reply(200, exchange.request.body, json_type), on=COMMAND)
    json_type = {"Content-Type": "application/json"}
    body = random.Random(size).randbytes(size)
    with router.alice.connect() as connection:
        for sent in (body, in_pieces(body, 10_000)):
            assert connection.request("POST", f"/session/{session}/se/file", sent, json_type).body == body


@pytest.mark.parametrize("kind", ["create", "command"])
def test_expect_100_continue(kind, router, backend):
    path = "/session" if kind == "create" else f"/session/{router.alice.open_session()}/url"
    body = json.dumps(capabilities()).encode()
    with router.alice.raw() as connection:
        connection.send_head("POST", path, {"Content-Length": str(len(body)), "Expect": "100-continue"})
        assert connection.read_head().startswith(b"HTTP/1.1 100")
        connection.send(body)
        assert connection.reply().status == 200
    assert backend.last().body == body


def test_a_large_reply_starts_before_it_ends(router, backend):
    session = router.alice.open_session()
    first, rest = b'{"value":"' + b"A" * 200_000, b'"}'
    gate = faults.Gate()

    def in_two_parts(exchange):
        exchange.send_head(200, {"Content-Type": "application/json", "Content-Length": str(len(first + rest))})
        exchange.send(first)
        gate(exchange)
        exchange.send(rest)

    backend.intercept(in_two_parts, on=COMMAND)
    with router.alice.connect() as connection:
        response = connection.stream("GET", f"/session/{session}/screenshot")
        start = response.read(100_000)
        gate.open()
        assert start + response.read() == first + rest


def test_100_mb_each_way_take_under_80_mb_of_memory(router, backend):
    session = router.alice.open_session()
    content = random.Random(0).randbytes(MEGABYTE) * 100
    backend.files[f"/video/{upstream_id(session)}.mp4"] = content
    backend.intercept(faults.reply(200, content, {"Content-Type": "application/json"}), on="/screenshot")

    # Compared outside `assert`, which would try to print them.
    intact = []
    for body in (content, in_pieces(content, MEGABYTE)):
        assert router.alice.command(session, "/se/file", body).status == 200
        intact.append(backend.last().body == content)
    intact.append(router.alice.get(f"/video/{session}").body == content)
    intact.append(router.alice.command(session, "/screenshot").body == content)
    assert intact == [True] * 4
    assert router.peak_memory() < 80 * MEGABYTE


def test_a_line_end_after_a_creates_body_is_not_taken_for_the_client_leaving(router, backend):
    backend.intercept(gate := faults.Gate(), on=CREATE)
    with router.alice.begin_create() as create:
        gate.wait_for()
        create.send(b"\r\n")
        consistently(lambda: router.alice.active_sessions() == 1, "the reservation")
        gate.open()

        assert upstream_id(create.reply().session_id) in backend.sessions
