"""`gridlane hub`, and the calls that Selenium Grid's tools make to any hub."""

import json
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from .client import Client, RawConnection, Reply
from .configs import Json
from .event_bus import SECRET, SECRET_HEADER, Bus
from .router import ANY_PORT, Router
from .wait import eventually

ANY_BUS = Bus(ANY_PORT, ANY_PORT)
QUEUE = "/se/grid/newsessionqueue/queue"
NODE = "/se/grid/distributor/node"
KEDA_QUERY = (
    "{ grid { sessionCount, maxSession, totalSlots }, nodesInfo { nodes { id, status, sessionCount, maxSession, "
    "slotCount, stereotypes, sessions { id, capabilities, slot { id, stereotype } } } }, "
    "sessionsInfo { sessionQueueRequests } }"
)


def bus_flags(bus: Bus) -> list[str]:
    return ["--publish-events", f"tcp://{bus.publish}", "--subscribe-events", f"tcp://{bus.subscribe}"]


def bus_of(router: Router) -> Bus:
    return Bus(router.address("publish"), router.address("subscribe"))


@contextmanager
def reserved_addresses() -> Iterator[Json]:
    """`Hub`'s `listen` and `bus`. A bound socket that never listens keeps each port ours while no hub runs."""
    with ExitStack() as stack:
        addresses = []
        for _ in range(3):
            placeholder = stack.enter_context(socket.socket())
            placeholder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            placeholder.bind(("127.0.0.1", 0))
            addresses.append(f"127.0.0.1:{placeholder.getsockname()[1]}")
        yield {"listen": addresses[0], "bus": Bus(*addresses[1:])}


class Hub(Router):
    """Takes `Router`'s arguments. None for `secret` or `bus` leaves those flags out."""

    def __init__(
        self,
        directory: Path,
        config: Json | None,
        *flags: str | Path,
        secret: str | None = SECRET,
        bus: Bus | None = ANY_BUS,
        **options: Any,
    ) -> None:
        own = [*(bus_flags(bus) if bus else []), *(["--registration-secret", secret] if secret else [])]
        super().__init__(directory, config, "hub", *own, *flags, **options)

    @property
    def bus(self) -> Bus:
        return bus_of(self)

    @property
    def operator(self) -> Client:
        """A caller who holds only the registration secret."""
        return self.guest.with_headers({SECRET_HEADER: SECRET})


def graphql(client: Client, query: str, **fields: Any) -> Reply:
    """Sends no Content-Type, as KEDA does."""
    return client.post("/graphql", json.dumps({"query": query, **fields}))


def data(client: Client, query: str = KEDA_QUERY, **fields: Any) -> Json:
    reply = graphql(client, query, **fields)
    assert reply.status == 200 and "errors" not in reply.json, reply
    return dict(reply.json["data"])


def nodes(client: Client) -> dict[str, Json]:
    """Those in /status, by ID."""
    return {node["id"]: node for node in client.get("/status").value["nodes"]}


def availability(client: Client, node_id: str) -> str | None:
    """None for a node that is not listed."""
    return nodes(client).get(node_id, {}).get("availability")


def sessions(client: Client) -> list[str]:
    """The IDs in the slots of /status."""
    slots = [slot for node in nodes(client).values() for slot in node["slots"]]
    return [slot["session"]["sessionId"] for slot in slots if slot["session"]]


def queued(client: Client) -> list[Json]:
    """The waiting requests as KEDA reads them."""
    return [json.loads(request) for request in data(client)["sessionsInfo"]["sessionQueueRequests"]]


def enqueue(client: Client, always_match: Json | None = None) -> RawConnection:
    """Sends a create, and returns once the queue shows it."""
    ahead = len(queued(client))
    waiter = client.begin_create(always_match)
    eventually(lambda: len(queued(client)) > ahead, "the create to wait")
    return waiter
