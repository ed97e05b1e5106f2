"""What a run saw, as plain data. Times are Unix seconds, as in the replicas' logs."""

from dataclasses import dataclass, field
from math import inf
from typing import Literal

CallKind = Literal["create", "command", "quit", "tunnel"]
# `refused` is a create or tunnel that got one of the manual's refusals. `cut` has no answer, `wrong` a bad one.
Outcome = Literal["ok", "refused", "cut", "wrong"]


@dataclass(slots=True)
class Call:
    """A request as its client saw it. A tunnel is one call, from its handshake to its end."""

    number: int
    kind: CallKind
    user: str
    replica: int
    sent: float
    ended: float = inf
    outcome: Outcome = "ok"
    detail: str = ""
    session: str = ""
    messages: int = 0
    close_code: int | None = None
    # A create whose client then went away without a quit.
    abandoned: bool = False

    @property
    def met_unknown_pool(self) -> bool:
        return self.detail.startswith("503 ") and "has not heard of the session's pool" in self.detail


@dataclass(slots=True)
class Browser:
    """A session as its pool saw it. `call` is the number of the call that started it."""

    id: str
    pool: str
    call: int
    started: float
    ended: float = inf
    # Nobody ended it, so the pool's own timeout did.
    reaped: bool = False


@dataclass(slots=True)
class Fault:
    """For a kill or a stop, `serving_since` is when that process took over the replica's address."""

    kind: str
    start: float
    end: float = inf
    replica: int | None = None
    serving_since: float = 0
    detail: str = ""


@dataclass(slots=True)
class Outage:
    """From a process's `store unavailable` to its `store available`, or to its end."""

    replica: int
    start: float
    end: float
    error: str
    # When that process had last logged `store lost its data`.
    data_lost_at: float = -inf


@dataclass(slots=True)
class Usage:
    memory: int
    descriptors: int


@dataclass(slots=True)
class Count:
    """A replica's count for a user or a pool, once it has had time to settle, beside the pools' own."""

    replica: int
    name: str
    counted: int
    truth: int


@dataclass(slots=True)
class QuietPoint:
    at: float
    usage: list[Usage] = field(default_factory=list)
    counts: list[Count] = field(default_factory=list)


@dataclass
class Record:
    started: float = 0
    # Of users and pools, whose names differ.
    limits: dict[str, int] = field(default_factory=dict)
    calls: list[Call] = field(default_factory=list)
    # The number of a call, each time that a pool got it.
    arrivals: list[int] = field(default_factory=list)
    browsers: list[Browser] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    outages: list[Outage] = field(default_factory=list)
    quiet_points: list[QuietPoint] = field(default_factory=list)
    # A step that did not do as the manual says, such as a failed upgrade, or a process that ended by itself.
    troubles: list[tuple[float, str]] = field(default_factory=list)
