"""Ggr's routes beside WebDriver: /ping, /quota, /host, artifacts, devtools and VNC."""

import os
import re
import socket
from datetime import datetime

import pytest

from harness import CREATE, DEADLINE, close_code, faults
from harness.ggr import chrome, element, host, host_sum, region

GREETING = b"RFB 003.008\n"
LABELS = {"labels": {"buildNumber": 122, "branch": "feature-XXX"}}


@pytest.fixture
def session(ggr):
    return ggr.alice.open_session()


def test_ping_counts_requests_and_sessions(ggr):
    before = ggr.guest.get("/ping").json
    ggr.alice.open_session()
    ggr.alice.create({"browserName": "unknown"})
    after = ggr.guest.get("/ping").json
    assert set(after) == {"uptime", "lastReloadTime", "numRequests", "numSessions", "version"}
    assert re.fullmatch(r"(\d+m)?[\d.]+m?s", after["uptime"])
    assert datetime.fromisoformat(after["lastReloadTime"]).tzinfo
    assert (before["numSessions"], after["numSessions"]) == (0, 1)
    assert after["numRequests"] >= before["numRequests"] + 2


def test_the_status_is_public(ggr):
    for path in ("/status", "/wd/hub/status"):
        assert ggr.guest.get(path).value["ready"] is True


def test_quota_is_the_callers_file_without_credentials(site, hub):
    vendor = element("host", name="vendor.example", port=443, count=2, scheme="https", username="u", password="p")
    vnc = f"ws://127.0.0.1:{hub.port}/vnc"
    regions = region("eu", host(hub, 5, vnc=vnc)), region("cloud", vendor)
    offer = element("version", *regions, number="61.0", platform="LINUX")
    router = site.serve(element("browser", offer, name="firefox", defaultVersion="61", defaultPlatform="LIN"))

    def listed(name, port, count, **fields):
        return [
            dict.fromkeys(["Username", "Password", "VNC", "Scheme"], "")
            | {"Name": name, "Port": port, "Count": count}
            | fields
        ]

    expected_regions = [
        {"Name": "eu", "Hosts": listed("127.0.0.1", hub.port, 5, VNC=vnc)},
        {"Name": "cloud", "Hosts": listed("vendor.example", 443, 2, Scheme="https")},
    ]
    versions = [{"Number": "61.0", "Platform": "LINUX", "Regions": expected_regions}]
    expected = [{"Name": "firefox", "DefaultVersion": "61", "DefaultPlatform": "LIN", "Versions": versions}]
    assert router.alice.get("/quota").json == expected
    assert router.guest.get("/quota").status == 401


def test_host_names_the_host_of_a_session(site, hub):
    router = site.serve(chrome(host(hub, 7, username="team", password="access-key")))
    found = router.alice.get(f"/host/{router.alice.open_session()}").json
    assert found.items() >= {"Name": "127.0.0.1", "Port": hub.port, "Count": 7, "Username": "", "Password": ""}.items()
    assert router.alice.get(f"/host/{host_sum(hub)}").json == found
    assert router.alice.get(f"/host/{'0' * 40}").status == 404


@pytest.mark.parametrize(("route", "suffix"), [("video", ".mp4"), ("logs", ".log")])
def test_videos_and_logs_are_fetched_and_deleted(ggr, hub, session, route, suffix):
    stored = f"/{route}/{hub.created[0]}{suffix}"
    hub.intercept(faults.reply(200, "content"), on=f"{stored}$")
    ggr.alice.quit(session)
    assert ggr.alice.get(f"/{route}/{session}").text == "content"
    assert ggr.alice.delete(f"/{route}/{session}").status == 200
    assert [request.method for request in hub.requests(stored)] == ["GET", "DELETE"]


def test_downloads_and_the_clipboard(ggr, hub, session):
    hub.files[f"/download/{hub.created[0]}/my%20report.txt"] = b"report"
    assert ggr.alice.get(f"/download/{session}/my%20report.txt").body == b"report"
    assert ggr.alice.post(f"/clipboard/{session}", "copied").status == 200
    assert ggr.alice.get(f"/clipboard/{session}").text == "copied"


