"""The ways in which a Redis loses data, and what replicas must hold to meanwhile."""

import itertools
import signal
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from .load import repeating
from .redis import Redis
from .router import Router
from .wait import concurrently, eventually

LOST = "store lost its data"


def flushed(redis: Redis) -> None:
    assert redis.call("FLUSHALL") == "OK"


def restarted_empty(redis: Redis) -> None:
    redis.forget_save()
    redis.restart()


def restarted_from_save(redis: Redis) -> None:
    """Needs an earlier SAVE, as does `rolled_back`."""
    redis.restart()


def rolled_back(redis: Redis) -> None:
    """The same server process, with older data."""
    assert redis.call("DEBUG", "RELOAD", "NOSAVE") == "OK"


LOSSES: list[Callable[[Redis], None]] = [flushed, restarted_empty, restarted_from_save, rolled_back]


def burst(replicas: Sequence[Router], size: int, name: str = "alice") -> Counter[int]:
    """Counts the statuses of simultaneous creates, spread over the replicas."""
    turns = itertools.cycle([replica.user(name) for replica in replicas])
    return Counter(reply.status for reply in concurrently(size, lambda: next(turns).create()))


def is_draining(router: Router, pool_id: str = "a") -> bool:
    return any(each["draining"] for each in router.admin.get("/admin/pools").json["pools"] if each["id"] == pool_id)


@contextmanager
def refusing(router: Router) -> Iterator[None]:
    """Alice is at her quota, and keeps asking this replica for one more."""

    def ask() -> None:
        assert router.alice.create().status == 429, "a create was admitted over the quota"

    with repeating(ask):
        yield


@contextmanager
def noticing(*routers: Router) -> Iterator[None]:
    """After the block, waits until each has logged one more loss."""
    before = [len(router.logs(LOST)) for router in routers]
    yield
    eventually(lambda: all(len(each.logs(LOST)) > seen for each, seen in zip(routers, before, strict=True)), LOST)


@contextmanager
def frozen(router: Router) -> Iterator[None]:
    """A replica that hears and says nothing during the block."""
    router.signal(signal.SIGSTOP)
    try:
        eventually(lambda: ") T " in Path(f"/proc/{router.process.pid}/stat").read_text(), "the process to stop")
        yield
    finally:
        router.signal(signal.SIGCONT)
