"""The path of public_url is accepted in front of every route."""

from dataclasses import replace

import pytest

from harness import config, pool, upstream_id
from harness.load import assert_echoes

SUB_PATH = "/ci/grid"


@pytest.fixture
def router(start_router, backend):
    return start_router(config(pool("a", backend), public_url=f"https://tests.example{SUB_PATH}/"))


def under(client, path=SUB_PATH):
    return replace(client, url=client.url + path)


@pytest.mark.parametrize("path", [SUB_PATH, ""], ids=["with", "without"])
def test_every_route_answers(router, path):
    admin = under(router.admin, path)
    session = admin.open_session()
    routes = ["/ping", "/status", "/wd/hub/status", "/quota", "/config", "/metrics", "/admin/pools", "/sessions"]
    routes += ["/ui/", "/history/settings", f"/host/{session}", f"/clipboard/{session}", f"/session/{session}/url"]

    assert {route: admin.get(route).status for route in routes} == dict.fromkeys(routes, 200)
    assert_echoes(admin.playwright()[0], admin.websocket(f"/vnc/{session}"))


def test_the_backend_never_sees_it(router, backend):
    alice = under(router.alice)
    session = alice.open_session()

    alice.command(session, "/url?a=%2F")
    alice.playwright()[0].close()

    assert [request.target for request in backend.requests()] == [
        "/wd/hub/session",
        f"/wd/hub/session/{upstream_id(session)}/url?a=%2F",
        "/playwright/chrome/stable",
    ]


def test_links_hold_it_once(router):
    link = under(router.alice).create().value["capabilities"]["se:cdp"]

    assert link.startswith(f"wss://tests.example{SUB_PATH}/devtools/r1_")
    assert router.guest.try_websocket(link.removeprefix("wss://tests.example")).status == 101


@pytest.mark.parametrize("path", ["/ci", "/ci/gridlane", SUB_PATH * 2, SUB_PATH.upper()])
def test_a_near_miss_is_not_found(router, path):
    assert under(router.guest, path).get("/ping").status == 404


def test_scopes_and_metric_labels_hold_under_it(router):
    assert under(router.guest).get("/config").status == 401
    assert under(router.alice).get("/config").status == 403

    assert router.metrics().samples("gridlane_http_requests_total", route="other") == []
