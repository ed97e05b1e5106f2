"""A stand-in for Selenium's node, which joins a hub over the event bus with the real ZeroMQ library."""

import base64
import json
import re
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from random import Random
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
# The type of the session-event that `Node.flush` sends.
PROBE = "test:probe"
CURRENT_VERSION = "4.48.0 (revision 27f5213)"
OLD_VERSION = "4.19.1 (revision abe0ee07dc)"
NEVER = "1970-01-01T00:00:00Z"
# A node's status gives the driver's address as a session's, and no hub should call that.
DRIVER_URL = "http://driver.invalid:9515"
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


def _send(exchange: Exchange, status: int, document: Json) -> None:
    """A node names no type for what it answers itself, and escapes each slash."""
    body = json.dumps(document, indent=2).replace("/", r"\u002f").encode()
    exchange.send_head(status, {"Content-Length": str(len(body))})
    exchange.send(body)


def _answer(exchange: Exchange, status: int, value: Any) -> None:
    _send(exchange, status, {"value": value})


def exception(error: str, message: str = "canned exception") -> Callable[[Exchange], None]:
    """The hook of a create that fails."""
    return lambda exchange: _answer(exchange, 200, {"exception": {"error": error, "message": message}})


def _now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%f123Z")


def _drivers_part(capabilities: Json) -> Json:
    """A driver drops custom capabilities, and the node adds its links only to the reply."""
    kept = r"browserName|browserVersion|platformName|se:(?!cdp$|vnc$).*"
    return {key: value for key, value in capabilities.items() if re.fullmatch(kept, key)}


def _as_its_driver_knows_it(session: Json) -> Json:
    return session | {"capabilities": _drivers_part(session["capabilities"]), "uri": DRIVER_URL}


class DriverError(Exception):
    """What a node's `driver` raises for a browser that does not start."""


@dataclass
class Slot:
    id: str
    stereotype: Json
    session: Json | None = None
    is_starting: bool = False

    @property
    def is_free(self) -> bool:
        return not (self.session or self.is_starting)


