"""One fixed scenario, which calls every route in good and bad ways, and notes the form of each reply."""

import json
import re
import uuid
from contextlib import ExitStack, closing
from typing import Any
from urllib.parse import urljoin

from harness import Client, Reply, eventually, faults
from harness.configs import Json
from harness.creates import desired, w3c
from harness.event_bus import CHROME, FIREFOX, NODE_CREATE, NOT_CREATED, SECRET, SECRET_HEADER, Bus, Node, exception
from harness.hub import KEDA_QUERY, NODE, QUEUE, enqueue, graphql, nodes, sessions

from .stage import A_DAY, JSON_TYPE
from .steps import PREFIXES

DISTRIBUTOR = "/se/grid/distributor/status"
EVERY_FIELD = """{
  grid { uri totalSlots nodeCount maxSession sessionCount version sessionQueueSize }
  nodesInfo { nodes { id uri status maxSession sessionTimeout slotCount sessionCount stereotypes version
                      osInfo { arch name version } sessions { ...Whole } } }
  sessionsInfo { sessionQueueRequests sessions { ...Whole } }
}
fragment Whole on Session {
  id capabilities startTime uri nodeId nodeUri sessionDurationMillis slot { id stereotype lastStarted }
}"""
SCHEMA = """{ __schema { queryType { name } mutationType { name } subscriptionType { name } types {
  kind name interfaces { name } inputFields { name } possibleTypes { name } enumValues(includeDeprecated: true) { name }
  fields(includeDeprecated: true) { name isDeprecated args { name defaultValue type { ...Type } } type { ...Type } }
} } }
fragment Type on __Type { kind name ofType { kind name ofType { kind name ofType { kind name } } } }"""
FORMS = {
    "an instant": r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z",
    "a day and a time": r"\d\d/\d\d/\d{4} \d\d:\d\d:\d\d",
    "a UUID": r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}",
    "a URL": r"http://127\.0\.0\.1:\d+",
    "digits": r"\d+",
}
# Their values are compared, as are all numbers and booleans.
EXACT = {"error", "status", "availability", "sessionTimeout", "browserName", "platformName"}
# Java's stack, and a link, which the manual's row on capabilities leaves out.
NOT_COMPARED = {"stacktrace", "se:cdp"}


def shape(value: Any, key: str = "") -> Any:
    if isinstance(value, dict):
        return {name: shape(member, name) for name, member in value.items() if name not in NOT_COMPARED}
    if isinstance(value, list):
        return sorted((shape(member) for member in value), key=lambda each: json.dumps(each, sort_keys=True))
    if not isinstance(value, str) or key in EXACT or value == "reserved":
        return value
    if value.startswith(("{", "[")):
        return {"JSON in a string": shape(json.loads(value))}
    return next((name for name, form in FORMS.items() if re.fullmatch(form, value)), "text")


def outline(reply: Reply) -> Json:
    try:
        return {"status": reply.status, "body": shape(reply.json)}
    except ValueError:
        return {"status": reply.status, "body": "text" if reply.body else "none"}


def schema(client: Client) -> Json:
    """Its own types, in an order that does not depend on the server."""
    whole = graphql(client, SCHEMA).json["data"]["__schema"]
    # Servers differ in whether they list a built-in scalar that no field has.
    types = {each["name"]: each for each in whole.pop("types") if not each["name"].startswith(("__", "Float"))}
    assert {"GridQuery", "Session", "Status", "Uri"} <= types.keys()
    for each in types.values():
        for part in "fields", "enumValues":
            each[part] = each[part] and {member["name"]: member for member in each[part]}
    return dict(whole | types)


