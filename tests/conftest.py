"""Fixtures that start the parts of `harness` and end them after the test."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import pytest

pytest.register_assert_rewrite("harness")

from harness import Authority, Backend, Router, Server, config, pool  # noqa: E402

pytest_plugins = [
    "harness.browsers",
    "harness.console",
    "harness.fleet",
    "harness.ggr",
    "harness.machine",
    "harness.real_clients",
    "harness.selenwright",
]


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """Slow tests mostly wait, so they start first and the rest run beside them."""
    items.sort(key=lambda item: item.get_closest_marker("slow") is None)


@pytest.fixture
def cleanup() -> Iterator[ExitStack]:
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def start_server(cleanup: ExitStack) -> Callable[..., Server]:
    return lambda **options: cleanup.enter_context(closing(Server(**options)))


@pytest.fixture
def start_backend(cleanup: ExitStack) -> Callable[..., Backend]:
    return lambda *kind, **options: cleanup.enter_context(closing(Backend(*kind, **options)))


@pytest.fixture
def start_router(cleanup: ExitStack, tmp_path: Path) -> Callable[..., Router]:
    """Takes `Router`'s arguments after the directory, and waits until it listens unless `wait=False`."""

    def start(config: dict[str, Any] | None, *flags: str | Path, wait: bool = True, **options: Any) -> Router:
        directory = Path(tempfile.mkdtemp(prefix="router-", dir=tmp_path))
        router = cleanup.enter_context(closing(Router(directory, config, *flags, **options)))
        if wait:
            router.address()
        return router

    return start


@pytest.fixture
def backend(start_backend: Callable[..., Backend]) -> Backend:
    return start_backend()


@pytest.fixture
def router(start_router: Callable[..., Router], backend: Backend) -> Router:
    """The default config, with `backend` as pool `a`."""
    return start_router(config(pool("a", backend)))


@pytest.fixture
def authority(tmp_path: Path) -> Authority:
    return Authority(tmp_path)
