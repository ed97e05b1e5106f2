"""A threaded HTTP/1.1 and WebSocket server that records what it gets and can be told to misbehave."""

import json
import re
import select
import socket
import ssl
import struct
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from email.message import Message
from http.client import parse_headers, responses
from io import BufferedReader
from typing import Any
from urllib.parse import parse_qsl

from websockets.frames import DATA_OPCODES, Frame
from websockets.protocol import Protocol, Side
from websockets.utils import accept_key

from .wait import eventually


@dataclass(frozen=True)
class Request:
    method: str
    target: str
    headers: Message = field(repr=False)
    body: bytes = field(repr=False)
    peer_port: int

    @property
    def path(self) -> str:
        return self.target.partition("?")[0]

    @property
    def query(self) -> dict[str, str]:
        return dict(parse_qsl(self.target.partition("?")[2], keep_blank_values=True))

    @property
    def json(self) -> Any:
        return json.loads(self.body)

    @property
    def is_upgrade(self) -> bool:
        return self.headers.get("Upgrade", "").lower() == "websocket"

    def matches(self, pattern: str) -> bool:
        """Searches `METHOD /path` for a regular expression."""
        return re.search(pattern, f"{self.method} {self.path}") is not None


def _shut_down(connection: socket.socket) -> None:
    with suppress(OSError):
        socket.socket.shutdown(connection, socket.SHUT_RDWR)


class Exchange:
    """One request, and the means to answer it."""

    def __init__(self, server: "Server", connection: socket.socket, reader: BufferedReader, request: Request) -> None:
        self.server = server
        self.socket = connection
        self.reader = reader
        self.request = request
        self.answered = False
        self.keep_alive = request.headers.get("Connection", "").lower() != "close"

    @property
    def peer_left(self) -> bool:
        """Whether the peer has closed the connection, or only its own half of it."""
        poller = select.poll()
        poller.register(self.socket, select.POLLRDHUP)
        return bool(poller.poll(0))

    def send(self, data: bytes) -> None:
        self.answered = True
        self.socket.sendall(data)

    def send_head(self, status: int, headers: Mapping[str, str]) -> None:
        lines = [f"HTTP/1.1 {status} {responses.get(status, 'Unknown')}", *(f"{k}: {v}" for k, v in headers.items())]
        self.send("\r\n".join([*lines, "", ""]).encode())

    def reply(self, status: int, body: Any = b"", headers: Mapping[str, str] | None = None) -> None:
        """Bytes and strings go as plain text unless `headers` say otherwise, and anything else as JSON."""
        is_text = isinstance(body, bytes | str)
        data = body if isinstance(body, bytes) else (body if is_text else json.dumps(body)).encode()
        content_type = "text/plain" if is_text else "application/json; charset=utf-8"
        self.send_head(status, {"Content-Type": content_type, "Content-Length": str(len(data)), **(headers or {})})
        if self.request.method != "HEAD":
            self.send(data)

    def reply_chunked(self, status: int, chunks: Iterable[bytes], content_type: str = "application/json") -> None:
        self.send_head(status, {"Content-Type": content_type, "Transfer-Encoding": "chunked"})
        for chunk in chunks:
            self.send(b"%x\r\n%b\r\n" % (len(chunk), chunk))
        self.send(b"0\r\n\r\n")

    def error(self, status: int, error: str, message: str = "") -> None:
        self.reply(status, {"value": {"error": error, "message": message}})

    def hang_up(self, reset: bool = False) -> None:
        self.answered, self.keep_alive = True, False
        if reset:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))

    def cut(self) -> None:
        """Ends the connection from another thread, with no close frame."""
        _shut_down(self.socket)

    def accept_websocket(self) -> None:
        headers = {"Upgrade": "websocket", "Connection": "Upgrade"}
        headers["Sec-WebSocket-Accept"] = accept_key(self.request.headers["Sec-WebSocket-Key"])
        if offered := self.request.headers["Sec-WebSocket-Protocol"]:
            headers["Sec-WebSocket-Protocol"] = offered.split(",")[0]
        self.keep_alive = False
        self.send_head(101, headers)

    def echo_websocket(self, on_message: Callable[[], None] = lambda: None) -> None:
        """Accepts the upgrade and sends every message back until the tunnel ends."""
        self.server.tunnels.append(self)
        try:
            self.accept_websocket()
            protocol = Protocol(Side.SERVER, max_size=None)
            while not protocol.close_rcvd and (data := self.reader.read1(1 << 20)):
                protocol.receive_data(data)
                for frame in protocol.events_received():
                    if isinstance(frame, Frame) and frame.opcode in DATA_OPCODES:
                        on_message()
                        self.send(frame.serialize(mask=False))
                self.send(b"".join(protocol.data_to_send()))
        finally:
            self.server.tunnels.remove(self)


