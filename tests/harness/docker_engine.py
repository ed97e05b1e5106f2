"""A mock Docker engine on loopback, with just enough of the API for the real Selenwright.

A container is a small server in this process: a WebDriver driver, or an echo in the place of Playwright.
"""

import io
import re
import select
import socket
import socketserver
import struct
import tarfile
import threading
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from . import container_driver
from .configs import Json
from .images import Image, Start, variables
from .lookup import Refusal
from .server import Exchange, Server
from .stored_files import serve_file

API_VERSION = "1.43"
CONTAINER_PATH = re.compile(r"/containers/([0-9a-f]+)(/\w+|)")
SESSION_PATH = re.compile(r"/session/([^/]+)(/.*|)")
SERVICE_PORT, VNC_PORT = "4444", "5900"
RECORDER_IMAGE = "mock/recorder"


class _Forgetful(Server):
    """Keeps no requests, as a run may have hundreds of thousands."""

    def _answer(self, exchange: Exchange) -> None:
        self.handle(exchange)


class _Echo(socketserver.BaseRequestHandler):
    def handle(self) -> None:
        with suppress(OSError):
            while data := self.request.recv(65536):
                self.request.sendall(data)


class _Screen(socketserver.ThreadingTCPServer):
    """Echoes bytes, in the place of every container's VNC server."""

    daemon_threads = True

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Echo)
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                self.process_request(*self.get_request())

    def close(self) -> None:
        self.socket.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        self.server_close()


@dataclass
class _Browser:
    start: Start
    ports: "_Ports"
    downloads: dict[str, bytes] = field(default_factory=dict)
    clipboard: bytes = b""
    crashed: bool = False
    has_quit: bool = False


@dataclass
class _Recorder:
    file: Path
    browser: _Browser


class _Ports(_Forgetful):
    """Every HTTP port of one container. The next container takes it over, so that a long run uses up no ports."""

    browser: _Browser

    def handle(self, exchange: Exchange) -> None:
        request, browser = exchange.request, self.browser
        session = SESSION_PATH.fullmatch(request.path)
        if browser.crashed:
            exchange.hang_up()
        elif request.is_upgrade:
            exchange.echo_websocket()
        elif request.matches("^POST /session$"):
            self._create(exchange, browser.start)
        elif session and (browser.has_quit or session[1] != browser.start.session_id):
            exchange.error(404, "invalid session id", "invalid session id")
        elif session and request.method == "DELETE" and not session[2]:
            browser.has_quit = True
            exchange.reply(200, {"value": None})
        elif session:
            exchange.reply(200, {"value": {"method": request.method, "target": request.target}})
        elif request.path == "/":
            if request.method == "POST":
                browser.clipboard = request.body
            exchange.reply(200, browser.clipboard)
        else:
            files = {f"/download/{name}": content for name, content in browser.downloads.items()}
            serve_file(exchange, files, f"/download{request.path}")

    def _create(self, exchange: Exchange, start: Start) -> None:
        start.body, session_id = exchange.request.json, uuid.uuid4().hex
        # Selenwright loses the body of a reply to a create unless it comes with the head.
        exchange.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 1)
        try:
            granted = container_driver.granted(start.image, start.body or {}, session_id)
            start.session_id = session_id
            exchange.reply(200, {"value": {"sessionId": session_id, "capabilities": granted}})
        except Refusal as refusal:
            exchange.error(*refusal.args)
        exchange.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 0)


