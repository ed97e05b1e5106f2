"""Registering pools, and seeing which members a router has."""

from typing import Any
from urllib.parse import quote

from .client import Client, Reply
from .configs import HasUrl, Json, config, pool, public_id
from .router import Router
from .wait import eventually

# Every router's environment has this variable, and no other part of these tests' configs names it.
SECRET_REF = "env:GRIDLANE_OTHER_PASSWORD"
SECRET = "other-password-value"
SECRET_HEADER = "X-Registration-Secret"
REGISTRATION = {"secret_ref": SECRET_REF}


def open_config(*pools: Json, registration: Json | None = None, **fields: Any) -> Json:
    """A config with registration. Without pools it has no catalog either."""
    absent: Json = {} if pools else {"catalog": None, "backend_pools": None}
    return config(*pools, registration=REGISTRATION | (registration or {}), **(absent | fields))


def offer(name: str, *versions: str, **fields: Any) -> Json:
    return {"name": name, "versions": list(versions or ["stable"])} | fields


def entry(backend: HasUrl | str, **fields: Any) -> Json:
    """By default it offers chrome `stable`, and outlives the test. A field set to None is left out."""
    defaults = {"id": None, "region": None, "weight": None, "ttl": "1h", "browsers": [offer("chrome")]}
    return pool("", backend, **(defaults | fields))


def member_path(pool_id: str) -> str:
    return f"/fleet/pools/{quote(pool_id, safe='')}"


def registrar(router: Router, secret: str = SECRET) -> Client:
    return router.guest.with_headers({SECRET_HEADER: secret})


def put(router: Router, pool_id: str, backend: HasUrl | str, **fields: Any) -> Reply:
    return registrar(router).request("PUT", member_path(pool_id), entry(backend, **fields))


def register(router: Router, pool_id: str, backend: HasUrl | str, **fields: Any) -> None:
    reply = put(router, pool_id, backend, **fields)
    assert reply.status == 200, reply


def leave(router: Router, pool_id: str) -> None:
    reply = registrar(router).delete(member_path(pool_id))
    assert reply.status == 200, reply


def listed(router: Router) -> dict[str, Json]:
    """The admin's list of pools, by ID."""
    pools = router.admin.get("/admin/pools").json["pools"]
    by_id = {each["id"]: each for each in pools}
    assert len(by_id) == len(pools), pools
    return by_id


def states(router: Router) -> dict[str, str]:
    return {pool_id: "draining" if each["draining"] else "serving" for pool_id, each in listed(router).items()}


def wait_for_pools(router: Router, *serving: str, draining: tuple[str, ...] = ()) -> None:
    """Waits until the router lists these pools and no others."""
    wanted = dict.fromkeys(serving, "serving") | dict.fromkeys(draining, "draining")
    try:
        eventually(lambda: states(router) == wanted, "the pools")
    except AssertionError:
        assert states(router) == wanted


def is_on(pool_id: str, session: str) -> bool:
    return session.startswith(public_id(pool_id, ""))


def catalog(client: Client) -> dict[str, set[str]]:
    """The versions of each browser in /quota."""
    return {each["name"]: set(each["versions"]) for each in client.get("/quota").json["catalog"]["browsers"]}


def series(router: Router, pool_id: str) -> list[str]:
    return [line for line in router.metrics().text.splitlines() if f'backend="{pool_id}"' in line]
