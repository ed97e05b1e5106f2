"""A session ID is a key, so Grid's lists show a caller only their own."""

import json

import pytest
from modes import GUESTS

from harness import config
from harness.event_bus import CHROME, Node
from harness.hub import data, graphql, sessions

FIELDS = "id capabilities startTime uri nodeId nodeUri sessionDurationMillis slot { id stereotype lastStarted }"
EVERYTHING = f"{{ sessionsInfo {{ sessions {{ {FIELDS} }} }} nodesInfo {{ nodes {{ sessions {{ {FIELDS} }} }} }} }}"


@pytest.fixture
def join(cleanup):
    def start(hub):
        node = Node(hub.bus, *[CHROME | {"se:vncEnabled": True}] * 4)
        cleanup.callback(node.close)
        return node.join()

    return start


@pytest.fixture
def hub(start_hub):
    return start_hub(config(catalog=None, backend_pools=None, guest=GUESTS))


def listed(client):
    """The IDs of /status, which both of GraphQL's lists must have too."""
    shown, ids = data(client, EVERYTHING), set(sessions(client))
    assert {session["id"] for session in shown["sessionsInfo"]["sessions"]} == ids
    assert {session["id"] for node in shown["nodesInfo"]["nodes"] for session in node["sessions"]} == ids
    return ids


def test_each_caller_sees_their_own_ids_and_stand_ins_for_the_rest(hub, join):
    node = join(hub)
    owners = [hub.alice, hub.bob, hub.guest]
    ids = [owner.open_session({"webSocketUrl": True}) for owner in owners]

    assert listed(hub.admin) == set(ids)
    for owner, own, at_node in zip(owners, ids, node.sessions, strict=True):
        seen = listed(owner)
        assert (len(seen), seen & set(ids)) == (3, {own})
        text = json.dumps([owner.get("/status").json, owner.get("/wd/hub/status").json, data(owner, EVERYTHING)])
        assert [each for each in node.sessions if each in text] == [at_node]


def test_an_id_that_a_node_puts_in_a_capability_is_not_shown_to_another(hub, join):
    node = join(hub)
    start_session = node.start_session

    def with_id_in_a_capability(wanted):
        session = start_session(wanted)
        session["capabilities"]["my:video"] = f"{session['sessionId']}.mp4"
        return session

    node.start_session = with_id_in_a_capability
    hub.alice.open_session()

    assert node.sessions[0] not in hub.bob.get("/status").text + graphql(hub.bob, EVERYTHING).text


def test_a_stand_in_is_stable_and_opens_nothing(hub, join):
    node = join(hub)
    session = hub.alice.open_session()
    [stand_in] = listed(hub.bob)
    hub.alice.open_session()
    assert stand_in in listed(hub.bob)

    for key in stand_in, session.removesuffix(node.sessions[0]) + stand_in.rpartition("_")[2]:
        assert hub.bob.command(key).error == (404, "invalid session id")
        assert hub.bob.try_websocket(f"/session/{key}/se/bidi").status == hub.bob.quit(key).status == 404
        assert hub.bob.get(f"/sessions/{key}/watch").status == 404
        assert node.sessions[0] not in graphql(hub.bob, f'{{ session(id: "{key}") {{ {FIELDS} }} }}').text
    assert hub.alice.command(session).status == 200


def test_the_owner_finds_a_session_by_either_id(hub, join):
    node = join(hub)
    session = hub.alice.open_session()

    for key in session, node.sessions[0]:
        assert data(hub.alice, f'{{ session(id: "{key}") {{ id }} }}')["session"]["id"] == session


def test_the_one_user_of_a_hub_without_a_config_sees_every_id(start_hub, join):
    hub = start_hub(None, "--username", "ci", "--password", "ci-password")
    join(hub)
    user = hub.user("ci", "ci-password")
    session = user.open_session()

    assert listed(user) == {session}
    assert session not in hub.guest.get("/status").text


def test_the_guests_of_a_hub_without_a_config_see_every_id(start_hub, join):
    hub = start_hub()
    join(hub)
    session = hub.guest.open_session()

    assert listed(hub.guest) == {session}
