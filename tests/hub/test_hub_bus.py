"""The event bus: its wire protocol, what it does with bad input, and who hears what."""

import socket
import struct
from contextlib import closing, suppress

import pytest

from harness import DEADLINE, consistently, eventually
from harness.event_bus import PROBE, SECRET, Peer, frames
from harness.hub import nodes, sessions

MORE, LONG, COMMAND = 1, 2, 4
GREETING = (b"\xff" + bytes(8) + b"\x7f\x03\x00" + b"NULL").ljust(64, b"\0")
LIMIT = 16 << 20


def frame(body, flags=0):
    return (bytes([flags, len(body)]) if len(body) < 256 else struct.pack(">BQ", flags | LONG, len(body))) + body


def message(parts):
    return b"".join(frame(part, MORE) for part in parts[:-1]) + frame(parts[-1])


def handshake(kind):
    return GREETING + frame(b"\x05READY\x0bSocket-Type" + struct.pack(">I", len(kind)) + kind, COMMAND)


def connect(address):
    host, _, port = address.rpartition(":")
    return socket.create_connection((host, int(port)), DEADLINE)


def read_until(connection, wanted):
    received = b""
    while wanted not in received:
        more = connection.recv(4096)
        assert more, received
        received += more
    return received


def assert_unharmed(hub, node):
    """The node's connections still carry events both ways."""
    session = hub.guest.open_session()
    node.end_session(session)
    eventually(lambda: sessions(hub.guest) == [], "the slot to be freed")
    eventually(lambda: "session-closed" in [event.name for event in node.peer.heard], "the event to come back")
    assert list(nodes(hub.guest)) == [node.id]
    assert SECRET not in hub.log_text


@pytest.mark.parametrize(("listener", "ours", "theirs"), [("subscribe", b"PUB", b"SUB"), ("publish", b"SUB", b"PUB")])
def test_a_ping_gets_its_pong(hub, listener, ours, theirs):
    with connect(hub.address(listener)) as connection:
        connection.sendall(handshake(ours))
        assert read_until(connection, theirs)[10:16] == GREETING[10:16]

        for context in b"", b"sixteen bytes...":
            connection.sendall(frame(b"\x04PING\x00\x64" + context, COMMAND))
            read_until(connection, frame(b"\x04PONG" + context, COMMAND))


def test_a_message_may_come_in_pieces_and_be_large(hub, start_node):
    node = start_node(hub, join=False)
    parts = frames("node-status", node.status())
    parts[3] = parts[3].ljust(LIMIT - 1024)
    sent = handshake(b"PUB") + message(parts)

    with connect(hub.bus.subscribe) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for index in range(300):
            connection.sendall(sent[index : index + 1])
        connection.sendall(sent[300:])

        assert eventually(lambda: list(nodes(hub.guest)), "the node to join") == [node.id]


@pytest.mark.parametrize("secret", ["another-secret-value", ""])
def test_events_with_a_wrong_secret_change_nothing(hub, start_node, secret):
    node, stranger = start_node(hub), start_node(hub, secret=secret, join=False)

    stranger.repeat("node-status", until=lambda: hub.logs("event bus fault"))
    for _ in range(100):
        stranger.fire("node-removed", node.status())
        stranger.fire("node-drain-complete", node.id)

    consistently(lambda: list(nodes(hub.guest)) == [node.id] and not node.exited.is_set(), "the fleet")
    [fault] = hub.logs("event bus fault")
    assert "secret" in fault["error"] and fault["addr"].startswith("127.0.0.1")
    assert stranger.requests() == []
    assert "another-secret-value" not in hub.log_text
    assert_unharmed(hub, node)


