"""Clients that use any replica for any request, and record what they see."""

import re
import select
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from random import Random

from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.sync.client import ClientConnection

from harness import Client, Connection, Reply, basic, capabilities, password
from harness.client import PLAYWRIGHT_PATH, Body
from harness.registration import is_on

from .pools import CALL_HEADER
from .record import Call, CallKind, Record
from .replicas import CONNECTION_ERRORS, Replica
from .settings import FIXED_POOLS, IDLE_TIMEOUT, SPARED

REFUSALS = {
    "the wait in the queue ran out": re.compile(r"no browser came free"),
    "the replica was stopping": re.compile(r"stopping|shutting down"),
}
TUNNEL_SHARE = 0.3
ABANDONED_SHARE = 0.02
# These outlast the idle timeout, so that a session which is ended while in use shows.
LONG_SHARE = 0.03
MEAN_PAUSE = 0.2
QUIT_ATTEMPTS = 20

_numbers = count(1)


class Caller:
    """One user's calls. Like a load balancer, it keeps a connection to each replica and skips one that refuses."""

    def __init__(self, user: str, replicas: list[Replica], record: Record, random: Random) -> None:
        self._user, self._replicas, self._record, self._random = user, replicas, record, random
        self._clients = [replica.guest.with_headers(basic(user, password(user))) for replica in replicas]
        self._connections = [client.connect() for client in self._clients]

    def close(self) -> None:
        for connection in self._connections:
            connection.close()

    def _calls(self, kind: CallKind, session: str = "") -> Iterator[Call]:
        """The same call to one replica after another, for as long as they refuse the connection."""
        number = next(_numbers)
        for replica in self._random.sample(range(len(self._replicas)), len(self._replicas)):
            yield Call(number, kind, self._user, replica, time.time(), session=session)
        raise AssertionError("every replica refused the connection")

    def _connected(self, replica: int) -> Connection:
        connection = self._connections[replica]
        if connection.http.sock:
            poller = select.poll()
            poller.register(connection.http.sock, select.POLLIN)
            if poller.poll(0):
                connection.close()
        if not connection.http.sock:
            connection.http.connect()
        return connection

    def _request(self, kind: CallKind, method: str, session: str, path: str, body: Body) -> tuple[Call, Reply | None]:
        reply = None
        for call in self._calls(kind, session):
            try:
                connection = self._connected(call.replica)
            except ConnectionError:
                continue
            target = "/".join(filter(None, ["/wd/hub/session", session, path.format(call.number)]))
            try:
                reply = connection.request(method, target, body, {CALL_HEADER: str(call.number)})
            except CONNECTION_ERRORS as error:
                call.outcome, call.detail = "cut", repr(error)
                connection.close()
            break
        call.ended = time.time()
        self._record.calls.append(call)
        return call, reply

    @staticmethod
    def _turned_down(call: Call, status: int, text: str) -> None:
        may_refuse = status == 503 and call.kind in ("create", "tunnel")
        reason = next((name for name, pattern in REFUSALS.items() if may_refuse and pattern.search(text)), None)
        call.outcome, call.detail = ("refused", reason) if reason else ("wrong", f"{status} {text[:300]}")

    def create(self) -> Call:
        call, reply = self._request("create", "POST", "", "", capabilities())
        if reply and reply.status == 200:
            call.session = reply.session_id
        elif reply:
            self._turned_down(call, reply.status, reply.text)
        return call

    def command(self, session: str) -> None:
        method, path, body = self._random.choice([("GET", "text", None), ("POST", "value", {"text": "x" * 200})])
        call, reply = self._request("command", method, session, f"element/{{}}/{path}", body)
        # The pool repeats the path, so a reply to another request shows.
        if reply and (reply.status != 200 or f"/element/{call.number}/{path}" not in reply.text):
            self._turned_down(call, reply.status, reply.text)

    def quit(self, session: str) -> None:
        """A quit that was cut or put off is sent again. After a cut it may find the session gone."""
        accepted = [200]
        for _ in range(QUIT_ATTEMPTS):
            call, reply = self._request("quit", "DELETE", session, "", None)
            if not reply:
                accepted.append(404)
            elif reply.status not in accepted:
                self._turned_down(call, reply.status, reply.text)
            if reply and not call.met_unknown_pool:
                return
            time.sleep(MEAN_PAUSE)

    def _is_known_to_spared(self, session: str) -> bool:
        """Only then is a router sure to be left that can end it."""
        return bool(self._clients[SPARED].get(f"/sessions?q={session}").json["sessions"])

    def _pauses(self, ending: threading.Event) -> Iterator[None]:
        is_long = self._random.random() < LONG_SHARE
        until = time.time() + (1.5 * IDLE_TIMEOUT if is_long else self._random.uniform(0.5, 4))
        while time.time() < until and not ending.wait(self._random.uniform(0, 2 * MEAN_PAUSE)):
            yield

    def _webdriver(self, ending: threading.Event) -> None:
        create = self.create()
        if not (session := create.session):
            return
        # A pool that is removed takes its browsers with it, so only one that stays can show a leak.
        stays = any(is_on(pool_id, session) for pool_id in FIXED_POOLS)
        if self._random.random() < ABANDONED_SHARE and stays and self._is_known_to_spared(session):
            create.abandoned = True
            return
        for _ in self._pauses(ending):
            self.command(session)
        self.quit(session)

    def _echo(self, call: Call, tunnel: ClientConnection, ending: threading.Event) -> None:
        for _ in self._pauses(ending):
            tunnel.send(message := f"{call.number} {call.messages} {'x' * self._random.randrange(2000)}")
            if (echo := tunnel.recv(Client.timeout)) != message:
                call.outcome, call.detail = "wrong", f"the echo of {message[:30]!r} was {echo[:30]!r}"
                return
            call.messages += 1

    def _playwright(self, ending: threading.Event) -> None:
        tunnel = None
        for call in self._calls("tunnel"):
            client = self._clients[call.replica].with_headers({CALL_HEADER: str(call.number)})
            try:
                tunnel, call.session = client.playwright(PLAYWRIGHT_PATH)
                self._echo(call, tunnel, ending)
            except ConnectionRefusedError:
                continue
            except InvalidStatus as refusal:
                self._turned_down(call, refusal.response.status_code, bytes(refusal.response.body or b"").decode())
            except (OSError, WebSocketException) as error:
                call.outcome, call.detail = "cut", f"{type(error).__name__}: {error}"
                call.close_code = error.rcvd.code if isinstance(error, ConnectionClosed) and error.rcvd else None
            break
        # Before the close, as the slot may be given away before the pool has seen that.
        call.ended = time.time()
        self._record.calls.append(call)
        if tunnel:
            with suppress(OSError):
                tunnel.close()

    def work(self, ending: threading.Event) -> None:
        """One session after another, until `ending` is set."""
        while not ending.wait(self._random.uniform(0, MEAN_PAUSE)):
            (self._playwright if self._random.random() < TUNNEL_SHARE else self._webdriver)(ending)
        self.close()
