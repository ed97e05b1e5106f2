"""A stand-in for each kind of pool, with the paths, formats and quirks of the real one."""

import json
import re
import ssl
import uuid
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from .client import basic
from .configs import Json
from .server import Exchange, Request, Server

KINDS = ("selenwright", "selenoid", "selenium-grid", "driver")
NO_WAIT_HEADERS = {"selenwright": "X-Selenwright-No-Wait", "selenoid": "X-Selenoid-No-Wait"}
PREFIXES = {"selenwright": ["/wd/hub"], "selenoid": ["/wd/hub"], "selenium-grid": ["/wd/hub", ""], "driver": [""]}

# Patterns for `intercept` and `requests`.
CREATE = r"^POST \S*/session$"
COMMAND = r"/session/[^/]+/"
QUIT = r"^DELETE \S*/session/[^/]+$"
STATUS = r"^GET \S*/status$"
PLAYWRIGHT = r"^GET \S*/playwright/"

WEBDRIVER_PATH = re.compile(r"(/wd/hub|)/session(?:/([^/]+)(/.*)?)?")
LIVE_SIDE_PATH = re.compile(r"/(vnc|devtools|logs|download|clipboard)/([^/]+)(/.*)?")


@dataclass
class Session:
    id: str
    owner: str | None
    browser: str = "chrome"
    clipboard: bytes = b""


def _requested(body: Json) -> Json:
    w3c = body.get("capabilities") or {}
    merged = (w3c.get("alwaysMatch") or {}) | (w3c.get("firstMatch") or [{}])[0]
    return dict(merged or body.get("desiredCapabilities") or {})


