"""The seed fixes the order, the targets and the lengths of the faults. The machine decides what they meet."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from random import Random


class Kind(StrEnum):
    KILL = "kill a replica"
    STOP = "stop a replica"
    FREEZE = "freeze a replica"
    RELOAD = "reload a replica"
    UPGRADE = "upgrade a replica"
    CHANGE_POOL = "add, drain or remove a pool"
    CHANGE_MEMBER = "a member joins or leaves"
    RESTART_MASTER = "kill and restart the master"
    KILL_MASTER = "kill the master until it is replaced"
    FREEZE_MASTER = "freeze the master"
    SWITCH_MASTER = "fail over as planned"
    KILL_SENTINEL = "kill a Sentinel"
    EMPTY = "empty Redis"
    EVICT = "evict keys"
    ROLL_BACK = "bring back older keys"


@dataclass(frozen=True)
class Step:
    """`pause` comes before it. Whatever else it leaves to chance is drawn from `seed`."""

    kind: Kind
    pause: float
    seed: int


REPLICA_KINDS = [Kind.KILL, Kind.STOP, Kind.FREEZE, Kind.RELOAD, Kind.UPGRADE, Kind.UPGRADE]
REPLICA_KINDS += [Kind.CHANGE_POOL, Kind.CHANGE_POOL, Kind.CHANGE_MEMBER, Kind.CHANGE_MEMBER]
STORE_OUTAGES = [Kind.RESTART_MASTER, Kind.KILL_MASTER, Kind.FREEZE_MASTER]
STORE_KINDS = [*STORE_OUTAGES, Kind.SWITCH_MASTER, Kind.KILL_SENTINEL, Kind.EMPTY, Kind.EVICT, Kind.ROLL_BACK]


def _steps(random: Random, kinds: Sequence[Kind], shortest: float, longest: float) -> Iterator[Step]:
    """Every kind comes once before any comes again, so that a short run meets them all."""
    while True:
        for kind in random.sample(kinds, len(kinds)):
            yield Step(kind, random.uniform(shortest, longest), random.getrandbits(32))


def replica_steps(seed: int) -> Iterator[Step]:
    return _steps(Random(f"replicas {seed}"), REPLICA_KINDS, 1, 5)


def store_steps(seed: int) -> Iterator[Step]:
    return _steps(Random(f"store {seed}"), STORE_KINDS, 3, 12)
