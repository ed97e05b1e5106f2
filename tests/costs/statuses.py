"""What a pool may answer to the router's own requests."""

import json
import threading

from harness import DEADLINE, STATUS, Exchange, Server, pool
from harness.configs import Json
from harness.resources import MIB

LARGEST = 16 * MIB


def grid(slots: int, stereotypes: int = 1) -> bytes:
    """A Selenium Grid's, with nodes of up to 10 slots."""

    def slot(number: int) -> Json:
        version = f"{number % stereotypes}.0"
        return {"session": None, "stereotype": {"browserName": "firefox", "browserVersion": version}}

    starts = range(0, slots, 10)
    nodes = [{"availability": "UP", "slots": list(map(slot, range(at, min(at + 10, slots))))} for at in starts]
    return json.dumps({"value": {"ready": True, "nodes": nodes}}).encode()


def grid_with_zeros(count: int) -> bytes:
    return grid(1).replace(b'"browserName"', b'"test:padding": [%b0], "browserName"' % (b"0," * (count - 1)))


def selenoid(sessions: int = 0, versions: int = 1, id_size: int = 32, version_size: int = 1) -> bytes:
    listed = [{"id": f"{number:0{id_size}x}"} for number in range(sessions)]
    firefox: Json = {f"{number:0{version_size}}.0": {} for number in range(versions)}
    firefox[next(iter(firefox))] = {"someone": {"count": sessions, "sessions": listed}} if sessions else {}
    return json.dumps({"total": sessions + 7, "used": sessions, "browsers": {"firefox": firefox}}).encode()


def padded(size: int) -> bytes:
    return selenoid().ljust(size)


class Pools(Server):
    """Any number of pools for firefox, each under a path of its own. Their statuses are small."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self._usual = grid(1) if kind == "selenium-grid" else selenoid()
        super().__init__()

    def handle(self, exchange: Exchange) -> None:
        exchange.reply(200 if exchange.request.matches(STATUS) else 404, self._usual)

    def entry(self, pool_id: str, probe_interval: str = "100ms") -> Json:
        health, browsers = {"probe_interval": probe_interval, "cooldown": "1h"}, [{"name": "firefox"}]
        return pool(pool_id, f"{self.url}/{pool_id}", kind=self.kind, health=health, browsers=browsers)

    def serve_once(self, pool_id: str, status: bytes) -> None:
        """Returns when the router has dealt with it, as it reads one status of a pool at a time."""
        pattern, asked_again = f"^GET /{pool_id}/status$", threading.Event()

        def answer(exchange: Exchange) -> None:
            self.intercept(lambda _: asked_again.set(), on=pattern, times=1)
            exchange.reply(200, status)

        self.intercept(answer, on=pattern, times=1)
        assert asked_again.wait(4 * DEADLINE), f"the router has stopped reading the status of {pool_id}"
