"""Entries with which a pool registers."""

import json
from typing import Any

from harness import Reply, Router
from harness.configs import HasUrl, Json
from harness.registration import entry, member_path, offer, registrar

from .callers import send

LARGEST = 64 << 10


def versions(count: int, name: str = "firefox", prefix: str = "") -> list[Json]:
    return [offer(name, *(f"{prefix}{number}" for number in range(count)))]


def long_names(prefix: str = "") -> list[Json]:
    """1,000 offers, each with a name, a version and a platform of 256 bytes."""

    def texts(count: int) -> list[str]:
        return [f"{prefix}{number}".ljust(256, "x") for number in range(count)]

    return [offer("firefox".ljust(256, "x"), *texts(40), platforms=texts(25))]


def labels(keys: int, size: int) -> Json:
    """`capabilities` with this many keys, whose compact JSON has this size."""
    found = {f"test:{number}": "" for number in range(keys)}
    return found | {"test:0": "x" * (size - len(json.dumps(found, separators=(",", ":"))))}


def body(backend: HasUrl | str, **fields: Any) -> bytes:
    return json.dumps(entry(backend, **({"protocols": ["webdriver"]} | fields)), separators=(",", ":")).encode()


def put(router: Router, pool_id: str, backend: HasUrl | str, **fields: Any) -> Reply:
    return send(registrar(router), member_path(pool_id), body(backend, **fields), "PUT")
