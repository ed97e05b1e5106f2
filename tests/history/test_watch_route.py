"""The ways to watch a session, and that watching is no activity."""

import pytest
from past import kinds, read, run, settle, wait_for_end

from harness import COMMAND, ROUTER_SECRET, UPSTREAM_IDENTITY, consistently, eventually, pool
from harness.load import assert_echoes

BIDI = {"webSocketUrl": True}


def ways(client, session, prefix=""):
    found = read(client, f"{prefix}/sessions/{session}/watch")["ways"]
    return {way["via"]: "/" + way["path"].removeprefix("/") for way in found}


def last_seen(router):
    return [entry["last_seen_at"] for entry in read(router.admin, "/admin/sessions")["sessions"]]


@pytest.mark.parametrize(
    ("kind", "offered"),
    [
        ("selenwright", ["vnc", "cdp"]),
        ("selenoid", ["vnc", "cdp"]),
        ("selenium-grid", ["vnc", "cdp", "bidi"]),
        ("driver", ["bidi"]),
    ],
)
def test_each_way_opens_with_its_ticket_alone_also_with_history_off(start, start_backend, kind, offered):
    backend = start_backend(kind)
    router = start(pool("a", backend), history=None)
    session = router.alice.open_session(BIDI)

    found = ways(router.alice, session)

    assert [via for via in found if via in offered] == offered
    for via in offered:
        with router.guest.websocket(found[via], origin=None if kind == "driver" else router.url) as tunnel:
            assert_echoes(tunnel)
            assert backend.tunnels[-1].request.query == {}
    assert [request for request in backend.requests(COMMAND) if not request.is_upgrade] == []


def test_only_the_owner_and_the_admin_get_a_ticket_and_it_opens_one_session(start, start_backend):
    router = start(pool("a", start_backend(secret=ROUTER_SECRET)), upstream_identity=UPSTREAM_IDENTITY)
    session, other = router.alice.open_session(), router.alice.open_session()

    assert router.bob.get(f"/sessions/{session}/watch").status == 404
    assert router.alice.get(f"/sessions/{run(router.alice)}/watch").status == 404
    for found in ways(router.alice, session), ways(router.admin, session, "/admin"):
        path = found["vnc"]
        assert router.guest.try_websocket(path).status == 101
        assert router.guest.try_websocket(path.replace(session, other)).status == 401
        assert router.guest.try_websocket(f"/vnc/{session}?watch").status == 401
        assert router.guest.get(f"/session/{session}/url?{path.partition('?')[2]}").status == 401


def test_watching_leaves_no_trace_and_asks_the_pool_nothing(router, backend):
    watched, control = router.alice.open_session(), router.alice.open_session()
    before = last_seen(router)[0]

    for via in "vnc", "cdp":
        with router.guest.websocket(ways(router.alice, watched)[via]) as tunnel:
            assert_echoes(tunnel)
    # When a test's own CDP tunnel closes, the router asks the pool whether the browser is still there.
    router.alice.websocket(f"/devtools/{control}/").close()

    backend.wait_for_requests("/window/handles$")
    assert [control.endswith(request.path.split("/")[-3]) for request in backend.requests(COMMAND)] == [True]
    assert (last_seen(router)[0], kinds(router.admin, watched)) == (before, ["attempt"])


def test_a_watched_session_still_falls_idle(start, backend):
    router = start(sessions={"idle_timeout": "2s", "end_idle": True})
    tested = router.alice.open_session()
    with router.alice.websocket(f"/vnc/{tested}"):
        watched = router.alice.open_session()
        with router.guest.websocket(ways(router.alice, watched)["vnc"]) as tunnel:
            assert_echoes(tunnel)

            assert wait_for_end(router.admin, watched)["end"] == "idle"

        assert len(backend.sessions) == router.alice.active_sessions() == 1


def test_watching_does_not_revive_an_abandoned_session(start):
    router = start(sessions={"idle_timeout": "300ms"})
    session = router.alice.open_session()
    router.wait_for_log("abandoned session")

    with router.guest.websocket(ways(router.alice, session)["vnc"]) as tunnel:
        assert_echoes(tunnel)
        assert router.alice.active_sessions() == 0
        assert [entry.get("abandoned") for entry in read(router.alice, "/sessions")["sessions"]] == [True]


def test_a_command_cannot_hide_behind_watch(router):
    session = router.alice.open_session()
    router.alice.command(session, "/url?watch")
    settle(lambda: kinds(router.admin, session), ["attempt", "command"])


def test_a_playwright_session_has_only_vnc_and_outlasts_its_watcher(router):
    tunnel, session = router.alice.playwright()
    with tunnel:
        [(via, path)] = ways(router.alice, session).items()

        assert (via, router.guest.try_websocket(path).status) == ("vnc", 101)

        eventually(lambda: router.metric("gridlane_tunnels_open") == 1, "the watcher's tunnel to close")
        consistently(lambda: router.alice.active_sessions() == 1, "the session", duration=0.2)
        assert_echoes(tunnel)
