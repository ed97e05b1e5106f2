"""Selenium's own nodes and client, with Chromium, on either side of the hub."""

import json
import tempfile
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest
from selenium import webdriver
from selenium.common.exceptions import WebDriverException
from selenium.webdriver.common.by import By
from selenium_server import RealNode

from harness import DEADLINE, Client, Exchange, Server, background, eventually, public_id, upstream_id
from harness.browsers import CHROMIUM_FLAGS, CLICKED, START_SECONDS
from harness.hub import NODE, Hub, availability, data, nodes, queued, reserved_addresses, sessions
from harness.lineage import Lineage
from harness.private_network import PRIVATE_NETWORK
from harness.real_clients import assert_bidi_reports_a_click, open_chromium
from harness.redis import Redis
from harness.selenium_jvm import USES_A_JVM

pytestmark = USES_A_JVM


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    """A hub on Redis with two nodes, which keep their default of a heartbeat a minute. `screen` plays their noVNC."""
    parent = tmp_path_factory.mktemp("grid")
    with ExitStack() as stack:
        settings = {"version": 1, "sessions": stack.enter_context(closing(Redis(parent))).sessions}
        addresses = stack.enter_context(reserved_addresses())
        socket = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="gridlane-"))) / "upgrade"

        def start(config, *flags, wait=True, **options):
            hub = stack.enter_context(closing(Hub(Path(tempfile.mkdtemp(dir=parent)), config, *flags, **options)))
            if wait:
                hub.address()
            return hub

        def start_hub():
            return Lineage(start, socket, settings, **addresses)

        hubs = start_hub()
        screen = stack.enter_context(closing(Server()))
        screen.intercept(Exchange.echo_websocket)
        vnc = {"se:vncEnabled": True, "se:noVncPort": screen.port}
        # Only the first starts its links with the hub's address, as `--hub` would make it.
        fleet = [
            stack.enter_context(closing(RealNode(parent, addresses["bus"], *flags, stereotype=vnc)))
            for flags in (["--grid-url", hubs.current.url], [])
        ]
        for node in fleet:
            node.wait_until_added()
        yield SimpleNamespace(
            hubs=hubs,
            start_hub=start_hub,
            settings=settings,
            nodes=fleet,
            client=Client(hubs.current.url),
            screen=screen.url.replace("http", "ws"),
        )


def runs_on(node, session):
    return session.startswith(public_id(node.pool, ""))


@contextmanager
def open_with_everything(grid, url):
    options = webdriver.ChromeOptions()
    options.arguments.extend(CHROMIUM_FLAGS)
    options.enable_bidi = options.enable_downloads = True
    # Otherwise a node looks for its noVNC at the machine's outer address.
    options.set_capability("se:vncLocalAddress", grid.screen)
    driver = webdriver.Remote(url, options=options)
    try:
        yield driver
    finally:
        # The driver's own quit often waits ten seconds for its BiDi thread.
        ended = Client(url).quit(driver.session_id)
    assert ended.status == 200


def assert_links_work(grid, client, links):
    assert links["se:vncLocalAddress"] == grid.screen
    for link in "webSocketUrl", "se:cdp", "se:vnc":
        assert links[link].startswith(client.url.replace("http", "ws") + "/")
    with client.websocket(links["se:cdp"]) as cdp:
        cdp.send(json.dumps({"id": 1, "method": "Target.getTargets"}))
        assert "Test page" in cdp.recv(DEADLINE)
    with client.websocket(links["se:vnc"]) as vnc:
        vnc.send(b"RFB 003.008\n")
        assert vnc.recv(DEADLINE) == b"RFB 003.008\n"


def test_a_page_bidi_cdp_vnc_an_upload_and_a_download(grid, page_url, tmp_path):
    upload = tmp_path / "upload.txt"
    upload.write_text("uploaded")

    with open_with_everything(grid, grid.client.url) as driver:
        assert_bidi_reports_a_click(driver, page_url)

        assert_links_work(grid, grid.client, driver.capabilities)

        markup = "<input type=file><a download=note.txt href=data:,downloaded>Download</a>"
        driver.execute_script("document.body.innerHTML = arguments[0]", markup)
        field = driver.find_element(By.TAG_NAME, "input")
        field.send_keys(str(upload))
        # Where an upload fails, Selenium may pass the local path on, and this browser could read that too.
        upload.unlink()
        assert driver.execute_script("return arguments[0].files[0].text()", field) == "uploaded"

        driver.find_element(By.TAG_NAME, "a").click()
        eventually(lambda: driver.get_downloadable_files() == ["note.txt"], "the download")
        driver.download_file("note.txt", tmp_path)
        assert (tmp_path / "note.txt").read_text() == "downloaded"
        assert sessions(grid.client) == [driver.session_id]
    assert sessions(grid.client) == []


