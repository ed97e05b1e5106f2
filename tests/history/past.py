"""Reading a router's history, timelines and usage."""

from datetime import datetime
from urllib.parse import urlencode

from harness import eventually

FIREFOX = {"browserName": "firefox"}
# For routers whose clock a test moves: nothing may time out meanwhile.
PATIENT = {"sessions": {"idle_timeout": "1000h"}, "queue": {"timeout": "1000h"}}


def read(client, path, **parameters):
    reply = client.get(f"{path}?{urlencode(parameters)}" if parameters else path)
    assert reply.status == 200, reply
    return reply.json


def history(client, path="/admin/history", **parameters):
    return read(client, path, **parameters)["sessions"]


def ids(client, path="/admin/history", **parameters):
    return [session["id"] for session in history(client, path, **parameters)]


def wait_for_history(client, count):
    """Waits until exactly that many are listed, and returns them."""
    settle(lambda: read(client, "/admin/history", limit=1)["total"], count)
    return history(client)


def wait_for_end(client, session):
    [entry] = eventually(lambda: history(client, q=session), f"{session} to be in the history")
    return entry


def timeline(client, session):
    return read(client, f"/admin/sessions/{session}/timeline")


def events(client, session, kind=None):
    return [event for event in timeline(client, session)["events"] if kind in (None, event["kind"])]


def kinds(client, session):
    return [event["kind"] for event in events(client, session)]


def paths(client, session):
    """Those of its commands, or None while this replica has not heard of it."""
    reply = client.get(f"/admin/sessions/{session}/timeline")
    return [each["path"] for each in reply.json["events"] if each["kind"] == "command"] if reply.status == 200 else None


def usage(client, **parameters):
    return read(client, "/admin/usage", **parameters)


def rows(client, *fields, **parameters):
    """Those fields of each row of the usage, by its key."""
    return {row["key"]: tuple(row[field] for field in fields) for row in usage(client, **parameters)["rows"]}


def pick(record, *fields):
    return tuple(record[field] for field in fields)


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def settle(look, expected):
    """A record is made after its client has the reply, and reaches other replicas later still."""
    try:
        eventually(lambda: look() == expected)
    except AssertionError:
        seen = look()
        assert seen == expected, f"{seen} is not {expected}"


def run(client, always_match=None, commands=()):
    """A whole session, which quits."""
    session = client.open_session(always_match)
    send(client, session, commands)
    assert client.quit(session).status == 200
    return session


def send(client, session, commands):
    """On one connection, so that each is recorded before the next is read."""
    with client.connect() as connection:
        for path in commands:
            assert connection.request("GET", f"/session/{session}{path}").status == 200


def numbered(*bounds):
    return [f"/step/{number}" for number in range(*bounds)]
