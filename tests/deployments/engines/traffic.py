"""Steady load on a router, which goes on whatever happens and counts what it loses."""

import itertools
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Self

from harness import DEADLINE, Client, background, eventually
from harness.client import PLAYWRIGHT_PATH
from harness.load import PAUSE, assert_echoes


class Traffic:
    """Commands on kept and on new connections, whole sessions, and messages on tunnels that are open throughout.

    It also opens, uses and closes one tunnel after another. Nothing is sent twice.
    """

    def __init__(self, client: Client, playwright: str = PLAYWRIGHT_PATH, long_tunnels: int = 2) -> None:
        self.sent = 0
        self.lost: list[str] = []
        self.slowest = 0.0
        self._client = client
        self._session = client.open_session()
        self._numbers = itertools.count()
        self._done = threading.Event()
        self._lock = threading.Lock()
        self._open = ExitStack()
        steps = [self._kept_connection(), self._kept_connection(), self._new_connection, self._whole_session]
        steps += [self._new_tunnels(playwright), *(self._long_tunnel(playwright) for _ in range(long_tunnels))]
        self._rounds = [0] * len(steps)
        self._threads = [background(partial(self._repeat, *each)) for each in enumerate(steps)]

    def _kept_connection(self) -> Callable[[], None]:
        connection = self._open.enter_context(self._client.connect())

        def post() -> None:
            try:
                reply = connection.request("POST", f"/wd/hub/session/{self._session}/load", {"n": next(self._numbers)})
            except Exception:
                connection.close()
                raise
            assert reply.status == 200, reply

        return post

    def _new_connection(self) -> None:
        reply = self._client.command(self._session)
        assert reply.status == 200, reply

    def _whole_session(self) -> None:
        reply = self._client.quit(self._client.open_session())
        assert reply.status == 200, reply

    def _long_tunnel(self, path: str) -> Callable[[], None]:
        tunnel = self._open.enter_context(self._client.playwright(path)[0])
        return lambda: assert_echoes(tunnel)

    def _new_tunnels(self, path: str) -> Callable[[], None]:
        def visit() -> None:
            with self._client.playwright(path)[0] as tunnel:
                assert_echoes(tunnel)

        return visit

    def _repeat(self, index: int, step: Callable[[], None]) -> None:
        while not self._done.wait(PAUSE):
            began = time.monotonic()
            try:
                step()
            except Exception as error:
                self.lost.append(f"{time.strftime('%T')} {step.__qualname__}: {error!r}")
            with self._lock:
                self.sent += 1
                self._rounds[index] += 1
                self.slowest = max(self.slowest, time.monotonic() - began)

    def flow(self, rounds: int = 50) -> None:
        """Waits until each kind of load has gone on for so many more rounds."""
        goals = [done + rounds for done in self._rounds]
        eventually(lambda: all(map(int.__ge__, self._rounds, goals)), "the load to go on", 4 * DEADLINE)

    def __str__(self) -> str:
        return f"{self.sent} sent, {len(self.lost)} lost, the slowest in {self.slowest * 1000:.0f} ms"

    def __enter__(self) -> Self:
        self.flow()
        return self

    def __exit__(self, *_: object) -> None:
        with self._open:
            self._done.set()
            for thread in self._threads:
                thread.result(3 * DEADLINE)
        self._client.quit(self._session)
