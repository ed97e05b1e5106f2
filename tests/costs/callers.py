"""Clients on another loopback address, and requests that may be refused before they are whole."""

import select
import socket
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from harness import Client, Connection, RawConnection, Reply

OTHER_ADDRESS = "127.0.0.2"
LARGE_TIMEOUT = 170


class _RawFrom(RawConnection):
    def __init__(self, client: "Visitor") -> None:
        self._client = client
        self.socket = socket.create_connection(client.address, client.timeout, (client.source, 0))


@dataclass(frozen=True)
class Visitor(Client):
    """A client without TLS whose connections come from `source`."""

    source: str = OTHER_ADDRESS

    def raw(self) -> RawConnection:
        return _RawFrom(self)

    def connect(self) -> Connection:
        connection = Connection(self)
        connection.http = type(connection.http)(*self.address, self.timeout, (self.source, 0))
        return connection


def elsewhere(client: Client, source: str = OTHER_ADDRESS) -> Visitor:
    return Visitor(client.url, client.headers, timeout=client.timeout, prefix=client.prefix, source=source)


def begin(client: Client, path: str, body: bytes, withheld: int = 0, method: str = "POST") -> RawConnection:
    """Sends all but the last `withheld` bytes, or as many as the router takes."""
    connection = client.raw()
    with suppress(ConnectionError):
        connection.send_head(method, path, {"Content-Length": str(len(body))})
        connection.socket.sendall(memoryview(body)[: len(body) - withheld])
    return connection


def send(client: Client, path: str, body: bytes, method: str = "POST") -> Reply:
    with begin(client, path, body, method=method) as connection:
        connection.socket.settimeout(LARGE_TIMEOUT)
        return connection.reply()


def is_read(connection: socket.socket) -> bool:
    """Whether the kernel holds no byte of it any more, on either side."""
    ports = {connection.getsockname()[1], connection.getpeername()[1]}
    rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:]]
    queues = [row[4] for row in rows if {int(end.partition(":")[2], 16) for end in row[1:3]} == ports]
    return set(queues) == {"00000000:00000000"}


def is_readable(connection: socket.socket) -> bool:
    """Whether a reply has begun, or the router has closed the connection."""
    poller = select.poll()
    poller.register(connection, select.POLLIN)
    return bool(poller.poll(0))
