"""What start-up scripts and probes read: `ready` in both status routes, and /readyz."""

import signal

import pytest

from harness import config, eventually, pool
from harness.creates import probed, wait_for_status

STATUS_ROUTES = ["/status", "/wd/hub/status"]


def ready(router):
    """What both routes say, or None while they differ."""
    first, second = (router.guest.get(path).value["ready"] for path in STATUS_ROUTES)
    return first if first is second else None


@pytest.fixture
def empty_grid(start_backend):
    return start_backend("selenium-grid", slots=[])


@pytest.mark.parametrize("path", STATUS_ROUTES)
def test_a_pool_that_was_never_asked_is_presumed_ready(router, backend, path):
    value = router.guest.get(path).value
    assert value["ready"] is True
    assert value["message"]
    assert not backend.requests()


def test_status_keeps_its_other_fields(router):
    status = router.guest.get("/status").json
    assert set(status) == {"service", "status", "backend_count", "available_count", "value"}


@pytest.mark.parametrize("method", ["GET", "HEAD"])
def test_probes_need_no_credentials_in_any_mode(router, ggr, method):
    for guest in (router.guest, ggr.guest):
        for path in [*STATUS_ROUTES, "/readyz", "/ping"]:
            assert guest.request(method, path).status == 200, path


def test_a_grid_is_ready_once_it_has_a_node(start_router, empty_grid):
    router = start_router(config(probed("a", empty_grid)))
    wait_for_status(empty_grid)
    assert ready(router) is False
    assert router.guest.get("/readyz").status == 200
    empty_grid.slots = [{"browserName": "chrome"}]
    eventually(lambda: ready(router), "readiness")


def test_a_selenwright_with_no_slot_is_not_ready(start_router, start_backend):
    empty = start_backend(capacity=0)
    router = start_router(config(probed("a", empty)))
    wait_for_status(empty)
    assert ready(router) is False


def test_one_pool_that_can_start_a_browser_is_enough(start_router, empty_grid, backend):
    router = start_router(config(probed("a", empty_grid), pool("b", backend)))
    wait_for_status(empty_grid)
    assert ready(router) is True
    router.admin.post("/admin/pools/b/drain")
    assert ready(router) is False


@pytest.mark.parametrize("kind", ["selenwright", "selenium-grid", "driver"])
def test_a_full_pool_is_ready(start_router, start_backend, kind):
    full = start_backend(kind, capacity=1)
    router = start_router(config(probed("a", full, max_sessions=1)))
    router.alice.open_session()
    wait_for_status(full)
    assert ready(router) is True


def test_a_pool_that_is_down_leaves_readyz_alone(start_router, backend):
    router = start_router(config(probed("a", backend)))
    backend.kill()
    router.wait_for_log("backend unhealthy")
    assert ready(router) is False
    assert router.guest.get("/readyz").status == 200


def probe_after(stop, router):
    """/readyz and `ready` as connections that were opened earlier see them. A tunnel keeps the process alive."""
    paths = ["/readyz", *STATUS_ROUTES]
    connections = [router.guest.connect() for _ in paths]
    for connection in connections:
        assert connection.request("GET", "/readyz").status == 200
    with router.alice.playwright()[0]:
        stop()
        readyz, *statuses = (each.request("GET", path) for each, path in zip(connections, paths, strict=True))
    for connection in connections:
        connection.close()
    return readyz.status, [status.value["ready"] for status in statuses]


def test_a_process_that_is_stopping_is_not_ready(router):
    def stop():
        router.signal(signal.SIGTERM)
        router.wait_for_log("gracefully stopping")

    assert probe_after(stop, router) == (503, [False, False])


def test_an_upgrade_does_not_fail_a_probe(lineage):
    assert probe_after(lineage.upgrade, lineage.current) == (200, [True, True])
    assert lineage.current.guest.get("/readyz").status == 200
