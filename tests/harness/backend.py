"""A stand-in for each kind of pool, with the paths, formats and strictness of the real one."""

import json
import re
import ssl
import threading
import time
import uuid
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote, urlsplit

from . import lookup
from .client import basic
from .configs import Json
from .images import Image, Start
from .lookup import Browsers, Choice, Refusal
from .server import Exchange, Request, Server
from .stored_files import serve_file
from .wait import POLL_INTERVAL

KINDS = ("selenwright", "selenoid", "selenium-grid", "driver")
NO_WAIT_HEADERS = {"selenwright": "X-Selenwright-No-Wait", "selenoid": "X-Selenoid-No-Wait"}
PREFIXES = {"selenwright": ["/wd/hub"], "selenoid": ["/wd/hub"], "selenium-grid": ["/wd/hub", ""], "driver": [""]}
BROWSERS: Browsers = {
    "chrome": ["stable", "121.0", "120.0", "119.0", "61.0", "60.0"],
    "firefox": ["stable", "130.0", "115"],
    "edge": ["stable"],
    "safari": ["17"],
    "webkit": ["1.56"],
    "Pixel 7": ["13"],
    "iPhone 15": ["17.2"],
}

# Patterns for `intercept` and `requests`.
CREATE = r"^POST \S*/session$"
COMMAND = r"/session/[^/]+/"
QUIT = r"^DELETE \S*/session/[^/]+$"
STATUS = r"^GET \S*/status$"
PLAYWRIGHT = r"^GET \S*/playwright/"

WEBDRIVER_PATH = re.compile(r"(/wd/hub|)/session(?:/([^/]+)(/.*)?)?")
LIVE_SIDE_PATH = re.compile(r"/(vnc|devtools|logs|download|clipboard)/([^/]+)(/.*)?")
# Selenwright serves these by calling itself without credentials.
SELF_CALLS = re.compile(r"/file|/se/file|/aerokube/.*")
SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600}


@dataclass
class Session:
    """`capabilities` are those that took effect. `state` is `running`, `ended` or `crashed`: all hold a slot."""

    id: str
    owner: str | None
    browser: str = "chrome"
    version: str = "stable"
    capabilities: Json = field(default_factory=dict)
    stereotype: Json = field(default_factory=dict)
    tunnel: Exchange | None = None
    state: str = "running"
    windows: int = 1
    clipboard: bytes = b""
    last_used: float = field(default_factory=time.monotonic)


# Gives a session that could start now, or None while there is no room for it.
Claim = Callable[[], Session | None]


