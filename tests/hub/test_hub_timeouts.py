"""How long a hub waits for a node: by the node's `sessionTimeout`, unless a flag is given."""

import pytest

from harness import background, consistently, eventually, faults
from harness.clock import Clock
from harness.event_bus import NODE_CREATE
from harness.hub import QUEUE
from harness.placement import answered, served

AN_HOUR = 3600
COMMAND = "^GET /session/"


@pytest.fixture
def clock(tmp_path):
    return Clock(tmp_path)


def assert_outlasts(hub, clock, minutes, is_over):
    """A timer goes off only once its thread wakes, which the requests see to."""
    clock.set_ahead(minutes)
    consistently(lambda: hub.guest.get("/readyz").status == 200 and not is_over(), "the wait")


def test_a_browser_may_take_minutes_to_start(start_hub, start_node, clock):
    hub = start_hub(env=clock.env)
    node = start_node(hub, heartbeat=AN_HOUR)
    node.intercept(gate := faults.Gate(), on=NODE_CREATE)
    create = hub.guest.begin_create()
    gate.wait_for()

    assert_outlasts(hub, clock, 4, lambda: answered(create) or gate.arrived[0].peer_left)
    gate.open()

    assert served(create).endswith(*node.sessions)
    assert len(node.requests(NODE_CREATE)) == 1


def test_a_start_outlasts_the_queues_timeout_and_its_clearing(start_hub, start_node, clock):
    hub = start_hub(None, "--session-request-timeout", "60", env=clock.env)
    node = start_node(hub, heartbeat=AN_HOUR)
    node.intercept(gate := faults.Gate(), on=NODE_CREATE)
    create = hub.guest.begin_create()
    gate.wait_for()

    assert hub.operator.delete(QUEUE).value == 0
    assert_outlasts(hub, clock, 2, lambda: answered(create))
    gate.open()

    assert served(create).endswith(*node.sessions)


def test_a_command_may_take_as_long_as_its_nodes_timeout_and_no_longer(start_hub, start_node, clock):
    hub = start_hub(env=clock.env)
    node = start_node(hub, heartbeat=AN_HOUR, session_timeout=900)
    session = hub.guest.open_session()
    node.intercept(gate := faults.Gate(), on=COMMAND, times=1)
    command = background(lambda: hub.guest.command(session))
    gate.wait_for()

    assert_outlasts(hub, clock, 14, command.done)
    gate.open()
    assert command.result().status == 200

    node.intercept(stuck := faults.Gate(), on=COMMAND)
    command = background(lambda: hub.guest.command(session))
    stuck.wait_for()
    clock.set_ahead(14 + 16)
    eventually(lambda: hub.guest.get("/readyz") and command.done(), "the command to be given up")
    assert command.result().status == 504


@pytest.mark.parametrize(("flags", "session_timeout"), [([], 2), (["-session-attempt-timeout", "2s"], 900)])
def test_a_start_is_given_up_at_the_nodes_timeout_or_the_flags(start_hub, start_node, flags, session_timeout):
    hub = start_hub(None, *flags)
    stuck = start_node(hub, session_timeout=session_timeout)
    stuck.intercept(gate := faults.Gate(), on=NODE_CREATE)
    create = hub.guest.begin_create()
    gate.wait_for()

    other = start_node(hub)

    assert served(create).endswith(*other.sessions)


def test_the_flag_for_commands_wins_over_a_longer_timeout(start_hub, start_node):
    hub = start_hub(None, "-proxy-timeout", "1s")
    start_node(hub, session_timeout=900).intercept(faults.stall, on=COMMAND)

    assert hub.guest.command(hub.guest.open_session()).status == 504


def test_the_flags_win_over_a_shorter_timeout(start_hub, start_node, clock):
    hub = start_hub(None, "-session-attempt-timeout", "4m", "-proxy-timeout", "10m", env=clock.env)
    node = start_node(hub, heartbeat=AN_HOUR, session_timeout=60)
    node.intercept(starting := faults.Gate(), on=NODE_CREATE)
    node.intercept(working := faults.Gate(), on=COMMAND)

    create = hub.guest.begin_create()
    starting.wait_for()
    assert_outlasts(hub, clock, 3, lambda: answered(create) or starting.arrived[0].peer_left)
    starting.open()
    session = served(create)

    command = background(lambda: hub.guest.command(session))
    working.wait_for()
    assert_outlasts(hub, clock, 3 + 9, command.done)
    working.open()
    assert command.result().status == 200
