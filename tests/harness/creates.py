"""Create bodies of any shape, and what a pool is sent for them."""

from typing import Any

from .backend import CREATE, STATUS, Backend
from .client import Body, Client
from .configs import Json, pool

JSON_TYPE = {"Content-Type": "application/json"}


def w3c(always: Json | None, *first: Json) -> Json:
    """None leaves alwaysMatch out."""
    halves: Json = {} if always is None else {"alwaysMatch": always}
    return {"capabilities": halves | ({"firstMatch": list(first)} if first else {})}


def desired(members: Json) -> Json:
    return {"desiredCapabilities": members}


def forwarded(client: Client, backend: Backend, body: Body, headers: Json | None = None) -> bytes:
    """Starts and quits a session, and returns the body of the create that the pool got."""
    reply = client.post("/session", body, JSON_TYPE | (headers or {}))
    assert reply.status == 200, (body, reply)
    client.quit(reply.session_id)
    return backend.last(CREATE).body


def probed(pool_id: str, backend: Backend, **fields: Any) -> Json:
    return pool(pool_id, backend, health={"probe_interval": "100ms"}, **fields)


def wait_for_status(*backends: Backend) -> None:
    """Returns once the router has acted on a status that it read after the call."""
    for backend, seen in [(backend, len(backend.requests(STATUS))) for backend in backends]:
        backend.wait_for_requests(STATUS, seen + 2)
