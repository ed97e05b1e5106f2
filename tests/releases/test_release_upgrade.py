"""An upgrade from the release to the binary under test, and back, loses nothing."""

import pytest

from harness import BINARY, CREATE, close_code, config, eventually, faults, pool, user
from harness.load import assert_echoes, posting, repeating
from harness.redis import wait_for_count, wait_for_store

NAMED = {"se:name": "checkout", "selenoid:options": {"labels": {"build": "17"}}}
KEPT = ["user", "pool", "protocol", "browser", "version", "name", "labels"]


def sessions_of_alice(router):
    listed = router.admin.get("/admin/sessions?user=alice").json["sessions"]
    return {entry["id"]: [entry[key] for key in KEPT] for entry in listed}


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
