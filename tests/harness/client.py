"""HTTP and WebSocket clients that send what they are told to and hide nothing of the reply."""

import base64
import http.client
import json
import socket
import ssl
import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from email.message import Message
from typing import Any, Self
from urllib.parse import urlsplit

from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import ClientConnection, connect

from .wait import DEADLINE

Headers = Mapping[str, str]
# A dict or list is sent as JSON, and any other iterable in chunks.
Body = bytes | str | dict[str, Any] | list[Any] | Iterable[bytes] | None
PLAYWRIGHT_PATH = "/playwright/chrome/stable"


def basic(name: str, password: str) -> dict[str, str]:
    return {"Authorization": "Basic " + base64.b64encode(f"{name}:{password}".encode()).decode()}


def capabilities(always_match: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """A create body for chrome, unless `always_match` names another browser."""
    return {"capabilities": {"alwaysMatch": {"browserName": "chrome", **(always_match or {})}}}


def close_code(tunnel: ClientConnection) -> int | None:
    """Reads until the tunnel ends, and returns the code of the close frame, if one came."""
    try:
        while True:
            tunnel.recv(DEADLINE)
    except ConnectionClosed as closed:
        return closed.rcvd.code if closed.rcvd else None


class _WritesFirst(ClientConnection):
    """OpenSSL may fail a write while another thread reads TLS 1.3's tickets, which come just as the request goes."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self._has_written = threading.Event()
        super().__init__(*arguments, **options)

    def send_data(self) -> None:
        try:
            super().send_data()
        finally:
            self._has_written.set()

    def recv_events(self) -> None:
        self._has_written.wait(DEADLINE)
        super().recv_events()


@dataclass(frozen=True)
class Reply:
    status: int
    headers: Message = field(repr=False)
    body: bytes

    @classmethod
    def read(cls, response: http.client.HTTPResponse) -> Self:
        return cls(response.status, response.headers, response.read())

    @property
    def text(self) -> str:
        return self.body.decode()

    @property
    def json(self) -> Any:
        return json.loads(self.body)

    @property
    def value(self) -> Any:
        return self.json["value"]

    @property
    def error(self) -> tuple[int, str]:
        """The status and the W3C error code."""
        assert self.status >= 400, self
        return self.status, self.value["error"]

    @property
    def message(self) -> str:
        return str(self.value["message"])

    @property
    def session_id(self) -> str:
        assert self.status == 200, self
        return str(self.value["sessionId"])


class RawConnection:
    """A socket, for requests that are malformed, slow or abandoned."""

    def __init__(self, client: "Client") -> None:
        self._client = client
        self.socket = socket.create_connection(client.address, client.timeout)
        if client.tls:
            self.socket = client.tls.wrap_socket(self.socket, server_hostname=client.address[0])

    def send(self, data: bytes) -> None:
        self.socket.sendall(data)

    def send_head(self, method: str, path: str, headers: Headers | None = None) -> None:
        fields = {"Host": urlsplit(self._client.url).netloc, **self._client.headers, **(headers or {})}
        lines = [f"{method} {self._client.base_path}{path} HTTP/1.1", *(f"{k}: {v}" for k, v in fields.items())]
        self.send("\r\n".join([*lines, "", ""]).encode())

    def send_request(self, method: str, path: str, body: Any = None) -> None:
        data = b"" if body is None else json.dumps(body).encode()
        self.send_head(method, path, {"Content-Length": str(len(data))})
        self.send(data)

    def read_head(self) -> bytes:
        """Reads one head, such as a 100 or a 101, and not a byte more."""
        head = b""
        while not head.endswith(b"\r\n\r\n") and (byte := self.socket.recv(1)):
            head += byte
        return head

    def read_to_end(self) -> bytes:
        return b"".join(iter(lambda: self.socket.recv(65536), b""))

    def reply(self) -> Reply:
        with http.client.HTTPResponse(self.socket) as response:
            response.begin()
            return Reply.read(response)

    def close(self) -> None:
        self.socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Connection:
    """One keep-alive connection. It reconnects only after a reply that says `Connection: close`."""

    def __init__(self, client: "Client") -> None:
        self._client = client
        self.http = (
            http.client.HTTPSConnection(*client.address, timeout=client.timeout, context=client.tls)
            if client.tls
            else http.client.HTTPConnection(*client.address, timeout=client.timeout)
        )

    def stream(
        self, method: str, path: str, body: Body = None, headers: Headers | None = None
    ) -> http.client.HTTPResponse:
        """Returns with the reply's body unread."""
        fields = dict(self._client.headers)
        if isinstance(body, dict | list):
            body = json.dumps(body)
            fields["Content-Type"] = "application/json"
        data = body.encode() if isinstance(body, str) else body
        self.http.request(method, self._client.base_path + path, data, fields | dict(headers or {}))
        return self.http.getresponse()

    def request(self, method: str, path: str, body: Body = None, headers: Headers | None = None) -> Reply:
        return Reply.read(self.stream(method, path, body, headers))

    def close(self) -> None:
        self.http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@dataclass(frozen=True)
class Client:
    """One caller. Each call makes its own connection, so threads can share a client."""

    url: str
    headers: Headers = field(default_factory=dict)
    tls: ssl.SSLContext | None = None
    timeout: float = 2 * DEADLINE
    prefix: str = "/wd/hub"

    @property
    def address(self) -> tuple[str, int]:
        parts = urlsplit(self.url)
        assert parts.hostname and parts.port, self.url
        return parts.hostname, parts.port

    @property
    def base_path(self) -> str:
        return urlsplit(self.url).path

    def with_headers(self, headers: Headers) -> Self:
        return replace(self, headers={**self.headers, **headers})

    def with_prefix(self, prefix: str) -> Self:
        return replace(self, prefix=prefix)

    def connect(self) -> Connection:
        return Connection(self)

    def raw(self) -> RawConnection:
        return RawConnection(self)

    def request(self, method: str, path: str, body: Body = None, headers: Headers | None = None) -> Reply:
        with self.connect() as connection:
            return connection.request(method, path, body, headers)

    def get(self, path: str, headers: Headers | None = None) -> Reply:
        return self.request("GET", path, None, headers)

    def post(self, path: str, body: Body = b"", headers: Headers | None = None) -> Reply:
        return self.request("POST", path, body, headers)

    def delete(self, path: str, headers: Headers | None = None) -> Reply:
        return self.request("DELETE", path, None, headers)

    def create(self, always_match: Mapping[str, Any] | None = None) -> Reply:
        return self.post(f"{self.prefix}/session", capabilities(always_match))

    def begin_create(self, always_match: Mapping[str, Any] | None = None) -> RawConnection:
        """Sends a create without waiting: call `reply()` later, or `close()` to walk away."""
        connection = self.raw()
        connection.send_request("POST", f"{self.prefix}/session", capabilities(always_match))
        return connection

    def open_session(self, always_match: Mapping[str, Any] | None = None) -> str:
        return self.create(always_match).session_id

    def command(self, session: str, path: str = "/url", body: Body = None) -> Reply:
        """A GET, or with a body a POST, under the session's path."""
        return self.request("GET" if body is None else "POST", f"{self.prefix}/session/{session}{path}", body)

    def quit(self, session: str) -> Reply:
        return self.delete(f"{self.prefix}/session/{session}")

    def active_sessions(self) -> int:
        """The caller's own count, from /quota."""
        quota = self.get("/quota").json
        return int((quota["users"][0] if quota.get("users") else quota["guest"])["active_sessions"])

    def websocket(self, target: str, **options: Any) -> ClientConnection:
        """Opens a path or a whole ws:// URL. `options` go to `websockets.sync.client.connect`."""
        url = target if "://" in target else "ws" + self.url.removeprefix("http") + target
        defaults: dict[str, Any] = {
            "additional_headers": self.headers,
            "ssl": self.tls,
            "open_timeout": self.timeout,
            "proxy": None,
            "compression": None,
            "ping_interval": None,
            "max_size": None,
            "create_connection": _WritesFirst,
        }
        # With `legacy` it connects now, rather than on entering a `with`.
        return connect(url, legacy=True, **(defaults | options))

    def playwright(self, path: str = PLAYWRIGHT_PATH) -> tuple[ClientConnection, str]:
        """A Playwright tunnel and its session ID."""
        tunnel = self.websocket(path)
        assert tunnel.response
        return tunnel, tunnel.response.headers["X-Selenwright-Session-ID"]

    def try_websocket(self, target: str = PLAYWRIGHT_PATH) -> Reply:
        """The reply to an upgrade: a refusal, or a 101 whose tunnel is closed again."""
        try:
            with self.websocket(target) as tunnel:
                response = tunnel.response
        except InvalidStatus as refused:
            response = refused.response
        assert response
        headers = Message()
        for name, value in response.headers.raw_items():
            headers[name] = value
        return Reply(response.status_code, headers, bytes(response.body or b""))
