"""The admin's view of pools, users, the queue and failures, and who may use it."""

from datetime import datetime

import pytest

from harness import CREATE, config, eventually, faults, pool, user

READS = [("GET", f"/admin/{part}") for part in ("sessions", "queue", "pools", "users", "failures")]
CHANGES = [
    ("DELETE", "/admin/sessions/any"),
    ("DELETE", "/admin/queue"),
    ("POST", "/admin/pools/a/drain"),
    ("DELETE", "/admin/pools/a/drain"),
]


def pools(router):
    return router.admin.get("/admin/pools").json["pools"]


def wait_for_waiters(router, count):
    eventually(lambda: len(router.admin.get("/admin/queue").json["waiting"]) == count, f"{count} waiters")


def test_admin_routes_need_the_token_and_own_sessions_a_name(start_router, backend):
    router = start_router(config(pool("a", backend), guest={"quota": {"max_sessions": 1}}))

    for method, path in READS + CHANGES:
        statuses = [client.request(method, path).status for client in (router.guest, router.alice)]
        assert statuses == [401, 403], (method, path)
    assert router.guest.get("/sessions").status == 401
    assert router.guest.delete(f"/sessions/{router.guest.open_session()}").status == 401


@pytest.mark.parametrize(
    "foreign", [{"Origin": "http://other.example"}, {"Origin": "null"}, {"Sec-Fetch-Site": "cross-site"}]
)
def test_another_site_changes_nothing_even_with_credentials(router, backend, foreign):
    session = router.alice.open_session()

    for method, path in CHANGES:
        assert router.admin.request(method, path.replace("any", session), headers=foreign).status == 403, path
    assert router.alice.delete(f"/sessions/{session}", foreign).status == 403

    assert backend.sessions
    assert not pools(router)[0]["draining"]
    own = {"Origin": router.url, "Sec-Fetch-Site": "same-origin"}
    assert router.alice.delete(f"/sessions/{session}", own).status == 200


def test_a_get_never_drains_or_ends(router, backend):
    session = router.alice.open_session()

    for path in "/admin/pools/a/drain", f"/admin/sessions/{session}", f"/sessions/{session}":
        assert router.admin.get(path).status in (404, 405)

    assert backend.sessions
    assert not pools(router)[0]["draining"]


def test_pools_are_listed_in_config_order_with_health_load_and_last_error(start_router, start_backend):
    good, dead = start_backend("selenoid"), start_backend()
    dead.kill()
    watched = pool("a", dead, region="us", health={"probe_interval": "100ms"})
    router = start_router(config(pool("z", good, max_sessions=3), watched))
    router.alice.open_session()
    eventually(lambda: not pools(router)[1]["healthy"], "the probe to fail")

    first, second = pools(router)

    assert first == {
        "id": "z",
        "region": "local",
        "kind": "selenoid",
        "source": "config",
        "healthy": True,
        "draining": False,
        "active_sessions": 1,
        "max_sessions": 3,
        "last_error": None,
    }
    assert (second["id"], second["region"], second["max_sessions"]) == ("a", "us", None)
    assert "refused" in second["last_error"].lower()


def test_a_drain_spares_live_sessions_and_outlasts_a_reload(router):
    session = router.alice.open_session()

    assert router.admin.post("/admin/pools/a/drain").status == 200
    router.reload()

    assert pools(router)[0]["draining"]
    assert router.alice.create().status == 503
    assert router.alice.command(session).status == 200
    assert router.admin.delete("/admin/pools/a/drain").status == 200
    assert router.alice.create().status == 200
    assert router.admin.post("/admin/pools/unknown/drain").status == 404


def test_a_pool_id_is_percent_decoded(start_router, backend):
    router = start_router(config(pool("eu west/1", backend)))

    assert router.admin.post("/admin/pools/eu%20west%2F1/drain").status == 200
    assert pools(router)[0]["draining"]


def test_resuming_a_pool_wakes_the_queue(start_router, backend):
    router = start_router(config(pool("a", backend), queue={}))
    router.admin.post("/admin/pools/a/drain")

    with router.alice.begin_create() as waiter:
        wait_for_waiters(router, 1)
        router.admin.delete("/admin/pools/a/drain")
        assert waiter.reply().status == 200


def test_the_queue_is_listed_and_cleared(start_router, backend):
    router = start_router(
        config(pool("a", backend, max_sessions=1), users=[user("alice", 3), user("bob", 4)], queue={})
    )
    router.alice.open_session()

    with router.bob.begin_create({"browserName": "firefox", "browserVersion": "stable"}) as waiter:
        wait_for_waiters(router, 1)
        [entry] = router.admin.get("/admin/queue").json["waiting"]
        assert datetime.fromisoformat(entry.pop("since")).tzinfo
        assert entry == {"user": "bob", "browser": "firefox", "version": "stable"}
        assert router.admin.get("/admin/users").json["users"] == [
            {"name": "alice", "active_sessions": 1, "max_sessions": 3, "waiting": 0},
            {"name": "bob", "active_sessions": 0, "max_sessions": 4, "waiting": 1},
        ]

        assert router.admin.delete("/admin/queue").json == {"cleared": 1}

        assert waiter.reply().error == (503, "session not created")
    assert router.admin.get("/admin/queue").json == {"waiting": []}


def test_any_replica_shows_and_clears_the_queues_of_all(start_replicas, backend):
    first, second = start_replicas(2, pool("a", backend, max_sessions=1), queue={})
    first.alice.open_session()

    with first.bob.begin_create() as waiter:
        wait_for_waiters(second, 1)
        assert second.admin.delete("/admin/queue").json == {"cleared": 1}
        assert waiter.reply().error == (503, "session not created")


def test_the_last_hundred_failed_creates_are_kept_with_their_reasons(router, backend):
    for number in range(100):
        router.alice.create({"browserName": "safari", "se:name": f"test {number}"})
    backend.intercept(faults.error(500, message="no space left"), on=CREATE, times=1)
    refused = router.bob.create({"se:name": "newest"})
    router.bob.open_session()

    failures = router.admin.get("/admin/failures").json["failures"]

    assert [failure["name"] for failure in failures] == ["newest", *(f"test {n}" for n in range(99, 0, -1))]
    newest, older = failures[:2]
    assert (newest["user"], newest["browser"], newest["status"]) == ("bob", "chrome", refused.status)
    assert "no space left" in newest["reason"]
    assert datetime.fromisoformat(newest["at"]) >= datetime.fromisoformat(older["at"])
    assert (older["user"], older["browser"], older["status"]) == ("alice", "safari", 400)
