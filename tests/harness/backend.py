"""A stand-in for each kind of pool, with the paths, formats and strictness of the real one.

tests/selenwright/test_stand_in_*.py hold it to the real Selenwright.
"""

import base64
import io
import json
import re
import ssl
import zipfile
from collections.abc import Collection, Mapping, Sequence
from typing import Any
from urllib.parse import urlsplit

from . import container_driver, go_duration, lookup, selenoid_lookup
from .configs import Json
from .container_pool import LONGEST_IDLE, NO_WAIT_HEADERS, ContainerPool
from .images import Image
from .lookup import Browsers, Refusal
from .pool_access import Caller
from .selenoid_lookup import Panic
from .server import Exchange, Request
from .slots import Claim, Session

KINDS = ("selenwright", "selenoid", "selenium-grid", "driver")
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
# Only a pattern with this word in it selects these reads, as the router makes them in its own time.
CONFIG = r"^GET (?!\S*/session/)\S*/config$"

WEBDRIVER_PATH = re.compile(r"(/wd/hub|)/session(?:/([^/]+)(/.*)?)?")


class Backend(ContainerPool):
    """A command answers `{"value": {"method", "target"}}`, apart from those that open, list and close windows. A
    WebSocket echoes. /video, /logs, /download and /downloads serve `files` by path, and a session with `enableVideo`
    or `enableLog` adds its own when it ends. `queued` creates wait for a slot, in order. `started` lists the
    containers of a Selenwright or a Selenoid, whether or not a session came of them.

    browsers            Exact names, each with its versions, the default first. Each serves both protocols, and its
                        /vnc and live /logs always echo, which is more than a real image does.
    images              In place of `browsers`: images as a real Selenwright has them.
    platform            The one `platformName` that a driver takes.
    slots               A Grid's stereotypes, one for each slot. Assign to it at any time; `[]` is a Grid without
                        nodes. By default it has `capacity` slots that show no stereotype and run any of `browsers`.
    secret              Turns on trusted-proxy mode; `credentials` Basic auth; `token` Bearer auth.
    idle_timeout        Seconds after which a silent session ends. With None, none does. A Selenwright with auth on
                        manages to end only Playwright's.
    file_upload         Selenwright's -enable-file-upload.
    largest_create      Its -max-create-body-bytes.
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
        images: Sequence[Image] | None = None,
        platform: str = "linux",
        slots: Sequence[Json] | None = None,
        idle_timeout: float | None = None,
        file_upload: bool = False,
        largest_create: int | None = None,
        reply_capabilities: Mapping[str, Any] | None = None,
        base_path: str = "",
        host: str = "127.0.0.1",
        port: int = 0,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        assert kind in KINDS
        self.kind = kind
        self.disable_queue = disable_queue
        self.secret = secret
        self.credentials = credentials
        self.token = token
        self.browsers = browsers if isinstance(browsers, Mapping) else {name: ["stable"] for name in browsers}
        self.images = images
        self.platform = platform
        self.idle_timeout = idle_timeout
        self.file_upload = file_upload
        self.largest_create = largest_create
        self.reply_capabilities = dict(reply_capabilities or {})
        self.base_path = base_path
        super().__init__(capacity, slots, host, port, tls)

    @property
    def url(self) -> str:
        return super().url + self.base_path

    def add_session(self, owner: str | None = None, session_id: str | None = None, browser: str = "chrome") -> str:
        """A session that came by another way than the router."""
        with self.lock:
            stereotype = next((slot for slot in self._free_slots() if slot.get("browserName") == browser), {})
            session = Session(owner, browser, self.browsers.get(browser, ["stable"])[0], {}, stereotype)
            session.id = session_id or session.id
            return self._add(session).id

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
        browsers: Json = {}
        for image in self._images("webdriver"):
            browsers.setdefault(image.name, {})[image.version] = {}
        for session in sessions:
            # Under the version that was asked for, which may be a prefix or nothing.
            version = session.capabilities.get("version", "") if session.container else session.version
            users = browsers.setdefault(session.browser, {}).setdefault(version, {})
            entry = users.setdefault(session.owner or "unknown", {"count": 0, "sessions": []})
            entry["count"] += 1
            entry["sessions"].append({"id": session.id, "vnc": "enableVNC" in session.capabilities})
        counts = {"total": self.capacity, "used": len(sessions), "queued": self.queued, "pending": self.pending}
        return counts | {"browsers": browsers}

    def handle(self, exchange: Exchange) -> None:
        try:
            self._route(exchange)
        except Refusal as refusal:
            exchange.error(*refusal.args)
        except Panic:
            exchange.hang_up()

    def _selects(self, pattern: str, request: Request) -> bool:
        return request.matches(pattern) and ("config" in pattern or not request.matches(CONFIG))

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
        elif not (caller := self._caller(request, path)):
            exchange.reply(401, "Unauthorized")
        elif path == "/status":
            exchange.reply(200, self.status())
        elif path == "/wd/hub/status":
            exchange.reply(200, {"value": {"ready": len(self.sessions) < self.capacity}})
        elif webdriver and webdriver[1] in PREFIXES[self.kind]:
            self._webdriver(exchange, caller, *webdriver.groups())
        elif self.kind in NO_WAIT_HEADERS:
            self._beside_webdriver(exchange, caller, path)
        else:
            exchange.error(404, "unknown command", path)

    def _claim_by_stereotype(self, caller: Caller, candidates: list[Json]) -> Claim:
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
                            return Session(caller.name, name, version, wanted, slot)
            return None

        return claim

    def _links(self, host: str, session: Session) -> Json:
        own = f"ws://{host}/session/{session.id}"
        if self.kind == "driver":
            return {"webSocketUrl": own}
        if self.kind == "selenium-grid":
            return {"webSocketUrl": f"{own}/se/bidi", "se:cdp": f"{own}/se/cdp", "se:vnc": f"{own}/se/vnc"}
        return {"se:cdp": f"ws://{host}/devtools/{session.id}/", "se:cdpVersion": session.version}

    def _create(self, exchange: Exchange, caller: Caller) -> None:
        request = exchange.request
        granted: Json = {}

        def prepare(session: Session) -> None:
            if self.largest_create and len(request.body) > self.largest_create:
                raise lookup.invalid("the body is too large")
            found = selenoid_lookup.for_create(request.body, self._images("webdriver"), self._check_for(caller))
            container = self._fill_in(session, *found, "webdriver")
            if container.image.protocol != "webdriver":
                raise Panic
            body = selenoid_lookup.body_for_driver(json.loads(request.body.decode(errors="replace")))
            container.body = body
            granted.update(container_driver.granted(container.image, body, session.id))
            container.session_id = session.id

        if self.kind == "selenium-grid":
            claim = self._claim_by_stereotype(caller, lookup.w3c_candidates(request.body))
            session = self._start_session(exchange, claim)
        elif self.kind == "driver":
            choice = lookup.for_driver(request.body, self.browsers, self.platform)
            wanted = Session(caller.name, choice.browser, choice.version, choice.capabilities)
            session = self._start_session(exchange, self._claim_by_count(wanted))
        else:
            session = self._start_container(exchange, caller, prepare)
        if not session:
            return self._part_from_leaver(exchange)
        # Selenwright ends an idle session by calling itself, without credentials.
        if self.idle_timeout and not (self.kind == "selenwright" and (self.secret or self.credentials or self.token)):
            asked = go_duration.parse(session.capabilities.get("sessionTimeout", ""))
            self._end_when_idle(session, self.idle_timeout if asked is None else min(asked, LONGEST_IDLE))
        granted |= {"browserName": session.browser, "browserVersion": session.version}
        granted |= self._links(request.headers["Host"], session)
        if not session.container and not lookup.wants_bidi(request.body):
            del granted["webSocketUrl"]
        reply = {"value": {"sessionId": session.id, "capabilities": granted | self.reply_capabilities}}
        is_grid = self.kind == "selenium-grid"
        text = json.dumps(reply, indent=2).replace("/", r"\u002f") if is_grid else json.dumps(reply)
        exchange.reply(200, text, {"Content-Type": "application/json; charset=utf-8"})

    def _webdriver(
        self, exchange: Exchange, caller: Caller, prefix: str, session_id: str | None, command: str | None
    ) -> None:
        request = exchange.request
        is_quit = request.method == "DELETE" and not command
        if session_id is None and request.method != "POST" and self.kind in NO_WAIT_HEADERS:
            exchange.reply(405, "Method not allowed")
        elif session_id is None:
            self._create(exchange, caller)
        elif is_quit and self.kind == "driver":
            # chromedriver answers so for an unknown session too.
            self.drop_session(session_id)
            exchange.reply(200, {"value": None})
        elif not (session := self._owned_session(exchange, caller, session_id)):
            return
        elif is_quit:
            self._quit(exchange, session)
        elif self.kind == "selenwright" and command and self._is_self_call(command):
            self._call_self(exchange, caller, session, command)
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

    def _is_self_call(self, command: str) -> bool:
        return command.startswith("/aerokube/") or (command == "/file" and self.file_upload)

    def _call_self(self, exchange: Exchange, caller: Caller, session: Session, command: str) -> None:
        """The call keeps its Authorization, but loses the headers of trusted-proxy mode."""
        if self.secret:
            exchange.reply(401, "Unauthorized")
        elif command == "/file":
            [name] = zipfile.ZipFile(io.BytesIO(base64.b64decode(exchange.request.json["file"]))).namelist()
            exchange.reply(200, {"value": f"/tmp/{session.id}/{name}"})
        else:
            route, _, rest = command.removeprefix("/aerokube/").partition("/")
            self._beside_webdriver(exchange, caller, f"/{route}/{session.id}/{rest}".rstrip("/"))

    def _quit(self, exchange: Exchange, session: Session) -> None:
        self.drop_session(session.id)
        if session.tunnel:
            self.miscounted += 1
            session.tunnel.cut()
            exchange.error(404, "invalid session id", "the container has no driver")
        elif session.state == "crashed":
            exchange.reply(502)
        else:
            exchange.reply(200, {"value": None})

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
            is_renamed = self.kind in NO_WAIT_HEADERS and command.endswith("/se/file")
            target = request.target.replace("/se/file", "/file") if is_renamed else request.target
            exchange.reply(200, {"value": {"method": request.method, "target": target}})
