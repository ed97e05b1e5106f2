"""Members in Redis: what one binary writes, the other reads, beside it and after it."""

from harness import config, eventually, user
from harness.event_bus import CHROME
from harness.hub import nodes
from harness.redis import wait_for_count, wait_for_store
from harness.registration import catalog, is_on, leave, listed, offer, register, states, wait_for_pools

FIREFOX = {"browserName": "firefox"}


def settings(redis):
    return {"version": 1, "users": [user("alice")], "admin": config()["admin"], "sessions": redis.sessions}


def described(hub):
    keys = "source", "region", "kind", "draining", "active_sessions", "max_sessions"
    return {pool_id: [entry[key] for key in keys] for pool_id, entry in listed(hub).items()}, catalog(hub.alice)


def test_side_by_side_one_uses_changes_and_ends_the_members_of_the_other(
    start_hub, join_node, backend, redis, binaries
):
    first, second = (start_hub(settings(redis), binary=binary) for binary in binaries)
    wait_for_store(first, second)
    node = join_node(first, CHROME, CHROME)
    register(first, "box", backend, browsers=[offer("firefox", "130.0")], region="eu", max_sessions=1)

    wait_for_pools(second, "box", node.pool)
    assert described(second) == described(first)
    on_node, on_box = second.alice.open_session(), second.alice.open_session(FIREFOX)
    assert is_on(node.pool, on_node) and is_on("box", on_box)
    wait_for_count(2, first, second)

    register(second, "box", backend, browsers=[offer("firefox", "130.0")], max_sessions=4)
    eventually(lambda: listed(first)["box"]["max_sessions"] == 4, "the change to spread")
    leave(second, "box")
    eventually(lambda: states(first)["box"] == "draining", "the member to leave")

    assert [first.alice.quit(session).status for session in (on_node, on_box)] == [200, 200]
    wait_for_count(0, first, second)
    for hub in first, second:
        assert hub.metric("gridlane_store_errors_total") == 0
        assert not hub.logs("store lost its data")


def test_one_opens_the_members_that_the_other_left(start_hub, join_node, backend, start_backend, redis, binaries):
    first = start_hub(settings(redis), binary=binaries[0])
    wait_for_store(first)
    node = join_node(first, CHROME, CHROME)
    register(first, "left", backend, browsers=[offer("firefox")])
    sessions = [first.alice.open_session(), first.alice.open_session(FIREFOX)]
    leave(first, "left")
    labelled = {"capabilities": {"acme:gpu": True}, "kind": "selenoid", "protocols": ["webdriver"]}
    register(first, "box", start_backend("selenoid"), browsers=[offer("firefox")], max_sessions=2, **labelled)
    before = described(first)
    assert first.stop() == 0

    second = start_hub(settings(redis), binary=binaries[1])

    wait_for_pools(second, "box", node.pool, draining=("left",))
    assert described(second) == before
    assert len(nodes(second.alice)[node.id]["slots"]) == 2
    assert [second.alice.command(session).status for session in sessions] == [200, 200]
    assert is_on(node.pool, second.alice.open_session())
    assert is_on("box", second.alice.open_session(FIREFOX | {"acme:gpu": True}))
