"""A node that is drained takes no more sessions, finishes those that it has, and exits."""

import pytest

from harness import consistently, eventually
from harness.hub import ANY_BUS, NODE, bus_flags, enqueue, nodes
from harness.machine import FIREFOX, Session
from harness.placement import assert_still_waiting, served
from harness.registration import SECRET, SECRET_HEADER

pytestmark = pytest.mark.usefixtures("stand_ins")
OWN_DRAIN = "/se/grid/node/drain"


def operator(router):
    return router.guest.with_headers({SECRET_HEADER: SECRET})


def by_the_hub(hub, _node):
    [node_id, *_] = nodes(hub.guest)
    assert operator(hub).post(f"{NODE}/{node_id}/drain").value is True


def by_itself(_hub, node):
    assert operator(node).post(OWN_DRAIN).status == 200


both_ways = pytest.mark.parametrize("drain", [by_the_hub, by_itself])


def availabilities(hub):
    return [node["availability"] for node in nodes(hub.guest).values()]


@both_ways
def test_an_idle_node_exits_with_all_its_pools(hub, start_node, machine, drain):
    machine.add_playwright()
    node = start_node(hub)
    eventually(lambda: len(node.logs("registered")) == 2, "both of its pools")

    drain(hub, node)

    assert node.wait() == 0
    eventually(lambda: not nodes(hub.guest), "the hub to forget it")


@both_ways
def test_a_busy_node_takes_no_more_and_exits_after_its_last_session(hub, start_node, machine, drain):
    node = start_node(hub, "-max-sessions", "2", by="--hub")
    session = Session.open(hub.guest, FIREFOX)

    drain(hub, node)

    eventually(lambda: node.guest.get("/status").value["node"]["availability"] == "DRAINING", "the node to know")
    eventually(lambda: availabilities(hub) == ["DRAINING"], "the hub to know")
    waiter = enqueue(hub.guest, FIREFOX)
    assert_still_waiting(waiter)
    assert hub.guest.command(session.id).status == 200
    assert hub.guest.quit(session.id).status == 200
    assert node.wait() == 0
    assert machine.browsers == [session.browser]
    start_node(hub)
    served(waiter)


def test_a_node_at_the_address_of_a_drained_one_is_not_drained(hub, start_node, addresses):
    first = start_node(hub, listen=addresses["listen"])
    by_the_hub(hub, first)
    assert first.wait() == 0

    second = start_node(hub, listen=addresses["listen"])

    assert hub.guest.quit(hub.guest.open_session(FIREFOX)).status == 200
    assert second.running and availabilities(hub) == ["UP"]


def test_the_session_of_a_draining_node_outlives_a_restart_of_the_hub(start_router, start_node, addresses):
    """As KEDA runs a node: a job that drains itself once it has a session."""
    flags = ["hub", *bus_flags(ANY_BUS), "--registration-secret", SECRET]
    old = start_router(None, *flags, listen=addresses["listen"])
    node = start_node(old, "--drain-after-session-count", "1")
    session = old.guest.open_session(FIREFOX)
    eventually(lambda: availabilities(old) == ["DRAINING"], "the drain")

    old.kill()
    hub = start_router(None, *flags, listen=addresses["listen"])

    eventually(lambda: availabilities(hub) == ["DRAINING"], "the new hub to know the node")
    assert hub.guest.command(session).status == hub.guest.quit(session).status == 200
    assert node.wait() == 0


def test_a_drain_needs_the_secret(hub, start_node):
    node = start_node(hub)

    for headers in {}, {SECRET_HEADER: ""}, {SECRET_HEADER: "wrong"}:
        assert node.guest.post(OWN_DRAIN, headers=headers).status == 401

    assert hub.guest.quit(hub.guest.open_session(FIREFOX)).status == 200
    consistently(lambda: node.running, "the node")


def test_it_drains_itself_once_it_has_started_that_many_sessions(serve, machine):
    grid = serve("--drain-after-session-count", "2", "-max-sessions", "3")
    assert grid.client.create(FIREFOX | {"test:fault": "refuse"}).status == 500
    assert grid.client.quit(grid.client.open_session(FIREFOX)).status == 200
    assert grid.client.get("/status").value["ready"] is True

    last = Session.open(grid.client, FIREFOX)

    with grid.client.begin_create(FIREFOX):
        eventually(lambda: grid.client.get("/status").value["ready"] is False, "it to be not ready")
        consistently(lambda: grid.client.command(last.id).status == 200, "the last session")
    assert grid.client.quit(last.id).status == 200
    assert grid.owner.wait() == 0
    assert machine.browsers[-1] == last.browser
    machine.wait_until_tidy()


def test_creates_that_come_together_do_not_pass_that_count(serve, machine):
    grid = serve("--drain-after-session-count", "1", "-max-sessions", "4")

    waiters = [grid.client.begin_create(FIREFOX) for _ in range(4)]

    eventually(lambda: grid.client.get("/status").value["ready"] is False and machine.browsers, "the drain")
    consistently(lambda: len(machine.browsers) == 1, "the count")
    for waiter in waiters:
        waiter.close()
