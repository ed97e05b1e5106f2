"""A test tells of its own events, such as its failure, at `/se/event`."""

from contextlib import closing
from datetime import UTC, datetime

from harness import eventually, upstream_id
from harness.event_bus import Peer
from harness.hub import nodes
from harness.machine import FIREFOX


def test_an_event_is_answered_as_by_seleniums_node(stand_ins, serve):
    client = serve().client
    session = client.open_session(FIREFOX)

    failure = {"eventType": "test:failed", "payload": {"testName": "Zoë pays", "log": "a line\n" * 50_000}}
    for event in failure, {"eventType": "My.step_2-b"}:
        before = datetime.now(UTC).replace(microsecond=0)
        answer = client.command(session, "/se/event", event).value
        assert before <= datetime.fromisoformat(answer.pop("timestamp")) <= datetime.now(UTC)
        assert answer == {"success": True, "eventType": event["eventType"]}
    for bad in {}, {"eventType": 1}, {"eventType": ""}, {"eventType": "1st"}, {"eventType": "test failed"}:
        reply = client.command(session, "/se/event", bad)
        assert reply.error == (400, "invalid argument") and "eventType" in reply.message, bad
    assert client.command(session, "/se/event", "{").error == (400, "invalid argument")
    assert client.quit(session).status == 200
    assert client.command(session, "/se/event", {"eventType": "test:failed"}).error == (404, "invalid session id")


def test_the_hub_publishes_the_events_of_a_node_that_is_not_on_its_bus(stand_ins, hub, start_node, cleanup):
    start_node(hub)
    [node] = nodes(hub.guest).values()
    session = hub.guest.open_session(FIREFOX)
    recorder = cleanup.enter_context(closing(Peer(hub.bus, "127.0.0.1", only_listens=True)))

    def heard(event_type, **rest):
        assert hub.guest.command(session, "/se/event", {"eventType": event_type, **rest}).status == 200
        return sent(event_type)

    def sent(event_type):
        events = [event.data for event in recorder.heard if event.name == "session-event"]
        return [event for event in events if event["eventType"] == event_type]

    # A subscriber hears nothing until its subscription has arrived.
    eventually(lambda: heard("hello"), "the recorder to hear")
    assert hub.guest.command(session, "/se/event", {"eventType": "not valid"}).status == 400
    heard("test:failed", payload={"testName": "Zoë pays"})
    heard("last")

    [last] = eventually(lambda: sent("last"), "the last event")
    [failed] = sent("test:failed")
    assert datetime.fromisoformat(failed.pop("timestamp")) <= datetime.fromisoformat(last["timestamp"])
    assert failed == {
        "eventType": "test:failed",
        "payload": {"testName": "Zoë pays"},
        "sessionId": upstream_id(session),
        "nodeId": node["id"],
        "nodeUri": node["uri"],
    }
    assert "payload" not in last and sent("not valid") == []
