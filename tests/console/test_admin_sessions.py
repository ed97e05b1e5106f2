"""Listing and ending sessions: all of them for the admin, and their own for each user."""

from datetime import UTC, datetime, timedelta

import pytest

from harness import (
    QUIT,
    ROUTER_SECRET,
    UPSTREAM_IDENTITY,
    close_code,
    config,
    eventually,
    faults,
    pool,
    public_id,
    user,
)


def listed(client, query="", path="/admin/sessions"):
    reply = client.get(f"{path}?{query}")
    assert reply.status == 200, reply
    return reply.json["sessions"]


def ids(client, query="", path="/admin/sessions"):
    return [session["id"] for session in listed(client, query, path)]


def test_a_session_is_listed_with_its_owner_place_and_times(router):
    session = router.alice.open_session({"browserVersion": "stable", "se:name": "pays", "labels": {"build": "17"}})

    [entry] = listed(router.admin)

    started, seen = (datetime.fromisoformat(entry.pop(field)) for field in ("started_at", "last_seen_at"))
    assert entry == {
        "id": session,
        "user": "alice",
        "pool": "a",
        "protocol": "webdriver",
        "browser": "chrome",
        "version": "stable",
        "name": "pays",
        "labels": {"build": "17"},
    }
    assert started.utcoffset() == timedelta(0)
    assert abs(datetime.now(UTC) - started) < timedelta(minutes=1)

    def seen_again():
        router.alice.command(session)
        return datetime.fromisoformat(listed(router.admin)[0]["last_seen_at"]) > seen

    eventually(seen_again, "a command to move last_seen_at")


def test_names_and_labels_come_from_each_client_s_own_place(router):
    router.alice.open_session()
    for key in "selenwright:options", "selenoid:options":
        router.alice.open_session({key: {"name": key, "labels": {"from": key}}})
    tunnel, _ = router.alice.playwright("/playwright/chrome/stable?name=cart%20test")

    with tunnel:
        assert [(entry["protocol"], entry["name"], entry["labels"]) for entry in listed(router.admin)] == [
            ("webdriver", None, {}),
            ("webdriver", "selenwright:options", {"from": "selenwright:options"}),
            ("webdriver", "selenoid:options", {"from": "selenoid:options"}),
            ("playwright", "cart test", {}),
        ]


def test_filters_and_search(start_router, backend):
    users = [user("alice", pools=["north"]), user("bob", pools=["south"])]
    router = start_router(config(pool("north", backend), pool("south", backend), users=users))
    pays = router.alice.open_session({"se:name": "Über Pays", "labels": {"build": "17"}})
    fox = router.alice.open_session({"browserName": "firefox"})
    bobs = router.bob.open_session({"se:name": "pays twice"})

    expected = {
        "user=alice": [pays, fox],
        "user=ali": [],
        "pool=south": [bobs],
        "user=alice&pool=south": [],
        "q=PAYS": [pays, bobs],
        "q=pays+tw": [bobs],
        "q=%C3%BCber": [pays],
        "q=build%3D17": [pays],
        "q=firef": [fox],
        "q=bob": [bobs],
        "q=nort": [pays, fox],
        f"q={fox[-12:]}": [fox],
        "q=pays&user=bob": [bobs],
    }
    assert {query: ids(router.admin, query) for query in expected} == expected


def test_paging_skips_and_repeats_nothing_while_sessions_end(router):
    sessions = [router.alice.open_session() for _ in range(5)]

    first = router.admin.get("/admin/sessions?limit=2").json
    router.alice.quit(sessions[1])
    second = router.admin.get(f"/admin/sessions?limit=2&after={first['next']}").json
    last = router.admin.get(f"/admin/sessions?limit=2&after={second['next']}").json

    assert [entry["id"] for page in (first, second, last) for entry in page["sessions"]] == sessions
    assert (first["total"], last["total"], last["next"]) == (5, 4, None)


def test_a_bad_limit_or_cursor_is_refused(router):
    for query in "limit=0", "limit=1001", "limit=many", "after=nonsense":
        assert router.admin.get(f"/admin/sessions?{query}").error == (400, "invalid argument"), query


def test_the_admin_ends_a_session_as_its_owner(start_router, start_backend):
    backend = start_backend(secret=ROUTER_SECRET)
    router = start_router(config(pool("a", backend), upstream_identity=UPSTREAM_IDENTITY))
    session = router.alice.open_session()

    assert router.admin.delete(f"/admin/sessions/{session}").status == 200

    assert backend.last(QUIT).headers["X-Forwarded-User"] == "alice"
    assert not backend.sessions
    assert router.alice.active_sessions() == 0
    assert router.admin.delete(f"/admin/sessions/{session}").status == 404


def test_a_session_that_its_pool_has_dropped_can_still_be_ended(router, backend):
    session = router.alice.open_session()
    backend.drop_session(session)

    assert router.admin.delete(f"/admin/sessions/{session}").status == 200
    assert listed(router.admin) == []


def test_a_session_that_its_pool_will_not_end_stays_listed(router, backend):
    session = router.alice.open_session()
    backend.intercept(faults.reply(503), on=QUIT)

    assert router.admin.delete(f"/admin/sessions/{session}").status == 502
    assert ids(router.admin) == [session]


@pytest.mark.parametrize(("caller", "path"), [("admin", "/admin/sessions"), ("alice", "/sessions")])
def test_ending_a_playwright_session_closes_its_tunnel(router, backend, caller, path):
    tunnel, session = router.alice.playwright()

    assert getattr(router, caller).delete(f"{path}/{session}").status == 200

    assert close_code(tunnel) is not None
    eventually(lambda: not backend.sessions and not listed(router.admin), "the session to end")


def test_users_see_and_end_only_their_own_sessions(router, backend):
    alices, bobs = router.alice.open_session(), router.bob.open_session({"se:name": "secret"})

    assert ids(router.alice, path="/sessions") == [alices]
    assert router.alice.get("/sessions").json["total"] == 1
    for query in "user=bob", "q=secret", "user=alice&user=bob":
        assert bobs not in ids(router.alice, query, "/sessions")
    # Another user's session looks like one that never was.
    assert router.alice.delete(f"/sessions/{bobs}").error == (404, "invalid session id")
    assert router.alice.delete(f"/sessions/{public_id('a', 'unknown')}").error == (404, "invalid session id")
    assert not backend.requests(QUIT)

    assert router.alice.delete(f"/sessions/{alices}").status == 200
    assert ids(router.admin) == [bobs]


def test_every_replica_searches_and_guards_the_same_sessions(start_replicas, backend):
    first, second = start_replicas(2, pool("a", backend))
    alices = first.alice.open_session({"se:name": "pays", "labels": {"build": "17"}})
    bobs = second.bob.open_session()

    eventually(lambda: ids(first.admin) == ids(second.admin) == [alices, bobs], "both replicas to list both")
    [entry] = listed(second.alice, "q=build%3D17", "/sessions")
    assert (entry["id"], entry["name"], entry["browser"]) == (alices, "pays", "chrome")
    cursor = first.admin.get("/admin/sessions?limit=1").json["next"]
    assert ids(second.admin, f"after={cursor}") == [bobs]
    assert [entry["active_sessions"] for entry in second.admin.get("/admin/users").json["users"]] == [1, 1]

    assert second.bob.delete(f"/sessions/{alices}").status == 404
    assert second.alice.delete(f"/sessions/{alices}").status == 200
    eventually(lambda: ids(first.admin) == [bobs], "the ending to spread")
