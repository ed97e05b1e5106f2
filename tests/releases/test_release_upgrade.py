"""An upgrade from the release to the binary under test, and back, loses nothing."""

import pytest

from harness import BINARY, CREATE, close_code, config, eventually, faults, pool, user
from harness.event_bus import CHROME
from harness.lineage import Lineage
from harness.load import assert_echoes, posting, repeating
from harness.redis import wait_for_count, wait_for_store
from harness.registration import leave, listed, offer, open_config, register, states

NAMED = {"se:name": "checkout", "selenoid:options": {"labels": {"build": "17"}}}
KEPT = ["user", "pool", "protocol", "browser", "version", "name", "labels"]


def sessions_of_alice(router):
    entries = router.admin.get("/admin/sessions?user=alice").json["sessions"]
    return {entry["id"]: [entry[key] for key in KEPT] for entry in entries}


def members_of(router):
    keys = "source", "region", "kind", "draining", "max_sessions"
    return {pool_id: [entry[key] for key in keys] for pool_id, entry in listed(router).items()}


def pool_states(router):
    return {
        entry["id"]: (entry["healthy"], entry["draining"]) for entry in router.admin.get("/admin/pools").json["pools"]
    }


def test_there_and_back_under_load(start_lineage, start_backend, backend, ledger, released):
    pools = pool("a", backend), pool("drained", drained := start_backend())
    settings = config(*pools, users=[user("alice", 4), user("bob")], sessions=ledger)
    lineage = start_lineage(settings, binary=released)
    wait_for_store(lineage.current)
    alice, bob, admin = lineage.current.alice, lineage.current.bob, lineage.current.admin
    assert admin.post("/admin/pools/drained/drain").status == 200
    sessions, tunnels = [], []

    def create_and_quit():
        assert bob.quit(bob.open_session()).status == 200

    with posting(backend, bob.open_session(), bob, bob), repeating(create_and_quit, pause=0.05):
        for binary in BINARY, released:
            sessions.append(alice.open_session(NAMED))
            tunnels.append(alice.playwright())
            before = sessions_of_alice(lineage.current)

            lineage.upgrade(binary=binary)

            assert len(before) == len(sessions) + len(tunnels)
            assert sessions_of_alice(lineage.current) == before
            assert pool_states(lineage.current) == {"a": (True, False), "drained": (True, True)}
            assert_echoes(*(tunnel for tunnel, _ in tunnels))

    assert alice.create().status == 429
    assert drained.created == []
    for session in sessions:
        assert alice.quit(session).status == 200
    for tunnel, _ in tunnels:
        tunnel.close()
    assert [old.wait() for old in lineage.retired] == [0, 0]
    wait_for_count(0, lineage.current)
    wait_for_count(1, lineage.current, name="bob")


def test_there_and_back_with_members(start_lineage, start_backend, backend, ledger, released):
    lineage = start_lineage(open_config(sessions=ledger), binary=released)
    wait_for_store(lineage.current)
    alice, sessions = lineage.current.alice, []

    for turn, binary in enumerate([BINARY, released]):
        router = lineage.current
        register(router, f"left-{turn}", backend, browsers=[offer("firefox")])
        sessions.append(alice.open_session({"browserName": "firefox"}))
        leave(router, f"left-{turn}")
        register(router, f"drained-{turn}", start_backend())
        assert router.admin.post(f"/admin/pools/drained-{turn}/drain").status == 200
        register(router, f"serving-{turn}", start_backend(), region="eu", max_sessions=1)
        sessions.append(alice.open_session(NAMED))
        before = members_of(router), sessions_of_alice(router)

        assert lineage.upgrade(binary=binary).wait() == 0

        assert (members_of(lineage.current), sessions_of_alice(lineage.current)) == before
        assert {alice.command(session).status for session in sessions} == {200}
        assert alice.create().status == 503

    assert {alice.quit(session).status for session in sessions} == {200}
    assert alice.create().status == 200


def test_a_hub_goes_there_and_back_with_its_nodes(start_hub, join_node, socket_directory, backend, ledger, released):
    settings = {"version": 1, "users": [user("alice"), user("bob")], "admin": config()["admin"], "sessions": ledger}
    lineage = Lineage(start_hub, socket_directory / "upgrade", settings, binary=released)
    wait_for_store(lineage.current)
    alice, bob = lineage.current.alice, lineage.current.bob
    node = join_node(lineage.current, CHROME, CHROME, CHROME)
    register(lineage.current, "box", backend, browsers=[offer("firefox")])
    sessions = []

    def create_and_quit():
        assert bob.quit(bob.open_session()).status == 200

    with repeating(create_and_quit, pause=0.05):
        for binary in BINARY, released:
            sessions += [alice.open_session(NAMED), alice.open_session({"browserName": "firefox"})]
            before = members_of(lineage.current), sessions_of_alice(lineage.current)

            old = lineage.upgrade(binary=binary)

            assert (members_of(lineage.current), sessions_of_alice(lineage.current)) == before
            assert lineage.current.bus == old.bus
            assert {alice.command(session).status for session in sessions} == {200}
            assert old.wait() == 0

    assert {alice.quit(session).status for session in sessions} == {200}
    # A node that has not reconnected to the bus cannot be heard to leave.
    node.repeat("node-removed", until=lambda: states(lineage.current).get(node.pool) != "serving")


@pytest.fixture
def start_first(start_lineage, ledger, binaries):
    def start(*pools):
        lineage = start_lineage(config(*pools, sessions=ledger), binary=binaries[0])
        wait_for_store(lineage.current)
        return lineage

    return start


def test_the_two_processes_settle_what_is_unfinished(start_first, backend, binaries):
    lineage = start_first(pool("a", backend))
    alice = lineage.current.alice
    tunnel, tunnel_id = alice.playwright()
    backend.intercept(gate := faults.Gate(), on=CREATE, times=1)
    with alice.begin_create() as create:
        gate.wait_for()
        old = lineage.upgrade(binary=binaries[1])
        gate.open()
        session = create.reply().session_id

    assert lineage.current.admin.delete(f"/admin/sessions/{tunnel_id}").status == 200

    assert close_code(tunnel) is not None
    assert old.wait() == 0
    eventually(lambda: list(sessions_of_alice(lineage.current)) == [session], "the late session alone to be listed")


def test_health_links_and_silent_connections_carry_over(start_lineage, start_backend, backend, binaries):
    broken = start_backend()
    broken.intercept(faults.reply(503))
    pools = pool("a", backend), pool("broken", broken, weight=9, health={"enabled": True, "cooldown": "1h"})
    # With no secret at all, the key of the links is random and only the hand-over can pass it on.
    settings = config(*pools, users=None, admin=None, guest={"quota": {"max_sessions": 1}})
    lineage = start_lineage(settings, binary=binaries[0])
    guest = lineage.current.guest
    link = guest.create().value["capabilities"]["se:cdp"]

    with guest.raw() as silent:
        assert lineage.upgrade(binary=binaries[1]).wait() == 0

        silent.send_request("GET", "/status")
        assert silent.reply().json["available_count"] == 1
    assert guest.try_websocket(link).status == 101
    assert guest.create().status == 429
