"""The sessions of a stand-in pool, and the line of requests that wait for a slot."""

import ssl
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from .configs import Json
from .images import Start
from .server import Exchange, Server
from .wait import POLL_INTERVAL


@dataclass
class Session:
    """`capabilities` are those that took effect. `state` is `running`, `ended` or `crashed`: all hold a slot."""

    owner: str | None
    browser: str = "chrome"
    version: str = "stable"
    capabilities: Json = field(default_factory=dict)
    stereotype: Json = field(default_factory=dict)
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    groups: frozenset[str] = frozenset()
    container: Start | None = None
    keeps_history: bool = False
    tunnel: Exchange | None = None
    state: str = "running"
    windows: int = 1
    clipboard: bytes = b""
    last_used: float = field(default_factory=time.monotonic)

    def touch(self) -> None:
        self.last_used = time.monotonic()


# Gives a session that could start now, or None while there is no room for it.
Claim = Callable[[], Session | None]


class Slots(Server):
    """`sessions` maps the live upstream IDs to sessions, `peak` is their highest count and `created` lists all IDs."""

    def __init__(
        self, capacity: int, slots: Sequence[Json] | None, host: str, port: int, tls: ssl.SSLContext | None
    ) -> None:
        self.capacity = capacity
        self.slots = slots
        self.sessions: dict[str, Session] = {}
        self.created: list[str] = []
        self.peak = 0
        self._waiting: list[Claim] = []
        self._closed = False
        super().__init__(host, port, tls)

    @property
    def queued(self) -> int:
        return len(self._waiting)

    def session(self, session_id: str) -> Session:
        """A live session, by its upstream or public ID."""
        [found] = self._matching(session_id)
        return found

    def drop_session(self, session_id: str) -> None:
        """Ends a session, by its upstream or public ID, without the router seeing it."""
        with self.lock:
            for session in self._matching(session_id):
                del self.sessions[session.id]
                self._ended(session)
            self.lock.notify_all()

    def _ended(self, session: Session) -> None:
        """For a pool that keeps something of it."""

    def _refuse_to_hold(self, exchange: Exchange) -> None:
        """For a pool that raises a `Refusal` rather than let this request wait."""

    def _sees_leaving(self, exchange: Exchange) -> bool:
        return True

    def _matching(self, session_id: str) -> list[Session]:
        return [session for session in list(self.sessions.values()) if session_id.endswith(session.id)]

    def _all_slots(self) -> list[Json]:
        return [{}] * self.capacity if self.slots is None else list(self.slots)

    def _free_slots(self) -> list[Json]:
        free = self._all_slots()
        for session in self.sessions.values():
            if session.stereotype in free:
                free.remove(session.stereotype)
        return free

    def _add(self, session: Session) -> Session:
        self.sessions[session.id] = session
        self.created.append(session.id)
        self.peak = max(self.peak, len(self.sessions))
        return session

    def _wait_for_turn(self, exchange: Exchange, claim: Claim) -> Session | None:
        """Gives None if the caller left while it waited. The slot is free until the lock is let go."""

        def in_turn() -> Session | None:
            session = claim()
            ahead = self._waiting[: self._waiting.index(claim)]
            return None if session is None or any(earlier() for earlier in ahead) else session

        with self.lock:
            self._waiting.append(claim)
            try:
                if session := in_turn():
                    return session
                self._refuse_to_hold(exchange)
                while not (session or self._closed or (exchange.peer_left and self._sees_leaving(exchange))):
                    self.lock.wait(POLL_INTERVAL)
                    session = in_turn()
            finally:
                self._waiting.remove(claim)
                self.lock.notify_all()
        return None if exchange.peer_left else session

    def _start_session(self, exchange: Exchange, claim: Claim, session_id: str | None = None) -> Session | None:
        with self.lock:
            if session := self._wait_for_turn(exchange, claim):
                session.id = session_id or session.id
                self._add(session)
            return session

    def _end_when_idle(self, session: Session, timeout: float) -> None:
        def watch() -> None:
            with self.lock:
                while session.id in self.sessions and not self._closed:
                    if (left := session.last_used + timeout - time.monotonic()) > 0:
                        self.lock.wait(left)
                        continue
                    self.drop_session(session.id)
                    if session.tunnel:
                        session.tunnel.cut()

        session.touch()
        threading.Thread(target=watch, daemon=True).start()

    def close(self) -> None:
        super().close()
        # Lets the threads end that watch a session or wait for a slot.
        with self.lock:
            self._closed = True
            self.lock.notify_all()
