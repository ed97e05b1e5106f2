"""A stand-in for Selenium's node, which joins a hub over the event bus with the real ZeroMQ library."""

import base64
import json
import re
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple, Self

import zmq

from .configs import Json
from .server import Exchange, Server
from .wait import eventually

SECRET = "registration-secret-value"
SECRET_HEADER = "X-REGISTRATION-SECRET"
CHROME = {"browserName": "chrome", "platformName": "linux"}
FIREFOX = {"browserName": "firefox", "platformName": "linux"}
# Patterns for `intercept` and `requests`.
NODE_CREATE = "^POST /se/grid/node/session$"
NODE_DRAIN = "^POST /se/grid/node/drain$"

RETRY = "org.openqa.selenium.RetrySessionRequestException"
NOT_CREATED = "org.openqa.selenium.SessionNotCreatedException"
REGISTER_CYCLE = 0.1
PLATFORM_NAMES = {"windows 10": "win10", "windows 11": "win11", "darwin": "mac", "macos": "mac"}
PLATFORM_FAMILIES = {"win10": "windows", "win11": "windows", "sonoma": "mac", "linux": "unix"}


class Bus(NamedTuple):
    """The `host:port` on which a hub publishes, and the one on which it subscribes."""

    publish: str
    subscribe: str


class Event(NamedTuple):
    name: str
    secret: str
    data: Any


def frames(name: str, data: Any, secret: str = SECRET) -> list[bytes]:
    return [part.encode() for part in (name, json.dumps(secret), str(uuid.uuid4()), json.dumps(data))]


class Peer:
    """Both connections to a bus, from the address `host`. They reconnect by themselves. `heard` lists the events."""

    def __init__(
        self, bus: Bus, host: str, listener: Callable[[Event], None] | None = None, only_listens: bool = False
    ) -> None:
        self.heard: list[Event] = []
        self._listener = listener
        self._sending = threading.Lock()
        self._context = zmq.Context()
        self._context.setsockopt(zmq.LINGER, 100)
        self._publisher, self._subscriber = self._context.socket(zmq.PUB), self._context.socket(zmq.SUB)
        self._subscriber.subscribe(b"")
        if not only_listens:
            self._publisher.connect(f"tcp://{host}:0;{bus.subscribe}")
        self._subscriber.connect(f"tcp://{host}:0;{bus.publish}")
        threading.Thread(target=self._listen, daemon=True).start()

    def send(self, message: list[bytes]) -> None:
        """As with any PUB socket, a message is lost while there is no connection."""
        with self._sending:
            if not self._publisher.closed:
                self._publisher.send_multipart(message)

    def close(self) -> None:
        with self._sending:
            self._publisher.close()
        self._context.term()

    def _listen(self) -> None:
        with suppress(zmq.ContextTerminated), self._subscriber:
            while True:
                name, secret, event_id, data = self._subscriber.recv_multipart()
                uuid.UUID(event_id.decode())
                event = Event(name.decode(), json.loads(secret), json.loads(data))
                self.heard.append(event)
                if self._listener:
                    self._listener(event)


def _is_true(value: Any) -> bool:
    return str(value).lower() == "true"


def _is_same(offered: Any, wanted: Any) -> bool:
    if isinstance(wanted, str):
        return str(offered).lower() == wanted.lower()
    return wanted is None or (type(offered), offered) == (type(wanted), wanted)


def _is_version(offered: str, wanted: str) -> bool:
    parts = wanted.lower().split(".")
    return bool(offered) and parts == (offered.lower().split(".") + ["0"] * len(parts))[: len(parts)]


def _is_platform(offered: str, wanted: str) -> bool:
    offered, wanted = (PLATFORM_NAMES.get(name.lower(), name.lower()) for name in (offered, wanted))
    return wanted in ("any", offered, PLATFORM_FAMILIES.get(offered))


def slot_matches(stereotype: Json, wanted: Json) -> bool:
    """As Selenium's DefaultSlotMatcher. A test holds it to that class's answers."""
    name, version, platform = (wanted.get(key) for key in ("browserName", "browserVersion", "platformName"))
    not_compared = r"^(browserName|browserVersion|platformName)$|goog:|moz:|ms:|safari:|se:|(?i::.*options)"
    is_app = any(wanted.get(f"appium:{key}") for key in ("app", "appPackage", "bundleId"))
    return (
        bool(wanted)
        and all(_is_same(stereotype[key], wanted.get(key)) for key in stereotype if not re.search(not_compared, key))
        and all(stereotype.get(key) == wanted[key] for key in wanted if "platformVersion" in key)
        and _is_true(stereotype.get("se:downloadsEnabled")) >= _is_true(wanted.get("se:downloadsEnabled"))
        and (is_app or not name or name == stereotype.get("browserName"))
        and (is_app or version in (None, "", "stable") or _is_version(stereotype.get("browserVersion", ""), version))
        and (not platform or _is_platform(stereotype["platformName"], platform))
    )


