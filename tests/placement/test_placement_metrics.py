"""The metrics on sessions, capacity, the queue and refusals."""

from harness import config, pool, user
from harness.placement import assert_still_waiting, enqueue, served


def test_sessions_by_user_and_pool_beside_their_limits(start_router, backend):
    pools = pool("a", backend, max_sessions=5), pool("b", backend), pool("c", backend, drain=True)
    router = start_router(config(*pools, users=[user("alice", 3, pools=["a"]), user("bob", 4, pools=["b"])]))
    first, _ = router.alice.open_session(), router.alice.open_session()
    with router.bob.playwright()[0]:
        metrics = router.metrics()

    def by(name, *labels):
        return {
            " ".join(map(sample.labels.get, labels)): sample.value for sample in metrics.samples(name) if sample.value
        }

    assert by("gridlane_sessions_active", "user", "backend") == {"alice a": 2, "bob b": 1}
    assert by("gridlane_user_max_sessions", "user") == {"alice": 3, "bob": 4}
    assert by("gridlane_backend_sessions", "backend") == {"a": 2, "b": 1}
    assert by("gridlane_backend_max_sessions", "backend") == {"a": 5}
    assert by("gridlane_backend_draining", "backend") == {"c": 1}
    router.alice.quit(first)
    assert router.metric("gridlane_sessions_active", user="alice") == 1


def test_the_queues_depth_and_wait(start_router, backend):
    router = start_router(config(pool("a", backend, max_sessions=1), queue={}))
    holder = router.bob.open_session()
    waiter = enqueue(router, router.alice, {"browserName": "FireFox"})
    assert router.metric("gridlane_queue_waiting", user="alice", browser="firefox") == 1
    assert_still_waiting(waiter)
    router.bob.quit(holder)
    served(waiter)
    metrics = router.metrics()
    assert metrics.total("gridlane_queue_depth") == metrics.total("gridlane_queue_waiting") == 0
    assert metrics.total("gridlane_queue_wait_seconds_count") == 1
    assert metrics.total("gridlane_queue_wait_seconds_sum") >= 0.3


def test_refusals_by_reason(start_router, backend):
    pools = pool("a", backend), pool("b", backend, drain=True)
    router = start_router(config(*pools, users=[user("alice", 1), user("bob", pools=["b"])]))
    router.alice.post("/session", "not JSON")
    router.alice.create({"browserName": "netscape"})
    router.alice.open_session()
    router.alice.create()
    router.bob.create()
    counted = {sample.labels["reason"]: sample.value for sample in router.metrics().samples("gridlane_refusals_total")}
    assert {reason for reason, count in counted.items() if count} == {"invalid", "no_match", "quota", "unavailable"}
    assert sum(counted.values()) == 4
