"""One conversation with Selenium's own node and with the harness's. Both must answer and announce the same."""

import json
import re
import shlex
import sys
import threading
from base64 import b64decode
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import zmq

from harness import Client, background, eventually
from harness.browsers import START_SECONDS
from harness.event_bus import SECRET, SECRET_HEADER, Bus, DriverError, Node, Peer, frames
from harness.hub import bus_flags
from harness.selenium_jvm import USES_A_JVM, SeleniumServer

pytestmark = USES_A_JVM

GRID_URL = "https://grid.test:8443/lab"
CHROME = {"browserName": "chrome", "platformName": "linux", "acme:zone": "EU"}
EDGE = {"browserName": "MicrosoftEdge", "platformName": "linux", "browserVersion": "130.0"}
# Three slots, of which two may be busy. The node drains after its third session.
SLOTS, MAX_SESSIONS, DRAIN_AFTER = [CHROME, CHROME, EDGE], 2, 3
FORMS = {
    "never": "1970-01-01T00:00:00Z",
    "an instant": r"\d{4}-\d\d-\d\dT[\d:.]+Z",
    "a UUID": r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}",
    "a session": "[0-9a-f]{32}",
    "the node": r"http://127\.0\.0\.1:\d+",
    "the driver": r"http://(localhost|driver\.invalid):\d+",
}
# These are worded or filled in by the machine and the driver.
ANY_VALUE = {"message", "osInfo", "version"}
LEFT_OUT = {"stacktrace", "se:webDriverExecutable"}
CAPABILITIES = "browserName", "platformName", "acme:zone", "se:name", "se:cdp", "webSocketUrl"


def outline(value, key=""):
    if key in ANY_VALUE:
        return type(value).__name__
    if key == "downstreamEncodedResponse":
        return outline(json.loads(b64decode(value)))
    if key == "capabilities":
        value = {name: value[name] for name in CAPABILITIES if name in value}
    if isinstance(value, dict):
        return {name: outline(member, name) for name, member in value.items() if name not in LEFT_OUT}
    if isinstance(value, list):
        return sorted(map(outline, value), key=lambda each: json.dumps(each, sort_keys=True))
    if isinstance(value, str):
        for name, form in FORMS.items():
            value = re.sub(form, f"<{name}>", value)
    return value


@contextmanager
def open_bus():
    """One that passes every event on, as Selenium's hub does."""
    context = zmq.Context()
    sockets = [context.socket(kind) for kind in (zmq.XPUB, zmq.XSUB)]
    bus = Bus(*(f"127.0.0.1:{each.bind_to_random_port('tcp://127.0.0.1')}" for each in sockets))

    def run():
        with suppress(zmq.ContextTerminated):
            zmq.proxy(*sockets)
        for each in sockets:
            each.close(linger=0)

    threading.Thread(target=run, daemon=True).start()
    yield bus
    context.term()


