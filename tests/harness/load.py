"""Traffic that runs while a test disturbs the router, and notices any loss."""

import itertools
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from websockets.sync.client import ClientConnection

from .client import Client
from .server import Server
from .wait import DEADLINE, background

# Leaves the cores to the tests that run beside these.
PAUSE = 0.01


@contextmanager
def repeating(step: Callable[[], object], pause: float = PAUSE) -> Iterator[None]:
    """Calls `step` again and again during the block and once after it, and raises its first failure."""
    done = threading.Event()

    def run() -> None:
        while not done.wait(pause):
            step()
        step()

    outcome = background(run)
    try:
        yield
    finally:
        done.set()
        outcome.result(3 * DEADLINE)


@contextmanager
def posting(backend: Server, session: str, *clients: Client) -> Iterator[None]:
    """Each client posts commands on a keep-alive connection. Every one must succeed and reach `backend` once."""
    numbers = itertools.count()

    def poster(client: Client) -> Callable[[], None]:
        connection = stack.enter_context(client.connect())

        def post() -> None:
            reply = connection.request("POST", f"/wd/hub/session/{session}/load", {"number": next(numbers)})
            assert reply.status == 200, reply

        return post

    with ExitStack() as stack:
        for client in clients:
            stack.enter_context(repeating(poster(client)))
        yield
    assert Counter(request.json["number"] for request in backend.requests("/load$")) == Counter(range(next(numbers)))


def assert_echoes(*tunnels: ClientConnection) -> None:
    for tunnel in tunnels:
        tunnel.send("still there?")
        assert tunnel.recv(DEADLINE) == "still there?"