def test_artifacts_need_credentials_and_a_known_host(ggr, hub, session):
    for route in ("video", "logs", "download", "clipboard", "host"):
        assert ggr.guest.get(f"/{route}/{session}").status == 401, route
        assert ggr.alice.get(f"/{route}/{'0' * 32}{hub.created[0]}").status == 404, route
    assert len(hub.requests()) == 1


def test_devtools_needs_no_credentials(ggr, hub, session):
    with ggr.guest.websocket(f"/devtools/{session}/page") as tunnel:
        tunnel.send("ping")
        assert tunnel.recv(DEADLINE) == "ping"
    assert hub.last().target == f"/devtools/{hub.created[0]}/page"


def test_vnc_from_a_websocket(site, hub, start_server):
    screen = start_server()
    screen.intercept(lambda exchange: exchange.echo_websocket())
    router = site.serve(chrome(host(hub, vnc=f"ws://127.0.0.1:{screen.port}/screens")))
    with router.guest.websocket(f"/vnc/{router.alice.open_session()}") as tunnel:
        tunnel.send(GREETING)
        assert tunnel.recv(DEADLINE) == GREETING
    assert screen.last().target == f"/screens/{hub.created[0]}"


def receive(tunnel, length):
    received = b""
    while len(received) < length:
        received += tunnel.recv(DEADLINE)
    return received


@pytest.fixture(params=["named", "default"])
def raw_vnc(request, site, start_backend, cleanup):
    """An open /vnc tunnel, and the other end of it at a VNC server."""
    # Port 5900 is fixed, so this process takes a loopback address of its own.
    address = f"127.59.{os.getpid() >> 8 & 255}.{os.getpid() & 255}"
    named = request.param == "named"
    listener = cleanup.enter_context(socket.create_server((address, 0 if named else 5900)))
    listener.settimeout(DEADLINE)
    vnc = {"vnc": f"vnc://{address}:{listener.getsockname()[1]}"} if named else {}
    router = site.serve(chrome(host(start_backend(host=address), **vnc)))
    path = f"/vnc/{router.alice.open_session()}"
    tunnel = cleanup.enter_context(router.guest.websocket(path, subprotocols=["binary"]))
    server = cleanup.enter_context(listener.accept()[0])
    server.settimeout(DEADLINE)
    return tunnel, server


def test_vnc_from_a_raw_server_goes_as_binary_frames(raw_vnc):
    tunnel, server = raw_vnc
    assert tunnel.subprotocol == "binary"
    server.sendall(GREETING)
    assert receive(tunnel, len(GREETING)) == GREETING
    assert tunnel.ping().wait(DEADLINE)
    tunnel.send([GREETING[:5], GREETING[5:]])
    with server.makefile("rb") as stream:
        assert stream.read(len(GREETING)) == GREETING
        screen = bytes(range(256)) * 300
        server.sendall(screen)
        assert receive(tunnel, len(screen)) == screen
        tunnel.close()
        assert stream.read() == b""


def test_a_vnc_server_that_leaves_closes_the_tunnel(raw_vnc):
    tunnel, server = raw_vnc
    server.close()
    assert close_code(tunnel) in (1000, 1011)


def test_a_vnc_server_that_is_down_is_502(site, hub, start_server):
    down = start_server()
    down.kill()
    router = site.serve(chrome(host(hub, vnc=f"vnc://127.0.0.1:{down.port}")))
    assert router.guest.try_websocket(f"/vnc/{router.alice.open_session()}").status == 502


@pytest.mark.parametrize("wanted", [LABELS, {"selenoid:options": LABELS}], ids=["top", "options"])
def test_labels_are_logged(site, hub, wanted):
    # The stand-in refuses a label that is not text, as Selenwright does, but Ggr's hosts may be of any kind.
    hub.intercept(faults.reply(200, {"value": {"sessionId": "any", "capabilities": {}}}), on=CREATE)
    router = site.start("-verbose")
    router.alice.open_session(wanted)
    created = router.wait_for_log("session created", browser="chrome", version="120.0")
    assert created["backend"] == f"127.0.0.1:{hub.port}"
    assert all(word in str(created["labels"]) for word in ("buildNumber", "122", "branch", "feature-XXX"))