class Node(Server):
    """It has a slot for each stereotype, or one for CHROME. Call `join()` to register it.

    A command answers `{"value": {"method", "target"}}`, and a WebSocket echoes. `refused` counts the creates that got
    the Retry exception. Clear `beating` to stop the heartbeats. `exited` is set once a drain has run its course.
    `driver` is called for each create that has a slot, and may wait or raise `DriverError`.
    hub/test_hub_stand_in_node.py holds all this to a real node.

    heartbeat        The period, in seconds.
    session_timeout  In seconds. It is only reported.
    is_old           Behaves as a node of 4.19.
    grid_url         As `--grid-url`.
    drain_after      As `--drain-after-session-count`.
    shuffle          Gives the slots IDs in any order, and lists them in a new one each time.
    behind           A proxy and a path there, which are then the node's `--external-url`.
    """

    def __init__(
        self,
        bus: Bus,
        *stereotypes: Json,
        max_sessions: int | None = None,
        secret: str = SECRET,
        heartbeat: float = 60,
        session_timeout: float = 300,
        is_old: bool = False,
        grid_url: str | None = None,
        drain_after: int | None = None,
        shuffle: Random | None = None,
        behind: tuple[Server, str] | None = None,
        node_id: str | None = None,
        host: str = "127.0.0.1",
        port: int = 0,
    ) -> None:
        self.id = node_id or str(uuid.uuid4())
        ids = [str(uuid.uuid4()) for _ in stereotypes or [CHROME]]
        # A hub lists slots by their IDs, and most tests are simpler if that is the order of the stereotypes.
        self.slots = list(map(Slot, ids if shuffle else sorted(ids), stereotypes or [CHROME]))
        self.max_sessions = max_sessions or len(self.slots)
        self.secret, self.heartbeat, self.session_timeout = secret, heartbeat, session_timeout
        self.is_old, self.grid_url, self.starts_left = is_old, grid_url, drain_after
        self.driver: Callable[[Json], object] = lambda wanted: None
        self.availability = "UP"
        self.refused = 0
        self.beating = True
        self.added, self.exited = threading.Event(), threading.Event()
        self._shuffle, self._behind = shuffle, behind
        self._closed = threading.Event()
        self._answering = threading.Lock()
        super().__init__(host, port)
        self._mount = behind and behind[0].intercept(self._answer_through_proxy, on=rf"^\w+ {behind[1]}/")
        self.peer = Peer(bus, host, self._hear)
        threading.Thread(target=self._beat, daemon=True).start()

    @property
    def url(self) -> str:
        return self._behind[0].url + self._behind[1] if self._behind else super().url

    @property
    def pool(self) -> str:
        """Its ID among the hub's pools."""
        return f"node@{self.host}:{self.port}"

    @property
    def sessions(self) -> list[str]:
        return [session["sessionId"] for slot in self.slots if (session := slot.session)]

    @property
    def load(self) -> int:
        """Its sessions, and those that are starting."""
        return sum(not slot.is_free for slot in self.slots)

    def free_slot(self, wanted: Json) -> Slot | None:
        """The one that a create would get now."""
        if self.load >= self.max_sessions or self.availability != "UP" or self.starts_left == 0:
            return None
        return next((slot for slot in self.slots if slot.is_free and slot_matches(slot.stereotype, wanted)), None)

    def status(self) -> Json:
        slots = [
            {
                "id": {"hostId": self.id, "id": slot.id},
                "lastStarted": session["start"] if (session := slot.session) else NEVER,
                "session": session and _as_its_driver_knows_it(session),
                "stereotype": slot.stereotype,
            }
            for slot in self.slots
        ]
        if self._shuffle:
            self._shuffle.shuffle(slots)
        return {
            "nodeId": self.id,
            "externalUri": self.url,
            "availability": self.availability,
            "maxSessions": self.max_sessions,
            "heartbeatPeriod": round(self.heartbeat * 1000),
            **({} if self.is_old else {"sessionTimeout": round(self.session_timeout * 1000)}),
            "version": OLD_VERSION if self.is_old else CURRENT_VERSION,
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
        self.repeat("node-status", until=self.added.is_set)
        return self

    def join_once(self) -> Self:
        """For Selenium's hub, which answers only the first status, and overwrites its slots with each, however late."""
        self.flush(self.peer)
        self.fire("node-status", self.status())
        eventually(self.added.is_set, "the hub to add the node")
        return self

    def flush(self, listener: Peer) -> None:
        """Returns once the hub has read all that the node has sent, and the listener all that was passed on."""
        probe = {"eventType": PROBE, "sessionId": uuid.uuid4().hex, "nodeId": self.id, "nodeUri": self.url}

        def is_back() -> bool:
            if any(event.data == probe for event in listener.heard):
                return True
            # Until both have connected, messages are lost.
            self.fire("session-event", probe)
            return False

        eventually(is_back, "the hub to publish a session-event")

    def start_session(self, wanted: Json) -> Json | None:
        """Gives None if it has no room for these capabilities."""
        with self.lock:
            if not (slot := self.free_slot(wanted)):
                return None
            slot.is_starting = True
            self._count_start(-1)
        try:
            self.driver(wanted)
        except DriverError:
            with self.lock:
                slot.is_starting = False
                self._count_start(+1)
            raise
        with self.lock:
            session = self._new_session(slot.stereotype, wanted)
            slot.session, slot.is_starting = session, False
            if not self.is_old:
                created = {key: session[key] for key in ("sessionId", "capabilities", "stereotype")}
                self.fire("session-created", created | self._origin(session) | {"sessionUri": DRIVER_URL})
            if self.starts_left == 0 and not any(each.is_starting for each in self.slots):
                self.drain()
            return session

    def end_session(self, session_id: str, reason: str = "QUIT_COMMAND") -> None:
        """By its own or its public ID, as at a quit or at the node's idle timeout."""
        with self.lock:
            [(slot, session)] = [
                (slot, slot.session)
                for slot in self.slots
                if slot.session and session_id.endswith(slot.session["sessionId"])
            ]
            slot.session = None
            closed = {"sessionId": session["sessionId"], "capabilities": _drivers_part(session["capabilities"])}
            closed |= self._origin(session) | {"endTime": _now(), "reason": reason}
            self.fire("session-closed", closed["sessionId"] if self.is_old else closed)
            self._complete_drain()

    def drain(self) -> None:
        self.availability = "DRAINING"
        self.fire("node-drain-started", self.id)
        self._complete_drain()

    def kill(self) -> None:
        if self._mount:
            self._mount.remove()
        super().kill()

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
            value = {"ready": is_ready, "message": "", "node": self.status()}
            _answer(exchange, 200, value | ({} if self.is_old else {"registered": self.added.is_set()}))
        elif request.matches("^GET /se/grid/node/status$"):
            _send(exchange, 200, self.status())
        elif request.path.startswith("/se/grid/") and request.headers[SECRET_HEADER] != self.secret:
            exchange.error(401, "unknown error", "Unauthorized access attempted to ")
        elif request.matches(NODE_CREATE):
            self._create(exchange)
        elif request.matches(NODE_DRAIN):
            with self._answering:
                self.drain()
                exchange.send_head(200, {"Content-Length": "0"})
        elif not command or (self.is_old and command[1] not in self.sessions):
            message = f"Unable to find handler for ({request.method}) {request.path}"
            _answer(exchange, 404, {"error": "unknown command", "message": message, "stacktrace": ""})
        elif command[1] not in self.sessions:
            message = f"Cannot find session with id: {command[1]}"
            _answer(exchange, 404, {"error": "invalid session id", "message": message, "stacktrace": ""})
        elif request.is_upgrade and command[2] in ("/se/cdp", "/se/bidi", "/se/vnc"):
            exchange.echo_websocket()
        elif request.is_upgrade:
            exchange.reply(400, "Bad Request")
        elif request.method == "DELETE" and not command[2]:
            with self._answering:
                self.end_session(command[1])
                exchange.reply(200, {"value": None})
        elif request.method == "POST" and command[2] == "/se/event" and not self.is_old:
            self._publish_event(exchange, command[1])
        else:
            exchange.reply(200, {"value": {"method": request.method, "target": request.target}})

    def _answer_through_proxy(self, exchange: Exchange) -> None:
        assert self._behind
        exchange.request = replace(exchange.request, target=exchange.request.target.removeprefix(self._behind[1]))
        self._answer(exchange)

    def _count_start(self, change: int) -> None:
        if self.starts_left is not None:
            self.starts_left += change

    def _new_session(self, stereotype: Json, wanted: Json) -> Json:
        session_id = uuid.uuid4().hex
        link = f"ws{(self.grid_url or self.url).removeprefix('http')}/session/{session_id}/se"
        granted = _drivers_part(stereotype) | wanted | {"se:cdp": f"{link}/cdp"}
        granted |= {"browserVersion": stereotype.get("browserVersion") or "120.0.1"}
        granted |= {"webSocketUrl": f"{link}/bidi"} if wanted.get("webSocketUrl") else {}
        granted |= {"se:vnc": f"{link}/vnc"} if stereotype.get("se:vncEnabled") else {}
        session = {"sessionId": session_id, "capabilities": granted, "stereotype": stereotype}
        return session | {"start": _now(), "uri": self.url}

    def _publish_event(self, exchange: Exchange, session_id: str) -> None:
        body = exchange.request.json
        event = {"eventType": body["eventType"], "timestamp": _now()}
        origin = {"sessionId": session_id, "nodeId": self.id, "nodeUri": self.url}
        self.fire("session-event", event | origin | ({"payload": body["payload"]} if body.get("payload") else {}))
        _answer(exchange, 200, event | {"success": True})

    def _create(self, exchange: Exchange) -> None:
        body = exchange.request.json
        if "W3C" not in body.get("downstreamDialects", []) or not {"desiredCapabilities", "metadata"} <= body.keys():
            return exchange.error(500, "unknown error", "Unable to parse")
        try:
            session = self.start_session(body["desiredCapabilities"])
        except DriverError as error:
            return exception(NOT_CREATED, f"Could not start a new session. {error}")(exchange)
        if session:
            reply = json.dumps({"value": {key: session[key] for key in ("sessionId", "capabilities")}}, indent=2)
            encoded = base64.b64encode(reply.replace("/", r"\u002f").encode()).decode()
            _answer(exchange, 200, {"sessionResponse": {"downstreamEncodedResponse": encoded, "session": session}})
        else:
            self.refused += 1
            exception(RETRY, "Could not start a new session. No slot matched the requested capabilities.")(exchange)

    def _origin(self, session: Json) -> Json:
        return {"nodeId": self.id, "nodeUri": self.url, "startTime": session["start"]}

    def _complete_drain(self) -> None:
        if self.availability == "DRAINING" and not self.load:
            self.fire("node-drain-complete", self.id)

    def _hear(self, event: Event) -> None:
        if event == ("node-added", self.secret, self.id):
            self.added.set()
        elif event == ("node-drain-complete", self.secret, self.id) and not self.exited.is_set():
            self.fire("node-removed", self.status())
            self.beating = False
            # The reply to what ended the drain may still be on its way out.
            with self._answering:
                self.kill()
            self.exited.set()

    def _beat(self) -> None:
        while not self._closed.wait(self.heartbeat):
            if self.beating:
                self.fire("node-heartbeat", self.status())
