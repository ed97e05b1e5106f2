"""Nodes that join, drain, restart, fall silent and die."""

import pytest

from harness import DEADLINE, STATUS, consistently, eventually, faults, public_id
from harness.event_bus import CHROME, FIREFOX, NODE_CREATE, NODE_DRAIN
from harness.hub import NODE, availability, data, enqueue, nodes, sessions
from harness.placement import assert_still_waiting, served


def test_status_shows_a_node_as_it_describes_itself(hub, start_node):
    assert (hub.guest.get("/status").value["ready"], nodes(hub.guest)) == (False, {})
    assert hub.guest.get("/readyz").status == 200

    node = start_node(hub, CHROME, FIREFOX, max_sessions=1)

    hub.wait_for_log("pool joined", backend=node.pool, source="event-bus")
    own = node.status()
    own["id"], own["uri"] = own.pop("nodeId"), own.pop("externalUri")
    for path in "/status", "/wd/hub/status":
        status = hub.guest.get(path).value
        assert (status["ready"], status["nodes"]) == (True, [own])


def test_a_node_is_added_only_once_its_status_can_be_read(hub, start_node):
    node = start_node(hub, join=False)
    node.kill()

    node.repeat("node-status", until=lambda: hub.logs("node refused", url=node.url))

    assert (nodes(hub.guest), node.peer.heard) == ({}, [])
    node.restart()
    node.join()
    assert list(nodes(hub.guest)) == [node.id]


@pytest.mark.parametrize("by", ["the hub", "itself"])
def test_a_drained_node_finishes_its_sessions_and_exits(hub, start_node, by):
    node = start_node(hub, CHROME, CHROME)
    session = hub.guest.open_session()

    if by == "the hub":
        assert hub.operator.post(f"{NODE}/{node.id}/drain").value is True
        assert len(node.requests(NODE_DRAIN)) == 1
    else:
        node.drain()

    eventually(lambda: availability(hub.guest, node.id) == "DRAINING", "the drain to show")
    assert data(hub.guest)["nodesInfo"]["nodes"][0]["status"] == "DRAINING"
    with enqueue(hub.guest):
        assert hub.guest.command(session).status == hub.guest.quit(session).status == 200
        eventually(node.exited.is_set, "the node to exit")
    hub.wait_for_log("pool forgotten", backend=node.pool, source="event-bus")
    assert (nodes(hub.guest), len(node.requests(NODE_CREATE))) == ({}, 1)


@pytest.mark.parametrize("is_behind_a_proxy", [False, True])
def test_a_session_of_a_node_that_has_exited_is_invalid_at_once(hub, start_node, start_server, is_behind_a_proxy):
    node = start_node(hub, behind=(start_server(), "/nodes/a") if is_behind_a_proxy else None)
    session = hub.guest.open_session()
    hub.guest.quit(session)
    node.drain()
    assert node.exited.wait(DEADLINE)

    assert hub.guest.command(session).error == hub.guest.quit(session).error == (404, "invalid session id")


def test_a_drain_that_the_node_refuses_is_not_reported_as_done(hub, start_node):
    node = start_node(hub)
    node.intercept(faults.error(500), on=NODE_DRAIN)

    reply = hub.operator.post(f"{NODE}/{node.id}/drain")

    assert reply.value is not True
    assert hub.guest.create().status == 200


def test_a_removed_node_keeps_its_sessions_and_returns_with_its_next_heartbeat(hub, start_node):
    node = start_node(hub, CHROME, CHROME)
    session = hub.guest.open_session()

    assert hub.operator.delete(f"{NODE}/{node.id}").status == 200

    hub.wait_for_log("pool left", backend=node.pool, source="event-bus")
    waiter = enqueue(hub.guest)
    assert_still_waiting(waiter)
    assert hub.guest.command(session).status == 200
    node.fire("node-heartbeat", node.status())
    assert [session, served(waiter)] == sessions(hub.guest)


def test_a_node_that_restarts_at_its_address_replaces_its_former_self(hub, start_node):
    old = start_node(hub)
    lost = hub.guest.open_session()
    # Its bus connections stay, so that nothing but the new ID tells of the restart.
    old.kill()

    new = start_node(hub, CHROME, FIREFOX, port=old.port)

    assert list(nodes(hub.guest)) == [new.id]
    created = hub.guest.open_session()
    assert hub.guest.command(lost).error == (404, "invalid session id")
    for name, late in ("node-drain-started", old.id), ("node-drain-complete", old.id), ("node-removed", old.status()):
        old.fire(name, late)
    consistently(lambda: availability(hub.guest, new.id) == "UP", "the new node's place")
    assert [created, hub.guest.open_session(FIREFOX)] == sessions(hub.guest)
    assert hub.guest.active_sessions() == 2


def test_nodes_behind_one_proxy_are_told_apart_by_their_paths(hub, start_node, start_server):
    proxy = start_server()
    fleet = [start_node(hub, behind=(proxy, f"/nodes/{name}")) for name in "ab"]

    created = [hub.guest.open_session() for _ in fleet]

    assert {each["id"]: each["uri"] for each in nodes(hub.guest).values()} == {node.id: node.url for node in fleet}
    assert [len(node.sessions) for node in fleet] == [1, 1]
    assert [hub.guest.command(session).status for session in created] == [200, 200]


