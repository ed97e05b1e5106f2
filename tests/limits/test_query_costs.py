"""A GraphQL query is measured before it is parsed or run."""

import json

import pytest

from costs import queries, registrations
from costs.callers import send
from harness.hub import data, graphql
from harness.resources import MIB

COUNT = "{ grid { nodeCount } }"


@pytest.fixture
def rig(lab):
    return lab.hub()[0]


def refusal(rig, query, **fields):
    reply = graphql(rig.sender, query, **fields)
    assert reply.status == 200 and reply.json.get("data") is None, reply
    return " ".join(error["message"] for error in reply.json["errors"]).replace(",", "")


def test_the_queries_of_real_clients_pass_on_a_large_fleet(lab, start_server):
    (rig, _), server = lab.hub(), start_server()
    for number in range(200):
        assert registrations.put(rig.router, f"p{number}", server, max_sessions=4).status == 200

    keda, summary, nodes, sessions, schema = (data(rig.bystander, query) for query in queries.REAL)

    assert len(keda["nodesInfo"]["nodes"]) == len(nodes["nodesInfo"]["nodes"]) == summary["grid"]["nodeCount"] == 201
    assert [session["id"] for session in sessions["sessionsInfo"]["sessions"]] == [rig.session]
    assert "Grid" in [each["name"] for each in schema["__schema"]["types"]]


def test_comments_and_strings_hide_no_nesting(rig):
    for disguise in "#{}\n", "#{}\r", '"{}"', '"\\"{}"', '"""\n{}"""', '"""\\"""{}"""', '"#{}"', '#"\n"{}"':
        assert "64" in refusal(rig, queries.hidden_nesting(1200, disguise)), disguise
    assert "64" in refusal(rig, queries.hidden_nesting(3000))
    rig.check_bystander()


def test_brackets_in_comments_and_strings_are_no_nesting(rig):
    brackets = "[{(" * 100

    assert data(rig.sender, f"#{brackets}\n{COUNT}")
    for text in f'"{brackets}"', f'"\\"{brackets}"', f'"""\n"{brackets}"""':
        assert data(rig.sender, f"{{ __type(name: {text}) {{ name }} }}") == {"__type": None}


def test_brackets_nest_64_deep(rig):
    def nested(depth):
        return f"{{ __type(name: {'[' * (depth - 2)}{']' * (depth - 2)}) {{ name }} }}"

    assert "String" in refusal(rig, nested(64))
    assert "64" in refusal(rig, nested(65))


@pytest.mark.parametrize(
    ("build", "limit"),
    [
        (queries.of_tokens, 4096),
        (queries.of_selections, 2000),
        (lambda length: f"{{ {'a' * length}: grid {{ uri }} }}", 128),
    ],
    ids=["tokens", "selections", "name"],
)
def test_a_query_may_reach_a_limit_and_not_pass_it(rig, build, limit):
    assert data(rig.sender, build(limit))
    assert str(limit) in refusal(rig, build(limit + 1))


def test_variables_may_be_4_kib(rig):
    query = "query ($name: String!) { __type(name: $name) { name } }"

    def variables(size):
        return {"name": "x" * (size - len(json.dumps({"name": ""}, separators=(",", ":"))))}

    assert data(rig.sender, query, variables=variables(4096)) == {"__type": None}
    assert "4096" in refusal(rig, query, variables=variables(4097))


def test_the_body_may_be_64_kib(rig):
    body = queries.body(COUNT)

    assert send(rig.sender, "/graphql", body.ljust(65536)).json["data"]
    refused = send(rig.sender, "/graphql", body.ljust(65537))
    assert refused.status == 413 and "64 KiB" in refused.message


def test_fragments_are_counted_without_being_expanded(rig):
    bomb = queries.fragment_bomb()

    for query in bomb, queries.fragment_bomb(60, 2), f"query Other {bomb} query Chosen {COUNT}":
        assert "2000" in refusal(rig, query, operationName="Chosen" if "Chosen" in query else None)
    assert refusal(rig, queries.fragment_bomb(is_used=False))
    assert "64" in refusal(rig, queries.fragment_bomb(400, 1))
    assert refusal(rig, bomb.replace("{ uri }", "{ ...F0 }"))
    rig.check_bystander()


def test_an_answer_is_estimated_before_it_is_made(lab, start_server):
    (rig, _), server = lab.hub(), start_server()
    for number in range(300):
        assert registrations.put(rig.router, f"p{number}", server, max_sessions=1).status == 200

    assert len(data(rig.sender, queries.of_nodes("id", 40))["nodesInfo"]["nodes"]) == 301
    assert "100000" in refusal(rig, queries.of_nodes("id", 450))


def test_introspection_cannot_multiply_itself(rig):
    assert "100000" in refusal(rig, queries.introspection_bomb())


def test_8_fields_may_hold_capabilities(rig):
    [node] = data(rig.sender, queries.of_nodes("stereotypes", 8))["nodesInfo"]["nodes"]

    assert len(node) == 8
    assert "8 fields" in refusal(rig, queries.of_nodes("stereotypes", 9))
    assert "8 fields" in refusal(rig, queries.of_nodes("sessions { capabilities slot { stereotype } }", 5))


def test_errors_are_no_larger_than_a_few_queries(rig):
    repeated = f"{{ grid {{ {'...F ' * 40}}} }} fragment F on Grid {{ {'a' * 128}(x: [{'0 ' * 1500}]) }}"
    for query in queries.wrong_fields(499), repeated:
        reply = graphql(rig.sender, query)
        assert reply.json["errors"] and len(reply.body) < MIB / 2
