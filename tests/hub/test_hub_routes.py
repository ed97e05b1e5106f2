"""Grid's routes for its distributor and its map of sessions, and a node's own session ID on every route."""

import uuid
from urllib.parse import urljoin

import pytest

from harness import eventually, upstream_id, user
from harness.event_bus import CHROME, FIREFOX
from harness.hub import NODE, QUEUE, availability, enqueue, nodes, sessions

DISTRIBUTOR = "/se/grid/distributor/status"
SESSION = "/se/grid/session"
NO_SESSION = (404, "invalid session id")
each_prefix = pytest.mark.parametrize("prefix", ["", "/wd/hub"])


@each_prefix
def test_the_distributors_status_names_nodes_as_they_name_themselves(hub, start_node, prefix):
    node = start_node(hub, CHROME, FIREFOX, max_sessions=1)

    [shown] = hub.guest.get(prefix + DISTRIBUTOR).value["nodes"]

    own = node.status()
    assert sorted(shown.pop("slots"), key=str) == sorted(own.pop("slots"), key=str)
    assert shown == own


@each_prefix
def test_a_session_and_its_node_are_found_by_either_id(hub, start_node, prefix):
    node = start_node(hub, CHROME, FIREFOX)
    _, session = hub.guest.open_session(), hub.guest.open_session(FIREFOX)
    [in_slot] = [slot["session"] for slot in nodes(hub.guest)[node.id]["slots"] if slot["stereotype"] == FIREFOX]
    assert (in_slot["sessionId"], in_slot["stereotype"], in_slot["uri"]) == (session, FIREFOX, node.url)

    for known in session, upstream_id(session):
        assert hub.guest.get(f"{prefix}{SESSION}/{known}").value == in_slot
        assert hub.guest.get(f"{prefix}{SESSION}/{known}/uri").value == node.url
    hub.guest.quit(session)
    for unknown in session, upstream_id(session), uuid.uuid4().hex, "reserved":
        for ending in "", "/uri":
            assert hub.guest.get(f"{prefix}{SESSION}/{unknown}{ending}").error == NO_SESSION


def test_a_session_is_found_after_its_node_was_removed(hub, start_node):
    node = start_node(hub)
    session = hub.guest.open_session()

    hub.operator.delete(f"{NODE}/{node.id}")

    assert hub.guest.get(f"{SESSION}/{session}").value["sessionId"] == session
    assert hub.guest.get(f"{SESSION}/{session}/uri").value == node.url


def test_the_queue_and_the_nodes_are_managed_under_wd_hub_too(hub, start_node):
    drained, removed = start_node(hub), start_node(hub)
    for _ in range(2):
        hub.guest.open_session()
    waiter = enqueue(hub.guest)
    changes = [("DELETE", QUEUE), ("POST", f"{NODE}/{drained.id}/drain"), ("DELETE", f"{NODE}/{removed.id}")]

    assert len(hub.guest.get(f"/wd/hub{QUEUE}").value) == 1
    for client, status in (hub.guest, 401), (hub.operator, 200):
        assert [client.request(method, f"/wd/hub{path}").status for method, path in changes] == [status] * 3

    assert waiter.reply().error[1] == "session not created"
    assert [availability(hub.guest, node.id) for node in (drained, removed)] == ["DRAINING", None]


def test_reading_them_needs_the_right_to_create(start_hub, start_node):
    hub = start_hub({"version": 1, "users": [user("alice"), user("bob")]})
    node = start_node(hub)
    session = hub.alice.open_session()

    for path in DISTRIBUTOR, f"/wd/hub{DISTRIBUTOR}", f"/wd/hub{QUEUE}", f"{SESSION}/{session}":
        assert (hub.guest.get(path).status, hub.alice.get(path).status) == (401, 200), path
    assert node.sessions[0] not in hub.bob.get(DISTRIBUTOR).text


@pytest.mark.parametrize("sub_path", ["", "/lab"])
def test_the_old_consoles_address_leads_to_the_new_one(start_hub, sub_path):
    hub = start_hub(None, *(["--sub-path", sub_path] if sub_path else []))

    reply = hub.guest.get(path := f"{sub_path}/grid/console")

    assert (reply.status, urljoin(path, reply.headers["Location"])) == (302, f"{sub_path}/ui/")


@each_prefix
def test_a_nodes_own_session_id_works_while_the_hub_knows_the_session(hub, start_node, prefix):
    start_node(hub, FIREFOX)
    node, client = start_node(hub), hub.guest.with_prefix(prefix)
    session = client.open_session()
    [own] = node.sessions

    assert client.command(own).value["target"] == f"/session/{own}/url"
    assert client.command(own, "/se/event", {"eventType": "test:failed"}).value["success"] is True
    assert client.try_websocket(f"{prefix}/session/{own}/se/cdp").status == 101
    assert client.quit(own).status == 200

    assert (node.sessions, sessions(client), client.active_sessions()) == ([], [], 0)
    assert client.command(own).error == client.command(session).error == NO_SESSION


def test_a_session_that_the_hub_did_not_start_is_ended_by_its_own_id(hub, start_node):
    node = start_node(hub, join=False)
    own = node.start_session(CHROME)["sessionId"]
    node.join()

    assert hub.guest.quit(own).status == 200

    assert node.sessions == []
    eventually(lambda: sessions(hub.guest) == [], "the slot to be freed")


def test_a_nodes_own_id_is_no_way_around_owner_only(start_hub, start_node):
    hub = start_hub({"version": 1, "users": [user("alice"), user("bob")], "sessions": {"owner_only": True}})
    node = start_node(hub)
    hub.alice.open_session()
    [own] = node.sessions

    assert [client.command(own).status for client in (hub.bob, hub.alice)] == [403, 200]
    assert (hub.bob.quit(own).status, node.sessions) == (403, [own])
