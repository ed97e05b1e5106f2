"""A router and the successors that take over its listeners."""

import signal
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .configs import Json
from .router import Router


class Lineage:
    """`current` is the process that accepts connections, and `retired` are those that handed over.

    A successor has the options of the first process, apart from those given for it, such as `binary`.
    """

    def __init__(self, start: Callable[..., Router], socket: Path, config: Json, *flags: str, **options: Any) -> None:
        self.socket = socket
        self._start, self._config, self._options = start, config, options
        self._flags = ["-upgrade-socket", str(socket), *flags]
        self.current = start(config, *self._flags, **options)
        self.retired: list[Router] = []

    def start_successor(self, config: Json | None = None, **options: Any) -> Router:
        return self._start(config or self._config, "-upgrade", *self._flags, wait=False, **(self._options | options))

    def ready_successor(self, config: Json | None = None, **options: Any) -> Router:
        successor = self.start_successor(config, **options)
        successor.wait_for_log("waiting for hand-over")
        return successor

    def upgrade(self, config: Json | None = None, **options: Any) -> Router:
        """Replaces the current process and returns the old one."""
        old, successor = self.current, self.ready_successor(config, **options)
        old.signal(signal.SIGQUIT)
        old.wait_for_log("handed over")
        assert successor.address() == old.address()
        self.current = successor
        self.retired.append(old)
        return old
