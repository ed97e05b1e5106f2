"""How a hub fills its nodes' slots, and what it does when a node has no room or fails."""

import base64
import json
from itertools import permutations

import pytest

from harness import concurrently, config, eventually, faults, pool, public_id, user
from harness.creates import w3c
from harness.event_bus import CHROME, FIREFOX, NODE_CREATE, NOT_CREATED, RETRY, SECRET, exception
from harness.hub import availability, data, enqueue, nodes, queued, sessions
from harness.placement import answered, assert_still_waiting, served

EDGE = {"browserName": "MicrosoftEdge", "platformName": "linux"}


def test_a_node_gets_one_merged_request_and_the_client_its_reply(hub, start_node):
    node = start_node(hub)
    options = {"goog:chromeOptions": {"args": ["--lang=fr"]}, "se:name": "pays ✓"}

    reply = hub.guest.post("/session", w3c(options, {"browserName": "safari"}, {"browserName": "chrome"}))

    assert node.last(NODE_CREATE).json["desiredCapabilities"] == options | {"browserName": "chrome"}
    assert reply.session_id == public_id(node.pool, *node.sessions)
    assert reply.headers.get_content_type() == "application/json"
    assert options.items() <= reply.value["capabilities"].items()
    assert hub.guest.command(reply.session_id).value["target"] == f"/session/{node.sessions[0]}/url"
    assert SECRET not in reply.text + hub.log_text


def test_with_no_secret_a_node_still_gets_the_header(start_hub, start_node):
    hub = start_hub(secret=None)
    node = start_node(hub, secret="")

    assert hub.guest.open_session().endswith(*node.sessions)


def test_links_and_the_vnc_route_reach_the_node(start_hub, start_node):
    hub = start_hub(config(catalog=None, backend_pools=None))
    node = start_node(hub, CHROME | {"se:vncEnabled": True})
    created = hub.alice.create({"webSocketUrl": True})
    links = created.value["capabilities"]

    for client, target, ending in [
        (hub.guest, links["webSocketUrl"], "bidi"),
        (hub.guest, links["se:cdp"], "cdp"),
        (hub.guest, links["se:vnc"], "vnc"),
        (hub.alice, f"/session/{created.session_id}/se/vnc", "vnc"),
    ]:
        assert target.startswith((f"ws://{hub.address()}/", "/"))
        with client.websocket(target) as tunnel:
            tunnel.send(b"RFB")
            assert tunnel.recv() == b"RFB"
        assert node.last("/session/").target == f"/session/{node.sessions[0]}/se/{ending}"


def test_max_sessions_limits_all_slots_together(hub, start_node):
    node = start_node(hub, CHROME, CHROME, FIREFOX, FIREFOX, max_sessions=2)
    first, _ = hub.guest.open_session(), hub.guest.open_session(FIREFOX)

    waiter = enqueue(hub.guest, FIREFOX)

    assert_still_waiting(waiter)
    assert data(hub.guest)["grid"] == {"sessionCount": 2, "maxSession": 2, "totalSlots": 4}
    hub.guest.quit(first)
    assert served(waiter) in sessions(hub.guest)
    assert node.refused == 0


def test_a_full_stereotype_holds_up_no_other(hub, start_node):
    node = start_node(hub, CHROME, FIREFOX, FIREFOX)
    chrome = hub.guest.open_session()
    waiter = enqueue(hub.guest)

    hub.guest.open_session(FIREFOX)
    either = hub.guest.post("/session", w3c(None, CHROME, FIREFOX))

    assert either.value["capabilities"]["browserName"] == "firefox"
    assert not answered(waiter)
    hub.guest.quit(chrome)
    served(waiter)
    assert node.refused == 0


def test_a_burst_takes_every_slot_and_asks_no_full_node(hub, start_node):
    fleet = [start_node(hub, CHROME, CHROME, FIREFOX, max_sessions=2) for _ in range(3)]

    def work():
        return [hub.guest.quit(hub.guest.open_session(browser)).status for browser in (CHROME, FIREFOX, CHROME)]

    assert concurrently(12, work) == [[200] * 3] * 12
    assert [node.refused for node in fleet] == [0] * 3
    eventually(lambda: sessions(hub.guest) == [], "every slot to be free")


