"""The part of the stand-in that Selenwright and Selenoid need: containers, and the routes beside WebDriver."""

import re
import ssl
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from urllib.parse import unquote

from websockets.frames import Frame, Opcode

from . import lookup, pool_access, selenoid_lookup, selenwright_settings, stored_files
from .configs import Json
from .images import Image, Start
from .lookup import Browsers, Refusal
from .pool_access import Caller
from .selenoid_lookup import Check, Panic
from .server import Exchange, Request
from .slots import Claim, Session, Slots
from .wait import POLL_INTERVAL

NO_WAIT_HEADERS = {"selenwright": "X-Selenwright-No-Wait", "selenoid": "X-Selenoid-No-Wait"}
LIVE_SIDE_PATH = re.compile(r"/(vnc|devtools|logs|download|clipboard)/([^/]+)(/.*)?")
STORED_PATH = re.compile(r"(/video/|/downloads/|/logs/(?=$|.*\.log$)).*")
LONGEST_IDLE = 3600


class ContainerPool(Slots):
    """`Backend` sets these, and says what they mean."""

    kind: str
    disable_queue: bool
    secret: str | None
    credentials: tuple[str, str] | None
    token: str | None
    browsers: Browsers
    images: Sequence[Image] | None
    idle_timeout: float | None

    def __init__(
        self, capacity: int, slots: Sequence[Json] | None, host: str, port: int, tls: ssl.SSLContext | None
    ) -> None:
        self.started: list[Start] = []
        # Slots that were released twice, as Selenwright does on a WebDriver DELETE of a Playwright session.
        self.miscounted = 0
        # Slots that a panic has kept for good.
        self.pending = 0
        self.files: dict[str, bytes] = {}
        self.history_settings: Json = dict(selenwright_settings.DEFAULT_HISTORY)
        self._history: dict[str, Json] = {}
        self._lost_containers = 0
        super().__init__(capacity, slots, host, port, tls)

    @property
    def running(self) -> int:
        return len(self.sessions) + self._lost_containers

    def add_download(self, session_id: str, name: str, content: bytes) -> None:
        self.files[f"/download/{self.session(session_id).id}/{name}"] = content

    def store(self, session_id: str, log: bytes | None, video: bytes | None, downloads: Mapping[str, bytes]) -> None:
        files = {f"/logs/{session_id}.log": log, f"/video/{session_id}.mp4": video}
        files |= {f"/downloads/{session_id}/{name}": content for name, content in downloads.items()}
        self.files |= {path: content for path, content in files.items() if content is not None}

    # Who may call

    def _caller(self, request: Request, path: str) -> Caller | None:
        if self.kind == "selenwright":
            return pool_access.at_selenwright(request, path, self.secret, self.credentials, self.token)
        return pool_access.at_another_kind(request, self.secret, self.credentials, self.token)

    def _is_anothers(self, caller: Caller, session_id: str) -> bool:
        session = self.sessions.get(session_id)
        if not self.secret or not session or caller.is_admin:
            return False
        return session.owner != caller.name and not session.groups & caller.groups

    def _owned_session(self, exchange: Exchange, caller: Caller, session_id: str) -> Session | None:
        """Answers the request itself if the session is unknown or another user's."""
        if not (session := self.sessions.get(session_id)):
            exchange.error(404, "invalid session id", f"no session {session_id}")
        elif self._is_anothers(caller, session_id):
            exchange.reply(403, "Forbidden")
        else:
            session.touch()
            return session
        return None

    # Slots

    def _refuse_to_hold(self, exchange: Exchange) -> None:
        if NO_WAIT_HEADERS.get(self.kind, "") in exchange.request.headers:
            raise Refusal(500, "unknown error", "Too Many Requests")
        if self.disable_queue:
            raise Refusal(500, "unknown error", "queue is full")

    def _sees_leaving(self, exchange: Exchange) -> bool:
        # Go watches a connection only once the request's body has been read.
        return self.kind != "selenwright" or not exchange.request.body

    def _claim_by_count(self, session: Session) -> Claim:
        def claim() -> Session | None:
            is_full = self.kind != "driver" and len(self.sessions) + self.pending - self.miscounted >= self.capacity
            return None if is_full else session

        return claim

    def _part_from_leaver(self, exchange: Exchange) -> None:
        if self.kind in NO_WAIT_HEADERS:
            # Go answers so for a handler that wrote nothing, and a caller that only half closed still reads it.
            exchange.reply(200)
        exchange.hang_up()

    # Containers

    def _images(self, protocol: str) -> Sequence[Image]:
        """Those among which a request in this protocol finds its own."""
        if self.images is not None:
            return self.images
        return [Image(name, version, protocol) for name, versions in self.browsers.items() for version in versions]

    def _check_for(self, caller: Caller) -> Check:
        if self.kind != "selenwright":
            return lambda capabilities: None
        return lambda capabilities: selenoid_lookup.sanitize(capabilities, caller.is_admin)

    def _start_container(
        self, exchange: Exchange, caller: Caller, prepare: Callable[[Session], None], session_id: str | None = None
    ) -> Session | None:
        """`prepare` fills the session in or raises. A request is read only once it has a slot, so a failure waits."""
        session = Session(caller.name, groups=caller.groups)
        claim = self._claim_by_count(session)
        try:
            prepare(session)
        except (Refusal, Panic) as failure:
            with self.lock:
                self._wait_for_turn(exchange, claim)
                self.started += [session.container] if session.container else []
                if isinstance(failure, Panic):
                    self.pending += 1
                    self._lost_containers += bool(session.container)
            raise
        assert session.container
        started = self._start_session(exchange, claim, session_id)
        if not started and not self._sees_leaving(exchange):
            # The container starts, and is removed before its driver is asked.
            self.started.append(replace(session.container, body=None, session_id=None))
        return started

    def _add(self, session: Session) -> Session:
        self.started += [session.container] if session.container else []
        return super()._add(session)

    def _fill_in(self, session: Session, image: Image, capabilities: Json, protocol: str) -> Start:
        session.browser, session.version, session.capabilities = image.name, image.version, capabilities
        session.keeps_history = self.history_settings["enabled"]
        session.container = selenoid_lookup.container(image, capabilities, protocol)
        return session.container

    def _ended(self, session: Session) -> None:
        stored = {}
        for what, directory, suffix in ("Video", "video", "mp4"), ("Log", "logs", "log"):
            if session.capabilities.get(f"enable{what}") or (what == "Log" and session.keeps_history):
                name = session.capabilities.get(f"{what.lower()}Name") or f"{session.id}.{suffix}"
                stored[f"/{directory}/{name}"] = f"{what.lower()} of {session.id}".encode()
        if session.keeps_history and session.container:
            for name in stored_files.names(self.files, f"/download/{session.id}/"):
                stored[f"/downloads/{session.id}/{name}"] = self.files[f"/download/{session.id}/{name}"]
            known = {"sessionId": session.id, "browser": session.browser.lower()}
            known["browserVersion"] = session.capabilities.get("version", "")
            known["protocol"] = session.container.image.protocol
            # It loses track of a file that the session named.
            self._history |= {path: known for path in stored if session.id in path}
        self.files |= stored

    # Routes

    def _beside_webdriver(self, exchange: Exchange, caller: Caller, path: str) -> None:
        is_selenwright = self.kind == "selenwright"
        side, stored = LIVE_SIDE_PATH.fullmatch(path), STORED_PATH.fullmatch(path)
        if path.startswith("/playwright/session/") and is_selenwright:
            self._end_playwright(exchange, caller, path.removeprefix("/playwright/session/"))
        elif (
            (path == "/config" or path.startswith("/playwright/"))
            and is_selenwright
            and exchange.request.method != "GET"
        ):
            exchange.reply(405, "Method not allowed")
        elif path.startswith("/playwright/") and is_selenwright:
            self._playwright(exchange, caller, [unquote(segment) for segment in path.split("/")[2:]])
        elif path == "/config" and is_selenwright:
            images = self.images or [*self._images("webdriver"), *self._images("playwright")]
            idle_timeout = self.idle_timeout or LONGEST_IDLE
            exchange.reply(200, selenwright_settings.config(images, self.capacity, idle_timeout, self.disable_queue))
        elif f"{path}/".startswith("/history/settings/") and is_selenwright:
            selenwright_settings.serve_history(exchange, self.history_settings, path)
        elif stored and (is_selenwright or stored[1] != "/downloads/"):
            self._stored_route(exchange, stored[1], path)
        elif side and side[1] in ("vnc", "logs"):
            self._stream(exchange, caller, side[1], side[2])
        elif side:
            if session := self._owned_session(exchange, caller, side[2]):
                self._live_side_route(exchange, side[1], path, session)
        else:
            exchange.reply(200, f"You are using {self.kind.title()}!")

    def _playwright(self, exchange: Exchange, caller: Caller, segments: list[str]) -> None:
        request = exchange.request
        external_id = request.headers["X-Selenwright-External-Session-ID"]
        if len(segments) != 2 or not all(segments) or not request.is_upgrade:
            return exchange.reply(400, "Bad Request")

        def prepare(session: Session) -> None:
            query, images = request.target.partition("?")[2], self._images("playwright")
            found = selenoid_lookup.for_playwright(segments[0], segments[1], query, images, self._check_for(caller))
            if self._fill_in(session, *found, "playwright").image.protocol != "playwright":
                raise Refusal(500, "session not created", "the image does not speak Playwright")
            if external_id and (
                external_id in self.sessions or not re.fullmatch(r"[\w-]{1,128}", external_id, re.ASCII)
            ):
                raise lookup.invalid("the external session ID is malformed or in use")
            session.tunnel = exchange

        if not (session := self._start_container(exchange, caller, prepare, external_id)):
            return self._part_from_leaver(exchange)
        if self.idle_timeout:
            self._end_when_idle(session, self.idle_timeout)
        try:
            exchange.echo_websocket(session.touch)
        finally:
            self.drop_session(session.id)

    def _end_playwright(self, exchange: Exchange, caller: Caller, session_id: str) -> None:
        if exchange.request.method != "DELETE":
            exchange.reply(405, "Method not allowed")
        elif session_id not in self.sessions:
            exchange.reply(404, "Session not found")
        elif session := self._owned_session(exchange, caller, session_id):
            if not session.tunnel:
                return exchange.reply(400, "Not a Playwright session")
            self.drop_session(session_id)
            session.tunnel.cut()
            exchange.send_head(204, {})

    def _stored_route(self, exchange: Exchange, folder: str, path: str) -> None:
        request = exchange.request
        if request.method == "DELETE" and folder != "/downloads/":
            stored_files.serve_file(exchange, self.files, path)
        elif "json" not in request.query:
            stored_files.serve_folder(exchange, self.files, path)
        elif self.kind == "selenwright":
            exchange.reply(200, stored_files.listing(self.files, folder, self._history))
        else:
            exchange.reply(200, stored_files.names(self.files, folder))

    def _stream(self, exchange: Exchange, caller: Caller, route: str, session_id: str) -> None:
        """/vnc and the live /logs take the upgrade first, and close it if they then have nothing to show."""
        request, session = exchange.request, self.sessions.get(session_id)
        if self._is_anothers(caller, session_id):
            exchange.reply(403, "Forbidden")
        elif not request.is_upgrade:
            exchange.reply(400, "Bad Request")
        elif self.kind == "selenoid" and not request.headers["Origin"]:
            exchange.reply(403)
        elif not session or (self.images and route == "vnc" and "enableVNC" not in session.capabilities):
            exchange.accept_websocket()
        elif self.images and route == "logs":
            exchange.accept_websocket()
            exchange.send(Frame(Opcode.BINARY, f"log of {session.id}".encode()).serialize(mask=False))
            with self.lock:
                while session.id in self.sessions and not exchange.peer_left:
                    self.lock.wait(POLL_INTERVAL)
        else:
            exchange.echo_websocket(session.touch)

    def _live_side_route(self, exchange: Exchange, route: str, path: str, session: Session) -> None:
        request = exchange.request
        if session.state == "crashed":
            exchange.reply(502)
        elif route == "download":
            stored_files.serve_file(exchange, self.files, path)
        elif route == "clipboard":
            if request.method == "POST":
                session.clipboard = request.body
            exchange.reply(200, session.clipboard)
        elif not request.is_upgrade:
            exchange.reply(400, "Bad Request")
        else:
            exchange.echo_websocket(session.touch)
