"""Hooks for `Server.intercept`."""

import threading
from collections.abc import Mapping
from typing import Any

from .server import Exchange, Hook
from .wait import eventually


class Gate:
    """Holds requests until `open()`, then lets them go on as usual, even if their sender has left."""

    def __init__(self) -> None:
        self.arrived: list[Exchange] = []
        self._opened = threading.Event()

    def __call__(self, exchange: Exchange) -> None:
        self.arrived.append(exchange)
        self._opened.wait()

    def wait_for(self, count: int = 1) -> None:
        eventually(lambda: len(self.arrived) >= count, f"{count} requests at the gate")

    def open(self) -> None:
        self._opened.set()


def reply(status: int, body: Any = "canned reply", headers: Mapping[str, str] | None = None) -> Hook:
    """A string or bytes go as plain text, and anything else as JSON."""
    return lambda exchange: exchange.reply(status, body, headers)


def error(status: int, code: str = "unknown error", message: str = "canned error") -> Hook:
    """A W3C error."""
    return lambda exchange: exchange.error(status, code, message)


def reset(exchange: Exchange) -> None:
    """Resets the connection, having read the request."""
    exchange.hang_up(reset=True)


def stall(exchange: Exchange) -> None:
    """Never answers."""
    exchange.reader.read()
    exchange.hang_up()


def truncate(exchange: Exchange) -> None:
    """Hangs up in the middle of a 200's body."""
    exchange.send_head(200, {"Content-Type": "application/json", "Content-Length": "1000"})
    exchange.send(b'{"value":{"sessi')
    exchange.hang_up()


def garbage(exchange: Exchange) -> None:
    """Answers with bytes that are not HTTP."""
    exchange.send(b"\x00\xffnot HTTP\r\n\r\n")
    exchange.hang_up()
