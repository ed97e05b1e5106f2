"""`sessions.owner_only`, beyond the plain requests of `test_every_route.py`."""

import pytest
from modes import GUESTS, callers_requests
from page_headers import is_refusal, send, statuses

from harness import config, eventually, pool, public_id, upstream_id
from harness.load import assert_echoes
from harness.redis import wait_for_count

OWNER_ONLY = {"owner_only": True}


@pytest.fixture
def settings(backend):
    return config(pool("a", backend), sessions=OWNER_ONLY, guest=GUESTS)


@pytest.fixture
def router(start_router, settings):
    return start_router(settings)


def recorded(client):
    """A session that has ended and left a video and a log."""
    session = client.open_session({"selenoid:options": {"enableVideo": True, "enableLog": True}})
    assert client.quit(session).status == 200
    return session


def files(session):
    return [f"GET /video/{session}", f"GET /video/{session}.mp4", f"GET /logs/{session}.log"]


def assert_only_alice_has(router, live, ended):
    requests = [f"GET /session/{live}/url", *files(ended)]
    assert statuses(router.bob, requests) == dict.fromkeys(requests, 403)
    assert statuses(router.alice, requests) == dict.fromkeys(requests, 200)


def test_it_is_off_until_a_reload_turns_it_on(start_router, backend, settings):
    router = start_router(config(pool("a", backend)))
    session = router.alice.open_session()
    assert router.bob.command(session).status == 200

    router.reload(settings)

    assert (router.bob.command(session).status, router.alice.command(session).status) == (403, 200)


@pytest.mark.parametrize("state", ["live", "ended"])
def test_no_spelling_of_an_id_gets_past(router, backend, state):
    session = router.alice.open_session() if state == "live" else recorded(router.alice)
    own = upstream_id(session)
    escaped = f"{session[:-1]}%{ord(session[-1]):02x}"
    requests = []
    for name in session, escaped, public_id("a", own, 32):
        requests += [f"GET {prefix}/session/{name}/url" for prefix in ("", "/wd/hub", "//wd/hub/wd/hub/")]
        requests += [f"DELETE /session/{name}/", f"GET /host/{name}", f"GET /downloads/{name}/", f"WS /logs/{name}"]
        requests += [f"GET /video/{name}{end}" for end in ("", "/", ".mp4", "%2Emp4", ".mp%34", ".mp4/")]
        requests += [f"GET /logs/{name}{end}" for end in ("", ".log", "%2Elog", ".lo%67", ".log/")]
        requests += [f"DELETE /video/{name}.mp4", f"DELETE /logs/{name}.log"]
    before = len(callers_requests(backend))

    assert [request for request in requests if not is_refusal(send(router.bob, request))] == []
    assert callers_requests(backend)[before:] == []


def test_naming_a_file_after_anothers_session_does_not_fetch_that_one(router):
    own = upstream_id(recorded(router.alice))
    session = router.bob.open_session({"selenoid:options": {"videoName": f"{own}.mp4", "logName": f"{own}.log"}})

    assert statuses(router.bob, files(session)) == dict.fromkeys(files(session), 403)


def test_a_playwright_session_has_an_owner_while_it_lives_and_after(router, backend):
    tunnel, session = router.alice.playwright()
    requests = [f"DELETE /playwright/session/{session}", f"WS /vnc/{session}", f"GET /host/{session}", *files(session)]
    with tunnel:
        assert statuses(router.bob, requests) == dict.fromkeys(requests, 403)
        assert_echoes(tunnel)
    eventually(lambda: router.alice.active_sessions() == 0, "the session to end")
    backend.store(session, b"log", b"video", {})

    assert set(statuses(router.bob, files(session)).values()) == {403}
    assert set(statuses(router.alice, files(session)).values()) == {200}


def test_guests_are_one_owner(router):
    theirs, hers = router.guest.open_session(), router.alice.open_session()

    assert router.user("alice", "wrong").command(theirs).status == router.admin.command(theirs).status == 200
    assert router.alice.command(theirs).status == router.guest.command(hers).status == 403


def test_a_ticket_opens_its_own_session_whoever_holds_it(router):
    created, other = router.alice.create(), router.alice.open_session()
    link = created.value["capabilities"]["se:cdp"]
    watch = "/" + router.admin.get(f"/admin/sessions/{other}/watch").json["ways"][0]["path"]

    for holder in router.guest, router.bob:
        assert holder.try_websocket(link).status == holder.try_websocket(watch).status == 101
    bobs = router.bob.create()
    misused = bobs.value["capabilities"]["se:cdp"].replace(bobs.session_id, other)
    assert router.bob.try_websocket(misused).status in (401, 403)


def test_each_request_of_a_connection_is_judged_by_its_own_caller(router):
    path = f"/session/{router.alice.open_session()}/url"
    with router.guest.connect() as connection:
        callers = [router.alice, router.bob, router.alice, router.guest]
        assert [connection.request("GET", path, None, each.headers).status for each in callers] == [200, 403, 200, 403]


def test_the_owner_is_known_after_an_upgrade(start_lineage, settings):
    lineage = start_lineage(settings)
    live, ended = lineage.current.alice.open_session(), recorded(lineage.current.alice)

    lineage.upgrade().wait()

    assert_only_alice_has(lineage.current, live, ended)


def test_the_owner_is_known_on_every_replica_of_a_store(start_replicas, backend):
    first, second = start_replicas(2, pool("a", backend), sessions=OWNER_ONLY)
    ended, live = recorded(first.alice), first.alice.open_session()
    # With no wait, as a balancer sends the next request anywhere.
    assert second.bob.command(live).status == 403
    wait_for_count(1, first, second)
    [late] = start_replicas(1, pool("a", backend), sessions=OWNER_ONLY)

    assert_only_alice_has(second, live, ended)
    assert late.bob.command(live).status == 403


@pytest.mark.parametrize("made", ["through another router", "at the pool"])
def test_an_unknown_owner_is_the_first_caller_whose_command_succeeds(router, start_router, settings, backend, made):
    if made == "at the pool":
        session = public_id("a", backend.add_session())
    else:
        session = start_router(settings).alice.open_session()
    backend.intercept(lambda exchange: exchange.error(404, "no such element"), on="/element$")

    assert router.alice.command(session, "/element", {}).error == (404, "no such element")
    assert router.alice.get(f"/clipboard/{session}").status == 200
    assert router.bob.command(session).status == 200
    assert (router.alice.command(session).status, router.bob.command(session).status) == (403, 200)