PUB = handshake(b"PUB")
EVENT = frames("node-status", {})
BAD_INPUT = {
    "HTTP": ("subscribe", b"GET / HTTP/1.1\r\n\r\n".ljust(64), "ZeroMQ"),
    "HTTP at the other port": ("publish", b"GET / HTTP/1.1\r\n\r\n".ljust(64), "ZeroMQ"),
    "another mechanism": ("subscribe", GREETING.replace(b"NULL\0", b"CURVE"), "mechanism"),
    "the ports swapped": ("publish", PUB, "swapped"),
    "a cut command": ("subscribe", GREETING + frame(b"\x05READY\x0bSocket-Type\xff\xff\xff\xff", COMMAND), "socket"),
    "too few frames": ("subscribe", PUB + message(EVENT[:2]), "no event"),
    "too many frames": ("subscribe", PUB + message([*EVENT, *[b""] * 100_000]), "no event"),
    "no JSON": ("subscribe", PUB + message([*EVENT[:3], b"\xff{"]), "JSON"),
    "no status": ("subscribe", PUB + message([*EVENT[:3], EVENT[1]]), "status"),
    "deep JSON": ("subscribe", PUB + message([*EVENT[:3], b"[" * 100_000]), "JSON"),
    "a frame over the limit": ("subscribe", PUB + struct.pack(">BQ", LONG, LIMIT + 1), "16 MiB"),
    "the largest length": ("publish", handshake(b"SUB") + struct.pack(">BQ", LONG, 2**64 - 1), "bytes"),
    "frames over the limit together": ("subscribe", PUB + message([bytes(LIMIT // 3)] * 4), "16 MiB"),
}


@pytest.mark.parametrize("case", BAD_INPUT)
def test_bad_input_is_logged_and_harms_no_node(hub, start_node, case):
    listener, sent, cause = BAD_INPUT[case]
    node = start_node(hub)

    with connect(hub.address(listener)) as connection:
        with suppress(ConnectionError):
            connection.sendall(sent)
        fault = hub.wait_for_log("event bus fault")

    assert cause in fault["error"]
    assert_unharmed(hub, node)


def test_probes_silent_peers_and_unknown_events_are_no_fault(hub, start_node, cleanup):
    for address in hub.bus:
        connect(address).close()
        cleanup.enter_context(connect(address)).sendall(GREETING[:5])
    node = start_node(hub)

    node.fire("acme-event", {"sessionId": "any"})

    assert_unharmed(hub, node)
    assert hub.logs("event bus fault") == []


def test_a_tests_event_reaches_a_recorder(hub, start_node):
    node = start_node(hub, host="127.0.0.2")
    session = hub.guest.open_session()
    # One runs beside the node, as in Kubernetes, and one by itself.
    for host in "127.0.0.2", "127.0.0.4":
        with closing(Peer(hub.bus, host, only_listens=True)) as recorder:
            node.flush(recorder)

            reply = hub.guest.command(session, "/se/event", {"eventType": "test:failed", "payload": {"test": "pays"}})

            node.flush(recorder)
            [event] = [event for event in recorder.heard if event.data["eventType"] != PROBE]
        assert reply.value == {"success": True, "eventType": "test:failed", "timestamp": event.data["timestamp"]}
        assert (event.name, event.secret, event.data["payload"]) == ("session-event", SECRET, {"test": "pays"})
        assert (event.data["sessionId"], event.data["nodeId"]) == (*node.sessions, node.id)


def test_a_subscriber_that_never_reads_holds_up_no_node(hub, start_node):
    node = start_node(hub, host="127.0.0.2")
    with connect(hub.bus.publish) as stalled:
        stalled.sendall(handshake(b"SUB") + frame(b"\x01"))
        closed = {"nodeId": node.id, "nodeUri": node.url, "capabilities": {"se:name": "x" * 100_000}}
        for number in range(1, 101):
            node.fire("session-closed", closed | {"sessionId": f"{number:032x}"})

        eventually(lambda: sum(event.name == "session-closed" for event in node.peer.heard) == 100, "every event")
        node.peer.heard.clear()
        assert_unharmed(hub, node)


def test_a_node_hears_only_what_it_needs_and_a_listener_with_no_node_hears_all(hub, start_node):
    other = start_node(hub, host="127.0.0.3")
    with closing(Peer(hub.bus, "127.0.0.4", only_listens=True)) as recorder:
        other.repeat("node-status", until=lambda: recorder.heard)
        node = start_node(hub, host="127.0.0.2", heartbeat=0.1)

        node.end_session(node.start_session({"browserName": "chrome"})["sessionId"])
        node.drain()
        eventually(node.exited.is_set, "the node to exit")

        def about_the_node(peer):
            return {event.name for event in peer.heard if node.id in str(event.data)}

        eventually(lambda: "node-drain-complete" in about_the_node(recorder), "the last event")
        needed = {"node-added", "session-closed", "node-drain-complete"}
        assert about_the_node(node.peer) == needed | {"session-created"}
        assert about_the_node(recorder) >= needed | {"session-created", "node-status", "node-drain-started"}
        # A node that has to ask again and again is answered to everyone.
        assert about_the_node(other.peer) <= {"node-added"}
