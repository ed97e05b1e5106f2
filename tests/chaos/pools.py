"""Stand-in pools that record the truth. They refuse nothing, so that an overshoot shows."""

import time
from random import Random

from harness import Backend, Exchange
from harness.slots import Claim, Session

from .record import Browser, Record

CALL_HEADER = "X-Chaos-Call"
SLOW_COMMAND_EVERY = 10


class Pool(Backend):
    """Creates and some commands take a while, so that faults meet them in flight."""

    def __init__(self, pool_id: str, max_sessions: int, record: Record) -> None:
        self.id, self.max_sessions = pool_id, max_sessions
        self._record = record
        self._browsers: dict[str, Browser] = {}
        record.limits[pool_id] = max_sessions
        super().__init__()

    @property
    def is_connected(self) -> bool:
        return bool(self._connections)

    def handle(self, exchange: Exchange) -> None:
        self._requests.clear()
        if number := int(exchange.request.headers.get(CALL_HEADER, 0)):
            self._record.arrivals.append(number)
            if number % SLOW_COMMAND_EVERY == 0 and "/element/" in exchange.request.path:
                time.sleep(Random(number).uniform(0.2, 1))
        super().handle(exchange)

    def _start_session(self, exchange: Exchange, claim: Claim, session_id: str | None = None) -> Session | None:
        number = int(exchange.request.headers[CALL_HEADER])
        with self.lock:
            if session := super()._start_session(exchange, claim, session_id):
                self._browsers[session.id] = Browser(session.id, self.id, number, time.time())
                self._record.browsers.append(self._browsers[session.id])
        time.sleep(Random(number).uniform(0.05, 0.6))
        return session

    def drop_session(self, session_id: str) -> None:
        with self.lock:
            super().drop_session(session_id)
            if browser := self._browsers.pop(session_id, None):
                browser.ended = time.time()

    def reap(self) -> None:
        """The pool's own idle timeout, for when the routers have had their time."""
        with self.lock:
            for browser in list(self._browsers.values()):
                browser.reaped = True
                self.drop_session(browser.id)