class Backend(Server):
    """`sessions` maps the live upstream IDs to sessions, `peak` is their highest count and `created` lists all IDs.

    A command answers `{"value": {"method", "target"}}`, a WebSocket echoes, and /video and /download serve `files`
    by path. `secret` turns on trusted-proxy mode, `credentials` Basic auth, and `browsers` limits what it has.
    `reply_capabilities` are added to each create's reply.
    """

    def __init__(
        self,
        kind: str = "selenwright",
        *,
        capacity: int = 1000,
        disable_queue: bool = False,
        secret: str | None = None,
        credentials: tuple[str, str] | None = None,
        browsers: Collection[str] | None = None,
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
        self.browsers = browsers
        self.reply_capabilities = dict(reply_capabilities or {})
        self.base_path = base_path
        self.sessions: dict[str, Session] = {}
        self.created: list[str] = []
        self.peak = 0
        self.queued = 0
        self.files: dict[str, bytes] = {}
        super().__init__(host, port, tls)

    @property
    def url(self) -> str:
        return super().url + self.base_path

    def add_session(self, owner: str | None = None, session_id: str | None = None, browser: str = "chrome") -> str:
        """Called by a test, this is a session that came by another way than the router."""
        session = Session(session_id or uuid.uuid4().hex, owner, browser)
        with self.lock:
            self.sessions[session.id] = session
            self.created.append(session.id)
            self.peak = max(self.peak, len(self.sessions))
        return session.id

    def drop_session(self, session_id: str) -> None:
        """Ends a session, by its upstream or public ID, without the router seeing it."""
        with self.lock:
            for known in [known for known in self.sessions if session_id.endswith(known)]:
                del self.sessions[known]
            self.lock.notify_all()

    def status(self) -> Json:
        with self.lock:
            sessions = list(self.sessions.values())
        if self.kind == "driver":
            return {"value": {"ready": True}}
        free = self.capacity - len(sessions)
        if self.kind == "selenium-grid":
            slots: list[Json] = [{"session": {"sessionId": session.id}} for session in sessions]
            slots += [{"session": None}] * free
            node = {"availability": "UP", "maxSessions": self.capacity, "slots": slots}
            return {"value": {"ready": free > 0, "nodes": [node]}}
        browsers: Json = {"chrome": {"stable": {}}}
        for session in sessions:
            users = browsers.setdefault(session.browser, {"stable": {}})["stable"]
            entry = users.setdefault(session.owner or "unknown", {"count": 0, "sessions": []})
            entry["count"] += 1
            entry["sessions"].append({"id": session.id})
        return {
            "total": self.capacity,
            "used": len(sessions),
            "queued": self.queued,
            "pending": 0,
            "browsers": browsers,
        }

    def handle(self, exchange: Exchange) -> None:
        request = exchange.request
        path = request.path.removeprefix(self.base_path)
        webdriver = WEBDRIVER_PATH.fullmatch(path)
        if not request.path.startswith(self.base_path):
            exchange.reply(404, "not found")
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

    def _admits(self, request: Request) -> bool:
        if self.credentials and request.headers["Authorization"] != basic(*self.credentials)["Authorization"]:
            return False
        return not self.secret or (request.headers["X-Router-Secret"] == self.secret and bool(self._caller(request)))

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
            return session
        return None

    def _start_session(self, exchange: Exchange, browser: str, session_id: str | None = None) -> str | None:
        """Waits for room, or answers the request itself with a refusal."""
        if self.browsers is not None and browser not in self.browsers:
            exchange.error(400, "invalid argument", "Requested environment is not available")
            return None
        with self.lock:
            if self.kind != "driver" and len(self.sessions) >= self.capacity:
                if self.disable_queue or NO_WAIT_HEADERS.get(self.kind, "") in exchange.request.headers:
                    exchange.error(500, "unknown error", "queue is full" if self.disable_queue else "Too Many Requests")
                    return None
                self.queued += 1
                self.lock.wait_for(lambda: len(self.sessions) < self.capacity)
                self.queued -= 1
            return self.add_session(self._caller(exchange.request), session_id, browser)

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
        wanted = _requested(exchange.request.json)
        browser = wanted.get("browserName") or "chrome"
        if session_id := self._start_session(exchange, browser):
            granted = {"browserName": browser} | self._links(exchange.request.headers["Host"], session_id)
            if not wanted.get("webSocketUrl"):
                del granted["webSocketUrl"]
            reply = {"value": {"sessionId": session_id, "capabilities": granted | self.reply_capabilities}}
            text = (
                json.dumps(reply, indent=2).replace("/", r"\u002f")
                if self.kind == "selenium-grid"
                else json.dumps(reply)
            )
            exchange.reply(200, text, {"Content-Type": "application/json; charset=utf-8"})

    def _webdriver(self, exchange: Exchange, prefix: str, session_id: str | None, command: str | None) -> None:
        request = exchange.request
        if session_id is None:
            self._create(exchange)
        elif not self._owned_session(exchange, session_id):
            return
        elif request.is_upgrade and self.kind == "selenium-grid" and prefix:
            exchange.reply(400, "Bad Request")
        elif request.is_upgrade:
            exchange.echo_websocket()
        elif request.method == "DELETE" and not command:
            self.drop_session(session_id)
            exchange.reply(200, {"value": None})
        else:
            exchange.reply(200, {"value": {"method": request.method, "target": request.target}})

    def _beside_webdriver(self, exchange: Exchange, path: str) -> None:
        if path.startswith("/playwright/") and exchange.request.is_upgrade:
            self._playwright(exchange, browser=path.split("/")[2])
        elif side := LIVE_SIDE_PATH.fullmatch(path):
            if session := self._owned_session(exchange, side[2]):
                self._live_side_route(exchange, side[1], path, session)
        elif path.startswith("/video/"):
            self._file(exchange, path)
        elif path.startswith(("/downloads/", "/history/settings")):
            exchange.reply(200, {"path": path})
        else:
            exchange.reply(200, "You are using Selenwright!")

    def _playwright(self, exchange: Exchange, browser: str) -> None:
        external_id = exchange.request.headers["X-Selenwright-External-Session-ID"]
        if external_id and not re.fullmatch(r"[a-zA-Z0-9_-]{1,128}", external_id):
            exchange.reply(400, "invalid external session ID")
        elif session_id := self._start_session(exchange, browser, external_id):
            try:
                exchange.echo_websocket()
            finally:
                self.drop_session(session_id)

    def _live_side_route(self, exchange: Exchange, route: str, path: str, session: Session) -> None:
        request = exchange.request
        if route == "download":
            self._file(exchange, path)
        elif route == "clipboard":
            if request.method == "POST":
                session.clipboard = request.body
            exchange.reply(200, session.clipboard)
        elif request.is_upgrade:
            exchange.echo_websocket()
        else:
            exchange.reply(400, "Bad Request")

    def _file(self, exchange: Exchange, path: str) -> None:
        content = self.files.get(path)
        headers = {"Content-Type": "video/mp4" if path.endswith(".mp4") else "application/octet-stream"}
        if content is None:
            exchange.reply(404, "not found")
        elif exchange.request.method == "DELETE":
            del self.files[path]
            exchange.reply(200)
        elif span := re.fullmatch(r"bytes=(\d+)-(\d*)", exchange.request.headers.get("Range", "")):
            first, last = int(span[1]), int(span[2] or len(content) - 1)
            exchange.reply(
                206, content[first : last + 1], headers | {"Content-Range": f"bytes {first}-{last}/{len(content)}"}
            )
        else:
            exchange.reply(200, content, headers)