def test_a_node_that_restarts_behind_a_proxy_is_up_at_once(hub, start_node, start_server):
    behind = start_server(), "/nodes/a"
    old = start_node(hub, behind=behind)
    old.close()
    eventually(lambda: availability(hub.guest, old.id) != "UP", "the old node's end to show")

    new = start_node(hub, behind=behind)

    assert {each["id"]: each["availability"] for each in nodes(hub.guest).values()} == {new.id: "UP"}
    assert hub.guest.open_session().endswith(*new.sessions)


@pytest.mark.parametrize("ended_by", ["the client", "the node"])
def test_a_session_that_has_ended_on_an_old_node_is_invalid(hub, start_node, ended_by):
    node = start_node(hub, is_old=True)
    session = hub.guest.open_session()
    node.intercept(faults.error(404, "unknown command", "the driver has no such command"), on="/nothing$")
    assert hub.guest.command(session, "/nothing").error == (404, "unknown command")

    if ended_by == "the client":
        hub.guest.quit(session)
    else:
        node.end_session(session, "TIMEOUT")
        node.flush(node.peer)

    assert hub.guest.command(session).error == hub.guest.quit(session).error == (404, "invalid session id")


def test_a_node_that_says_it_is_removed_goes(hub, start_node):
    node = start_node(hub)

    node.fire("node-removed", node.status())

    eventually(lambda: not nodes(hub.guest), "the node to go from /status")
    with enqueue(hub.guest):
        assert node.requests(NODE_CREATE) == []


def test_a_node_leaves_after_three_missed_heartbeats_and_returns_with_the_next(hub, start_node):
    node = start_node(hub, heartbeat=1)
    node.beating = False
    node.fire("node-heartbeat", node.status())

    consistently(lambda: availability(hub.guest, node.id) == "UP", "the node's place", duration=2.2)
    hub.wait_for_log("pool left", backend=node.pool, timeout=8)

    waiter = enqueue(hub.guest)
    node.beating = True
    assert served(waiter).endswith(*node.sessions)


def test_a_heartbeat_brings_what_no_event_told(hub, start_node):
    node = start_node(hub, heartbeat=0.2)
    hub.guest.open_session()

    node.availability = "DOWN"
    eventually(lambda: availability(hub.guest, node.id) != "UP", "the node to be down")
    node.slots[0].session = None
    waiter = enqueue(hub.guest)
    assert_still_waiting(waiter)
    node.availability = "UP"

    assert [served(waiter)] == sessions(hub.guest)
    eventually(lambda: hub.guest.active_sessions() == 1, "the lost session to stop counting")
    assert node.refused == 0


def test_a_node_is_checked_as_soon_as_its_bus_connection_closes(hub, start_node):
    dead, alive = start_node(hub), start_node(hub, CHROME, CHROME)
    reads = len(alive.requests(STATUS))

    dead.close()
    alive.peer.close()

    alive.wait_for_requests(STATUS, reads + 1)
    eventually(lambda: availability(hub.guest, dead.id) != "UP", "the dead node to show")
    created = [hub.guest.open_session() for _ in range(2)]
    assert created == [public_id(alive.pool, session) for session in alive.sessions]
    assert hub.logs("session attempt failed") == []


def test_the_health_check_takes_a_node_out_and_back(start_hub, start_node):
    hub = start_hub(None, "--healthcheck-interval", "1")
    node = start_node(hub)

    broken = node.intercept(faults.reply(500), on=STATUS)

    eventually(lambda: availability(hub.guest, node.id) == "DOWN", "the node to be down")
    waiter = enqueue(hub.guest)
    assert_still_waiting(waiter)
    broken.remove()
    assert served(waiter).endswith(*node.sessions)


def test_a_node_outside_the_allowed_networks_is_never_called(start_hub, start_node):
    registration = {"secret_ref": "env:GRIDLANE_ROUTER_SECRET", "allowed_networks": ["127.0.0.2/32"]}
    hub = start_hub({"version": 1, "registration": registration})
    inside, outside = start_node(hub, host="127.0.0.2"), start_node(hub, host="127.0.0.3", join=False)

    outside.repeat("node-status", until=lambda: hub.logs("node refused", url=outside.url))

    assert "allowed_networks" in hub.logs("node refused")[0]["error"]
    assert (list(nodes(hub.guest)), outside.requests()) == ([inside.id], [])


def test_no_more_nodes_join_than_max_pools(start_hub, start_node):
    hub = start_hub({"version": 1, "registration": {"secret_ref": "env:GRIDLANE_ROUTER_SECRET", "max_pools": 1}})
    first, second = start_node(hub), start_node(hub, join=False)

    second.repeat("node-status", until=lambda: hub.logs("node refused", url=second.url))

    assert "max_pools" in hub.logs("node refused")[0]["error"]
    assert list(nodes(hub.guest)) == [first.id]


def test_a_pool_registered_over_http_shows_as_a_node(hub, backend):
    browsers = [{"name": name, "versions": ["stable"]} for name in ("chrome", "firefox")]
    entry = {"endpoint": backend.url, "protocols": ["webdriver"], "browsers": browsers, "max_sessions": 2}
    assert hub.operator.request("PUT", "/fleet/pools/box", entry).status == 200

    session = hub.guest.open_session({"browserName": "firefox"})

    [node] = nodes(hub.guest).values()
    slots = sorted((slot["stereotype"]["browserName"], bool(slot["session"])) for slot in node["slots"])
    assert slots == [("chrome", False), ("chrome", False), ("firefox", False), ("firefox", True)]
    assert (node["uri"], node["availability"], sessions(hub.guest)) == (backend.url, "UP", [session])
    assert data(hub.guest)["grid"] == {"sessionCount": 1, "maxSession": 2, "totalSlots": 4}
