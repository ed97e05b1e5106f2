"""The links in a create's reply, for nodes with and without `--grid-url`."""

import socket
import threading
from contextlib import suppress
from dataclasses import replace
from urllib.parse import urlsplit

import pytest

from harness import Client
from harness.event_bus import CHROME

LINKS = "webSocketUrl", "se:cdp", "se:vnc"
WITH_VNC = CHROME | {"se:vncEnabled": True}


def links(client):
    created = client.create({"webSocketUrl": True})
    return created.session_id, [created.value["capabilities"][name] for name in LINKS]


def starts(client):
    """What each link has in front of its session."""
    session, found = links(client)
    return {link.partition(f"/session/{session}/")[0] for link in found}


def strip_prefix(prefix, hub):
    """A hook that does what nginx does for `location /lab/ { proxy_pass http://hub/; }`, keeping the Host."""

    def copy(read, target):
        with suppress(OSError, ValueError):
            while data := read(65536):
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)

    def forward(exchange):
        request = exchange.request
        head = [f"{request.method} {request.target.removeprefix(prefix)} HTTP/1.1"]
        head += [f"{name}: {value}" for name, value in request.headers.items()]
        with socket.create_connection(hub.guest.address) as upstream:
            upstream.sendall("\r\n".join([*head, "", ""]).encode() + request.body)
            threading.Thread(target=copy, args=(exchange.reader.read1, upstream), daemon=True).start()
            copy(upstream.recv, exchange.socket)
        exchange.hang_up()

    return forward


def test_links_work_behind_a_proxy_that_strips_the_path_of_the_grid_url(hub, start_node, start_server):
    proxy = start_server()
    proxy.intercept(strip_prefix("/lab", hub), on=" /lab/")
    start_node(hub, WITH_VNC, grid_url=f"{proxy.url}/lab")
    client = Client(f"{proxy.url}/lab", prefix="")

    session, found = links(client)

    for link in found:
        assert link.startswith(f"ws://{urlsplit(proxy.url).netloc}/lab/session/{session}/")
        with client.websocket(link) as tunnel:
            tunnel.send("echo")
            assert tunnel.recv() == "echo"


@pytest.mark.parametrize(
    ("called", "grid_url", "start"),
    [
        ("grid.test", "https://grid.test/team/lab", "wss://grid.test/team/lab"),
        ("grid.test:8443", "https://grid.test:8443", "wss://grid.test:8443"),
        ("grid.test:4444", "http://grid.test:4444", "ws://grid.test:4444"),
        ("inside.test:4444", "https://grid.test/lab", "ws://inside.test:4444"),
        ("grid.test:4444", None, "ws://grid.test:4444"),
    ],
)
def test_a_nodes_scheme_and_path_are_kept_only_for_the_host_that_was_called(hub, start_node, called, grid_url, start):
    start_node(hub, WITH_VNC, grid_url=grid_url)

    assert starts(replace(hub.guest, headers={"Host": called}, prefix="")) == {start}


def test_a_plain_link_with_a_path_stays_plain_on_a_hub_with_tls(start_hub, start_node, authority):
    """A proxy in front may take plain HTTP and use TLS only towards the hub."""
    certificate, key = authority.issue()
    hub = start_hub(
        None, "--https-certificate", certificate, "--https-private-key", key, tls=authority.client_context()
    )
    start_node(hub, WITH_VNC, grid_url="http://grid.test:8080/lab")

    assert starts(replace(hub.guest, headers={"Host": "grid.test:8080"}, prefix="")) == {"ws://grid.test:8080/lab"}


def test_the_path_of_a_nodes_own_address_is_not_the_hubs(hub, start_node, start_server):
    start_node(hub, WITH_VNC, behind=(start_server(), "/nodes/a"))

    assert starts(hub.guest.with_prefix("")) == {f"ws://{hub.address()}"}
