"""Creates that wait at a hub, and what an autoscaler sees of them."""

import resource

import pytest

from harness import eventually, user
from harness.creates import w3c
from harness.event_bus import CHROME, FIREFOX
from harness.hub import NODE, QUEUE, data, enqueue, queued
from harness.placement import answered, assert_still_waiting, served, wait_for_metric
from scenarios.keda import Trigger


def test_a_create_that_no_node_offers_waits_for_one_that_does(hub, start_node):
    wanted = FIREFOX | {"browserVersion": "130", "se:downloadsEnabled": True, "acme:gpu": True}
    waiter = enqueue(hub.guest, wanted)
    start_node(hub, CHROME, FIREFOX)

    assert_still_waiting(waiter)
    assert queued(hub.guest) == [wanted]
    node = start_node(hub, wanted)
    assert served(waiter).endswith(*node.sessions)
    assert queued(hub.guest) == []


def test_the_queue_lists_each_choice_of_a_request_until_its_client_leaves(hub):
    with hub.guest.raw() as waiter:
        waiter.send_request("POST", "/session", w3c({"se:name": "either"}, CHROME, FIREFOX))
        [request] = eventually(lambda: hub.guest.get(QUEUE).value, "the create to wait")

        assert request["capabilities"] == [each | {"se:name": "either"} for each in (CHROME, FIREFOX)]
        assert hub.guest.get(QUEUE).value == [request]
        assert queued(hub.guest) == request["capabilities"][:1]
    eventually(lambda: hub.guest.get(QUEUE).value == [], "the queue to empty")


def test_the_queue_shows_what_an_autoscaler_matches_by_and_no_secret(hub):
    matched = {"my:site": "https://stage.test", "my:tokenizer": "v2", "my:token-pool": "blue"}
    secrets = {
        "my:accessToken": "hidden",
        "my:upload": "https://ci:hidden@files.test",
        "my:hook": "http://a.test?hidden",
    }

    with enqueue(hub.guest, matched | secrets):
        assert (
            queued(hub.guest) == hub.guest.get(QUEUE).value[0]["capabilities"] == [{"browserName": "chrome"} | matched]
        )
        scaler = Trigger({"browserName": "chrome"} | matched)
        assert scaler.conclude(data(hub.guest)) == {"new nodes": 1, "sessions": 0}


def test_an_autoscaler_knows_its_nodes_by_those_capabilities(hub, start_node):
    stereotype = CHROME | {"my:site": "https://stage.test", "my:tokenizer": "v2"}
    start_node(hub, stereotype)

    hub.guest.open_session(stereotype)

    assert Trigger(stereotype).conclude(data(hub.guest)) == {"new nodes": 0, "sessions": 1}


@pytest.mark.parametrize("how", ["draining", "removed"])
def test_with_unsupported_capabilities_rejected_no_create_waits_for_a_node_that_goes(start_hub, start_node, how):
    hub = start_hub(None, "--reject-unsupported-caps", "true")
    node = start_node(hub)
    hub.guest.open_session()
    waiter = enqueue(hub.guest)

    if how == "draining":
        node.drain()
    else:
        hub.operator.delete(f"{NODE}/{node.id}")

    assert waiter.reply().error == hub.guest.create().error == (500, "session not created")


def test_clearing_the_queue_answers_every_waiter(hub):
    waiters = [enqueue(hub.guest, browser) for browser in (CHROME, FIREFOX)]

    cleared = hub.operator.delete(QUEUE).json

    assert (cleared["value"], cleared["cleared_requests"]) == (2, 2)
    assert [waiter.reply().error[1] for waiter in waiters] == ["session not created"] * 2
    assert queued(hub.guest) == []


def test_users_take_turns_and_keep_to_their_quotas(start_hub, start_node):
    hub = start_hub({"version": 1, "users": [user("alice"), user("bob"), user("carol", 1)]})
    start_node(hub, FIREFOX, FIREFOX)
    carol = hub.user("carol")
    carol.open_session(FIREFOX)
    assert carol.create(FIREFOX).status == 429
    waiting = {enqueue(hub.user(name)): name for name in ("alice", "alice", "alice", "bob", "bob")}

    start_node(hub)

    order = []
    while waiting:
        [waiter] = eventually(lambda: answered(*waiting), "a turn")
        order.append(waiting.pop(waiter))
        hub.user(order[-1]).quit(served(waiter))
    assert order == ["alice", "bob", "alice", "bob", "alice"]


@pytest.mark.slow
def test_the_queue_holds_ten_thousand(hub, cleanup):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (limits[1], limits[1]))
    cleanup.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)

    for count in range(500, 10_001, 500):
        for _ in range(500):
            cleanup.enter_context(hub.guest.begin_create())
        wait_for_metric(hub, "gridlane_queue_depth", count)

    assert hub.guest.create().error == (503, "session not created")
    assert len(queued(hub.guest)) == 10_000
