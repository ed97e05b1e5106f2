"""HTTP messages as bytes, and a pool that records them and sends whatever bytes it is given."""

import json
import re
import socket
import struct
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from harness import Server, basic, config, password, pool, public_id

DATA_PATHS = ("standard", "lean")
LOGIN = f"Authorization: {basic('alice', password('alice'))['Authorization']}"
JSON = "Content-Type: application/json"
CHUNKED = "Transfer-Encoding: chunked"
NULL = b'{"value":null}'
UPSTREAM_ID = "0123456789abcdef"
PUBLIC_ID = public_id("a", UPSTREAM_ID)


def head(*lines):
    return "\r\n".join([*lines, "", ""]).encode("latin-1")


def in_chunks(body, size=1000):
    pieces = [body[at : at + size] for at in range(0, len(body), size)]
    return b"".join(b"%x\r\n%b\r\n" % (len(piece), piece) for piece in [*pieces, b""])


def reply(body=NULL, *headers, status="200 OK", version="1.1"):
    return head(f"HTTP/{version} {status}", JSON, f"Content-Length: {len(body)}", *headers) + body


def request(method="GET", rest="/url", *headers, body=None, version="1.1"):
    """Alice's command for the session PUBLIC_ID."""
    framing = [] if body is None or CHUNKED in headers else [f"Content-Length: {len(body)}"]
    line = f"{method} /wd/hub/session/{PUBLIC_ID}{rest} HTTP/{version}"
    return head(line, "Host: router.test", LOGIN, *framing, *headers) + (body or b"")


def send_in_pieces(connection, data, cuts):
    for start, end in zip([0, *cuts], [*cuts, len(data)], strict=True):
        if start:
            # Lets each piece arrive by itself. No result depends on that.
            time.sleep(0.002)
        connection.sendall(data[start:end])


def reset_on_close(connection):
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


class Message(NamedTuple):
    """`body` is without the boundaries of its chunks."""

    head: bytes
    body: bytes
    is_whole: bool = True

    @property
    def status(self):
        return int(self.head[9:12])


def read_head(reader):
    lines = b""
    while line := reader.readline():
        lines += line
        if line == b"\r\n":
            break
    return lines


def read_body(reader, lines, may_end_with_connection=False):
    if re.search(rb"(?im)^transfer-encoding:.*chunked\r$", lines):
        body = b""
        while size := reader.readline():
            if not int(size, 16):
                return Message(lines, body + read_head(reader).removesuffix(b"\r\n"))
            body += reader.read(int(size, 16))
            reader.readline()
        return Message(lines, body, False)
    if length := re.search(rb"(?im)^content-length: *(\d+)", lines):
        body = reader.read(int(length[1]))
        return Message(lines, body, len(body) == int(length[1]))
    return Message(lines, reader.read() if may_end_with_connection else b"")


def read_reply(reader, to_head=False):
    """None once the connection has ended."""
    with suppress(ConnectionResetError):
        if lines := re.sub(rb"(?im)^(date:).*\r$", rb"\1\r", read_head(reader)):
            has_no_body = to_head or re.match(rb"HTTP/1.. (1..|204|304)", lines)
            return Message(lines, b"") if has_no_body else read_body(reader, lines, may_end_with_connection=True)
    return None


@dataclass(frozen=True)
class Answer:
    """`cuts` are the offsets at which the pool pauses. `then` is `stay`, `close` or `reset`."""

    data: bytes
    then: str = "stay"
    cuts: tuple[int, ...] = ()


class Received(NamedTuple):
    message: Message
    is_on_reused_connection: bool


class RawPool(Server):
    """Gives each request the next of `answers`, or else a 200 that names its path."""

    def __init__(self, tls=None):
        self.answers = []
        self.received = []
        super().__init__(tls=tls)

    def _serve(self, connection, peer_port):
        is_reused = False
        with suppress(OSError), connection, connection.makefile("rb") as reader:
            while (lines := read_head(reader)) and (message := read_body(reader, lines)).is_whole:
                answer = self._answer_to(message, is_reused)
                send_in_pieces(connection, answer.data, answer.cuts)
                is_reused = True
                if answer.then == "reset":
                    reset_on_close(connection)
                if answer.then != "stay":
                    break
        self._connections.discard(connection)

    def _answer_to(self, message, is_reused):
        path = message.head.split()[1].decode()
        if path.endswith("/status"):
            return Answer(reply(b'{"value":{"ready":true}}'))
        message = message._replace(head=message.head.replace(f"{self.host}:{self.port}".encode(), b"pool"))
        # Each router has a name of its own.
        message = message._replace(head=re.sub(rb"(?im)^(via: 1\.[01]) \S+", rb"\1 router", message.head))
        self.received.append(Received(message, is_reused))
        return self.answers.pop(0) if self.answers else Answer(reply(json.dumps({"value": path}).encode()))


def start_pair(start_router, cleanup, data_path, authority, *flags):
    """A pool, with TLS if there is an authority, and a router before it."""
    server = RawPool(authority and authority.server_context())
    cleanup.callback(server.close)
    entry = pool("a", server, tls=authority and {"ca_file": authority.ca_file})
    # Each thread has its own idle connections.
    return server, start_router(config(entry), "-threads=1", *flags, data_path=data_path)
