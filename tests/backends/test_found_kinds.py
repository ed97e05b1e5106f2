"""The kind of a pool whose config gives none is found from its status."""

import pytest

from harness import (
    CREATE,
    ROUTER_SECRET,
    STATUS,
    UPSTREAM_IDENTITY,
    concurrently,
    config,
    eventually,
    faults,
    pool,
    public_id,
)

FOUND = {"selenwright": "selenwright", "selenoid": "selenwright", "selenium-grid": "selenium-grid", "driver": "driver"}


@pytest.fixture
def start_unsure(start_router):
    return lambda backend, **fields: start_router(config(pool("a", backend, kind=None), **fields))


def shown_kind(router):
    return router.admin.get("/admin/pools").json["pools"][0]["kind"]


def wait_for_session(router):
    return eventually(lambda: router.alice.create().status == 200, "a create to succeed")


@pytest.mark.parametrize("kind", FOUND)
def test_the_first_create_finds_it(start_backend, start_unsure, kind):
    backend = start_backend(kind, base_path="/team")
    router = start_unsure(backend)

    created = router.alice.create({"webSocketUrl": True})

    assert router.alice.command(created.session_id).value["method"] == "GET"
    assert router.guest.try_websocket(created.value["capabilities"]["webSocketUrl"]).status == 101
    assert router.alice.quit(created.session_id).status == 200
    assert shown_kind(router) == FOUND[kind]
    # A Grid is also asked for its room before each create.
    reads = 2 if kind == "selenium-grid" else 1
    assert [request.path for request in backend.requests(STATUS)] == ["/team/status"] * reads
    assert len(backend.requests(CREATE)) == 1


@pytest.mark.parametrize("kind", ["driver", "selenium-grid"])
@pytest.mark.parametrize("first", ["command", "websocket", "quit"])
def test_a_replica_that_saw_no_create_finds_it_too(start_backend, start_router, start_unsure, kind, first):
    backend = start_backend(kind)
    session = start_router(config(pool("a", backend))).alice.open_session()
    router = start_unsure(backend)

    if first == "websocket":
        assert router.alice.try_websocket(f"/wd/hub/session/{session}").status == 101
    else:
        assert getattr(router.alice, first)(session).status == 200

    assert shown_kind(router) == kind


def test_creates_that_come_at_once_share_one_read(start_backend, start_unsure):
    backend = start_backend("driver")
    router = start_unsure(backend)

    assert {reply.status for reply in concurrently(10, router.alice.create)} == {200}

    assert len(backend.requests(STATUS)) == 1


def test_playwright_and_side_routes_read_nothing(start_unsure, backend):
    alice = start_unsure(backend).alice

    tunnel, session = alice.playwright()
    with tunnel:
        assert alice.get(f"/clipboard/{session}").status == 200

    assert backend.requests(STATUS) == []


def test_the_read_has_the_pools_credentials(start_backend, start_unsure):
    backend = start_backend("driver", secret=ROUTER_SECRET)

    assert start_unsure(backend, upstream_identity=UPSTREAM_IDENTITY).alice.create().status == 200


@pytest.mark.parametrize("answer", [(404, "not found"), (200, "<html>"), (200, {"up": True}), (200, [])], ids=str)
def test_a_status_that_does_not_tell_means_selenwright(start_unsure, backend, answer):
    backend.intercept(faults.reply(*answer), on=STATUS)
    router = start_unsure(backend)

    assert [router.alice.create().status for _ in range(3)] == [200] * 3

    assert (shown_kind(router), len(backend.requests(STATUS))) == ("selenwright", 1)


FAILED_READS = {"reset": faults.reset, "503": faults.reply(503), "401": faults.reply(401), "403": faults.reply(403)}


@pytest.mark.parametrize("failure", FAILED_READS)
def test_a_read_that_fails_is_made_again(start_backend, start_unsure, failure):
    # A Grid serves Selenwright's paths too, so no 404 prompts the second read.
    grid = start_backend("selenium-grid")
    failing = grid.intercept(FAILED_READS[failure], on=STATUS)
    router = start_unsure(grid)
    assert router.alice.create().status == 200

    failing.remove()

    eventually(lambda: router.alice.create() and shown_kind(router) == "selenium-grid", "the kind to be found")


def test_a_pool_that_starts_after_the_router_is_found(start_backend, start_unsure):
    backend = start_backend("driver")
    backend.kill()
    router = start_unsure(backend)
    assert router.alice.create().status == 502

    backend.restart()

    wait_for_session(router)


def test_a_creates_404_makes_it_look_again(start_unsure, backend):
    router = start_unsure(backend)
    router.alice.quit(router.alice.open_session())

    backend.kind = "driver"

    wait_for_session(router)
    assert shown_kind(router) == "driver"


def test_a_kind_in_the_config_is_never_questioned(start_backend, start_router):
    router = start_router(config(pool("a", start_backend("driver"), kind="selenwright")))

    assert 200 not in [router.alice.create().status for _ in range(3)]

    assert shown_kind(router) == "selenwright"


def test_a_reload_that_moves_the_pool_looks_again(start_backend, start_unsure, backend):
    router = start_unsure(start_backend("driver"))
    router.alice.open_session()

    router.reload(config(pool("a", backend, kind=None)))

    assert router.alice.create().status == 200
    assert "kind" not in router.admin.get("/config").json["backend_pools"][0]


def test_the_real_chromedriver_is_found(start_router, chromedriver):
    router = start_router(config(pool("a", chromedriver, kind=None)))

    assert router.alice.command(public_id("a", "unknown")).error == (404, "invalid session id")

    assert shown_kind(router) == "driver"
