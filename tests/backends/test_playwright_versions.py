"""A Playwright version matches by major and minor, and the pool gets a path that it knows."""

import pytest

from harness import PLAYWRIGHT, browser, config, pool
from harness.images import Image
from harness.placement import pool_of

VERSIONS = ["1.56.0", "1.55.1"]
CATALOG = [browser("chromium", *VERSIONS, protocols=["playwright"])]


@pytest.fixture
def backend(start_backend):
    return start_backend(images=[Image("chromium", version, "playwright") for version in VERSIONS])


@pytest.fixture
def alice(start_router, backend):
    return start_router(config(pool("a", backend), browsers=CATALOG)).alice


@pytest.mark.parametrize(
    ("asked", "sent"),
    [
        ("chromium/1.56.0", "chromium/1.56.0"),
        ("chromium/1.56.1", "chromium/1.56.1"),
        ("chromium/1.55", "chromium/1.55"),
        ("chromium/1.56.0-beta-1759", "chromium/1.56.0-beta-1759"),
        ("Chromium/1.55.0", "chromium/1.55.0"),
        ("chrome/1.55.1", "chromium/1.55.1"),
        ("chromium/stable", "chromium/1.56.0"),
        ("CHROMIUM/latest?name=a%20b&enableVNC=true", "chromium/1.56.0?name=a%20b&enableVNC=true"),
    ],
)
def test_the_path_that_the_pool_gets(alice, backend, asked, sent):
    assert alice.try_websocket(f"/playwright/{asked}").status == 101
    assert backend.last(PLAYWRIGHT).target == f"/playwright/{sent}"


def test_another_minor_is_refused_with_the_versions_on_offer(alice, backend):
    for version in ("1.57.0", "1.5", "1.560.0", "2.56.0", "1"):
        reply = alice.try_websocket(f"/playwright/chromium/{version}")
        assert reply.status == 400, version
        assert all(offered in reply.text for offered in VERSIONS)
    assert not backend.requests(PLAYWRIGHT)


def test_the_minor_chooses_the_pool(start_router, backend):
    shares = {"a": VERSIONS[:1], "b": VERSIONS[1:]}
    pools = [pool(key, backend, browsers=[{"name": "chromium", "versions": share}]) for key, share in shares.items()]
    alice = start_router(config(*pools, browsers=CATALOG)).alice
    for version, expected in [("1.56.9", "a"), ("1.55.0", "b")] * 2:
        reply = alice.try_websocket(f"/playwright/chromium/{version}")
        assert pool_of(reply.headers["X-Selenwright-Session-ID"]) == expected
