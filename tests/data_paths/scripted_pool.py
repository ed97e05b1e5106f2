"""A pool whose every byte a test chooses, raw callers, and a router between them that a file's tests share."""

import json
import re
import socket
from contextlib import closing, suppress
from dataclasses import dataclass

import pytest
from raw_http import (
    DATA_PATHS,
    JSON,
    LOGIN,
    PUBLIC_ID,
    Answer,
    Message,
    head,
    read_body,
    read_head,
    reply,
    reset_on_close,
)

from harness import DEADLINE, UPSTREAM_IDENTITY, Router, Server, basic, config, eventually, password, pool, user

# The router sends a create itself, and only carries a command.
TARGETS = {"command": f"/wd/hub/session/{PUBLIC_ID}/url", "create": "/wd/hub/session"}
each_kind = pytest.mark.parametrize("kind", TARGETS)

# Both bodies suit either kind.
ASKED = b'{"capabilities":{"alwaysMatch":{"browserName":"chrome"}}}'
RESULT = b'{"value":{"sessionId":"made","capabilities":{"mark":"for alice"}}}'
LENGTH = f"Content-Length: {len(ASKED)}"
HOST = "Host: router.test"
OK = "HTTP/1.1 200 OK"
# The pool says nothing, and the test goes on by `Call.send`.
HELD = b""
BOBS_COMMAND = (
    head(
        f"POST /wd/hub/session/{PUBLIC_ID}/bob HTTP/1.1",
        HOST,
        f"Authorization: {basic('bob', password('bob'))['Authorization']}",
        "Content-Length: 2",
    )
    + b"{}"
)
BOBS_RESULT = b'{"value":"for bob"}'


def rows(names, table):
    """A test for each entry, named by its key."""
    return pytest.mark.parametrize(names, table.values(), ids=table)


def post(kind, *headers, framing=(LENGTH,), body=ASKED, version="1.1", hosts=(HOST,), origin=""):
    """Alice's command or create. With `origin` its target is absolute."""
    return head(f"POST {origin}{TARGETS[kind]} HTTP/{version}", *hosts, LOGIN, JSON, *framing, *headers) + body


def values(message, name):
    """One for each line of that name."""
    found = re.findall(rb"(?im)^%b:(.*)\r$" % name.encode(), message.head)
    return [value.decode("latin-1").strip(" \t") for value in found]


def members(message, name):
    """Of a header that is a list, over all its lines."""
    return [member.strip().lower() for value in values(message, name) for member in value.split(",")]


def is_well_formed(message):
    line = rb"[-\w!#$%&'*+.^`|~]+:[^\0\r\n]*\r\n"
    return re.fullmatch(rb"[^\0\r\n]+\r\n(%b)*\r\n" % line, message.head) is not None


def is_result(message):
    """Whether it is the whole of RESULT, under whichever session ID."""
    return (
        message is not None
        and (message.status, message.is_whole) == (200, True)
        and re.sub(rb"r1_[0-9a-f]+_", b"", message.body) == RESULT
    )


@dataclass
class Call:
    """A request at the pool. `message` is None until its body has ended."""

    head: bytes
    connection: socket.socket
    message: Message | None = None

    def send(self, data):
        # The router is free to have closed the connection.
        with suppress(OSError):
            self.connection.sendall(data)

    def hang_up(self):
        with suppress(OSError):
            self.connection.shutdown(socket.SHUT_RDWR)


