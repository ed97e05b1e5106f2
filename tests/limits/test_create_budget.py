"""Creates are charged for the bytes that have come, each to its own account."""

import pytest

from costs import creates
from costs.callers import begin, elsewhere, is_read, is_readable, send
from harness import CREATE, concurrently, config, eventually, pool, user
from harness.resources import MIB

HELD = 60 * MIB


@pytest.fixture
def router(start_router, backend):
    users = [user("alice", 1), user("bob")]
    return start_router(config(pool("a", backend), users=users, guest={"quota": {"max_sessions": 10}}))


def is_held(client, size):
    return send(client, creates.PATH, creates.too_deep(size)).error == (400, "invalid argument")


def test_heads_without_bodies_cost_nobody_a_create(router, cleanup):
    for length in [creates.LARGEST] * 4 + [64 << 10] * 512:
        head = cleanup.enter_context(router.alice.raw())
        head.send_head("POST", creates.PATH, {"Content-Length": str(length), "Expect": "100-continue"})
        assert head.read_head().startswith(b"HTTP/1.1 100 ")

    assert router.bob.create().status == 200 and is_held(router.bob, creates.LARGEST)
    assert router.peak_memory() < 256 * MIB


@pytest.mark.parametrize("who", ["users", "guests"])
def test_an_account_that_holds_its_share_is_refused_and_no_other(router, cleanup, who):
    # A user is one account at every address.
    greedy, again, other = {
        "users": (router.alice, elsewhere(router.alice), router.bob),
        "guests": (router.guest, router.guest, elsewhere(router.guest)),
    }[who]
    body, before = creates.too_deep(HELD), router.peak_memory()
    held = [cleanup.enter_context(begin(greedy, creates.PATH, body, withheld=1)) for _ in range(3)]
    eventually(lambda: all(is_read(each.socket) for each in held), "the bodies to be read")

    refused = send(again, creates.PATH, body)

    assert refused.error == (503, "session not created") and "288 MiB" in refused.message
    assert router.metric("gridlane_refusals_total", reason="memory") == 1
    assert is_held(other, HELD)
    assert not any(is_readable(each.socket) for each in held)
    assert router.peak_memory() - before < 400 * MIB

    for connection in held:
        connection.close()
    eventually(lambda: len(router.logs("http request", path=creates.PATH)) == 5, "the abandoned creates to end")
    assert is_held(greedy, HELD)


def test_a_body_must_arrive_whole_within_the_proxy_timeout(start_router, backend):
    router = start_router(config(pool("a", backend)), "-proxy-timeout", "500ms")

    with begin(router.alice, creates.PATH, creates.profile(MIB), withheld=MIB - 100) as dripping:

        def drip():
            if not (is_answered := is_readable(dripping.socket)):
                dripping.send(b"A")
            return is_answered

        eventually(drip, "an answer")
        reply = dripping.reply()

    assert reply.status == 408 and "-proxy-timeout" in reply.message
    assert backend.requests(CREATE) == []


def test_a_creates_head_is_charged_too(start_router, backend, cleanup):
    router = start_router(config(pool("a", backend), queue={"hold_unmatched": True}))
    body, before = creates.too_deep(creates.LARGEST - MIB), router.peak_memory()
    for _ in range(3):
        cleanup.enter_context(begin(router.alice, creates.PATH, body, withheld=1))
    eventually(lambda: router.peak_memory() - before > 3 * len(body) - 4 * MIB, "the bodies to be read")
    padded = router.alice.with_headers({"X-Padding": "x" * 60_000})

    waiters = [cleanup.enter_context(padded.begin_create({"browserName": "safari"})) for _ in range(80)]

    [refused, *_] = eventually(lambda: [each for each in waiters if is_readable(each.socket)], "a refusal")
    assert "288 MiB" in refused.reply().message
    assert router.bob.create().status == 200


def test_one_user_cannot_keep_another_out_of_the_queue(start_router, backend, cleanup):
    router = start_router(config(pool("a", backend), queue={"max_waiting": 4, "hold_unmatched": True}))
    waiters = [cleanup.enter_context(router.alice.begin_create({"browserName": "safari"})) for _ in range(5)]

    def refused():
        return [each for each in waiters if is_readable(each.socket)]

    eventually(refused, "the queue to be full")

    with router.bob.begin_create({"browserName": "safari"}) as newcomer:
        eventually(lambda: len(refused()) == 2, "a waiter to be displaced")
        assert not is_readable(newcomer.socket)
    assert [each.reply().error for each in refused()] == [(503, "session not created")] * 2


def test_the_memory_of_a_refused_create_is_free_at_once(router):
    body = creates.too_deep(HELD)

    statuses = concurrently(50, lambda: send(router.alice, creates.PATH, body).status)

    assert 503 in statuses and set(statuses) <= {400, 503}
    assert router.peak_memory() < 320 * MIB
