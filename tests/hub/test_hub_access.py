"""Who may read and change what through Grid's routes, and what those routes keep back."""

import json

import pytest

from harness import ROUTER_SECRET, config, eventually, user
from harness.event_bus import CHROME, NODE_DRAIN, SECRET_HEADER
from harness.hub import ANY_BUS, KEDA_QUERY, NODE, QUEUE, data, enqueue, graphql, nodes

WITH_USERS = config(catalog=None, backend_pools=None)
REGISTRATION = {"secret_ref": "env:GRIDLANE_ROUTER_SECRET", "event_bus": ANY_BUS._asdict()}


def reads(client):
    """The statuses of the two routes that only read, and whether /status, which is public, shows nodes."""
    statuses = [client.get(path) for path in ("/status", "/wd/hub/status")]
    assert [reply.status for reply in statuses] == [200, 200]
    [shows_nodes] = {bool(reply.value.get("nodes")) for reply in statuses}
    return graphql(client, KEDA_QUERY).status, client.get(QUEUE).status, shows_nodes


def changes(client, node, secret=None):
    """The statuses of the three routes that change something."""
    headers = {} if secret is None else {SECRET_HEADER: secret}
    routes = [("DELETE", QUEUE), ("POST", f"{NODE}/{node.id}/drain"), ("DELETE", f"{NODE}/{node.id}")]
    return {client.request(method, path, headers=headers).status for method, path in routes}


def test_whoever_may_create_may_read(start_hub, start_node):
    hub = start_hub(WITH_USERS)
    start_node(hub)

    assert reads(hub.alice) == reads(hub.admin) == (200, 200, True)
    assert reads(hub.guest) == reads(hub.user("alice", "wrong")) == (401, 401, False)
    assert hub.guest.create().status == 401
    assert hub.guest.get("/readyz").status == 200


@pytest.mark.parametrize("holder", ["the secret", "the admin token"])
def test_a_change_needs_the_secret_or_the_admin_token(start_hub, start_node, holder):
    hub = start_hub(WITH_USERS)
    node = start_node(hub)
    hub.alice.open_session()

    for client in hub.guest, hub.alice:
        for secret in None, "", "wrong", node.secret[:-1]:
            assert changes(client, node, secret) == {401}
    assert (node.requests(NODE_DRAIN), nodes(hub.alice)[node.id]["availability"]) == ([], "UP")

    assert changes(hub.operator if holder == "the secret" else hub.admin, node) == {200}


def test_with_no_secret_a_change_needs_the_empty_header_and_the_right_to_create(start_hub, start_node):
    hub = start_hub(WITH_USERS, secret=None)
    node = start_node(hub, secret="")

    assert changes(hub.guest, node, "") == changes(hub.alice, node) == changes(hub.alice, node, "other") == {401}
    assert changes(hub.alice, node, "") == {200}


def test_outside_a_hub_reading_needs_the_admin(start_router, start_node):
    router = start_router(WITH_USERS | {"registration": REGISTRATION})
    node = start_node(router, secret=ROUTER_SECRET)

    assert router.alice.open_session().endswith(*node.sessions)
    assert reads(router.admin) == (200, 200, True)
    assert (reads(router.alice), reads(router.guest)) == ((403, 403, False), (401, 401, False))
    assert changes(router.alice, node, "") == {401}
    assert changes(router.guest, node, ROUTER_SECRET) == {200}


def test_a_router_without_registration_has_none_of_the_routes(router):
    assert reads(router.admin) == (404, 404, False)


def test_without_a_config_guests_look_and_nobody_changes_the_fleet(hub, start_node):
    node = start_node(hub)
    session = hub.guest.open_session()

    for part in "pools", "sessions", "queue", "users", "failures":
        assert hub.guest.get(f"/admin/{part}").status == 200
    for client in hub.guest, hub.admin, hub.operator:
        assert client.post(f"/admin/pools/{node.pool}/drain").status in (401, 403)
        assert client.delete(f"/admin/sessions/{session}").status in (401, 403)
        assert client.delete("/admin/queue").status in (401, 403)
    assert hub.guest.get("/config").status in (401, 403)


def test_a_config_without_an_admin_opens_no_admin_route(start_hub):
    hub = start_hub({"version": 1, "users": [user("alice")]})

    assert [client.get("/admin/sessions").status for client in (hub.guest, hub.alice)] == [401, 403]


def test_no_nested_option_link_or_secret_is_shown(hub, start_node):
    def private(owner):
        return {
            "goog:chromeOptions": {"args": [f"--proxy-server={owner}-hidden"]},
            f"{owner}:hosts": ["hidden"],
            f"{owner}:upload": "https://files.example/x?key=hidden",
            **{f"{owner}:{key}": "hidden" for key in ("vncPassword", "accessToken", "CLIENT_SECRET")},
        }

    node = start_node(hub, CHROME | private("node") | {"se:vncEnabled": True})
    wanted = private("client") | {"se:name": "shown", "webSocketUrl": True}
    created = hub.guest.create(wanted)
    query = "{ sessionsInfo { sessions { capabilities slot { stereotype } } } }"

    with enqueue(hub.guest, wanted):
        for heartbeat in False, True:
            if heartbeat:
                node.fire("node-heartbeat", node.status())
                node.fire("node-drain-started", node.id)
                eventually(lambda: nodes(hub.guest)[node.id]["availability"] == "DRAINING", "the heartbeat to be read")
            views = [nodes(hub.guest), hub.guest.get(QUEUE).value, data(hub.guest), data(hub.guest, query)]
            for shown in map(json.dumps, views):
                assert "shown" in shown
                assert [word for word in ("hidden", "ws:", "ticket") if word in shown] == []
    assert private("client").items() <= created.value["capabilities"].items()
