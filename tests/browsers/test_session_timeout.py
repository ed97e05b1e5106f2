"""With `--session-timeout`, a silent session ends after that time, whether or not its slot is needed."""

import pytest

from harness import consistently
from harness.hub import nodes
from harness.machine import FIREFOX, Session
from harness.placement import assert_still_waiting, served

pytestmark = pytest.mark.usefixtures("clock", "stand_ins")


def open_session(grid):
    session = Session.open(grid.client, FIREFOX)
    # Silence counts from the end of a request, which can be just after its client has the reply.
    grid.front.wait_for_log("http request", method="POST")
    return session


def assert_kept(session):
    consistently(lambda: session.is_whole, "the session", duration=1.5)


def test_silence_ends_a_session_although_there_is_room_and_a_command_starts_it_anew(serve, clock):
    grid = serve("--session-timeout", "240", "-max-sessions", "2")
    session = open_session(grid)
    clock.set_ahead(minutes=3)
    assert grid.client.command(session.id).status == 200
    assert_kept(session)
    clock.set_ahead(minutes=6)
    assert_kept(session)

    clock.set_ahead(minutes=8)

    session.wait_until_gone()
    grid.owner.wait_for_log("idle session ended")
    assert grid.client.command(session.id).error == (404, "invalid session id")


def test_a_long_one_holds_past_an_hour_although_a_create_waits(serve, clock):
    grid = serve("--session-timeout", "7200", "--max-sessions", "1")
    session = open_session(grid)
    clock.set_ahead(minutes=110)

    waiter = grid.client.begin_create(FIREFOX)

    assert_kept(session)
    assert_still_waiting(waiter)
    waiter.close()
    clock.set_ahead(minutes=121)
    session.wait_until_gone()
    served(grid.client.begin_create(FIREFOX))


def test_a_node_reports_it(hub, start_node):
    node = start_node(hub, "--session-timeout", "900", by="--hub")

    assert node.guest.get("/status").value["node"]["sessionTimeout"] == 900_000
    assert [each["sessionTimeout"] for each in nodes(hub.guest).values()] == [900_000]
