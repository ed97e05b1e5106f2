"""Selenium's own nodes and client, with Chromium, on either side of the hub."""

import json
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path
from types import SimpleNamespace

import pytest
from selenium import webdriver
from selenium.common.exceptions import WebDriverException
from selenium.webdriver.common.by import By
from selenium_server import USES_A_JVM, RealNode

from harness import DEADLINE, Client, background, eventually, public_id, upstream_id
from harness.browsers import CHROMIUM_FLAGS, CLICKED
from harness.hub import NODE, Hub, availability, data, nodes, queued, reserved_addresses, sessions
from harness.lineage import Lineage
from harness.private_network import PRIVATE_NETWORK
from harness.real_clients import open_chromium
from harness.redis import Redis

pytestmark = USES_A_JVM


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    """A hub on Redis with two nodes, which keep their default of a heartbeat a minute."""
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
        fleet = [stack.enter_context(closing(RealNode(parent, addresses["bus"]))) for _ in range(2)]
        for node in fleet:
            node.wait_until_added()
        yield SimpleNamespace(hubs=hubs, start_hub=start_hub, nodes=fleet, client=Client(hubs.current.url))


def runs_on(node, session):
    return session.startswith(public_id(node.pool, ""))


def test_a_page_bidi_cdp_an_upload_and_a_download(grid, page_url, tmp_path):
    options = webdriver.ChromeOptions()
    options.arguments.extend(CHROMIUM_FLAGS)
    options.enable_bidi = options.enable_downloads = True
    upload = tmp_path / "upload.txt"
    upload.write_text("uploaded")

    with webdriver.Remote(grid.client.url, options=options) as driver:
        messages = []
        driver.script.add_console_message_handler(messages.append)
        driver.get(page_url)
        driver.find_element(By.TAG_NAME, "button").click()
        assert driver.find_element(By.TAG_NAME, "output").text == CLICKED
        assert eventually(lambda: messages, "a console message")[0].text == CLICKED

        for link in "webSocketUrl", "se:cdp":
            assert driver.capabilities[link].startswith(grid.client.url.replace("http", "ws") + "/")
        with grid.client.websocket(driver.capabilities["se:cdp"]) as cdp:
            cdp.send(json.dumps({"id": 1, "method": "Target.getTargets"}))
            assert "Test page" in cdp.recv(DEADLINE)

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


def test_a_session_outlives_a_restart_and_an_upgrade(grid, page_url):
    with open_chromium(grid.client.url, bidi=True) as driver:
        driver.get(page_url)

        grid.hubs.current.kill()
        grid.hubs = grid.start_hub()
        assert driver.title == "Test page"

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
        eventually(lambda: sessions(grid.client) == [driver.session_id], "the slot to be freed", timeout=10)


def test_a_node_that_is_killed_takes_only_its_own_session(grid, page_url):
    """It is the last to use `grid`, which it leaves with one node."""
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

    eventually(lambda: working() == [alive.url], "the dead node to show", timeout=10)
    with open_chromium(grid.client.url) as driver:
        assert runs_on(alive, driver.session_id)
    assert grid.hubs.current.logs("session attempt failed") == []


def test_a_node_starts_for_a_waiting_create_and_exits_when_drained(hub, cleanup, tmp_path, page_url):
    create = background(lambda: open_chromium(hub.url))
    [request] = eventually(lambda: queued(hub.guest), "KEDA's query to show the create")
    assert request["browserName"] == "chrome"

    node = cleanup.enter_context(closing(RealNode(tmp_path, hub.bus)))

    node.wait_until_added()
    with create.result(DEADLINE) as driver:
        [shown] = data(hub.guest)["nodesInfo"]["nodes"]
        assert ([session["id"] for session in shown["sessions"]], queued(hub.guest)) == ([driver.session_id], [])
        assert hub.operator.post(f"{NODE}/{shown['id']}/drain").value is True
        assert availability(hub.guest, shown["id"]) == "DRAINING"
        driver.get(page_url)
        assert driver.title == "Test page"
    assert node.process.wait(DEADLINE) == 0
    hub.wait_for_log("pool forgotten", backend=node.pool)
    assert hub.logs("event bus fault") == []


def test_a_node_needs_only_the_hubs_host(start_hub, cleanup, tmp_path):
    hub = start_hub(secret=None, bus=None, listen=None, wrapper=PRIVATE_NETWORK)
    inside = ["nsenter", f"--target={hub.process.pid}", "--user", "--net", "--preserve-credentials"]

    node = cleanup.enter_context(closing(RealNode(tmp_path, None, "--hub", "127.0.0.1", wrapper=inside)))

    node.wait_until_added()
    assert hub.wait_for_log("pool joined")["backend"] == node.pool