@pytest.mark.parametrize("browser", [CHROME, FIREFOX, EDGE])
def test_a_session_stays_in_its_slot_in_whatever_order_the_node_lists_them(start_hub, start_node, browser):
    hub = start_hub(None, "--session-request-timeout", "5")
    node = start_node(hub, CHROME, FIREFOX, EDGE)
    session = hub.guest.open_session(browser)
    [own] = [slot for slot in node.slots if slot.session]

    for order in permutations(node.status()["slots"]):
        node.fire("node-heartbeat", node.status() | {"slots": order})
        node.flush(node.peer)
        [slot] = [slot for slot in nodes(hub.guest)[node.id]["slots"] if slot["session"]]
        assert (slot["id"]["id"], slot["stereotype"], slot["session"]["sessionId"]) == (own.id, browser, session)
        for other in [each for each in (CHROME, FIREFOX, EDGE) if each != browser]:
            assert hub.guest.quit(hub.guest.open_session(other)).status == 200
    assert node.refused == 0


def test_a_session_that_is_starting_shows_as_reserved(hub, start_node):
    node, gate = start_node(hub, FIREFOX, CHROME), faults.Gate()
    node.intercept(gate, on=NODE_CREATE)
    create = hub.guest.begin_create()
    gate.wait_for()

    [shown] = data(hub.guest)["nodesInfo"]["nodes"]

    assert [(session["id"], session["slot"]["id"]) for session in shown["sessions"]] == [("reserved", node.slots[1].id)]
    assert (shown["sessionCount"], sessions(hub.guest), queued(hub.guest)) == (1, ["reserved"], [])
    gate.open()
    assert [served(create)] == sessions(hub.guest)


@pytest.mark.parametrize("is_old", [False, True])
def test_a_session_that_its_node_ends_frees_the_slot_and_the_quota(start_hub, start_node, is_old):
    hub = start_hub({"version": 1, "users": [user("alice", 1), user("bob")]})
    node = start_node(hub, is_old=is_old)
    session = hub.alice.open_session()
    waiter = enqueue(hub.bob)

    node.end_session(session)

    assert [served(waiter)] == sessions(hub.bob)
    assert hub.alice.active_sessions() == 0
    assert hub.alice.command(session).error == (404, "invalid session id")


def test_a_session_that_came_by_another_way_holds_its_slot(hub, start_node):
    node = start_node(hub, join=False)
    other = node.start_session(CHROME)["sessionId"]
    node.join()

    waiter = enqueue(hub.guest)

    assert_still_waiting(waiter)
    assert sessions(hub.guest) == [public_id(node.pool, other)]
    node.end_session(other)
    served(waiter)
    assert node.refused == 0


def test_a_node_that_says_it_is_full_is_asked_again(hub, start_node):
    node = start_node(hub)
    node.intercept(exception(RETRY), on=NODE_CREATE, times=4)

    assert hub.guest.open_session().endswith(*node.sessions)


@pytest.mark.parametrize("failure", [exception(NOT_CREATED), faults.reset, faults.reply(200, {"value": {}})])
def test_a_create_that_a_node_fails_moves_to_another(hub, start_node, failure):
    broken, good = start_node(hub), start_node(hub, CHROME, CHROME)
    broken.intercept(failure, on=NODE_CREATE)

    created = [hub.guest.open_session() for _ in range(2)]

    assert broken.requests(NODE_CREATE)
    assert created == [public_id(good.pool, session) for session in good.sessions] == sessions(hub.guest)


def test_three_nodes_are_tried_and_the_client_is_told_why_they_failed(hub, start_node):
    fleet = [start_node(hub) for _ in range(5)]
    for node in fleet:
        node.intercept(exception(NOT_CREATED, "no chrome binary at /opt/chrome"), on=NODE_CREATE)

    reply = hub.guest.create()

    assert reply.error == (500, "session not created")
    assert "no chrome binary at /opt/chrome" in reply.message
    assert sorted(len(node.requests(NODE_CREATE)) for node in fleet) == [0, 0, 1, 1, 1]
    assert sessions(hub.guest) == []


