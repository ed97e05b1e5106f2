"""Pools of kind `playwright`, and paths that leave the browser or the version to the client's headers."""

import pytest

from harness import PLAYWRIGHT, browser, config, eventually, free_port, password, pool
from harness.browsers import CLICKED, installed, serving
from harness.placement import pool_of
from harness.playwrights import (
    LAUNCH_OPTIONS,
    NPM_PACKAGE,
    NPM_VERSION,
    PYPI_VERSION,
    as_playwright,
    visit_from_python,
)
from harness.real_clients import run_node

ONLY = {"protocols": ["playwright"]}


def fleet(**endpoints_and_versions):
    pools = [
        pool(name, endpoint, kind="playwright", browsers=[{"name": "chromium", "versions": [version]}], **ONLY)
        for name, (endpoint, version) in endpoints_and_versions.items()
    ]
    versions = [version for _, version in endpoints_and_versions.values()]
    return config(*pools, browsers=[browser("chromium", *versions, **ONLY)])


@pytest.fixture
def start_run_server(start_server):
    def start():
        server = start_server()
        server.intercept(lambda exchange: exchange.echo_websocket() if exchange.request.is_upgrade else None, "^GET /$")
        server.intercept(lambda exchange: exchange.reply(200, "Running"))
        return server

    return start


@pytest.mark.slow
@pytest.mark.xdist_group("real-browsers")
def test_one_address_serves_real_clients_of_two_versions(start_router, cleanup, tmp_path, page_url):
    # These servers have no builds of their own, so the clients name the browser, which takes --unsafe.
    options = f'{{"executablePath": "{installed("chromium")}"}}'
    endpoints = []
    for command in [installed("playwright")], [installed("node"), str(NPM_PACKAGE / "cli.js")]:
        port = free_port()
        (directory := tmp_path / str(port)).mkdir()
        command += ["run-server", "--host", "127.0.0.1", "--port", str(port), "--unsafe"]
        # Once it has run a browser, a server no longer exits on SIGTERM.
        endpoints.append(cleanup.enter_context(serving(command, port, directory, has_status=False, stop_seconds=0.5)))
    router = start_router(fleet(a=(endpoints[0], PYPI_VERSION), b=(endpoints[1], NPM_VERSION)))
    address = f"ws://alice:{password('alice')}@{router.address()}/playwright"

    assert visit_from_python(address, page_url, {LAUNCH_OPTIONS: options}) == CLICKED
    screenshot = tmp_path / "screenshot.png"
    assert run_node("playwright-visit.js", address, page_url, screenshot, "--launch-options", options) == CLICKED

    eventually(lambda: router.alice.active_sessions() == 0, "the slots to be freed")
    assert [record["backend"] for record in router.logs("session created")] == ["a", "b"]
    assert not router.metric("gridlane_failovers_total")


def test_the_pool_gets_the_root_path_the_browser_and_the_launch_options(start_router, start_run_server):
    server = start_run_server()
    router = start_router(fleet(a=(server, "1.56.0")))
    client = as_playwright(router.alice, "1.56.2", args=["--lang=de"])

    for caller, path in [
        (client, "/playwright"),
        (client, "/playwright/"),
        (client, "/wd/hub/playwright/chromium"),
        (client, "/playwright/Chrome/1.56"),
        (client.with_headers({"x-playwright-browser": "firefox"}), "/playwright/chromium"),
    ]:
        assert caller.try_websocket(path).status == 101, path
        request = [each for each in server.requests() if each.is_upgrade][-1]
        assert (request.path, request.headers.get_all("x-playwright-browser")) == ("/", ["chromium"]), path
        assert request.headers[LAUNCH_OPTIONS] == client.headers[LAUNCH_OPTIONS]
        assert request.headers["User-Agent"].startswith("Playwright/1.56.2")
        assert "Authorization" not in request.headers


@pytest.mark.parametrize("path", ["/pw", "/team/pw"])
def test_a_pool_whose_endpoint_has_a_path_gets_just_that_path(start_router, start_server, path):
    """As `run-server --path` needs, which answers 400 to the same path with a slash after it."""
    server = start_server()
    server.intercept(lambda exchange: exchange.echo_websocket() if exchange.request.is_upgrade else None, f" {path}$")
    server.intercept(lambda exchange: exchange.reply(400 if exchange.request.is_upgrade else 200, "Running"))
    router = start_router(fleet(a=(server.url + path, "1.56.0")))

    for called in "/playwright", "/playwright/chromium/1.56.0":
        assert as_playwright(router.alice, "1.56.0").try_websocket(called).status == 101


def test_the_version_of_the_client_chooses_the_pool(start_router, start_run_server):
    router = start_router(fleet(a=(start_run_server(), "1.56.0"), b=(start_run_server(), "1.55.1")))

    for version, expected in [("1.56.9", "a"), ("1.55.0", "b"), ("1.55.0-beta-1759", "b")] * 2:
        reply = as_playwright(router.alice, version).try_websocket("/playwright")
        assert pool_of(reply.headers["X-Selenwright-Session-ID"]) == expected
    refused = as_playwright(router.alice, "1.57.0").try_websocket("/playwright")
    assert refused.status == 400 and "1.56.0" in refused.text and "1.55.1" in refused.text
    assert as_playwright(router.guest, "1.56.0").try_websocket("/playwright").status == 401


def test_a_delete_closes_the_tunnel_although_the_pool_has_no_such_route(start_router, start_run_server):
    server = start_run_server()
    router = start_router(fleet(a=(server, "1.56.0")))
    tunnel, session = as_playwright(router.alice, "1.56.0").playwright("/playwright")
    with tunnel:
        assert router.bob.delete(f"/playwright/session/{session}").status in (403, 404)
        tunnel.send("still open")
        assert tunnel.recv(5) == "still open"

        assert router.alice.delete(f"/playwright/session/{session}").status == 204

        eventually(lambda: not server.tunnels and router.alice.active_sessions() == 0, "the session to end")


def test_a_selenwright_gets_the_whole_path(start_router, start_backend):
    backend = start_backend(browsers={"chromium": ["1.56.0", "1.55.1"]})
    router = start_router(config(pool("a", backend), browsers=[browser("chromium", "1.56.0", "1.55.1", **ONLY)]))

    for path in "/playwright?name=first", "/playwright/chromium?name=first":
        assert as_playwright(router.alice, "1.55.1").try_websocket(path).status == 101
        assert backend.last(PLAYWRIGHT).target == "/playwright/chromium/1.55.1?name=first"
    assert router.alice.try_websocket("/playwright/chromium").status == 101
    assert backend.last(PLAYWRIGHT).target == "/playwright/chromium/1.56.0"