class ScriptedPool(Server):
    """Gives each whole request the next of `answers`, or else the result that its sender expects."""

    def __init__(self):
        self.answers = []
        self.calls = []
        super().__init__()

    @property
    def ran(self):
        return [call.message for call in self.calls if call.message and call.message.is_whole]

    def wait_for_head(self):
        return eventually(lambda: self.calls, "a head at the pool")[0]

    def wait_for_run(self, count=1):
        eventually(lambda: len(self.ran) >= count, f"request {count} at the pool")
        return self.calls[-1]

    def _serve(self, connection, peer_port):
        with suppress(OSError, ValueError), connection, connection.makefile("rb") as reader:
            while (lines := read_head(reader)) and (answer := self._answer_to(Call(lines, connection), reader)):
                connection.sendall(answer.data)
                if answer.then == "reset":
                    reset_on_close(connection)
                if answer.then != "stay":
                    break
        self._connections.discard(connection)

    def _answer_to(self, call, reader):
        # The router's own upkeep can come during any test.
        if re.match(rb"GET \S*/status |DELETE \S*/made ", call.head):
            return Answer(reply(json.dumps({"value": {"ready": True}}).encode(), "Connection: close"), "close")
        if re.match(rb"GET \S*/config ", call.head):
            return Answer(reply(b"", "Connection: close", status="404 Not Found"), "close")
        self.calls.append(call)
        message = read_body(reader, call.head)
        usual = reply(BOBS_RESULT if b"/bob " in call.head else RESULT)
        # Taken before a test can see that the request ran, and script the next.
        answer = self.answers.pop(0) if message.is_whole and self.answers else usual
        call.message = message
        return message.is_whole and (answer if isinstance(answer, Answer) else Answer(answer))


class Caller:
    def __init__(self, port):
        self.socket = socket.create_connection(("127.0.0.1", port), DEADLINE)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.reader = self.socket.makefile("rb")
        self.interim = []

    def send(self, data):
        # A reply that came before a close is still there to read.
        with suppress(BrokenPipeError, ConnectionResetError):
            self.socket.sendall(data)
        return self

    def next_message(self, to_head=False):
        """None once the connection has ended."""
        lines = b""
        try:
            lines = read_head(self.reader)
            if not lines or to_head or re.match(rb"HTTP/1.. (1..|204|304)", lines):
                return Message(lines, b"") if lines else None
            return read_body(self.reader, lines, may_end_with_connection=True)
        except ConnectionResetError:
            return Message(lines, b"", is_whole=False) if lines else None

    def reply(self, to_head=False):
        """The next final reply. Those before it go to `interim`."""
        while (message := self.next_message(to_head)) and message.status < 200:
            self.interim.append(message)
        return message

    def is_closed(self):
        """Asks again, so that an open connection shows at once too."""
        return self.send(head("GET /ping HTTP/1.1", HOST)).next_message() is None

    def close(self):
        self.reader.close()
        self.socket.close()


class Rig:
    def __init__(self, server, router):
        self.pool, self.router = server, router
        self.callers = []

    def start(self, data, *answers):
        """Forgets the last test, scripts the pool, and sends `data` on a new connection."""
        self.close()
        self.pool.drop_connections()
        self.settle()
        self.pool.answers, self.pool.calls = list(answers), []
        return self.call(data)

    def call(self, data):
        self.callers.append(Caller(self.router.port))
        return self.callers[-1].send(data)

    def settle(self):
        """Returns once the router has seen all that was sent to it so far, as its one worker takes events in turn."""
        with closing(Caller(self.router.port)) as caller:
            assert not caller.is_closed()
            assert not caller.is_closed()

    def bobs_body(self):
        """What the next caller gets."""
        return self.call(BOBS_COMMAND).reply().body

    def close(self):
        while self.callers:
            self.callers.pop().close()


def shared_rig(*flags):
    """A fixture with one router for each data path. Each test begins with `Rig.start`."""

    @pytest.fixture(scope="module", params=DATA_PATHS)
    def rig(request, tmp_path_factory):
        with closing(ScriptedPool()) as server:
            users = [user("alice", 10_000), user("bob", 10_000)]
            settings = config(pool("a", server), users=users, upstream_identity=UPSTREAM_IDENTITY)
            # Each thread has its own idle connections.
            router = Router(tmp_path_factory.mktemp("router"), settings, "-threads=1", *flags, data_path=request.param)
            with closing(router), closing(Rig(server, router)) as running:
                yield running

    return rig
