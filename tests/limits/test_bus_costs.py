"""A message on the event bus is bounded in size, in values and in what the hub keeps of it."""

import pytest

from costs import bus
from harness import background, concurrently, consistently
from harness.hub import bus_of, nodes
from harness.resources import MIB

BEAT = "node-heartbeat"


class Grid:
    def __init__(self, lab):
        self.lab = lab
        self.rig, self.node = lab.hub()
        self.hub = self.rig.router

    def peer(self, **options):
        return self.lab.keep(bus.RawPeer(bus_of(self.hub), **options))

    def shown(self):
        return nodes(self.rig.sender)[self.node.id]

    def fault(self):
        return self.hub.wait_for_log("event bus fault")["error"].replace(",", "")


@pytest.fixture
def grid(lab):
    return Grid(lab)


def test_a_message_may_be_16_mib_without_its_long_strings(grid):
    peer, status = grid.peer(), grid.node.status()
    before, short_strings = grid.hub.peak_memory(), ["x" * 4000] * (bus.LARGEST // 4000 + 1)

    assert peer.deliver(bus.padded(BEAT, status | {"version": "at"}, bus.LARGEST))
    assert peer.deliver(bus.padded(BEAT, status | {"version": "shortened"}, 10 * bus.LARGEST))
    assert not peer.deliver(bus.message(BEAT, status | {"version": "past", "padding": short_strings}))

    assert "16 MiB" in grid.fault() and grid.shown()["version"] == "shortened"
    assert grid.hub.peak_memory() - before < 8 * bus.LARGEST


def test_a_message_may_have_200000_values(grid):
    peer, status = grid.peer(), grid.node.status()
    before = grid.hub.peak_memory()

    for count in 199_000, 200_001, 4_000_000:
        assert peer.deliver(bus.message(BEAT, bus.with_zeros(status | {"version": str(count)}, count)))

    assert "200000" in grid.fault() and grid.shown()["version"] == "199000"
    assert grid.hub.peak_memory() - before < 128 * MIB


@pytest.mark.parametrize(
    ("at", "past", "named"), [((10_000, 1), (10_001, 1), "10000"), ((1000, 1000), (1001, 1001), "1000")]
)
def test_a_node_has_10000_slots_of_1000_stereotypes(grid, at, past, named):
    peer = grid.peer()

    for size in at, past:
        assert peer.deliver(bus.message(BEAT, bus.status(grid.node, *size)))

    assert named in grid.fault() and grid.shown()["maxSessions"] == at[0]


def test_a_nodes_stereotypes_may_be_256_kib(grid):
    peer = grid.peer()

    for slots, size in (2, 255 << 10), (3, 128 << 10):
        assert peer.deliver(bus.message(BEAT, bus.status(grid.node, slots, slots, {"test:note": "x" * size})))

    assert "256 KiB" in grid.fault() and grid.shown()["maxSessions"] == 2


def test_four_large_messages_are_read_at_a_time_and_small_ones_pass_them(grid):
    large = bus.padded(BEAT, grid.node.status(), 12 * MIB)
    stalled = [grid.peer() for _ in range(4)]
    for peer in stalled:
        # More than the kernel buffers, so the hub is reading it when this returns.
        peer.socket.sendall(large[:-1])

    fifth = background(lambda: grid.peer().deliver(large))

    assert grid.peer().deliver(bus.message(BEAT, grid.node.status() | {"version": "small"}))
    assert grid.shown()["version"] == "small"
    consistently(lambda: not fifth.done(), "the fifth waiting")
    stalled[0].close()
    assert fifth.result()


@pytest.mark.parametrize(
    "message",
    [
        lambda: bus.padded("session-created", {}, 8 * MIB),
        lambda: bus.message("node-drain-complete", "x" * 8 * MIB),
        lambda: bus.message(BEAT, "x" * 8 * MIB, "a wrong secret"),
    ],
    ids=["published", "echoed", "unproven"],
)
def test_large_messages_do_not_pile_up_behind_a_slow_subscriber(grid, message):
    assert grid.peer(subscribes=True).deliver()
    data, before = message(), grid.hub.peak_memory()

    assert all(concurrently(30, lambda: grid.peer().deliver(data)))

    assert grid.hub.peak_memory() - before < 160 * MIB
    grid.rig.check_bystander()