class DockerEngine(_Forgetful):
    """`started` lists every browser container so far, and `running` counts those that are not yet removed."""

    def __init__(self, images: Sequence[Image]) -> None:
        self.started: list[Start] = []
        self._images = {f"mock/browser:{number}": image for number, image in enumerate(images)}
        self._browsers: dict[str, _Browser] = {}
        self._recorders: dict[str, _Recorder] = {}
        self._spare: list[_Ports] = []
        self._screen = _Screen()
        super().__init__()

    @property
    def docker_host(self) -> str:
        return f"tcp://{self.host}:{self.port}"

    @property
    def running(self) -> int:
        return len(self._browsers)

    @property
    def browsers_json(self) -> Json:
        """The file that tells Selenwright of these images."""
        browsers: Json = {}
        for reference, image in self._images.items():
            versions = browsers.setdefault(image.name, {"default": image.version, "versions": {}})["versions"]
            versions[image.version] = {
                "image": reference,
                "port": SERVICE_PORT,
                "path": "/",
                "protocol": image.protocol,
            }
        return browsers

    def add_download(self, session_id: str, name: str, content: bytes) -> None:
        self._of_session(session_id).downloads[name] = content

    def crash(self, session_id: str) -> None:
        self._of_session(session_id).crashed = True

    def close(self) -> None:
        super().close()
        self._screen.close()
        for ports in [*self._spare, *(browser.ports for browser in self._browsers.values())]:
            ports.close()

    def handle(self, exchange: Exchange) -> None:
        request = exchange.request
        path = request.path.removeprefix(f"/v{API_VERSION}")
        container_id, action = match.groups() if (match := CONTAINER_PATH.fullmatch(path)) else ("", "")
        if path == "/_ping":
            exchange.reply(200, "OK", {"Api-Version": API_VERSION})
        elif path == "/images/json":
            exchange.reply(200, [])
        elif path == "/containers/create":
            exchange.reply(201, {"Id": self._create(request.json)})
        elif path.startswith("/networks/"):
            exchange.reply(200, {})
        elif container_id in self._browsers:
            self._about_browser(exchange, container_id, action)
        elif container_id in self._recorders:
            self._about_recorder(exchange, container_id, action)
        else:
            exchange.reply(404, {"message": f"no such container or route: {path}"})

    def _of_session(self, session_id: str) -> _Browser:
        browsers = list(self._browsers.values())
        [found] = [each for each in browsers if each.start.session_id and session_id.endswith(each.start.session_id)]
        return found

    def _create(self, wanted: Json) -> str:
        container_id, env = uuid.uuid4().hex, variables(wanted["Env"])
        if wanted["Image"] == RECORDER_IMAGE:
            [volume], [link] = wanted["HostConfig"]["Binds"], wanted["HostConfig"]["Links"]
            file = Path(volume.partition(":")[0], env["FILE_NAME"])
            self._recorders[container_id] = _Recorder(file, self._browsers[link.partition(":")[0]])
            return container_id
        with self.lock:
            ports = self._spare.pop(0) if self._spare else _Ports()
            ports.browser = _Browser(Start(self._images[wanted["Image"]], env, wanted["Labels"] or {}), ports)
            self._browsers[container_id] = ports.browser
            self.started.append(ports.browser.start)
        return container_id

    def _about_browser(self, exchange: Exchange, container_id: str, action: str) -> None:
        browser = self._browsers[container_id]
        if action == "/json":
            exchange.reply(200, self._inspection(container_id, browser))
        elif action == "/logs":
            self._logs(exchange, container_id, browser)
        elif action == "/archive":
            # The header describes the folder: here an empty JSON object, in base64.
            exchange.reply(200, _archive(browser.downloads), {"X-Docker-Container-Path-Stat": "e30="})
        else:
            if exchange.request.method == "DELETE":
                self._remove(container_id, browser)
            exchange.send_head(204, {})

    def _remove(self, container_id: str, browser: _Browser) -> None:
        for tunnel in list(browser.ports.tunnels):
            tunnel.cut()
        with self.lock:
            if self._browsers.pop(container_id, None):
                self._spare.append(browser.ports)

    def _inspection(self, container_id: str, browser: _Browser) -> Json:
        published = dict.fromkeys([SERVICE_PORT, "7070", "8080", "9090"], browser.ports.port)
        published[VNC_PORT] = self._screen.server_address[1]
        ports = {f"{inner}/tcp": [{"HostIp": self.host, "HostPort": str(outer)}] for inner, outer in published.items()}
        return {
            "Id": container_id,
            "State": {"Running": True, "Health": {"Status": "healthy"}},
            "Config": {"Hostname": "localhost"},
            "NetworkSettings": {"IPAddress": self.host, "Ports": ports},
        }

    def _logs(self, exchange: Exchange, container_id: str, browser: _Browser) -> None:
        text = f"log of {browser.start.session_id}".encode()
        frame = struct.pack(">BxxxI", 1, len(text)) + text
        if "follow" not in exchange.request.query:
            return exchange.reply(200, frame)
        exchange.send_head(200, {"Connection": "close"})
        exchange.send(frame)
        # As a tunnel, it is cut when the container is removed.
        browser.ports.tunnels.append(exchange)
        if container_id in self._browsers:
            poller = select.poll()
            poller.register(exchange.socket, select.POLLRDHUP)
            poller.poll()
        browser.ports.tunnels.remove(exchange)
        exchange.hang_up()

    def _about_recorder(self, exchange: Exchange, container_id: str, action: str) -> None:
        recorder = self._recorders[container_id]
        if action == "/wait":
            return exchange.reply(200, {"StatusCode": 0})
        if action == "/kill":
            recorder.file.write_text(f"video of {recorder.browser.start.session_id}")
        elif exchange.request.method == "DELETE":
            del self._recorders[container_id]
        exchange.send_head(204, {})


def _archive(downloads: dict[str, bytes]) -> bytes:
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name, content in downloads.items():
            member = tarfile.TarInfo(f"Downloads/{name}")
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()
