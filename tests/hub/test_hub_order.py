"""Which node a hub chooses, by Selenium's two selectors."""

import pytest

from harness import faults
from harness.event_bus import CHROME, FIREFOX, NODE_CREATE
from harness.placement import served

SELECTORS = "org.openqa.selenium.grid.distributor.selector"
SAFARI = {"browserName": "safari", "platformName": "mac"}


def node_id(first_half, second_half="8000000000000000"):
    digits = first_half.ljust(16, "0") + second_half
    return "-".join([digits[:8], digits[8:12], digits[12:16], digits[16:20], digits[20:]])


def chosen(hub, fleet, count, quits=False):
    """The places in `fleet` of the nodes that take so many creates."""
    places = []
    for _ in range(count):
        session = hub.guest.open_session()
        places += [place for place, node in enumerate(fleet) if session.endswith(tuple(node.sessions))]
        if quits:
            hub.guest.quit(session)
    return places


@pytest.fixture
def greedy(start_hub):
    return start_hub(None, "--slot-selector", f"{SELECTORS}.GreedySlotSelector")


@pytest.mark.parametrize("flags", [[], ["--slot-selector", f"{SELECTORS}.DefaultSlotSelector"]])
def test_a_node_with_more_browsers_is_kept_for_the_rare_ones(start_hub, start_node, flags):
    hub = start_hub(None, "--session-request-timeout", "5", *flags)
    both, chromes = start_node(hub, CHROME, SAFARI, max_sessions=1), start_node(hub, *[CHROME] * 4)

    assert chosen(hub, [both, chromes], 2) == [1, 1]
    assert hub.guest.open_session(SAFARI).endswith(*both.sessions)


def test_then_the_least_loaded_node_is_taken(hub, start_node):
    fleet = [start_node(hub, *[CHROME] * slots, node_id=node_id(str(slots))) for slots in (2, 5)]

    assert chosen(hub, fleet, 7) == [0, 1, 1, 1, 0, 1, 1]


def test_a_session_that_is_starting_counts_as_load(hub, start_node):
    slow, other = (start_node(hub, *[CHROME] * slots, node_id=node_id(str(slots))) for slots in (2, 5))
    slow.intercept(gate := faults.Gate(), on=NODE_CREATE)
    first = hub.guest.begin_create()
    gate.wait_for()

    assert chosen(hub, [slow, other], 3) == [1, 1, 1]

    gate.open()
    assert served(first).endswith(*slow.sessions)


def test_then_the_one_whose_last_session_began_longest_ago(hub, start_node):
    fleet = [start_node(hub, node_id=node_id(digit)) for digit in "123"]
    assert chosen(hub, fleet, 4, quits=True) == [0, 1, 2, 0]

    # A node reports no time for a free slot.
    fleet[0].fire("node-heartbeat", fleet[0].status())
    fleet[0].flush(fleet[0].peer)

    assert chosen(hub, fleet, 3, quits=True) == [1, 2, 0]


def test_then_the_one_with_the_newest_browser(hub, start_node):
    versions = ["beta", "99.0", "120.0", ""]
    fleet = [start_node(hub, CHROME | {"browserVersion": version}) for version in versions]

    assert chosen(hub, fleet, 4) == [3, 2, 1, 0]


def test_then_the_lowest_id_with_signed_halves_as_in_java(hub, start_node):
    ids = [node_id("7"), node_id("1", "b" * 16), node_id("1", "8" * 16), node_id("f"), node_id("8")]
    fleet = [start_node(hub, node_id=each) for each in ids]

    assert chosen(hub, fleet, 5) == [4, 3, 2, 1, 0]


def test_the_greedy_selector_fills_one_node_before_the_next_and_the_smallest_first(greedy, start_node):
    fleet = [start_node(greedy, *slots) for slots in ([CHROME] * 4, [CHROME, CHROME, FIREFOX], [CHROME] * 5)]

    assert chosen(greedy, fleet, 8) == [1, 1, 0, 0, 0, 0, 2, 2]


def test_the_greedy_selector_prefers_a_busy_node_to_a_small_one(greedy, start_node):
    small, large = start_node(greedy), start_node(greedy, CHROME, CHROME, FIREFOX)
    greedy.guest.open_session(FIREFOX)

    assert chosen(greedy, [small, large], 3) == [1, 1, 0]
