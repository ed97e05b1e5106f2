"""Redis may be slow, gone, empty or locked. Routing goes on, and the counts heal."""

import pytest

from harness import config, eventually, pool, user
from harness.load import assert_echoes, posting
from harness.redis import Redis, wait_for_count, wait_for_store

PASSWORD = "p@ss:word/of#redis"


def refuse_writes(redis):
    redis.call("CONFIG", "SET", "maxmemory", "1")


def accept_writes(redis):
    redis.call("CONFIG", "SET", "maxmemory", "0")


@pytest.mark.parametrize(
    "fail, recover",
    [(Redis.freeze, Redis.thaw), (Redis.kill, Redis.start), (refuse_writes, accept_writes)],
    ids=["frozen", "killed", "full"],
)
def test_an_outage_fails_no_command_and_the_counts_heal(start_replicas, redis, backend, fail, recover):
    first, second, third = replicas = start_replicas(3, pool("a", backend), users=[user("alice", 5)])
    session, ended = first.alice.open_session(), first.alice.open_session()
    tunnel, _ = second.alice.playwright()
    wait_for_count(3, *replicas)

    with posting(backend, session, *(replica.alice for replica in replicas)):
        fail(redis)
        second.alice.open_session()
        third.alice.open_session()
        assert first.alice.quit(ended).status == 200
        third.wait_for_log("store unavailable")
        assert third.metric("gridlane_store_errors_total") > 0

        recover(redis)
        wait_for_store(*replicas)
        wait_for_count(4, *replicas)

    assert_echoes(tunnel)
    assert [replica.alice.create().status for replica in replicas] == [200, 429, 429]
    eventually(lambda: third.logs("store available"), "the recovery to be logged")


def test_an_emptied_store_is_filled_again(start_replicas, redis, start_backend):
    backend = start_backend()
    pools = pool("a", backend), pool("drained", start_backend())
    replicas = start_replicas(3, *pools, users=[user("alice", 4)])
    replicas[0].admin.post("/admin/pools/drained/drain")
    eventually(lambda: all(replica.metric("gridlane_backend_draining") for replica in replicas), "the drain to spread")
    sessions = [replica.alice.open_session() for replica in replicas]
    _tunnel = replicas[0].alice.playwright()

    with posting(backend, sessions[0], *(replica.alice for replica in replicas)):
        assert redis.call("FLUSHALL") == "OK"
        # A replica that starts now can know only what the others write back.
        [newcomer] = start_replicas(1, *pools, users=[user("alice", 4)])
        wait_for_count(4, newcomer, *replicas)

    assert newcomer.alice.create().status == 429
    eventually(lambda: newcomer.metric("gridlane_backend_draining", backend="drained"), "the drain to be restored")


def test_a_replica_holds_to_its_own_counts_while_the_store_is_frozen(start_replicas, redis, backend):
    [router] = start_replicas(1, pool("a", backend), users=[user("alice", 2)])
    session = router.alice.open_session()

    redis.freeze()

    assert [router.alice.create().status for _ in range(2)] == [200, 429]
    wait_for_store(router, up=False)
    assert router.alice.quit(session).status == 200
    assert router.alice.active_sessions() == 1
    assert len(router.admin.get("/admin/sessions").json["sessions"]) == 1
    assert router.stop() == 0


def test_commands_ask_nothing_of_the_store(start_replicas, redis, backend):
    [router] = start_replicas(1, pool("a", backend))
    session = router.alice.open_session()
    redis.freeze()

    # Were each to wait the 500 ms that a create may, these would outlast the test's timeout.
    with router.alice.connect() as connection:
        statuses = {connection.request("GET", f"/wd/hub/session/{session}/url").status for _ in range(500)}

    assert statuses == {200}


def test_a_replica_starts_without_its_store_and_joins_later(start_router, start_replicas, redis, backend):
    redis.kill()
    early = start_router(config(pool("a", backend), sessions=redis.sessions))
    early.alice.open_session()
    early.wait_for_log("store unavailable")

    redis.start()

    wait_for_count(1, *start_replicas(1, pool("a", backend)))


@pytest.mark.parametrize("encrypted", [False, True], ids=["redis", "rediss"])
def test_a_password_opens_the_store_and_is_never_shown(start_redis, start_router, backend, authority, encrypted):
    redis = start_redis(password=PASSWORD, tls=authority if encrypted else None)
    shared = config(pool("a", backend), users=[user("alice", 1)], sessions=redis.sessions)
    first, second = (start_router(shared, env={"SSL_CERT_FILE": authority.ca_file}) for _ in range(2))
    wait_for_store(first, second)

    assert (first.alice.create().status, second.alice.create().status) == (200, 429)

    redis.kill()
    first.wait_for_log("store unavailable")
    assert "ss:word" not in (shown := first.log_text + first.admin.get("/config").text)
    assert "ss%3Aword" not in shown
