"""/video and /logs give one session's file, under the name that the session chose."""

from urllib.parse import unquote

import pytest

from harness import capabilities, config, eventually, pool, upstream_id
from harness.redis import wait_for_count, wait_for_store

NAMES = {"videoName": "cart.mp4", "logName": "cart.log"}
OPTIONS = {"selenoid:options": NAMES}


@pytest.fixture(autouse=True)
def stored(backend):
    backend.files |= {"/video/cart.mp4": b"video", "/logs/cart.log": b"log"}


def files_of(client, session):
    return [client.get(f"/{route}/{session}").body for route in ("video", "logs")]


@pytest.mark.parametrize("query", ["json", "json=1", "t=1&json", "%6Ason", "j%73on=&json"])
def test_a_query_cannot_ask_for_everyones_files(router, backend, query):
    session = router.alice.open_session()
    router.alice.quit(session)
    for route in "video", "logs":
        assert router.alice.get(f"/{route}/{session}?{query}").status == 404

    backend.files[f"/video/{upstream_id(session)}.mp4"] = b"its own"

    assert router.alice.get(f"/video/{session}?{query}").body == b"its own"


def test_only_json_leaves_the_query_and_only_on_these_routes(router, backend):
    session = router.alice.open_session()

    router.alice.get(f"/video/{session}?a=b%20c&json&jsonp=json")

    assert backend.last().target.endswith(".mp4?a=b%20c&jsonp=json")
    router.alice.get(f"/download/{session}/?json")
    assert backend.last().target.endswith("/?json")


def test_nor_can_it_with_ggrs_files(ggr, hub):
    hub.files |= {"/video/other.mp4": b"video", "/logs/other.log": b"log"}
    session = ggr.alice.open_session()

    assert [ggr.alice.get(f"/{route}/{session}?json").status for route in ("video", "logs")] == [404, 404]


@pytest.mark.parametrize(
    "body",
    [
        capabilities(OPTIONS),
        capabilities({"selenwright:options": NAMES}),
        {"capabilities": {"firstMatch": [{"browserName": "chrome"} | OPTIONS]}},
        {"desiredCapabilities": {"browserName": "chrome"} | NAMES},
    ],
    ids=["selenoid:options", "selenwright:options", "firstMatch", "top level"],
)
def test_the_names_hold_during_a_session_and_after_it(router, body):
    alice = router.alice
    session = alice.post("/wd/hub/session", body).session_id
    assert files_of(alice, session) == [b"video", b"log"]

    alice.quit(session)

    assert files_of(alice, session) == [b"video", b"log"]
    assert [alice.get(path).body for path in (f"/video/{session}.mp4", f"/logs/{session}.log")] == [b"video", b"log"]


def test_a_playwright_query_renames_nothing(router, backend):
    tunnel, session = router.alice.playwright("/playwright/chrome/stable?videoName=cart.mp4&logName=cart%2Elog")
    tunnel.close()
    wait_for_count(0, router)
    backend.store(session, b"its log", b"its video", {})

    assert files_of(router.alice, session) == [b"its video", b"its log"]


def test_ggrs_sessions_have_them_too(ggr, hub, backend):
    hub.files |= backend.files

    assert files_of(ggr.alice, ggr.alice.open_session(OPTIONS)) == [b"video", b"log"]


def test_the_live_log_and_other_sessions_keep_their_ids(router, backend):
    named, plain = router.alice.open_session(OPTIONS), router.alice.open_session()

    assert router.alice.try_websocket(f"/logs/{named}").status == 101
    assert router.alice.get(f"/video/{plain}").status == 404
    assert router.alice.delete(f"/video/{named}").status == 200
    assert list(backend.files) == ["/logs/cart.log"]


@pytest.fixture
def selenoid(start_router, start_backend):
    """A router and its pool, which takes names that Selenwright refuses."""
    backend = start_backend("selenoid")
    return start_router(config(pool("a", backend))), backend


@pytest.mark.parametrize("name", ["my cart ✓.mp4", "cart.mp4?json", "a%2Fb#1.mp4"])
def test_a_name_is_escaped(selenoid, name):
    router, backend = selenoid
    session = router.alice.open_session({"selenoid:options": {"videoName": name}})

    router.alice.get(f"/video/{session}")

    assert backend.last().query == {}
    assert [unquote(segment) for segment in backend.last().path.split("/")] == ["", "video", name]


@pytest.mark.parametrize("name", ["../status", "shop/cart.mp4", "..", ""])
def test_a_name_that_is_not_a_files_is_ignored(selenoid, name):
    router, backend = selenoid
    session = router.alice.open_session({"selenoid:options": {"videoName": name}})

    router.alice.get(f"/video/{session}")

    assert backend.last().target == f"/video/{upstream_id(session)}.mp4"


def test_every_replica_knows_them(start_replicas, backend):
    first, second = start_replicas(2, pool("a", backend))
    live, ended = first.alice.open_session(OPTIONS), first.alice.open_session(OPTIONS)
    first.alice.quit(ended)

    for session in live, ended:
        eventually(lambda session=session: files_of(second.alice, session) == [b"video", b"log"], "the names to spread")


def test_they_outlast_a_reload_and_an_upgrade(start_lineage, backend, ledger):
    lineage = start_lineage(config(pool("a", backend), sessions=ledger))
    wait_for_store(lineage.current)
    alice = lineage.current.alice
    live, ended = alice.open_session(OPTIONS), alice.open_session(OPTIONS)
    alice.quit(ended)

    lineage.current.reload()
    assert lineage.upgrade().wait() == 0

    assert files_of(alice, live) == files_of(alice, ended) == [b"video", b"log"]
