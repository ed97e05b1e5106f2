"""Started as Selenium's is, a node answers docker-selenium's probes and preStop hook, which send no secret."""

import pytest

from harness import eventually, upstream_id
from harness.hub import NODE, nodes
from harness.machine import FIREFOX, Session
from harness.registration import SECRET, SECRET_HEADER

pytestmark = pytest.mark.usefixtures("stand_ins")


def status(node):
    reply = node.guest.get("/status")
    assert reply.status == 200, reply
    return reply.value


def busy_slots(node):
    return [slot for slot in status(node)["node"]["slots"] if slot["session"]]


def test_the_startup_probe_finds_the_nodes_id_at_the_hub(hub, start_node):
    own = status(start_node(hub, by="--hub"))

    assert (own["ready"], own["registered"], own["node"]["availability"]) == (True, True, "UP")
    assert list(nodes(hub.guest)) == [own["node"]["nodeId"]]


def test_a_node_that_its_hub_refuses_is_not_registered(hub, start_router, machine):
    flags = ["--hub", hub.url, "--registration-secret", "wrong"]
    node = start_router(None, "node", *flags, env=machine.env, metrics_listen=None)
    hub.wait_for_log("http request", status=401)
    assert status(node)["registered"] is False


def test_a_full_node_is_not_ready_and_shows_no_id_that_opens_its_session(hub, start_node):
    node = start_node(hub, "--max-sessions", "1", by="--hub")
    assert (node.guest.get("/readyz").status, busy_slots(node)) == (200, [])

    session = Session.open(hub.guest, FIREFOX)

    assert (node.guest.get("/readyz").status, status(node)["ready"]) == (503, False)
    [slot] = busy_slots(node)
    assert slot["id"]["id"] and status(node)["node"]["maxSessions"] == 1
    assert upstream_id(session.id) not in node.guest.get("/status").text
    hub.guest.quit(session.id)
    eventually(lambda: node.guest.get("/readyz").status == 200 and not busy_slots(node), "the slot to be free")
    # A video recorder tells one session from the next by that field.
    hub.guest.open_session(FIREFOX)
    assert busy_slots(node)[0]["session"]["sessionId"] != slot["session"]["sessionId"]


def test_the_prestop_hook_drains_at_both_ends_and_waits_for_the_slots(hub, start_node):
    node = start_node(hub, by="--hub")
    session = Session.open(hub.guest, FIREFOX)
    secret = {SECRET_HEADER: SECRET}

    assert hub.guest.post(f"{NODE}/{status(node)['node']['nodeId']}/drain", headers=secret).value is True
    assert node.guest.post("/se/grid/node/drain", headers=secret).status == 200

    assert len(busy_slots(node)) == 1
    assert hub.guest.command(session.id).status == hub.guest.quit(session.id).status == 200
    assert node.wait() == 0