class Backend(Server):
    """`sessions` maps the live upstream IDs to sessions, `peak` is their highest count and `created` lists all IDs.

    A command answers `{"value": {"method", "target"}}`, apart from those that open, list and close windows. A
    WebSocket echoes. /video, /logs and /download serve `files` by path, and a session with `enableVideo` or
    `enableLog` adds its own when it ends. `queued` creates wait for a slot, in order, until their connections close.

    browsers            Exact names, each with its versions, the default first. `lookup` has each kind's rules.
    platform            The one `platformName` that a driver takes.
    slots               A Grid's stereotypes, one for each slot. Assign to it at any time; `[]` is a Grid without
                        nodes. By default it has `capacity` slots that show no stereotype and run any of `browsers`.
    secret              Turns on trusted-proxy mode; `credentials` Basic auth; `token` Bearer auth.
    idle_timeout        Seconds after which a silent session ends. A Selenwright with auth on never manages to.
    reply_capabilities  Added to each create's reply.
    """

    def __init__(
        self,
        kind: str = "selenwright",
        *,
        capacity: int = 1000,
        disable_queue: bool = False,
        secret: str | None = None,
        credentials: tuple[str, str] | None = None,
        token: str | None = None,
        browsers: Browsers | Collection[str] = BROWSERS,
        images: Sequence[Image] = (),
        platform: str = "linux",
        slots: Sequence[Json] | None = None,
        idle_timeout: float | None = None,
        reply_capabilities: Mapping[str, Any] | None = None,
        base_path: str = "",
        host: str = "127.0.0.1",
        port: int = 0,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        assert kind in KINDS
        self.kind = kind
        self.capacity = capacity
        self.disable_queue = disable_queue
        self.secret = secret
        self.credentials = credentials
        self.token = token
        self.browsers: Browsers = browsers if isinstance(browsers, Mapping) else {name: ["stable"] for name in browsers}
        self.images = images
        if images:
            self.browsers = {each.name: [i.version for i in images if i.name == each.name] for each in images}
        self.started: list[Start] = []
        self.platform = platform
        self.slots = slots
        self.idle_timeout = idle_timeout
        self.reply_capabilities = dict(reply_capabilities or {})
        self.base_path = base_path
        self.sessions: dict[str, Session] = {}
        self.created: list[str] = []
        self.peak = 0
        # Slots that were released twice, as Selenwright does on a WebDriver DELETE of a Playwright session.
        self.miscounted = 0
        self.files: dict[str, bytes] = {}
        self._waiting: list[Claim] = []
        super().__init__(host, port, tls)

    @property
    def url(self) -> str:
        return super().url + self.base_path

    @property
    def queued(self) -> int:
        return len(self._waiting)

    @property
    def running(self) -> int:
        return len(self.sessions)

    def store(self, session_id: str, log: bytes | None, video: bytes | None, downloads: Mapping[str, bytes]) -> None:
        files = {f"/logs/{session_id}.log": log, f"/video/{session_id}.mp4": video}
        files |= {f"/downloads/{session_id}/{name}": content for name, content in downloads.items()}
        self.files |= {path: content for path, content in files.items() if content is not None}

    def add_download(self, session_id: str, name: str, content: bytes) -> None:
        self.files[f"/download/{self.session(session_id).id}/{name}"] = content

    def add_session(self, owner: str | None = None, session_id: str | None = None, browser: str = "chrome") -> str:
        """A session that came by another way than the router."""
        with self.lock:
            stereotype = next((slot for slot in self._free_slots() if slot.get("browserName") == browser), {})
            version = self.browsers.get(browser, ["stable"])[0]
            return self._add(Session(session_id or uuid.uuid4().hex, owner, browser, version, {}, stereotype)).id

    def session(self, session_id: str) -> Session:
        """A live session, by its upstream or public ID."""
        [found] = self._matching(session_id)
        return found

    def drop_session(self, session_id: str) -> None:
        """Ends a session, by its upstream or public ID, without the router seeing it."""
        with self.lock:
            for session in self._matching(session_id):
                del self.sessions[session.id]
                self._store_files(session)
            self.lock.notify_all()

    def end_browser(self, session_id: str) -> None:
        """As when the last window closes: the driver forgets the session, but a hub holds its slot until a DELETE."""
        self.session(session_id).state = "ended"
        if self.kind == "driver":
            self.drop_session(session_id)

    def crash(self, session_id: str) -> None:
        """Every request then gets a bare 502. So does a DELETE, which frees the slot all the same."""
        self.session(session_id).state = "crashed"

    def status(self) -> Json:
        with self.lock:
            sessions, free = list(self.sessions.values()), self._free_slots()
        if self.kind == "driver":
            return {"value": {"ready": True}}
        if self.kind == "selenium-grid":
            used = [(session.stereotype, {"sessionId": session.id}) for session in sessions]
            pairs: list[tuple[Json, Json | None]] = [*used, *((stereotype, None) for stereotype in free)]
            slots = [{"session": held} | ({"stereotype": each} if each else {}) for each, held in pairs]
            node = {"availability": "UP", "maxSessions": len(self._all_slots()), "slots": slots}
            return {"value": {"ready": bool(free), "nodes": [node] if slots else []}}
        browsers: Json = {name: {version: {} for version in versions} for name, versions in self.browsers.items()}
        for session in sessions:
            users = browsers.setdefault(session.browser, {}).setdefault(session.version, {})
            entry = users.setdefault(session.owner or "unknown", {"count": 0, "sessions": []})
            entry["count"] += 1
            entry["sessions"].append({"id": session.id})
        counts = {"total": self.capacity, "used": len(sessions), "queued": self.queued, "pending": 0}
        return counts | {"browsers": browsers}

    def handle(self, exchange: Exchange) -> None:
        try:
            self._route(exchange)
        except Refusal as refusal:
            exchange.error(*refusal.args)

    def _route(self, exchange: Exchange) -> None:
        request = exchange.request
        path = request.path.removeprefix(self.base_path)
        webdriver = WEBDRIVER_PATH.fullmatch(path)
        origin = urlsplit(request.headers.get("Origin", "http://localhost")).hostname
        if not request.path.startswith(self.base_path):
            exchange.reply(404, "not found")
        elif self.kind == "driver" and origin not in ("localhost", "127.0.0.1", "::1"):
            exchange.reply(403, "the Origin is not local")
        elif path == "/ping":
            exchange.reply(200, {"uptime": "1s"})
        elif not self._admits(request):
            exchange.reply(401, "Unauthorized")
        elif path == "/status":
            exchange.reply(200, self.status())
        elif path == "/wd/hub/status":
            exchange.reply(200, {"value": {"ready": len(self.sessions) < self.capacity}})
        elif webdriver and webdriver[1] in PREFIXES[self.kind]:
            self._webdriver(exchange, *webdriver.groups())
        elif self.kind in NO_WAIT_HEADERS:
            self._beside_webdriver(exchange, path)
        else:
            exchange.error(404, "unknown command", path)

    # Who may call

    @property
    def _refuses_itself(self) -> bool:
        return self.kind == "selenwright" and bool(self.secret or self.credentials or self.token)

    def _admits(self, request: Request) -> bool:
        if self.secret and not (request.headers["X-Router-Secret"] == self.secret and self._caller(request)):
            return False
        if self._refuses_itself and request.is_upgrade and request.query.get("token"):
            return request.query["token"] == self.token
        accepted = [basic(*self.credentials)["Authorization"]] if self.credentials else []
        accepted += [f"Bearer {self.token}"] if self.token else []
        return not accepted or request.headers["Authorization"] in accepted

    def _caller(self, request: Request) -> str | None:
        return request.headers["X-Forwarded-User"]

    def _owned_session(self, exchange: Exchange, session_id: str) -> Session | None:
        """Answers the request itself if the session is unknown or another user's."""
        session, request = self.sessions.get(session_id), exchange.request
        if session is None:
            exchange.error(404, "invalid session id", f"no session {session_id}")
        elif self.secret and session.owner != self._caller(request) and request.headers["X-Admin"] != "true":
            exchange.reply(403, "Forbidden")
        else:
            session.last_used = time.monotonic()
            return session
        return None

    # Slots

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
        for image in self.images:
            if (image.name, image.version) == (session.browser, session.version):
                read = session.capabilities
                env = {
                    "TZ": read.get("timeZone", "UTC"),
                    "SCREEN_RESOLUTION": read.get("screenResolution", "1920x1080x24"),
                }
                env |= {
                    f"ENABLE_{key.upper()}": str(read.get(f"enable{key}", False)).lower() for key in ("VNC", "Video")
                }
                labels = ({"name": read["name"]} if "name" in read else {}) | read.get("labels", {})
                self.started.append(Start(image, env, labels, None, session.id))
        self.peak = max(self.peak, len(self.sessions))
        return session

    def _new_session(self, request: Request, choice: Choice) -> Session:
        return Session(uuid.uuid4().hex, self._caller(request), choice.browser, choice.version, choice.capabilities)

    def _claim_by_count(self, request: Request, choice: Choice) -> Claim:
        def claim() -> Session | None:
            is_full = self.kind != "driver" and len(self.sessions) - self.miscounted >= self.capacity
            return None if is_full else self._new_session(request, choice)

        return claim

    def _claim_by_stereotype(self, request: Request, candidates: list[Json]) -> Claim:
        def offers(slot: Json, wanted: Json) -> list[Json]:
            platform = {"platformName": wanted.get("platformName", "")}
            pairs = ((name, version) for name, versions in self.browsers.items() for version in versions)
            return [slot] if slot else [platform | {"browserName": n, "browserVersion": v} for n, v in pairs]

        def claim() -> Session | None:
            free = self._free_slots()
            for wanted in candidates:
                for slot in free[:1] if self.slots is None else free:
                    for offer in offers(slot, wanted):
                        if lookup.fits_stereotype(offer, wanted):
                            name = offer.get("browserName", "")
                            version = offer.get("browserVersion") or self.browsers.get(name, ["stable"])[0]
                            return Session(uuid.uuid4().hex, self._caller(request), name, version, wanted, slot)
            return None

        return claim

    def _start_session(self, exchange: Exchange, claim: Claim, session_id: str | None = None) -> Session | None:
        """Waits its turn. Gives None, and answers the request itself, if the caller leaves first."""

        def in_turn() -> Session | None:
            session = claim()
            ahead = self._waiting[: self._waiting.index(claim)]
            return None if session is None or any(earlier() for earlier in ahead) else session

        with self.lock:
            self._waiting.append(claim)
            try:
                session = in_turn()
                if not session and self.disable_queue:
                    raise Refusal(500, "unknown error", "queue is full")
                if not session and NO_WAIT_HEADERS.get(self.kind, "") in exchange.request.headers:
                    raise Refusal(500, "unknown error", "Too Many Requests")
                while not session and not exchange.peer_left:
                    self.lock.wait(POLL_INTERVAL)
                    session = None if exchange.peer_left else in_turn()
            finally:
                self._waiting.remove(claim)
            if session:
                session.id = session_id or session.id
                return self._add(session)
        if self.kind in NO_WAIT_HEADERS:
            # Go answers so for a handler that wrote nothing, and a caller that only half closed still reads it.
            exchange.reply(200)
        exchange.hang_up()
        return None

    def _end_when_idle(self, session: Session, timeout: float) -> None:
        if asked := re.fullmatch(r"(\d+)(ms|s|m|h)", session.capabilities.get("sessionTimeout", "")):
            timeout = min(int(asked[1]) * SECONDS[asked[2]], SECONDS["h"])
        with self.lock:
            while session.id in self.sessions and (left := session.last_used + timeout - time.monotonic()) > 0:
                self.lock.wait(left)
            self.drop_session(session.id)

    def _store_files(self, session: Session) -> None:
        for what, directory, suffix in ("Video", "video", "mp4"), ("Log", "logs", "log"):
            if session.capabilities.get(f"enable{what}"):
                name = session.capabilities.get(f"{what.lower()}Name") or f"{session.id}.{suffix}"
                self.files[f"/{directory}/{name}"] = f"{what.lower()} of {session.id}".encode()

    # WebDriver

    def _links(self, host: str, session_id: str) -> Json:
        session = f"ws://{host}/session/{session_id}"
        if self.kind == "driver":
            return {"webSocketUrl": session}
        if self.kind == "selenium-grid":
            return {"webSocketUrl": f"{session}/se/bidi", "se:cdp": f"{session}/se/cdp", "se:vnc": f"{session}/se/vnc"}
        return {
            "webSocketUrl": f"ws://localhost:9/session/{session_id}",
            "se:cdp": f"ws://{host}/devtools/{session_id}/",
        }

    def _create(self, exchange: Exchange) -> None:
        request = exchange.request
        if self.kind == "selenium-grid":
            claim = self._claim_by_stereotype(request, lookup.w3c_candidates(request.body))
        elif self.kind == "driver":
            claim = self._claim_by_count(request, lookup.for_driver(request.body, self.browsers, self.platform))
        else:
            claim = self._claim_by_count(request, lookup.for_selenoid(request.body, self.browsers))
        if not (session := self._start_session(exchange, claim)):
            return
        if self.idle_timeout and not self._refuses_itself:
            threading.Thread(target=self._end_when_idle, args=(session, self.idle_timeout), daemon=True).start()
        granted = {"browserName": session.browser, "browserVersion": session.version}
        granted |= self._links(request.headers["Host"], session.id)
        if not lookup.wants_bidi(request.body):
            del granted["webSocketUrl"]
        reply = {"value": {"sessionId": session.id, "capabilities": granted | self.reply_capabilities}}
        is_grid = self.kind == "selenium-grid"
        text = json.dumps(reply, indent=2).replace("/", r"\u002f") if is_grid else json.dumps(reply)
        exchange.reply(200, text, {"Content-Type": "application/json; charset=utf-8"})

    def _webdriver(self, exchange: Exchange, prefix: str, session_id: str | None, command: str | None) -> None:
        request = exchange.request
        is_quit = request.method == "DELETE" and not command
        if session_id is None:
            self._create(exchange)
        elif is_quit and self.kind == "driver":
            # chromedriver answers so for an unknown session too.
            self.drop_session(session_id)
            exchange.reply(200, {"value": None})
        elif not (session := self._owned_session(exchange, session_id)):
            return
        elif is_quit:
            self._quit(exchange, session)
        elif self._refuses_itself and SELF_CALLS.fullmatch(command or ""):
            exchange.reply(401, "Unauthorized")
        elif session.state == "crashed":
            exchange.reply(502)
        elif session.state == "ended":
            exchange.error(404, "invalid session id", "invalid session id")
        elif request.is_upgrade and self.kind == "selenium-grid" and prefix:
            exchange.reply(400, "Bad Request")
        elif request.is_upgrade:
            exchange.echo_websocket()
        else:
            self._command(exchange, session, f"{request.method} {command or ''}")

    def _quit(self, exchange: Exchange, session: Session) -> None:
        self.drop_session(session.id)
        if session.tunnel:
            self.miscounted += 1
            session.tunnel.cut()
        elif session.state != "crashed":
            return exchange.reply(200, {"value": None})
        exchange.reply(502)

    def _command(self, exchange: Exchange, session: Session, command: str) -> None:
        request = exchange.request
        if command == "POST /se/file" and self.kind == "driver":
            exchange.error(404, "unknown command", f"unknown command: {request.path}")
        elif command.rstrip("/") == "DELETE ":
            # Only the driver takes a quit with a trailing slash for one.
            self.end_browser(session.id)
            exchange.reply(200, {"value": None})
        elif command == "POST /window/new":
            session.windows += 1
            exchange.reply(200, {"value": {"handle": f"window-{session.windows - 1}", "type": "tab"}})
        elif command in ("GET /window/handles", "DELETE /window"):
            session.windows -= command == "DELETE /window"
            if not session.windows:
                self.end_browser(session.id)
            exchange.reply(200, {"value": [f"window-{number}" for number in range(session.windows)]})
        else:
            exchange.reply(200, {"value": {"method": request.method, "target": request.target}})

    # Selenwright's and Selenoid's other routes

    def _beside_webdriver(self, exchange: Exchange, path: str) -> None:
        request = exchange.request
        side = LIVE_SIDE_PATH.fullmatch(path)
        if path.startswith("/playwright/session/") and self.kind == "selenwright":
            self._end_playwright(exchange, path.removeprefix("/playwright/session/"))
        elif path.startswith("/playwright/") and self.kind == "selenwright":
            self._playwright(exchange, [unquote(segment) for segment in path.split("/")[2:]])
        elif side and side[1] == "logs" and not request.is_upgrade and self._is_stored_log(request, side[2]):
            serve_file(exchange, self.files, path)
        elif side:
            if session := self._owned_session(exchange, side[2]):
                self._live_side_route(exchange, side[1], path, session)
        elif path.startswith(("/video/", "/logs/")):
            serve_file(exchange, self.files, path)
        elif path.startswith(("/downloads/", "/history/settings")):
            exchange.reply(200, {"path": path})
        else:
            exchange.reply(200, "You are using Selenwright!")

    def _is_stored_log(self, request: Request, name: str) -> bool:
        return "json" in request.query or name not in self.sessions

    def _playwright(self, exchange: Exchange, segments: list[str]) -> None:
        request = exchange.request
        external_id = request.headers["X-Selenwright-External-Session-ID"]
        if len(segments) != 2 or not request.is_upgrade:
            return exchange.reply(400, "Bad Request")
        if external_id and not re.fullmatch(r"[a-zA-Z0-9_-]{1,128}", external_id):
            return exchange.reply(400, "invalid external session ID")
        choice = lookup.for_playwright(segments[0], segments[1], request.query, self.browsers)
        if session := self._start_session(exchange, self._claim_by_count(request, choice), external_id):
            session.tunnel = exchange
            try:
                exchange.echo_websocket()
            finally:
                self.drop_session(session.id)

    def _end_playwright(self, exchange: Exchange, session_id: str) -> None:
        if exchange.request.method != "DELETE":
            exchange.reply(405, "Method not allowed")
        elif session_id not in self.sessions:
            exchange.reply(404, "Session not found")
        elif session := self._owned_session(exchange, session_id):
            if not session.tunnel:
                return exchange.reply(400, "Not a Playwright session")
            self.drop_session(session_id)
            session.tunnel.cut()
            exchange.send_head(204, {})

    def _live_side_route(self, exchange: Exchange, route: str, path: str, session: Session) -> None:
        request = exchange.request
        if session.state == "crashed":
            exchange.reply(502)
        elif route == "download":
            serve_file(exchange, self.files, path)
        elif route == "clipboard":
            if request.method == "POST":
                session.clipboard = request.body
            exchange.reply(200, session.clipboard)
        elif not request.is_upgrade:
            exchange.reply(400, "Bad Request")
        elif self.kind == "selenoid" and route in ("vnc", "logs") and not request.headers["Origin"]:
            exchange.reply(403)
        else:
            exchange.echo_websocket()