def test_a_second_hub_on_the_store_uses_the_first_ones_nodes(grid, start_hub, page_url):
    other = start_hub(grid.settings)
    eventually(lambda: len(nodes(other.guest)) == 2, "the second hub to know the nodes")

    with open_with_everything(grid, other.url) as driver:
        driver.get(page_url)

        assert_links_work(grid, other.guest, driver.capabilities)
        assert grid.client.command(driver.session_id, "/title").value == "Test page"
        eventually(lambda: sessions(grid.client) == [driver.session_id], "the first hub to show the session")
    eventually(lambda: sessions(grid.client) == [], "the slot to be freed")


def test_a_session_outlives_a_restart_and_an_upgrade(grid, page_url):
    with open_with_everything(grid, grid.client.url) as driver:
        driver.get(page_url)

        grid.hubs.current.kill()
        grid.hubs = grid.start_hub()
        assert driver.title == "Test page"
        assert_links_work(grid, grid.client, driver.capabilities)

        messages = []
        driver.script.add_console_message_handler(messages.append)
        grid.hubs.upgrade()
        driver.find_element(By.TAG_NAME, "button").click()
        assert eventually(lambda: messages, "a console message")[0].text == CLICKED
        assert (len(nodes(grid.client)), sessions(grid.client)) == (2, [driver.session_id])

        # Only a node that has reconnected can tell of a session that ends behind the hub's back.
        second = open_chromium(grid.client.url).session_id
        [node] = [node for node in grid.nodes if runs_on(node, second)]
        assert Client(node.url, prefix="").quit(upstream_id(second)).status == 200
        eventually(lambda: sessions(grid.client) == [driver.session_id], "the slot to be freed")


def test_a_node_that_is_killed_takes_only_its_own_session(grid, page_url):
    """It leaves `grid` with one node, so it comes after the tests that need two."""
    dead, alive = grid.nodes
    drivers = [open_chromium(grid.client.url) for _ in grid.nodes]
    [lost], [kept] = ([each for each in drivers if runs_on(node, each.session_id)] for node in grid.nodes)

    dead.close()

    with pytest.raises(WebDriverException):
        lost.get(page_url)
    with kept:
        kept.get(page_url)
        assert kept.title == "Test page"

    def working():
        return [node["uri"] for node in nodes(grid.client).values() if node["availability"] == "UP"]

    eventually(lambda: working() == [alive.url], "the dead node to show")
    with open_chromium(grid.client.url) as driver:
        assert runs_on(alive, driver.session_id)
    assert grid.hubs.current.logs("session attempt failed") == []


def test_a_drained_node_finishes_its_session_and_exits(grid, page_url):
    """It is the last to use `grid`."""
    hub = grid.hubs.current
    with open_chromium(hub.url) as driver:
        [node] = [node for node in grid.nodes if runs_on(node, driver.session_id)]
        [node_id] = [each["id"] for each in nodes(hub.guest).values() if each["uri"] == node.url]

        assert hub.operator.post(f"{NODE}/{node_id}/drain").value is True

        assert availability(hub.guest, node_id) == "DRAINING"
        driver.get(page_url)
        assert driver.title == "Test page"
    assert node.process.wait(DEADLINE) == 0
    hub.wait_for_log("pool forgotten", backend=node.pool)
    assert hub.logs("event bus fault") == []


def test_a_node_started_for_one_waiting_create_outlives_a_hub_with_no_store(
    start_hub, addresses, cleanup, tmp_path, page_url
):
    """As KEDA runs a node: a job that drains itself once it has a session."""
    old = start_hub(**addresses)
    create = background(lambda: open_chromium(old.url))
    [request] = eventually(lambda: queued(old.guest), "KEDA's query to show the create")
    assert request["browserName"] == "chrome"

    flags = ["--drain-after-session-count", "1", "--heartbeat-period", "3"]
    node = cleanup.enter_context(closing(RealNode(tmp_path, old.bus, *flags)))

    with create.result(START_SECONDS) as driver:
        [shown] = data(old.guest)["nodesInfo"]["nodes"]
        assert ([session["id"] for session in shown["sessions"]], queued(old.guest)) == ([driver.session_id], [])
        eventually(lambda: availability(old.guest, shown["id"]) == "DRAINING", "the drain to show")
        old.kill()
        hub = start_hub(**addresses)
        driver.get(page_url)
        assert driver.title == "Test page"
        assert (availability(hub.guest, shown["id"]), sessions(hub.guest)) == ("DRAINING", [driver.session_id])
    assert node.process.wait(DEADLINE) == 0
    hub.wait_for_log("pool forgotten", backend=node.pool)
    assert old.logs("event bus fault") == hub.logs("event bus fault") == []


def test_a_node_needs_only_the_hubs_host_and_leaves_when_stopped(start_hub, cleanup, tmp_path):
    hub = start_hub(secret=None, bus=None, listen=None, wrapper=PRIVATE_NETWORK)
    inside = ["nsenter", f"--target={hub.process.pid}", "--user", "--net", "--preserve-credentials"]

    node = cleanup.enter_context(closing(RealNode(tmp_path, None, "--hub", "127.0.0.1", wrapper=inside)))

    node.wait_until_added()
    assert hub.wait_for_log("pool joined")["backend"] == node.pool
    node.process.terminate()
    hub.wait_for_log("pool left", backend=node.pool)
