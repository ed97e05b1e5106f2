"""Where history is on, and what a reload or an upgrade does to it."""

import json

import pytest
from past import history, ids, numbered, paths, rows, run, send, settle, wait_for_end

from harness import config, pool, run_gridlane
from harness.redis import wait_for_store


def assert_off(router, session):
    for client, path in [
        (router.admin, "/admin/history"),
        (router.admin, "/admin/usage"),
        (router.admin, f"/admin/sessions/{session}/timeline"),
        (router.alice, "/history/sessions"),
        (router.alice, f"/sessions/{session}/timeline"),
    ]:
        reply = client.get(path)
        assert reply.status == 404 and '"history": {}' in reply.message, reply


def test_it_is_off_unless_configured_and_then_writes_nothing(start, redis):
    router = start(history=None, sessions=redis.sessions)
    run(router.alice, commands=["/url"])

    assert_off(router, router.alice.open_session())

    assert router.stop() == 0
    assert [key for key in redis.stored_keys() if "history" in key] == []


def test_it_is_on_in_standalone(standalone):
    session = run(standalone.guest, commands=["/url"])
    settle(lambda: paths(standalone.guest, session), ["/url", "/"])
    assert rows(standalone.guest, "sessions", by="browser") == {"chrome": (1,)}


@pytest.mark.parametrize("is_configured", [False, True], ids=["alone", "with a config"])
def test_it_is_on_in_a_hub(start_hub, is_configured):
    hub = start_hub(config(catalog=None, backend_pools=None) if is_configured else None)
    caller, reader = (hub.alice, hub.admin) if is_configured else (hub.guest, hub.guest)

    caller.post("/session", "{")

    settle(lambda: [entry["end"] for entry in history(reader)], ["failed"])


def test_bad_settings_are_refused_by_name(tmp_path):
    path = tmp_path / "router.json"
    for block, fault in [
        ({"sessions": 0}, "history.sessions"),
        ({"commands": -1}, "history.commands"),
        ({"commands": "many"}, "history.commands"),
        ({"session": 5}, 'did you mean "sessions"'),
        (True, "history"),
    ]:
        path.write_text(json.dumps(config(pool("a", "http://127.0.0.1:9"), history=block)))
        result = run_gridlane("-check", "-config", path)
        assert result.returncode == 1 and fault in result.stdout + result.stderr, result


def test_a_reload_keeps_it(start, backend, ledger):
    router = start(sessions=ledger)
    ended, live = run(router.alice, commands=["/url"]), router.alice.open_session()
    send(router.alice, live, ["/before"])

    router.reload(config(pool("a", backend, weight=2), history={}, sessions=ledger))
    router.reload("{", succeeds=False)

    send(router.alice, live, ["/after"])
    settle(lambda: paths(router.admin, live), ["/before", "/after"])
    assert (ids(router.admin), paths(router.admin, ended)) == ([ended], ["/url", "/"])
    assert rows(router.admin, "sessions", "peak") == {"alice": (2, 1)}


def test_a_reload_turns_it_on_and_off(start, backend):
    off, on = config(pool("a", backend)), config(pool("a", backend), history={})
    router = start(history=None)
    run(router.alice)
    older = router.alice.open_session({"se:name": "older than history"})

    router.reload(on)
    send(router.alice, older, ["/url"])
    router.alice.quit(older)
    settle(lambda: paths(router.admin, older), ["/url", "/"])
    assert [entry["name"] for entry in history(router.admin)] == ["older than history"]
    outlasting = router.alice.open_session()

    router.reload(off)
    assert_off(router, older)
    assert router.alice.command(outlasting).status == router.alice.quit(outlasting).status == 200

    router.reload(on)
    assert history(router.admin) == []
    assert paths(router.admin, outlasting) is None


def test_a_reload_shrinks_it(start, backend, ledger):
    router = start(sessions=ledger)
    live = router.alice.open_session()
    send(router.alice, live, numbered(10))
    sessions = [wait_for_end(router.admin, run(router.alice))["id"] for _ in range(6)]

    router.reload(config(pool("a", backend), history={"sessions": 2, "commands": 3}, sessions=ledger))

    settle(lambda: set(ids(router.admin)), set(sessions[-2:]))
    send(router.alice, live, numbered(10, 12))
    settle(lambda: paths(router.admin, live), numbered(9, 12))


def test_after_an_upgrade_without_a_store_it_starts_afresh(start_lineage, backend):
    lineage = start_lineage(config(pool("a", backend), history={}))
    run(lineage.current.alice)
    live = lineage.current.alice.open_session({"se:name": "pays"})

    assert lineage.upgrade().wait() == 0

    new = lineage.current
    assert history(new.admin) == []
    new.alice.quit(live)
    assert wait_for_end(new.admin, live)["name"] == "pays"


def test_with_a_store_it_outlasts_an_upgrade(start_lineage, backend, redis):
    lineage = start_lineage(config(pool("a", backend), history={}, sessions=redis.sessions))
    old = lineage.current
    wait_for_store(old)
    ended, live = run(old.alice), old.alice.open_session()
    send(old.alice, live, ["/before"])

    assert lineage.upgrade().wait() == 0

    new = lineage.current
    send(new.alice, live, ["/after"])
    new.alice.quit(live)
    settle(lambda: paths(new.admin, live), ["/before", "/after", "/"])
    settle(lambda: ids(new.admin), [live, ended])
    settle(lambda: rows(new.admin, "sessions"), {"alice": (2,)})
