"""Members reach the other replicas through Redis, and the successor in an upgrade."""

import pytest

from harness import CREATE, config, consistently, eventually, pool
from harness.placement import enqueue, pool_of, served, spread
from harness.proxy import resolving
from harness.redis import wait_for_store
from harness.registration import (
    SECRET,
    SECRET_HEADER,
    catalog,
    is_on,
    leave,
    listed,
    offer,
    open_config,
    register,
    series,
    states,
    wait_for_pools,
)


@pytest.fixture
def start_replica(start_router, redis):
    def start(*pools, env=None, **fields):
        router = start_router(open_config(*pools, sessions=redis.sessions, **fields), env=env)
        wait_for_store(router)
        return router

    return start


def test_every_replica_knows_a_member_until_it_is_forgotten(start_replica, backend, redis):
    first, second = start_replica(), start_replica(queue={"hold_unmatched": True})
    waiter = enqueue(second, second.bob)

    register(first, "a", backend, max_sessions=2, region="eu")
    session = first.alice.open_session()

    assert second.alice.command(session).status == 200
    other = served(waiter)
    assert backend.last(CREATE).headers[SECRET_HEADER] == SECRET
    assert {"source": "registration", "region": "eu", "max_sessions": 2}.items() <= listed(second)["a"].items()
    assert first.alice.create().status == 503
    assert SECRET.encode() not in redis.dump()
    assert all(key.startswith("gridlane:v1:") for key in redis.stored_keys())

    register(second, "a", backend, browsers=[offer("firefox")])
    eventually(lambda: catalog(first.alice) == {"firefox": {"stable"}}, "the change to spread")
    later = start_replica()
    assert later.alice.command(session).status == 200
    assert states(later) == {"a": "serving"}

    leave(later, "a")
    latest = start_replica()
    assert latest.alice.command(session).status == 200
    replicas = first, second, later, latest
    for router in replicas:
        wait_for_pools(router, draining=("a",))

    assert latest.alice.quit(session).status == first.bob.quit(other).status == 200
    for router in replicas:
        wait_for_pools(router)
        assert series(router, "a") == []
    assert listed(start_replica()) == {}


def test_a_renewal_at_one_replica_holds_for_all(start_replica, backend):
    first, second = start_replica(), start_replica()
    register(first, "a", backend, ttl="2s")
    register(first, "unrenewed", backend, ttl="3s")

    def renew():
        register(second, "a", backend, ttl="2s")
        return all(router.logs("pool left", backend="unrenewed") for router in (first, second))

    eventually(renew, "the other member to expire")

    assert not first.logs("pool left", backend="a") + second.logs("pool left", backend="a")
    second.kill()
    wait_for_pools(first)


@pytest.mark.slow
def test_no_member_expires_while_the_store_is_down(start_replica, start_backend, backend, redis):
    first, second = replicas = start_replica(), start_replica()
    register(first, "lasting", start_backend(), browsers=[offer("firefox")])
    register(first, "a", backend, ttl="3s")
    wait_for_pools(second, "a", "lasting")

    redis.kill()

    both = {"a": "serving", "lasting": "serving"}
    consistently(lambda: states(first) == states(second) == both, "the members", duration=4.5)
    assert pool_of(second.alice.open_session()) == "a"
    register(first, "newcomer", start_backend(), browsers=[offer("edge")])
    assert is_on("newcomer", first.alice.open_session({"browserName": "edge"}))

    # It comes back empty, so the replicas must write the members back.
    redis.start()
    wait_for_store(*replicas)
    for router in *replicas, start_replica():
        wait_for_pools(router, "lasting", "newcomer", draining=("a",))


def test_members_are_written_back_to_an_emptied_store(start_replica, start_backend, backend, redis):
    first = start_replica()
    register(first, "left", backend)
    session = first.alice.open_session()
    leave(first, "left")
    register(first, "a", start_backend())
    wait_for_pools(start_replica(), "a", draining=("left",))

    redis.call("FLUSHALL")
    first.wait_for_log("store lost its data")

    later = start_replica()
    wait_for_pools(later, "a", draining=("left",))
    assert later.alice.command(session).status == 200


def test_a_replica_places_by_its_own_answers_and_reaches_anothers_members(start_replica, start_backend, tmp_path):
    one = start_backend(host="127.0.1.1")
    two = start_backend(host="127.0.1.2", port=one.port)
    entry = pool("farm", f"http://browsers.test:{one.port}", discover="dns")
    replicas = {}
    for pod in one, two:
        (hosts := tmp_path / pod.host).write_text(f"{pod.host} browsers.test\n")
        replicas[f"farm@{pod.host}:{pod.port}"] = start_replica(entry, env=resolving(hosts))

    for member, router in replicas.items():
        router.wait_for_log("pool joined", backend=member)
    for member, router in replicas.items():
        for _ in range(3):
            session = router.alice.open_session()
            assert is_on(member, session)
            assert [each.alice.command(session).status for each in replicas.values()] == [200, 200]


@pytest.mark.slow
def test_members_pass_to_the_successor(start_lineage, start_backend, backend, ledger):
    lineage = start_lineage(open_config(sessions=ledger))
    old = lineage.current
    register(old, "left", backend)
    on_left = old.alice.open_session()
    leave(old, "left")
    register(old, "a", start_backend(), region="eu", max_sessions=2, browsers=[offer("chrome", "120.0")])
    on_a = old.alice.open_session()
    register(old, "drained", start_backend())
    assert old.admin.post("/admin/pools/drained/drain").status == 200
    before = listed(old)
    register(old, "brief", start_backend(), browsers=[offer("edge")], ttl="3s")

    lineage.upgrade()

    router = lineage.current
    assert {name: listed(router)[name] for name in before} == before
    assert [router.alice.command(session).status for session in (on_left, on_a)] == [200, 200]
    assert pool_of(router.alice.open_session({"browserVersion": "120"})) == "a"
    assert router.alice.quit(on_left).status == 200
    wait_for_pools(router, "a", draining=("drained",))


@pytest.mark.parametrize("change", ["reload", "upgrade"])
def test_members_leave_when_registration_is_turned_off(start_lineage, start_backend, backend, change):
    found = pool("found", f"http://localhost:{backend.port}", discover="dns", drain=True)
    lineage = start_lineage(open_config(pool("a", backend), found))
    register(lineage.current, "b", start_backend(), browsers=[offer("chrome"), offer("edge")])
    session = lineage.current.alice.open_session({"browserName": "edge"})

    (lineage.upgrade if change == "upgrade" else lineage.current.reload)(config(pool("a", backend), found))

    assert spread(lineage.current.alice, 4) == {"a": 4}
    assert lineage.current.alice.create({"browserName": "edge"}).status == 400
    assert lineage.current.alice.command(session).status == 200
