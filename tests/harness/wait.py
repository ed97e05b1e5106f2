"""Waiting for conditions, and doing things at the same time."""

import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")

# Only a failing test waits this long, so it can be generous to a busy machine.
DEADLINE = 30.0
POLL_INTERVAL = 0.02


def eventually(condition: Callable[[], T | None], what: str = "the condition", timeout: float = DEADLINE) -> T:
    """Returns the first true value of `condition`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what}"
        time.sleep(POLL_INTERVAL)
    return value


def consistently(condition: Callable[[], object], what: str = "the condition", duration: float = 0.5) -> None:
    """Checks that something does not happen, which only time can show."""
    deadline = time.monotonic() + duration
    while time.monotonic() < deadline:
        assert condition(), f"{what} stopped holding"
        time.sleep(POLL_INTERVAL)


def background(work: Callable[[], T]) -> Future[T]:
    """Runs `work` on a daemon thread, so that a failed test never waits for it."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def concurrently(count: int, work: Callable[[], T]) -> list[T]:
    """Starts `count` calls of `work` at the same moment and returns their results."""
    barrier = threading.Barrier(count)

    def run() -> T:
        barrier.wait()
        return work()

    return [future.result() for future in [background(run) for _ in range(count)]]


def free_port() -> int:
    """For a program that cannot report the port it got. Prefer port 0: another test may take this one first."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])
