"""What release 2.0.0 stored and issued still opens whole. Its example configs are checked with the later ones."""

from contextlib import closing

import old_formats as old
import pytest
from hand_over import replay

from harness import eventually, upstream_id
from harness.dns import in_namespaces
from harness.redis import wait_for_count, wait_for_store
from harness.releases import leaves


@pytest.fixture
def pools(start_backend):
    kinds = {"grid": "selenium-grid"}
    return {name: start_backend(kinds.get(name, "selenwright"), port=port) for name, port in old.PORTS.items()}


def assert_serves(router, client, backend, session):
    backend.add_session(session_id=session["at_pool"])
    assert session["links"].keys() >= {"webSocketUrl", "se:cdp"}
    for name, link in session["links"].items():
        assert router.guest.try_websocket(link).status == 101, name
    assert client.command(session["id"]).status == 200
    assert client.quit(session["id"]).status == 200
    assert backend.sessions == {}


def revive(shown, backend):
    """Gives the pool the WebDriver sessions that it had then."""
    sessions = [session for session, about in shown["sessions"].items() if about["protocol"] == "webdriver"]
    assert len(sessions) == 2
    for session in sessions:
        backend.add_session(session_id=upstream_id(session))
    return sessions


def assert_counts_until_they_quit(router, sessions, pools):
    assert router.alice.create().status == 429
    assert [router.alice.quit(session).status for session in sessions] == [200, 200]
    wait_for_count(0, router)
    for _ in sessions:
        assert router.alice.open_session().endswith(pools["a"].created[-1])


@in_namespaces
def test_a_config_with_every_field(cleanup, tmp_path, authority, redis):
    (directory := tmp_path / "router").mkdir()
    router = cleanup.enter_context(closing(old.start_with_every_field(directory, authority, redis)))

    assert leaves(old.recorded("settings.json")) - leaves(old.settings_shown(router)) == set()


@in_namespaces
def test_session_ids_and_links(start_router, site, pools):
    sessions, setups = old.recorded("session-ids.json"), old.id_setups(site, pools["a"])
    assert sessions.keys() == setups.keys()

    for name, (settings, flags) in setups.items():
        router = start_router(settings, *flags, env=old.SALT)
        assert_serves(router, router.alice, pools.get(name, pools["a"]), sessions[name])


@in_namespaces
def test_the_ledger_in_redis(start_router, redis, pools):
    ledger = old.recorded("ledger.json")
    for command in ledger["commands"]:
        assert int(redis.call(*command)) > 0
    # Whatever this machine's date, the replica was last heard long ago.
    redis.call("ZADD", "gridlane:v1:heard", "1", redis.call("ZRANGE", "gridlane:v1:heard", "0", "0"))
    sessions = revive(ledger["shown"], pools["a"])

    router = start_router(old.ledger_config(redis))

    wait_for_store(router)
    # Bob's tunnel ended with the replica that held it.
    eventually(lambda: list(old.state_shown(router)["sessions"]) == sessions, "alice's sessions alone to be listed")
    expected = ledger["shown"] | {"sessions": {session: ledger["shown"]["sessions"][session] for session in sessions}}
    assert leaves(expected) - leaves(old.state_shown(router)) == set()
    assert_counts_until_they_quit(router, sessions, pools)
    assert not router.logs("store lost its data")


@in_namespaces
def test_the_hand_over_state(start_router, socket_directory, site, pools):
    heard = old.recorded("hand-overs.json")

    def succeed(name, settings, *flags):
        path = socket_directory / name
        router = start_router(settings, *flags, "-upgrade", "-upgrade-socket", path, wait=False)
        router.wait_for_log("waiting for hand-over")
        addresses = replay(heard[name], path)
        assert addresses == {listener: router.address(listener) for listener in ("main", "metrics")}
        return router

    # A router that is about to refuse a create asks whether the pool still has the sessions.
    pools["a"].add_session(session_id=heard["keyless"]["session"]["at_pool"])
    router = succeed("keyless", old.keyless_config())
    assert router.guest.create().status == 429
    assert_serves(router, router.guest, pools["a"], heard["keyless"]["session"])

    # No quota file names the session's host any more.
    router = succeed("ggr", None, *old.ggr_flags(site, pools["drained"]))
    assert_serves(router, router.alice, pools["a"], heard["ggr"]["session"])

    shown = heard["router"]["shown"]
    assert (shown["pools"]["broken"]["healthy"], shown["pools"]["drained"]["draining"]) == (False, True)
    sessions = revive(shown, pools["a"])
    router = succeed("router", old.hand_over_config())
    assert leaves(shown) - leaves(old.state_shown(router)) == set()
    assert_counts_until_they_quit(router, sessions, pools)
