"""A whole grid as Selenium's users run one: TLS, every setting in the environment, and nginx in front under /lab."""

import os
import ssl
from base64 import b64encode
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.remote.client_config import ClientConfig

from harness import Client, basic, eventually, upstream_id
from harness.browsers import CHROMIUM_FLAGS, START_SECONDS, installed, selenium_jar, serving
from harness.certs import self_signed
from harness.event_bus import Peer
from harness.hub import nodes, reserved_addresses, sessions
from harness.real_clients import assert_bidi_reports_a_click
from harness.selenium_jvm import CHEAP_START, USES_A_JVM

pytestmark = [*USES_A_JVM, pytest.mark.timeout(600)]

USER, PASSWORD = "ci", "ci-password"
NGINX = """
daemon off;
master_process off;
pid nginx.pid;
events {{}}
http {{
    access_log off;
    client_body_temp_path .;
    fastcgi_temp_path .;
    proxy_temp_path .;
    scgi_temp_path .;
    uwsgi_temp_path .;
    server {{
        listen {address} ssl;
        ssl_certificate {identity.cert_file};
        ssl_certificate_key {identity.key_file};
        location /lab/ {{
            proxy_pass https://{hub}/;
            proxy_http_version 1.1;
            proxy_read_timeout 5m;
            proxy_set_header Host $http_host;
            proxy_set_header Upgrade $http_upgrade;
            proxy_set_header Connection $http_connection;
        }}
    }}
}}
"""


def port_of(address):
    return int(address.rpartition(":")[2])


def listening_at(address):
    return {"SERVER_HOST": "127.0.0.1", "SERVER_PORT": str(port_of(address))}


def run(cleanup, directory, command, address):
    directory.mkdir(exist_ok=True)
    cleanup.enter_context(serving(command, port_of(address), directory, has_status=False, stop_seconds=0))


def start_nginx(cleanup, directory, address, **values):
    directory.mkdir()
    (directory / "nginx.conf").write_text(NGINX.format(address=address, **values))
    nginx = ["env", f"PATH={os.environ['PATH']}:/usr/sbin", "nginx"]
    run(cleanup, directory, [*nginx, "-e", "stderr", "-p", str(directory), "-c", "nginx.conf"], address)


def start_selenium_node(cleanup, directory, address, settings):
    # Selenium Manager looks for the drivers, and must not call its makers.
    manager = {"SE_OFFLINE": "true", "SE_AVOID_STATS": "true", "SE_CACHE_PATH": str(directory)}
    variables = [f"{name}={value}" for name, value in (settings | manager | listening_at(address)).items()]
    java = [installed("java"), *CHEAP_START, "-jar", str(selenium_jar())]
    run(cleanup, directory, ["env", *variables, *java, "node"], address)