def tour(url: str, bus: Bus) -> dict[str, Json]:
    """Each request's name, and the outline of its reply."""
    client = Client(url, JSON_TYPE)
    operator, nobody = client.with_headers({SECRET_HEADER: SECRET}), uuid.uuid4()
    seen = {"the schema": schema(client)}

    def note(name: str, reply: Reply) -> Reply:
        seen[name] = outline(reply)
        return reply

    def look(when: str) -> None:
        for path in "/readyz", *(prefix + path for path in ("/status", QUEUE, DISTRIBUTOR) for prefix in PREFIXES):
            note(f"{path} {when}", client.get(path))
        note(f"KEDA's query {when}", graphql(Client(url), KEDA_QUERY))
        note(f"every field {when}", graphql(client, EVERY_FIELD))

    def create(name: str, body: str | Json) -> None:
        reply = note(name, client.post("/session", body if isinstance(body, str) else json.dumps(body)))
        if reply.status == 200:
            client.quit(reply.session_id)
            eventually(lambda: sessions(client) == [], "the slot to be freed")

    look("with no node")
    note("a clear of an empty queue", operator.delete(f"/wd/hub{QUEUE}"))
    for path in "/", "/grid/console":
        reply = client.get(path)
        seen[path] = {"status": reply.status, "Location": urljoin(path, reply.headers["Location"])}
    for path in "/session", "/graphql":
        note(f"OPTIONS {path}", client.request("OPTIONS", path))
    note("a session's removal from the map", client.delete(f"/se/grid/session/{nobody.hex}"))
    with ExitStack() as stack:
        node = stack.enter_context(closing(Node(bus, CHROME, FIREFOX, max_sessions=1, heartbeat=A_DAY))).join_once()
        eventually(lambda: client.get("/status").value["ready"], "the node to be up")
        look("with a free node")

        gate = faults.Gate()
        node.intercept(gate, on=NODE_CREATE, times=1)
        starting = stack.enter_context(client.begin_create())
        gate.wait_for()
        note("KEDA's query while a browser starts", graphql(client, KEDA_QUERY))
        gate.open()
        session = note("a create", starting.reply()).session_id
        note("a command", client.command(session))
        waiter = stack.enter_context(enqueue(client, FIREFOX))
        look("with a full node")
        for name, headers in ("no secret", {}), ("a wrong secret", {SECRET_HEADER: "wrong"}):
            note(f"a clear with {name}", client.delete(QUEUE, headers))
            note(f"a drain with {name}", client.post(f"{NODE}/{node.id}/drain", headers=headers))
            note(f"a removal with {name}", client.delete(f"{NODE}/{node.id}", headers))
        note("a clear", operator.delete(QUEUE))
        note("a create that was cleared", waiter.reply())
        note("a session by its ID", graphql(client, f'{{ session(id: "{node.sessions[0]}") {{ id nodeUri }} }}'))
        for name, known in ("a session", session), ("an unknown session", nobody.hex):
            for ending in "", "/uri":
                note(f"{name} in the map{ending}", client.get(f"/se/grid/session/{known}{ending}"))
        note("a quit", client.quit(session))
        eventually(lambda: sessions(client) == [], "the slot to be freed")
        note("a command after the quit", client.command(session))
        note("a command of an unknown session", client.command(nobody.hex))
        note("an unknown route", client.get("/se/grid/nothing"))

        for name, query in ("an unknown session", '{ session(id: "x") { id } }'), ("a wrong field", "{ nope }"):
            reply = graphql(client, query)
            seen[f"a query with {name}"] = {"status": reply.status, "has errors": "errors" in reply.json}
        note("a query that is not JSON", client.post("/graphql", "{"))

        create("a create that is not JSON", "{")
        create("a create with a key in both halves", w3c(CHROME, CHROME))
        create("a create with a key that is not W3C's", w3c(CHROME | {"colour": "red"}))
        create("a create in both dialects", w3c(CHROME) | desired(CHROME))
        node.intercept(exception(NOT_CREATED), on=NODE_CREATE, times=1)
        create("a create that the node fails", w3c(CHROME))

        note("a drain of an unknown node", operator.post(f"{NODE}/{nobody}/drain"))
        note("a removal of an unknown node", operator.delete(f"{NODE}/{nobody}"))
        note("a removal", operator.delete(f"/wd/hub{NODE}/{node.id}"))
        note("/status after a removal", client.get("/status"))
        node.fire("node-heartbeat", node.status())
        eventually(lambda: client.get("/status").value["ready"], "the node to return")
        session = client.post("/session", json.dumps(w3c(CHROME))).session_id
        note("a drain", operator.post(f"/wd/hub{NODE}/{node.id}/drain"))
        # So that a hub which lacks that route still gets to the end.
        if node.availability == "UP":
            node.drain()
        eventually(lambda: nodes(client)[node.id]["availability"] == "DRAINING", "the drain to show")
        note("KEDA's query with a draining node", graphql(client, KEDA_QUERY))
        client.quit(session)
        eventually(lambda: node.exited.is_set() and not nodes(client), "the node to exit")
    return seen