@pytest.mark.parametrize("is_draining", [True, False])
def test_a_rejected_create_does_not_wait_for_a_busy_node(hub, start_node, is_draining):
    busy = start_node(hub)
    hub.guest.open_session()
    if is_draining:
        busy.drain()
        eventually(lambda: availability(hub.guest, busy.id) == "DRAINING", "the drain to show")
    other = start_node(hub)
    other.intercept(exception(NOT_CREATED, "no chrome binary at /opt/chrome"), on=NODE_CREATE, times=1)

    reply = hub.guest.create()

    assert reply.error == (500, "session not created")
    assert "no chrome binary at /opt/chrome" in reply.message
    assert hub.guest.open_session().endswith(*other.sessions)


def test_a_browser_that_fails_gives_way_to_the_next_alternative_on_the_same_node(hub, start_node):
    node = start_node(hub, CHROME, FIREFOX)
    node.intercept(exception(NOT_CREATED), on=NODE_CREATE, times=1)

    created = hub.guest.post("/session", w3c(None, CHROME, FIREFOX))

    assert [request.json["desiredCapabilities"] for request in node.requests(NODE_CREATE)] == [CHROME, FIREFOX]
    assert created.session_id.endswith(*node.sessions)


def test_a_large_profile_comes_back_in_the_reply(hub, start_node):
    node = start_node(hub, FIREFOX)
    options = {"moz:firefoxOptions": {"profile": base64.b64encode(bytes(8 << 20)).decode()}}

    created = hub.guest.create(FIREFOX | options)

    assert created.session_id.endswith(*node.sessions)
    assert created.value["capabilities"]["moz:firefoxOptions"] == options["moz:firefoxOptions"]
    assert hub.guest.quit(created.session_id).status == 200
    assert hub.logs("event bus fault") == []


def test_a_reply_that_is_too_large_leaves_no_browser(hub, start_node):
    node = start_node(hub)
    node.driver = lambda wanted: wanted.update({"acme:dump": "x" * (9 << 20)})

    reply = hub.guest.create()

    assert reply.error[1] == "session not created"
    assert "MiB" in reply.message
    eventually(lambda: node.sessions == sessions(hub.guest) == [], "the browser to be ended")
    assert len(node.requests(NODE_CREATE)) == 1


@pytest.mark.parametrize("flaw", ["bad base64", "too many values"])
def test_a_reply_that_cannot_be_read_leaves_no_browser(hub, start_node, flaw):
    broken = start_node(hub, node_id="10000000-0000-4000-8000-000000000000")
    good = start_node(hub, node_id="20000000-0000-4000-8000-000000000000")

    def answer(exchange):
        session = broken.start_session(CHROME)
        encoded = "%%%" if flaw == "bad base64" else base64.b64encode(json.dumps({"value": session}).encode()).decode()
        if flaw == "too many values":
            session = session | {"capabilities": {"acme:list": [0] * 1_100_000}}
        exchange.reply(200, {"value": {"sessionResponse": {"downstreamEncodedResponse": encoded, "session": session}}})

    broken.intercept(answer, on=NODE_CREATE)

    created = hub.guest.create()

    eventually(lambda: broken.requests("^DELETE /session/") and not broken.sessions, "the browser to be ended")
    assert [created.session_id] == sessions(hub.guest) == [public_id(good.pool, *good.sessions)]


def test_a_browser_that_starts_after_its_client_left_is_ended(hub, start_node):
    node, gate = start_node(hub), faults.Gate()
    node.intercept(gate, on=NODE_CREATE, times=1)
    with hub.guest.begin_create():
        gate.wait_for()
    hub.wait_for_log("http request", status=499)

    gate.open()

    node.wait_for_requests("^DELETE /session/")
    assert [hub.guest.open_session()] == sessions(hub.guest)


def test_a_config_adds_pools_beside_the_nodes(start_hub, start_node, backend):
    hub = start_hub(config(pool("a", backend, browsers=[{"name": "firefox"}])))
    node = start_node(hub)

    assert hub.alice.open_session() == public_id(node.pool, *node.sessions)
    assert hub.alice.open_session({"browserName": "firefox"}) == public_id("a", *backend.sessions)
    pools = hub.admin.get("/admin/pools").json["pools"]
    assert [(each["id"], each["source"], each["active_sessions"]) for each in pools] == [
        ("a", "config", 1),
        (node.pool, "event-bus", 1),
    ]