def converse(url, hub, has_exited):
    """`hub` is a peer on the node's bus. Returns each reply by a name, and the events."""
    client = Client(url, {"Content-Type": "application/json; charset=utf-8"}, prefix="")
    trusted, seen = client.with_headers({SECRET_HEADER: SECRET}), {}

    def note(name, reply):
        seen[name] = reply.status, outline(reply.json)
        return reply

    def create(name, wanted, sender=trusted):
        body = {"downstreamDialects": ["W3C"], "desiredCapabilities": wanted, "metadata": {}}
        value = note(name, sender.post("/se/grid/node/session", json.dumps(body))).value
        return value.get("sessionResponse", {}).get("session", {}).get("sessionId")

    def look(when):
        note(f"/status {when}", client.get("/status"))
        note(f"/se/grid/node/status {when}", client.get("/se/grid/node/status"))

    def heard(name):
        return [event.data for event in hub.heard if event.name == name]

    def end(name, session):
        note(name, client.quit(session))
        eventually(lambda: session in str(heard("session-closed")), "the session to close")
        eventually(lambda: session not in client.get("/status").text, "its slot to be free")

    node_id = eventually(lambda: heard("node-status"), "the node to announce itself", START_SECONDS)[0]["nodeId"]
    look("before it is added")
    eventually(lambda: hub.send(frames("node-added", node_id)) or client.get("/status").value["registered"], "the add")

    create("a create with no secret", CHROME, client)
    create("a create that no slot takes", CHROME | {"acme:zone": "US"})
    create("a create that the driver refuses", CHROME | {"test:fault": "refuse"})
    edge = create("a create", {"browserName": "MicrosoftEdge", "browserVersion": "130", "se:name": "pays"})
    create("a create whose only slot is busy", EDGE)
    chrome = create("a second create", {"browserName": "chrome"})
    create("a create past the limit", CHROME)
    look("when full")
    for name, payload in ("an event", {"payload": {"test": "pays"}}), ("a bare event", {}):
        note(name, client.command(edge, "/se/event", json.dumps({"eventType": "test:failed"} | payload)))
    note("an unknown route", client.get("/nothing"))
    note("a drain with no secret", client.post("/se/grid/node/drain"))
    end("a quit", edge)
    note("a command after the quit", client.command(edge))
    note("a second quit", client.quit(edge))
    look("after a quit")

    last = create("the last create", CHROME)
    end("a quit while draining", chrome)
    create("a create while draining", CHROME)
    look("while draining")
    assert not heard("node-drain-complete")
    note("the last quit", client.quit(last))
    eventually(lambda: has_exited() and heard("node-drain-complete"), "the node to exit")

    # As it exits, a node repeats the events of its drain, and its `node-removed` may be lost.
    later = [event for event in hub.heard if event.name not in ("node-status", "node-added", "node-removed")]
    events = [(name, outline(data)) for name, _, data in [hub.heard[0], *later]]
    return seen, [event for place, event in enumerate(events) if event not in events[:place]]


def start_real_node(directory, bus):
    run = shlex.join([sys.executable, "-IS", str(Path(__file__).with_name("bare_driver.py"))])
    (driver := directory / "driver").write_text(f'#!/bin/sh\nexec {run} "$@"\n')
    driver.chmod(0o755)
    entries = [
        {
            "display-name": f"kind {count}",
            "stereotype": kind,
            "max-sessions": count,
            "webdriver-executable": str(driver),
        }
        for kind, count in ((CHROME, SLOTS.count(CHROME)), (EDGE, SLOTS.count(EDGE)))
    ]
    settings = {"detect-drivers": False, "override-max-sessions": True, "max-sessions": MAX_SESSIONS}
    settings |= {"drain-after-session-count": DRAIN_AFTER, "grid-url": GRID_URL, "register-cycle": 1}
    settings |= {"heartbeat-period": 3600, "session-timeout": 900, "driver-configuration": entries}
    (config := directory / "node.json").write_text(json.dumps({"node": settings}))
    return SeleniumServer(directory, "node", "--config", str(config), "--registration-secret", SECRET, *bus_flags(bus))


def refuse_on_request(wanted):
    if wanted.get("test:fault") == "refuse":
        raise DriverError("the browser did not start")


def test_the_stand_in_node_answers_and_announces_as_a_real_one(tmp_path):
    options = {"max_sessions": MAX_SESSIONS, "drain_after": DRAIN_AFTER, "heartbeat": 3600, "session_timeout": 900}
    options |= {"grid_url": GRID_URL}
    with open_bus() as bus, closing(Peer(bus, "127.0.0.1")) as hub, closing(Node(bus, *SLOTS, **options)) as node:
        node.driver = refuse_on_request
        background(node.join)
        replies, events = converse(node.url, hub, node.exited.is_set)
    with open_bus() as bus, closing(Peer(bus, "127.0.0.1")) as hub, closing(start_real_node(tmp_path, bus)) as real:
        real_replies, real_events = converse(real.url, hub, lambda: real.process.poll() == 0)

    for name in real_replies:
        assert replies[name] == real_replies[name], name
    assert events == real_events
