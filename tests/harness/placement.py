"""Seeing where a session went, and who waits for one."""

import select
import string
from collections import Counter
from collections.abc import Mapping
from typing import Any

from .client import Client, RawConnection
from .configs import public_id
from .router import Router
from .wait import consistently, eventually

# Beside pools of weight 1, a pool of this weight is tried first.
FIRST = 100


def pool_of(session: str) -> str:
    """The pool that a public ID names, for pools whose ID is one letter."""
    return next(letter for letter in string.ascii_lowercase if session.startswith(public_id(letter, "")))


def spread(client: Client, count: int, always_match: Mapping[str, Any] | None = None) -> Counter[str]:
    """Opens `count` sessions, and counts them by pool."""
    return Counter(pool_of(client.open_session(always_match)) for _ in range(count))


def wait_for_metric(router: Router, name: str, value: float, /, **labels: str) -> None:
    eventually(lambda: router.metric(name, **labels) == value, f"{name} {labels} to be {value}")


def enqueue(router: Router, client: Client, always_match: Mapping[str, Any] | None = None) -> RawConnection:
    """Sends a create, and returns once it has its place in the queue."""
    ahead = router.metric("gridlane_queue_depth")
    waiter = client.begin_create(always_match)
    wait_for_metric(router, "gridlane_queue_depth", ahead + 1)
    return waiter


def answered(*waiters: RawConnection) -> list[RawConnection]:
    readable, _, _ = select.select([waiter.socket for waiter in waiters], [], [], 0)
    return [waiter for waiter in waiters if waiter.socket in readable]


def assert_still_waiting(*waiters: RawConnection) -> None:
    consistently(lambda: not answered(*waiters), "the wait", duration=0.3)


def served(waiter: RawConnection) -> str:
    """Waits for the reply to a create, and returns its session."""
    with waiter:
        return waiter.reply().session_id