@pytest.fixture
def grid(cleanup, tmp_path, start_router):
    reserved, more, last = (cleanup.enter_context(reserved_addresses()) for _ in range(3))
    hub_address, bus, front = reserved["listen"], reserved["bus"], last["listen"]
    our_node, their_nodes = more["listen"], more["bus"]
    url = f"https://localhost:{port_of(front)}/lab"
    # It names the front alone: the hub and the nodes know each other as 127.0.0.1.
    identity = self_signed(tmp_path, "localhost")
    of_all = {
        "SERVER_HTTPS_CERTIFICATE": identity.cert_file,
        "SERVER_HTTPS_PRIVATE_KEY": identity.key_file,
        "EVENTS_PUBLISH": f"tcp://{bus.publish}",
        "EVENTS_SUBSCRIBE": f"tcp://{bus.subscribe}",
        "LOGGING_STRUCTURED_LOGS": "true",
        "LOGGING_TRACING": "false",
    }
    of_hub = {"ROUTER_USERNAME": USER, "ROUTER_PASSWORD": PASSWORD}
    of_nodes = of_all | {
        "NODE_HUB": f"https://{hub_address}",
        "NODE_GRID_URL": url,
        "NODE_MAX_SESSIONS": "1",
        "NODE_DRIVER_IMPLEMENTATION": "chrome",
        "NODE_ENABLE_MANAGED_DOWNLOADS": "true",
        "NODE_REGISTER_CYCLE": "1",
        "SE_CHROMEDRIVER": installed("chromedriver"),
    }
    no_flags = {"listen": None, "metrics_listen": None, "log_format": None}

    start_router(None, "hub", env=of_all | of_hub | listening_at(hub_address), **no_flags)
    listener = cleanup.enter_context(closing(Peer(bus, "127.0.0.1", only_listens=True)))
    start_nginx(cleanup, tmp_path / "nginx", front, identity=identity, hub=hub_address)
    start_router(None, "node", env=of_nodes | listening_at(our_node), **no_flags)
    for number, address in enumerate(their_nodes):
        start_selenium_node(cleanup, tmp_path / f"node-{number}", address, of_nodes)

    client = Client(url, basic(USER, PASSWORD), ssl.create_default_context(cafile=identity.cert_file))
    eventually(lambda: len(webdriver_nodes(client)) == 3, "the three nodes to join", START_SECONDS)
    addresses = {our_node, *their_nodes}
    return SimpleNamespace(client=client, certificate=identity.cert_file, listener=listener, addresses=addresses)


def webdriver_nodes(client):
    """A `gridlane node` that finds Playwright is listed a second time, with a path."""
    return [node for node in nodes(client).values() if not urlsplit(node["uri"]).path.strip("/")]


def open_chromium(grid):
    options = webdriver.ChromeOptions()
    options.arguments.extend(CHROMIUM_FLAGS)
    options.enable_bidi = options.enable_downloads = True
    login = ClientConfig(grid.client.url, ca_certs=grid.certificate, username=USER, password=PASSWORD, timeout=300)
    return webdriver.Remote(grid.client.url, options=options, client_config=login)


def assert_a_download_arrives(driver, directory):
    driver.execute_script("document.body.innerHTML = '<a download=note.txt href=data:,downloaded>Download</a>'")
    driver.find_element(By.TAG_NAME, "a").click()
    eventually(lambda: driver.get_downloadable_files() == ["note.txt"], "the download")
    driver.download_file("note.txt", directory)
    assert (directory / "note.txt").read_text() == "downloaded"


def test_a_real_test_runs_on_every_node_and_its_failure_is_heard_on_the_bus(grid, page_url, tmp_path):
    assert replace(grid.client, headers={}).create().status == 401
    # Each node has one slot, so three open sessions use them all.
    drivers = [open_chromium(grid) for _ in grid.addresses]

    for number, driver in enumerate(drivers):
        for link in "webSocketUrl", "se:cdp":
            assert driver.capabilities[link].startswith(f"{grid.client.url.replace('https', 'wss')}/session/")
        assert_bidi_reports_a_click(driver, page_url)
        assert_a_download_arrives(driver, tmp_path / f"downloads-{number}")
        assert driver.fire_session_event("test:failed", {"testName": f"test {number}"})["success"] is True
        # The driver's own quit often waits ten seconds for its BiDi thread.
        assert grid.client.quit(driver.session_id).status == 200

    def failures():
        return [event for event in grid.listener.heard if event.name == "session-event"]

    eventually(lambda: len(failures()) >= len(drivers), "the listener to hear every failure")
    heard = {event.data["sessionId"]: (event.data["eventType"], event.data["payload"]) for event in failures()}
    assert len(failures()) == len(drivers) and heard == {
        upstream_id(driver.session_id): ("test:failed", {"testName": f"test {number}"})
        for number, driver in enumerate(drivers)
    }
    assert {event.data["nodeUri"] for event in failures()} == {f"https://{address}" for address in grid.addresses}
    # With no secret given, Selenium takes the start of the certificate's file for one.
    assert {event.secret for event in failures()} == {b64encode(Path(grid.certificate).read_bytes()[:32]).decode()}
    assert sessions(grid.client) == []
