"""Sessions and nodes through a hub's restart, upgrade and reload, and among several hubs."""

import threading

import pytest

from harness import background, consistently, eventually, user
from harness.event_bus import CHROME, FIREFOX, SECRET, Peer
from harness.hub import NODE, QUEUE, availability, enqueue, nodes, queued, sessions
from harness.lineage import Lineage
from harness.placement import served
from harness.redis import wait_for_store


def open_with_link(hub):
    created = hub.guest.create()
    return created.session_id, created.value["capabilities"]["se:cdp"].partition(hub.address())[2]


@pytest.mark.parametrize("secret", [SECRET, None])
def test_without_a_store_a_command_waits_for_its_nodes_next_heartbeat(start_hub, start_node, addresses, secret):
    old = start_hub(secret=secret, **addresses)
    node = start_node(old, CHROME, CHROME, secret=secret or "")
    session, link = open_with_link(old)
    old.kill()
    hub = start_hub(secret=secret, **addresses)

    command = background(lambda: hub.guest.command(session))

    consistently(lambda: not command.done(), "the wait")
    node.repeat("node-heartbeat", until=command.done)
    assert command.result().status == 200
    assert [session, hub.guest.open_session()] == sessions(hub.guest)
    assert hub.guest.try_websocket(link).status == 101
    assert node.refused == 0


def test_with_a_store_a_restarted_hub_needs_no_heartbeat(start_hub, start_node, addresses, redis):
    config = {"version": 1, "sessions": redis.sessions}
    old = start_hub(config, **addresses)
    node = start_node(old, CHROME, CHROME)
    session, link = open_with_link(old)
    eventually(lambda: node.url.encode() in redis.dump(), "the node to be stored")
    old.kill()

    hub = start_hub(config, **addresses)

    assert hub.guest.command(session).status == 200
    assert [session, hub.guest.open_session()] == sessions(hub.guest)
    assert hub.guest.try_websocket(link).status == 101


def test_an_upgrade_loses_no_request_and_nodes_reconnect(start_hub, start_node, socket_directory):
    lineage = Lineage(start_hub, socket_directory / "upgrade", None)
    client, node = lineage.current.guest, start_node(lineage.current, CHROME, CHROME)
    session, upgraded = client.open_session(), threading.Event()
    waiter = enqueue(client, FIREFOX)

    def work():
        statuses = set()
        while not upgraded.is_set():
            statuses |= {client.command(session).status, client.quit(client.open_session()).status}
        return statuses

    traffic = background(work)
    old = lineage.upgrade()
    upgraded.set()

    hub = lineage.current
    assert traffic.result() == {200}
    assert (hub.bus, list(nodes(client))) == (old.bus, [node.id])
    assert queued(client) == [FIREFOX]
    late = start_node(hub, FIREFOX)
    assert served(waiter).endswith(*late.sessions)
    assert old.wait() == 0
    node.end_session(session)
    node.drain()
    eventually(node.exited.is_set, "the node to hear the new hub")


def test_a_reload_keeps_the_nodes_and_the_flags(start_hub, start_node):
    hub = start_hub({"version": 1, "users": [user("alice")]})
    node = start_node(hub, CHROME, CHROME)
    session = hub.alice.open_session()

    hub.reload({"version": 1, "users": [user("alice"), user("bob")]})

    assert (hub.bob.open_session(), session) == (sessions(hub.bob)[1], sessions(hub.alice)[0])
    waiter = enqueue(hub.bob, FIREFOX)
    assert {node.id, start_node(hub, FIREFOX).id} == nodes(hub.bob).keys()
    served(waiter)


def test_two_hubs_on_one_store_share_nodes_slots_and_the_queue(start_hub, start_node, redis):
    one, two = hubs = [start_hub({"version": 1, "sessions": redis.sessions}) for _ in range(2)]
    wait_for_store(*hubs)
    node = start_node(one, CHROME, FIREFOX, FIREFOX, max_sessions=2)
    eventually(lambda: nodes(two.guest) == nodes(one.guest), "the other hub to know the node")

    chrome, link = open_with_link(two)
    assert (one.guest.command(chrome).status, one.guest.try_websocket(link).status) == (200, 101)
    eventually(lambda: sessions(one.guest) == sessions(two.guest) == [chrome], "both to show the session")

    waiter = enqueue(two.guest)
    eventually(lambda: queued(one.guest) == [{"browserName": "chrome"}], "both to show the waiter")
    node.end_session(chrome)
    chrome = served(waiter)

    waiter = enqueue(two.guest)
    eventually(lambda: queued(one.guest), "both to show the waiter")
    assert one.operator.delete(QUEUE).value == 1
    assert waiter.reply().error[1] == "session not created"

    assert two.operator.post(f"{NODE}/{node.id}/drain").value is True
    eventually(lambda: {availability(hub.guest, node.id) for hub in hubs} == {"DRAINING"}, "both to show the drain")
    two.guest.quit(chrome)
    eventually(node.exited.is_set, "the node to exit")
    eventually(lambda: nodes(one.guest) == nodes(two.guest) == {}, "both to drop the node")
    assert node.refused == 0


def test_when_a_hub_dies_another_on_its_store_goes_on_with_its_node(start_hub, start_node, redis):
    one, two = hubs = [start_hub({"version": 1, "sessions": redis.sessions}) for _ in range(2)]
    wait_for_store(*hubs)
    node = start_node(one, CHROME, CHROME)
    session = one.guest.open_session()
    eventually(lambda: sessions(two.guest) == [session], "the other hub to show the session")

    one.kill()

    assert two.guest.command(session).status == 200
    assert [session, two.guest.open_session()] == sessions(two.guest)
    # As behind one Service, where a node connects again and reaches a hub that lives.
    node.peer.close()
    node.peer = Peer(two.bus, node.host)
    node.repeat("node-status", until=lambda: node.peer.heard)
    node.end_session(session)
    eventually(lambda: len(sessions(two.guest)) == 1, "the slot to be freed")


def test_heartbeats_at_one_hub_keep_a_node_at_another(start_hub, start_node, redis):
    one, two = hubs = [start_hub({"version": 1, "sessions": redis.sessions}) for _ in range(2)]
    wait_for_store(*hubs)
    node = start_node(one, heartbeat=0.7)
    eventually(lambda: nodes(two.guest), "the other hub to know the node")

    consistently(lambda: not two.logs("pool left"), "the node's place", duration=2.5)

    node.beating = False
    two.wait_for_log("pool left", backend=node.pool)
