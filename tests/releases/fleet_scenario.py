"""The parts of the scenario for pools that join by themselves, and for `hub`, `node` and `standalone`."""

import os
import signal

from observer import NAMED

from harness import STATUS, capabilities, eventually, faults, user
from harness.event_bus import CHROME, FIREFOX, Node, frames
from harness.hub import NODE, QUEUE, availability, enqueue, nodes
from harness.machine import Machine, Session
from harness.registration import SECRET, SECRET_REF, entry, open_config, registrar, wait_for_pools

SESSION = "id capabilities startTime uri nodeId nodeUri sessionDurationMillis slot { id stereotype lastStarted }"
WHOLE_SCHEMA = """query ($id: String!) {
    grid { uri totalSlots nodeCount maxSession sessionCount version sessionQueueSize }
    nodesInfo { nodes {
        id uri status maxSession slotCount sessionCount stereotypes version osInfo { arch name version }
        sessions { SESSION }
    } }
    sessionsInfo { sessionQueueRequests sessions { SESSION } }
    session(id: $id) { SESSION }
}""".replace("SESSION", SESSION)
WITH_VNC = CHROME | {"se:vncEnabled": True}
ADMIN = {"token_ref": "env:GRIDLANE_ADMIN_TOKEN"}


def registration(run):
    backend = run.backend()
    router = run.start(open_config(registration={"allowed_networks": ["127.0.0.1/32"], "max_pools": 1}))
    caller, put = registrar(router), "PUT /fleet/pools/<id>"
    run.call(caller, put, "b", entry("http://127.0.0.2:1"), case="outside the networks")
    run.call(caller, put, "a", entry(backend))
    run.call(caller, put, "b", entry(backend), case="one too many")
    run.call(caller, put, "a", entry(backend, browsers=None), case="invalid")
    run.call(registrar(router, "wrong"), put, "a", entry(backend), case="wrong secret")
    session = run.call(router.alice, "POST /session", body=capabilities(NAMED)).session_id
    run.call(router.admin, "GET /admin/pools")
    run.call(router.admin, "POST /graphql", body={"query": "{ grid { nodeCount } }"})
    run.call(caller, "DELETE /fleet/pools/<id>", "a")
    run.call(caller, "DELETE /fleet/pools/<id>", "b", case="unknown")
    run.scrape(router)
    router.alice.quit(session)
    router.wait_for_log("pool forgotten")


def hub(run):
    hub = run.start_hub({"version": 1, "users": [user("alice")], "admin": ADMIN})
    alice, operator = hub.alice, hub.operator
    run.call(alice, "GET /status", case="no node")
    node = run.own(Node(hub.bus, WITH_VNC, WITH_VNC)).join()
    session = run.call(alice, "POST /session", body=capabilities(NAMED)).session_id
    for route in (
        "GET /session/<id>/url",
        "WS /session/<id>/se/cdp",
        "WS /session/<id>/se/bidi",
        "WS /session/<id>/se/vnc",
    ):
        run.call(alice, route, session)
    run.call(alice, "GET /session/malformed/url")

    # Alice sees only what is her own.
    with enqueue(alice, FIREFOX) as waiter:
        for path in "/status", "/wd/hub/status", "/readyz", QUEUE:
            for caller in "guest", "alice":
                run.call(getattr(hub, caller), f"GET {path}", case=caller)
        whole = run.call(alice, "POST /graphql", body={"query": WHOLE_SCHEMA, "variables": {"id": session}})
        assert "errors" not in whole.json, whole
        run.call(alice, "POST /graphql", body={"query": "{ nothing }"}, case="wrong query")
        for path in "/admin/pools", "/admin/sessions", "/admin/queue":
            run.call(hub.admin, f"GET {path}")
        run.scrape(hub)
        run.call(alice, f"DELETE {QUEUE}", case="no secret")
        run.call(operator, f"DELETE {QUEUE}")
        assert waiter.reply().status >= 500

    run.call(operator, f"POST {NODE}/<id>/drain", node.id)
    eventually(lambda: availability(alice, node.id) == "DRAINING", "the node to drain")
    run.call(alice, "GET /status", case="draining")
    run.call(alice, "DELETE /session/<id>", session)
    other = run.own(Node(hub.bus)).join()
    eventually(lambda: other.id in nodes(alice), "the node to be listed")
    run.call(operator, f"DELETE {NODE}/<id>", other.id)

    other.peer.send(frames("node-status", other.status(), secret="wrong"))
    hub.wait_for_log("event bus fault")
    unreadable = run.own(Node(hub.bus))
    unreadable.intercept(faults.reply(500), on=STATUS)
    unreadable.repeat("node-status", until=lambda: hub.logs("node refused"))


def machine_with_chrome(run):
    machine = run.own(Machine(run.directory / "machine"))
    machine.add_stand_ins("chromedriver")
    return machine


def node(run):
    hub, refusing = run.start_hub({"version": 1, "admin": ADMIN}, secret=SECRET), run.start_hub(None)
    flags = "-join", hub.url, "-join", refusing.url, "-secret", SECRET_REF
    node = run.start(None, "node", *flags, env=machine_with_chrome(run).env, metrics_listen=None)
    node.wait_for_log("registered")
    node.wait_for_log("registration failed")
    wait_for_pools(hub, node.address())
    for case, client in ("stranger", node.guest), ("router", registrar(node)):
        for path in "/ping", "/status", "/wd/hub/status":
            run.call(client, f"GET {path}", case=case)
    session = run.call(hub.guest, "POST /session", body=capabilities(NAMED)).session_id
    for path in "/status", "/quota":
        run.call(hub.admin, f"GET {path}", case="hub")
    run.call(hub.guest, "DELETE /session/<id>", session)
    assert node.stop() == 0


def standalone(run):
    router = run.start(None, "standalone", env=machine_with_chrome(run).env)
    guest = router.guest
    ended = run.call(guest, "POST /session", body=capabilities(NAMED)).session_id
    for path in "/quota", "/status", "/wd/hub/status", "/readyz", "/admin/pools", "/admin/sessions":
        run.call(guest, f"GET {path}")
    run.call(guest, "GET /admin/sessions/<id>/watch", ended)
    run.call(guest, "DELETE /session/<id>", ended)
    eventually(lambda: guest.get("/admin/history").json["sessions"], "the end to be recorded")
    for path in "/admin/history", "/admin/sessions/<id>/timeline":
        run.call(guest, f"GET {path}", ended)
    session = Session.open(guest)
    for process in session.browser, session.driver:
        os.kill(process, signal.SIGKILL)
    router.wait_for_log("driver exited")


PARTS = [registration, hub, node, standalone]