def _answer(exchange: Exchange, status: int, value: Any) -> None:
    """A node names no type for what it answers itself, and escapes each slash."""
    body = json.dumps({"value": value}, indent=2).replace("/", r"\u002f").encode()
    exchange.send_head(status, {"Content-Length": str(len(body))})
    exchange.send(body)


def exception(error: str, message: str = "canned exception") -> Callable[[Exchange], None]:
    """The hook of a create that fails."""
    return lambda exchange: _answer(exchange, 200, {"exception": {"error": error, "message": message}})


@dataclass
class Slot:
    id: str
    stereotype: Json
    session: Json | None = None
    last_started: str = "1970-01-01T00:00:00Z"


class Node(Server):
    """It has a slot for each stereotype, or one for CHROME. Call `join()` to register it.

    A command answers `{"value": {"method", "target"}}`, and a WebSocket echoes. `refused` counts the creates that got
    the Retry exception. Clear `beating` to stop the heartbeats. `exited` is set once a drain has run its course.

    heartbeat       The period, in seconds.
    closes_with_id  Sends `session-closed` as older nodes do.
    """

    def __init__(
        self,
        bus: Bus,
        *stereotypes: Json,
        max_sessions: int | None = None,
        secret: str = SECRET,
        heartbeat: float = 60,
        closes_with_id: bool = False,
        host: str = "127.0.0.1",
        port: int = 0,
    ) -> None:
        self.id = str(uuid.uuid4())
        self.slots = [Slot(str(uuid.uuid4()), stereotype) for stereotype in stereotypes or [CHROME]]
        self.max_sessions = max_sessions or len(self.slots)
        self.secret, self.heartbeat, self.closes_with_id = secret, heartbeat, closes_with_id
        self.availability = "UP"
        self.refused = 0
        self.beating = True
        self.exited = threading.Event()
        self._added, self._closed = threading.Event(), threading.Event()
        self._quitting = threading.Lock()
        super().__init__(host, port)
        self.peer = Peer(bus, host, self._hear)
        threading.Thread(target=self._beat, daemon=True).start()

    @property
    def pool(self) -> str:
        """Its ID among the hub's pools."""
        return f"node@{self.host}:{self.port}"

    @property
    def sessions(self) -> list[str]:
        return [session["sessionId"] for slot in self.slots if (session := slot.session)]

    def status(self) -> Json:
        slots = [
            {
                "id": {"hostId": self.id, "id": slot.id},
                "lastStarted": slot.last_started,
                "session": slot.session,
                "stereotype": slot.stereotype,
            }
            for slot in self.slots
        ]
        return {
            "nodeId": self.id,
            "externalUri": self.url,
            "availability": self.availability,
            "maxSessions": self.max_sessions,
            "heartbeatPeriod": round(self.heartbeat * 1000),
            "sessionTimeout": 300000,
            "version": "4.48.0 (revision 27f5213)",
            "osInfo": {"name": "Linux", "arch": "amd64", "version": "6.1"},
            "slots": slots,
        }

    def fire(self, name: str, data: Any) -> None:
        self.peer.send(frames(name, data, self.secret))

    def repeat(self, name: str, until: Callable[[], object]) -> None:
        """Sends its status as this event until the condition holds."""
        due = 0.0

        def done() -> bool:
            nonlocal due
            if until():
                return True
            if time.monotonic() >= due:
                self.fire(name, self.status())
                due = time.monotonic() + REGISTER_CYCLE
            return False

        eventually(done, f"the hub to act on {name}")

    def join(self) -> Self:
        self.repeat("node-status", until=self._added.is_set)
        return self

    def start_session(self, wanted: Json) -> Json | None:
        """Gives None if it has no room for these capabilities."""
        with self.lock:
            free = [slot for slot in self.slots if not slot.session and slot_matches(slot.stereotype, wanted)]
            if not free or len(self.sessions) >= self.max_sessions or self.availability != "UP":
                return None
            slot, session_id = free[0], uuid.uuid4().hex
            link = f"ws://{self.host}:{self.port}/session/{session_id}/se"
            granted = slot.stereotype | wanted | {"se:cdp": f"{link}/cdp"}
            granted |= {"browserVersion": slot.stereotype.get("browserVersion") or "120.0.1"}
            granted |= {"webSocketUrl": f"{link}/bidi"} if wanted.get("webSocketUrl") else {}
            granted |= {"se:vnc": f"{link}/vnc"} if slot.stereotype.get("se:vncEnabled") else {}
            slot.last_started = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%f123Z")
            session = {"sessionId": session_id, "capabilities": granted, "stereotype": slot.stereotype}
            slot.session = session | {"start": slot.last_started, "uri": self.url}
            self.fire("session-created", session | self._origin(slot) | {"sessionUri": self.url})
            return slot.session

    def end_session(self, session_id: str) -> None:
        """By its own or its public ID, as at a quit or at the node's idle timeout."""
        with self.lock:
            [(slot, session)] = [
                (slot, slot.session)
                for slot in self.slots
                if slot.session and session_id.endswith(slot.session["sessionId"])
            ]
            slot.session = None
            closed = {key: session[key] for key in ("sessionId", "capabilities")} | self._origin(slot)
            closed |= {"endTime": slot.last_started, "reason": "QUIT_COMMAND"}
            self.fire("session-closed", closed["sessionId"] if self.closes_with_id else closed)

    def drain(self) -> None:
        self.availability = "DRAINING"
        self.fire("node-drain-started", self.id)
        self._complete_drain()

    def close(self) -> None:
        """Dies without a word."""
        self._closed.set()
        super().close()
        self.peer.close()

    def handle(self, exchange: Exchange) -> None:
        request = exchange.request
        command = re.fullmatch(r"/session/([^/]+)(/.*)?", request.path)
        if request.matches("^GET /status$"):
            is_ready = len(self.sessions) < self.max_sessions
            _answer(exchange, 200, {"ready": is_ready, "message": "", "registered": True, "node": self.status()})
        elif request.path.startswith("/se/grid/") and request.headers[SECRET_HEADER] != self.secret:
            exchange.error(401, "unknown error", "Unauthorized access attempted to ")
        elif request.matches(NODE_CREATE):
            self._create(exchange)
        elif request.matches(NODE_DRAIN):
            self.drain()
            exchange.send_head(200, {"Content-Length": "0"})
        elif not command:
            exchange.error(404, "unknown command", request.path)
        elif command[1] not in self.sessions:
            message = f"Cannot find session with id: {command[1]}"
            _answer(exchange, 404, {"error": "invalid session id", "message": message, "stacktrace": ""})
        elif request.is_upgrade and command[2] in ("/se/cdp", "/se/bidi", "/se/vnc"):
            exchange.echo_websocket()
        elif request.is_upgrade:
            exchange.reply(400, "Bad Request")
        elif request.method == "DELETE" and not command[2]:
            with self._quitting:
                self.end_session(command[1])
                exchange.reply(200, {"value": None})
        else:
            exchange.reply(200, {"value": {"method": request.method, "target": request.target}})

    def _create(self, exchange: Exchange) -> None:
        body = exchange.request.json
        if "W3C" not in body.get("downstreamDialects", []) or not {"desiredCapabilities", "metadata"} <= body.keys():
            exchange.error(500, "unknown error", "Unable to parse")
        elif session := self.start_session(body["desiredCapabilities"]):
            reply = json.dumps({"value": {key: session[key] for key in ("sessionId", "capabilities")}}, indent=2)
            encoded = base64.b64encode(reply.replace("/", r"\u002f").encode()).decode()
            _answer(exchange, 200, {"sessionResponse": {"downstreamEncodedResponse": encoded, "session": session}})
        else:
            self.refused += 1
            exception(RETRY, "Could not start a new session. No slot matched the requested capabilities.")(exchange)

    def _origin(self, slot: Slot) -> Json:
        return {"nodeId": self.id, "nodeUri": self.url, "startTime": slot.last_started}

    def _complete_drain(self) -> None:
        if self.availability == "DRAINING" and not self.sessions:
            self.fire("node-drain-complete", self.id)

    def _hear(self, event: Event) -> None:
        if event == ("node-added", self.secret, self.id):
            self._added.set()
        elif event == ("node-drain-complete", self.secret, self.id) and not self.exited.is_set():
            self.fire("node-removed", self.status())
            self.beating = False
            # The quit that ended the drain may still be on its way out.
            with self._quitting:
                self.kill()
            self.exited.set()
        elif event[:2] == ("session-closed", self.secret):
            self._complete_drain()

    def _beat(self) -> None:
        while not self._closed.wait(self.heartbeat):
            if self.beating:
                self.fire("node-heartbeat", self.status())
