"""Redis behind Sentinels and as a Cluster: the replicas follow its master, and the quotas hold."""

from contextlib import closing

import pytest

from harness import config, eventually, pool, user
from harness.load import posting
from harness.losses import burst, is_draining, noticing, refusing
from harness.redis import Cluster, Sentinels, wait_for_count, wait_for_store

PASSWORD = "p@ss:word/of#redis"


@pytest.fixture
def start_store(cleanup, tmp_path):
    return lambda layout, **options: cleanup.enter_context(closing(layout(tmp_path, **options)))


@pytest.fixture
def join(start_router, backend, authority):
    def join(store):
        shared = config(pool("a", backend), pool("b", backend), users=[user("alice", 4)], sessions=store.sessions)
        router = start_router(shared, env={"SSL_CERT_FILE": authority.ca_file})
        wait_for_store(router)
        return router

    return join


def killed(store):
    master = store.master
    master.kill()
    store.wait_for_failover(master)


def hung(store):
    master = store.master
    master.freeze()
    store.wait_for_failover(master)


def planned(store):
    store.switch_over()


def resharded(store):
    store.move_keys()


@pytest.mark.slow
@pytest.mark.parametrize(
    "layout, fail_over, secure",
    [
        (Sentinels, killed, False),
        (Sentinels, hung, False),
        (Sentinels, planned, True),
        (Cluster, killed, False),
        (Cluster, planned, True),
        (Cluster, resharded, False),
    ],
)
def test_quotas_hold_through_a_failover(start_store, join, backend, authority, layout, fail_over, secure):
    store = start_store(layout, **({"password": PASSWORD, "tls": authority} if secure else {}))
    first, second = pair = join(store), join(store)
    assert first.admin.post("/admin/pools/a/drain").status == 200
    busy, spare = first.alice.open_session(), second.alice.open_session()
    _tunnels = [first.alice.playwright() for _ in range(2)]
    wait_for_count(4, *pair)
    prefix = "{gridlane}:v1:" if layout is Cluster else "gridlane:v1:"
    assert {key.startswith(prefix) for key in store.master.stored_keys()} == {True}

    with posting(backend, busy, first.alice, second.alice), refusing(second), noticing(*pair):
        fail_over(store)

    wait_for_store(*pair)
    newcomer = join(store)
    wait_for_count(4, newcomer, *pair)
    eventually(lambda: is_draining(newcomer), "the drain to be known")
    assert first.alice.quit(spare).status == 200
    wait_for_count(3, newcomer, *pair)
    assert burst([newcomer, *pair], size=9) == {200: 1, 429: 8}
    assert "ss:word" not in first.log_text and "ss%3Aword" not in first.log_text


def test_sentinels_may_want_the_password_and_may_be_lost(start_store, join):
    store = start_store(Sentinels, password=PASSWORD, guarded=True)
    store.url_file.write_text(f"{store.url_file.read_text().strip()}/3")
    master = store.master
    store.sentinels[0].kill()
    pair = join(store), join(store)

    for sentinel in store.sentinels:
        sentinel.kill()

    assert burst(pair, size=10) == {200: 4, 429: 6}
    assert master.info("INFO", "keyspace").keys() == {"db3"}
    assert [router.logs("store unavailable") for router in pair] == [[], []]
