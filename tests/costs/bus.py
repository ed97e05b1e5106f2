"""Messages for a hub's event bus, and a peer that sends them byte by byte as it is told."""

import json
import socket
import uuid
from typing import Any, Self

from harness import DEADLINE
from harness.configs import Json
from harness.event_bus import Bus, Node, frames
from harness.registration import SECRET
from harness.resources import MIB

LARGEST = 16 * MIB
MORE, LONG, COMMAND = 1, 2, 4
GREETING = b"\xff\0\0\0\0\0\0\0\x01\x7f\x03\0NULL".ljust(64, b"\0")


def _frame(flags: int, data: bytes) -> bytes:
    return bytes([flags | LONG]) + len(data).to_bytes(8) + data


def message(name: str, data: Any, secret: str = SECRET) -> bytes:
    """Bytes are sent as they are, and anything else as JSON."""
    head = b"".join(_frame(MORE, part) for part in frames(name, None, secret)[:3])
    return head + _frame(0, data if isinstance(data, bytes) else json.dumps(data).encode())


def padded(name: str, data: Json, size: int) -> bytes:
    """A message whose four parts have this size in all."""
    room = size - sum(map(len, frames(name, data | {"padding": ""}, SECRET)))
    return message(name, data | {"padding": "x" * room})


def with_zeros(data: Json, count: int) -> bytes:
    return json.dumps(data | {"padding": "<hole>"}).encode().replace(b'"<hole>"', b"[%b0]" % (b"0," * (count - 1)))


def status(node: Node, slots: int, stereotypes: int = 1, more: Json | None = None) -> Json:
    """That of a node which keeps its first slot, and has grown. `more` goes into each further stereotype."""
    first = node.status()["slots"][0]

    def slot(number: int) -> Json:
        kind = number % stereotypes
        stereotype = first["stereotype"] | ({"test:kind": kind, **(more or {})} if kind else {})
        own = {"hostId": node.id, "id": str(uuid.UUID(int=number))}
        return {"id": own, "lastStarted": "1970-01-01T00:00:00Z", "session": None, "stereotype": stereotype}

    return node.status() | {"maxSessions": slots, "slots": [first, *map(slot, range(1, slots))]}


class RawPeer:
    """A PUB socket, or with `subscribes` a SUB socket that reads nothing unless it is asked to."""

    def __init__(self, bus: Bus, subscribes: bool = False, source: str = "127.0.0.1", timeout: float = DEADLINE):
        host, _, port = (bus.publish if subscribes else bus.subscribe).rpartition(":")
        self.socket = socket.create_connection((host, int(port)), timeout, (source, 0))
        self._reader = self.socket.makefile("rb")
        ready = b"\x05READY\x0bSocket-Type\0\0\0\x03" + (b"SUB" if subscribes else b"PUB")
        self.socket.sendall(GREETING + _frame(COMMAND, ready))
        self._reader.read(len(GREETING))

    def read_frame(self) -> bytes | None:
        """None once the hub has closed the connection."""
        flags = self._reader.read(1)
        return self._reader.read(int.from_bytes(self._reader.read(8 if flags[0] & LONG else 1))) if flags else None

    def deliver(self, data: bytes = b"") -> bool:
        """Returns when the hub has dealt with it, as a PING's answer shows. False if it closed the connection."""
        try:
            self.socket.sendall(data)
            self.socket.sendall(_frame(COMMAND, b"\x04PING\0\0"))
            return any(frame == b"\x04PONG" for frame in iter(self.read_frame, None))
        except ConnectionError:
            return False

    def close(self) -> None:
        self._reader.close()
        self.socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
