"""Fixtures that put routers and relays in front of Selenwrights."""

from contextlib import closing

import pytest
from relay import Relay
from starts import CATALOG

from harness import config, pool


@pytest.fixture
def front(start_router):
    """Starts a router whose pools are a, b and so on."""

    def start(*backends, browsers=CATALOG, flags=(), **fields):
        pools = [
            pool(key, each, **getattr(each, "pool_fields", {})) for key, each in zip("abc", backends, strict=False)
        ]
        fields = getattr(backends[0], "config_fields", {}) | fields
        return start_router(config(*pools, browsers=browsers, **fields), *flags)

    return start


@pytest.fixture
def start_relay(cleanup):
    return lambda selenwright: cleanup.enter_context(closing(Relay(selenwright)))
