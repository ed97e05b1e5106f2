"""What the successor knows of the old process: counts, health and drains."""

import pytest

from harness import CREATE, close_code, config, consistently, faults, pool, user
from harness.creates import probed, wait_for_status
from harness.load import assert_echoes, posting
from harness.placement import enqueue
from harness.redis import wait_for_count, wait_for_store


@pytest.fixture
def counted(start_lineage, backend, ledger):
    """A lineage in which alice may hold two sessions, in memory or in Redis."""
    lineage = start_lineage(config(pool("a", backend), users=[user("alice", 2)], sessions=ledger))
    wait_for_store(lineage.current)
    return lineage


def test_sessions_and_tunnels_still_count(counted):
    alice, admin = counted.current.alice, counted.current.admin
    session = alice.open_session({"se:name": "checkout"})
    tunnel, tunnel_id = alice.playwright()

    counted.upgrade()

    assert alice.create().status == 429
    listed = {entry["id"]: (entry["user"], entry["name"]) for entry in admin.get("/admin/sessions").json["sessions"]}
    assert listed == {session: ("alice", "checkout"), tunnel_id: ("alice", None)}
    assert_echoes(tunnel)
    assert alice.quit(session).status == 200
    assert alice.active_sessions() == 1


def test_a_tunnel_that_closes_two_upgrades_later_frees_its_slot(counted):
    tunnel, _ = counted.current.alice.playwright()
    first = counted.upgrade()
    assert counted.upgrade().wait() == 0
    wait_for_count(1, counted.current)

    tunnel.close()

    assert first.wait() == 0
    wait_for_count(0, counted.current)


def test_a_create_that_the_old_process_finishes_is_counted(counted, backend):
    backend.intercept(gate := faults.Gate(), on=CREATE)
    with counted.current.alice.begin_create() as create:
        gate.wait_for()
        old = counted.upgrade()
        gate.open()
        session = create.reply().session_id

    assert old.wait() == 0
    wait_for_count(1, counted.current)
    assert [entry["id"] for entry in counted.current.alice.get("/sessions").json["sessions"]] == [session]


def test_the_admin_can_end_a_tunnel_of_the_old_process(counted):
    tunnel, session = counted.current.alice.playwright()
    old = counted.upgrade()

    assert counted.current.admin.delete(f"/admin/sessions/{session}").status == 200

    assert close_code(tunnel) is not None
    assert old.wait() == 0
    wait_for_count(0, counted.current)


@pytest.mark.slow
def test_the_tunnels_of_a_killed_old_process_stop_counting(counted):
    counted.current.alice.open_session()
    _tunnel, _ = counted.current.alice.playwright()

    counted.upgrade().kill()

    wait_for_count(1, counted.current, timeout=60)


def test_an_old_process_that_holds_a_tunnel_uncounts_no_session(start_lineage, backend, ledger):
    def settings(idle_timeout):
        return config(pool("a", backend), sessions=ledger | {"idle_timeout": idle_timeout})

    lineage = start_lineage(settings("2s"))
    wait_for_store(lineage.current)
    alice = lineage.current.alice

    with posting(backend, alice.open_session(), alice):
        tunnel, _ = alice.playwright()
        # With this timeout the successor seldom tells of traffic, so the old process sees both sessions as silent.
        old = lineage.upgrade(settings("10m"))
        alice.open_session()
        consistently(lambda: alice.active_sessions() == 3, "the count", duration=3)

    assert_echoes(tunnel)
    assert not old.logs("abandoned session")


def test_an_old_process_frees_no_slot_by_the_status_of_a_pool_that_has_moved(start_lineage, start_backend, ledger):
    before, after, full = start_backend(), start_backend(), start_backend(capacity=0)
    chrome, firefox = [{"name": "chrome"}], [{"name": "firefox"}]

    def settings(backend):
        pools = probed("a", backend, browsers=chrome), pool("b", full, browsers=firefox)
        return config(*pools, users=[user("alice", 2), user("bob")], queue={}, sessions=ledger)

    lineage = start_lineage(settings(before))
    wait_for_store(lineage.current)
    alice = lineage.current.alice
    with enqueue(lineage.current, lineage.current.bob, {"browserName": "firefox"}):
        old = lineage.upgrade(settings(after))
        sessions = [alice.open_session() for _ in range(2)]

        wait_for_status(after)
        consistently(lambda: alice.active_sessions() == 2, "the count", duration=1.5)

        assert old.running
    assert [alice.command(session).status for session in sessions] == [200, 200]


def test_health_and_drains_carry_over(start_backend, start_lineage):
    broken, drained, good = start_backend(), start_backend(), start_backend()
    broken.intercept(faults.reply(503), on=CREATE)
    health = {"enabled": True, "cooldown": "1h"}
    lineage = start_lineage(config(pool("a", broken, weight=9, health=health), pool("b", drained), pool("c", good)))
    alice, admin = lineage.current.alice, lineage.current.admin
    assert admin.post("/admin/pools/b/drain").status == 200
    alice.open_session()

    assert lineage.upgrade().wait() == 0

    states = [(entry["healthy"], entry["draining"]) for entry in admin.get("/admin/pools").json["pools"]]
    assert states == [(False, False), (True, True), (True, False)]
    alice.open_session()
    assert (len(broken.requests(CREATE)), len(drained.created), len(good.created)) == (1, 0, 2)


def test_the_successor_applies_its_own_config_to_the_counts(start_backend, start_lineage):
    kept, removed = start_backend(), start_backend()
    lineage = start_lineage(config(pool("removed", removed), pool("kept", kept)))
    alice = lineage.current.alice
    for client in alice, alice, lineage.current.bob, lineage.current.bob:
        client.open_session()

    assert lineage.upgrade(config(pool("kept", kept), users=[user("alice", 1)])).wait() == 0

    assert alice.create().status == 429
    assert lineage.current.bob.create().status == 401


def test_what_happened_while_the_store_was_down_outlasts_an_upgrade(start_lineage, backend, redis):
    lineage = start_lineage(config(pool("a", backend), sessions=redis.sessions))
    alice, admin = lineage.current.alice, lineage.current.admin
    redis.kill()
    alice.open_session()
    assert admin.post("/admin/pools/a/drain").status == 200
    wait_for_store(lineage.current, up=False)

    assert lineage.upgrade().wait() == 0
    redis.start()

    lineage.current.wait_for_log("store available")
    assert alice.active_sessions() == 1
    assert admin.get("/admin/pools").json["pools"][0]["draining"]


def test_what_ended_in_an_outage_of_the_store_stays_ended_after_an_upgrade(start_lineage, start_backend, redis):
    lineage = start_lineage(config(pool("a", start_backend()), pool("b", start_backend()), sessions=redis.sessions))
    old = lineage.current
    wait_for_store(old)
    assert old.admin.post("/admin/pools/b/drain").status == 200
    session = old.alice.open_session()
    redis.call("SAVE")
    redis.kill()
    wait_for_store(old, up=False)
    assert old.alice.quit(session).status == old.admin.request("DELETE", "/admin/pools/b/drain").status == 200
    assert lineage.upgrade().wait() == 0

    redis.start()

    wait_for_store(lineage.current)
    wait_for_count(0, lineage.current)
    assert [each["draining"] for each in lineage.current.admin.get("/admin/pools").json["pools"]] == [False, False]
