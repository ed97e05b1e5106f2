"""Fixtures for more than one process: successors, replicas and their Redis."""

import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import pytest

from .backend import Backend
from .configs import Json, config, pool
from .lineage import Lineage
from .redis import Redis, wait_for_store
from .releases import build_release
from .router import BINARY, Router


@pytest.fixture(scope="session")
def released() -> Path:
    """The binary of the release, for the `binary` option of `start_router`, `Lineage.upgrade` or `run_gridlane`."""
    return build_release()


@pytest.fixture(params=["release first", "release second"])
def binaries(request: pytest.FixtureRequest, released: Path) -> tuple[Path, Path]:
    """The release and the binary under test, once in each order."""
    return (released, BINARY) if request.param == "release first" else (BINARY, released)


@pytest.fixture
def socket_directory(cleanup: ExitStack) -> Path:
    """Unlike `tmp_path`, short enough for the path of a Unix socket."""
    return Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="gridlane-")))


@pytest.fixture
def start_lineage(start_router: Callable[..., Router], socket_directory: Path) -> Callable[..., Lineage]:
    """Takes the arguments of `start_router`, which then hold for every successor too."""
    return lambda *arguments, **options: Lineage(start_router, socket_directory / "upgrade", *arguments, **options)


@pytest.fixture
def lineage(start_lineage: Callable[..., Lineage], backend: Backend) -> Lineage:
    return start_lineage(config(pool("a", backend)))


@pytest.fixture
def start_redis(cleanup: ExitStack, tmp_path: Path) -> Callable[..., Redis]:
    return lambda **options: cleanup.enter_context(closing(Redis(tmp_path, **options)))


@pytest.fixture
def redis(start_redis: Callable[..., Redis]) -> Redis:
    return start_redis()


@pytest.fixture(params=["memory", "redis"])
def ledger(request: pytest.FixtureRequest, start_redis: Callable[..., Redis]) -> Json:
    """The `sessions` block of router.json, once for each place that the counts can be kept in."""
    return start_redis().sessions if request.param == "redis" else {}


@pytest.fixture
def start_replicas(start_router: Callable[..., Router], redis: Redis) -> Callable[..., list[Router]]:
    """Takes a count and the arguments of `config`, and returns routers that have reached `redis`."""

    def start(
        count: int,
        *pools: Json,
        flags: Sequence[str] = (),
        env: dict[str, str] | None = None,
        binary: Path = BINARY,
        **fields: Any,
    ) -> list[Router]:
        fields["sessions"] = redis.sessions | fields.get("sessions", {})
        replicas = [start_router(config(*pools, **fields), *flags, env=env, binary=binary) for _ in range(count)]
        wait_for_store(*replicas)
        return replicas

    return start
