"""The GraphQL route: its values, the language, and its limits."""

import json

import pytest

from harness import upstream_id
from harness.event_bus import CHROME, FIREFOX
from harness.hub import data, enqueue, graphql

COUNT = "{ grid { nodeCount } }"


def refusal(reply):
    assert reply.status != 200 or reply.json.get("data") is None, reply
    return reply.text


def test_kedas_query_counts_slots_sessions_and_waiters(hub, start_node):
    node = start_node(hub, CHROME, CHROME, FIREFOX, max_sessions=2)
    session = hub.guest.open_session(FIREFOX)

    with enqueue(hub.guest, FIREFOX):
        answer = data(hub.guest)

    assert answer["grid"] == {"sessionCount": 1, "maxSession": 2, "totalSlots": 3}
    assert list(map(json.loads, answer["sessionsInfo"]["sessionQueueRequests"])) == [FIREFOX]
    [shown] = answer["nodesInfo"]["nodes"]
    stereotypes, [running] = json.loads(shown.pop("stereotypes")), shown.pop("sessions")
    assert shown == {"id": node.id, "status": "UP", "sessionCount": 1, "maxSession": 2, "slotCount": 3}
    assert sorted(stereotypes, key=str) == [{"slots": 1, "stereotype": FIREFOX}, {"slots": 2, "stereotype": CHROME}]
    assert (running["id"], running["slot"]["id"]) == (session, node.slots[2].id)
    assert json.loads(running["slot"]["stereotype"]) == FIREFOX
    assert json.loads(running["capabilities"]) == FIREFOX | {"browserVersion": "120.0.1"}


def test_a_session_is_found_by_either_id(hub, start_node):
    node = start_node(hub, CHROME, CHROME)
    _, session = hub.guest.open_session(), hub.guest.open_session()
    query = "query ($id: String!) { session(id: $id) { id nodeId nodeUri } }"
    found = {"session": {"id": session, "nodeId": node.id, "nodeUri": node.url}}

    for known in session, upstream_id(session):
        assert data(hub.guest, query, variables={"id": known}) == found
        assert data(hub.guest, f'{{ session(id: "{known}") {{ id nodeId nodeUri }} }}') == found
    for unknown in "", session[-8:], "reserved":
        assert "errors" in refusal(graphql(hub.guest, query, variables={"id": unknown}))


def test_the_language(hub):
    query = """
        # Two operations, of which one is chosen.
        query Other { nodesInfo { nodes { id } } }
        query Chosen($no: Boolean = false, $yes: Boolean!) {
          second: grid { ...Sizes, maxSession @include(if: $no), sessionCount @skip(if: $yes) }
          first: grid { __typename ... on Grid { nodeCount } }
          first: grid { ... @include(if: $yes) { totalSlots } }
        }
        fragment Sizes on Grid { slots: totalSlots }
    """

    answer = data(hub.guest, query, operationName="Chosen", variables={"yes": True})

    expected = {"second": {"slots": 0}, "first": {"__typename": "Grid", "nodeCount": 0, "totalSlots": 0}}
    assert json.dumps(answer) == json.dumps(expected)
    assert data(hub.guest, COUNT, operationName=None, variables=None) == {"grid": {"nodeCount": 0}}
    for content_type in "application/json", "application/x-www-form-urlencoded":
        assert hub.guest.post("/graphql", {"query": COUNT}, {"Content-Type": content_type}).json["data"]


def test_a_wrong_query_is_refused_with_its_cause(hub):
    for query, cause in {
        "{ grid { nodeCont } }": "nodeCont",
        "{ nodesInfo { nodes { nope } } }": "nope",
        "{ grid }": "grid",
        "{ grid { uri { host } } }": "uri",
        "{ session { id } }": "id",
        "{ grid { ...Missing } }": "Missing",
        "{ grid { ...Loop } } fragment Loop on Grid { ...Loop }": "",
        "query ($id: String!) { session(id: $id) { id } }": "id",
        "mutation { grid { uri } }": "",
        '{ session(id: "open': "",
        "": "",
    }.items():
        assert cause in refusal(graphql(hub.guest, query)), query
    for body in b"\xff", "[]", "{}", '{"query": 1}':
        assert 400 <= hub.guest.post("/graphql", body).status <= 500


def of_size(size):
    return COUNT.ljust(size)


def of_depth(levels):
    return '{ __type(name: "Grid") ' + "{ ofType " * (levels - 2) + "{ name " + "}" * levels


def of_fields(count):
    return "{ grid { " + " ".join(f"f{number}: nodeCount" for number in range(count - 1)) + " } }"


@pytest.mark.parametrize(("build", "limit", "margin"), [(of_size, 65536, 20), (of_depth, 20, 0), (of_fields, 500, 0)])
def test_a_query_has_limits(hub, build, limit, margin):
    """The margin is for the JSON around the query."""
    assert data(hub.guest, build(limit - margin))
    assert refusal(graphql(hub.guest, build(limit + 1)))


def test_no_query_gets_around_the_limits(hub):
    doubling = "".join(f"fragment F{n} on Grid {{ ...F{n + 1} ...F{n + 1} }}" for n in range(60))
    wide = "{" + " ".join(f"g{n}: grid {{ ...F }}" for n in range(30)) + "} fragment F on Grid " + of_fields(30)[6:-1]

    for query in [
        "{ grid { ...F0 } }" + doubling + "fragment F60 on Grid { uri }",
        wide,
        "{a" * 30_000,
        "{" + "...{" * 15_000,
        "{ session(id: " + "[" * 60_000,
        "query ($id: " + "[" * 60_000,
    ]:
        assert refusal(graphql(hub.guest, query)), query[:40]
    assert data(hub.guest, COUNT)