# A hook that does not answer lets the request go on to the next hook, and then to the server's own behaviour.
Hook = Callable[[Exchange], object]


@dataclass(eq=False)
class Interception:
    hook: Hook
    pattern: str
    remaining: float

    def remove(self) -> None:
        self.remaining = 0


def _read_body(reader: BufferedReader, headers: Message) -> bytes:
    if "chunked" not in headers.get("Transfer-Encoding", ""):
        length = int(headers.get("Content-Length", 0))
        if len(body := reader.read(length)) < length:
            raise EOFError
        return body
    chunks = []
    while size := int(reader.readline(), 16):
        chunks.append(reader.read(size))
        reader.readline()
    reader.readline()
    return b"".join(chunks)


class Server:
    """Answers 404 to whatever no hook answers. `tunnels` holds the open WebSockets."""

    def __init__(self, host: str = "127.0.0.1", port: int = 0, tls: ssl.SSLContext | None = None) -> None:
        self.host, self.port, self.tls = host, port, tls
        self.tunnels: list[Exchange] = []
        self.lock = threading.Condition()
        self._requests: list[Request] = []
        self._interceptions: list[Interception] = []
        self._connections: set[socket.socket] = set()
        self._placeholder = self._bind()
        self.port = self._placeholder.getsockname()[1]
        self.restart()

    @property
    def url(self) -> str:
        return f"{'https' if self.tls else 'http'}://{self.host}:{self.port}"

    def handle(self, exchange: Exchange) -> None:
        exchange.reply(404, "not found")

    def intercept(self, hook: Hook, on: str = "", times: int | None = None) -> Interception:
        """Runs `hook` on requests whose `METHOD /path` matches `on`: the next `times`, or until it is removed."""
        interception = Interception(hook, on, float("inf") if times is None else times)
        self._interceptions.append(interception)
        return interception

    def requests(self, pattern: str = "") -> list[Request]:
        return [request for request in list(self._requests) if self._selects(pattern, request)]

    def last(self, pattern: str = "") -> Request:
        return self.requests(pattern)[-1]

    def wait_for_requests(self, pattern: str, count: int = 1) -> list[Request]:
        eventually(lambda: len(self.requests(pattern)) >= count, f"{count} requests like {pattern!r}")
        return self.requests(pattern)

    def drop_connections(self) -> None:
        """Cuts every open connection, tunnels included, with no close frame."""
        for connection in list(self._connections):
            _shut_down(connection)

    def kill(self) -> None:
        """Cuts every connection and refuses new ones. The port stays ours, for `restart`."""
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        self._listener.close()
        self.drop_connections()

    def restart(self) -> None:
        self._listener = self._bind()
        self._listener.listen(1024)
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def close(self) -> None:
        self.kill()
        self._placeholder.close()

    def _selects(self, pattern: str, request: Request) -> bool:
        return request.matches(pattern)

    def _bind(self) -> socket.socket:
        bound = socket.socket()
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        bound.bind((self.host, self.port))
        return bound

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                connection, (_, peer_port) = self._listener.accept()
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                if self.tls:
                    connection = self.tls.wrap_socket(connection, server_side=True, do_handshake_on_connect=False)
                self._connections.add(connection)
                threading.Thread(target=self._serve, args=(connection, peer_port), daemon=True).start()

    def _serve(self, connection: socket.socket, peer_port: int) -> None:
        # A peer that leaves in mid-request is no error here: many tests do that on purpose.
        with suppress(OSError, EOFError, ValueError), connection, connection.makefile("rb") as reader:
            while line := reader.readline():
                method, target, _ = line.decode().split(" ")
                headers = parse_headers(reader)
                if headers.get("Expect", "").lower() == "100-continue":
                    connection.sendall(b"HTTP/1.1 100 Continue\r\n\r\n")
                request = Request(method, target, headers, _read_body(reader, headers), peer_port)
                exchange = Exchange(self, connection, reader, request)
                self._answer(exchange)
                if not exchange.keep_alive:
                    break
        self._connections.discard(connection)

    def _answer(self, exchange: Exchange) -> None:
        self._requests.append(exchange.request)
        for interception in list(self._interceptions):
            with self.lock:
                if interception.remaining <= 0 or not self._selects(interception.pattern, exchange.request):
                    continue
                interception.remaining -= 1
            interception.hook(exchange)
            if exchange.answered:
                return
        self.handle(exchange)
