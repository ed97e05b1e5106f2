"""SIGHUP: everything in the file changes at once or not at all, and live state stays."""

import signal
import threading

import pytest

from harness import COMMAND, CREATE, UPSTREAM_IDENTITY, background, browser, config, consistently, faults, pool, user


def test_every_section_reloads(router, backend, start_backend):
    other = start_backend()
    changed = config(
        pool("b", other),
        browsers=[browser("edge")],
        users=[user("carol", 3)],
        guest={"quota": {"max_sessions": 1}},
        admin=None,
        upstream_identity=UPSTREAM_IDENTITY,
    )
    record = router.reload(changed)
    assert record["path"] == str(router.config_path)
    assert router.user("carol").create().status == 400
    router.user("carol").open_session({"browserName": "edge"})
    router.guest.open_session({"browserName": "edge"})
    assert [request.headers["X-Forwarded-User"] for request in other.requests(CREATE)] == ["carol", "guest"]
    assert router.alice.get("/history/settings").status == 401
    assert router.admin.get("/config").status == 401
    assert backend.requests() == []


def test_secret_files_are_read_again(start_router, backend, tmp_path):
    secret = tmp_path / "secret"
    secret.write_text("old")
    router = start_router(config(pool("a", backend), users=[user("alice", password_ref=f"file:{secret}")]))
    old = {"Authorization": router.user("alice", "old").headers["Authorization"]}
    with router.guest.connect() as connection:
        assert connection.request("GET", "/quota", headers=old).status == 200
        secret.write_text("new")
        router.reload()
        assert connection.request("GET", "/quota", headers=old).status == 401
    assert router.user("alice", "new").get("/quota").status == 200

    secret.unlink()
    assert "users[0].password_ref" in router.reload(succeeds=False)["error"]
    assert router.user("alice", "new").get("/quota").status == 200


@pytest.mark.parametrize("fault", ["syntax", "rule", "missing file"])
def test_a_bad_config_changes_nothing(fault, router, backend):
    before = router.admin.get("/config").json
    if fault == "missing file":
        router.config_path.unlink()
    else:
        router.write_config("{" if fault == "syntax" else config(pool("a", backend, weight=0), users=[user("carol")]))
    record = router.reload(succeeds=False)
    assert record["level"] == "ERROR"
    assert ("backend_pools[0].weight" if fault == "rule" else "router.json") in record["error"] + record["path"]
    assert router.admin.get("/config").json == before
    assert router.alice.create().status == 200

    router.reload(config(pool("a", backend), users=[user("carol")]))
    assert router.alice.create().status == 401
    for outcome in ("success", "failure"):
        assert router.metric("gridlane_config_reloads_total", outcome=outcome) == 1


def test_reloads_can_be_turned_off(start_router, backend):
    router = start_router(config(pool("a", backend)), "-reload-on-sighup=false")
    router.write_config(config(pool("a", backend), users=[user("carol")]))
    router.signal(signal.SIGHUP)
    consistently(lambda: router.alice.get("/quota").status == 200, "the old config")


def test_counts_tunnels_and_requests_in_flight_outlast_a_reload(router, backend):
    session = router.alice.open_session()
    tunnel, _ = router.alice.playwright()
    gate = faults.Gate()
    backend.intercept(gate, on=COMMAND)
    command = background(lambda: router.alice.command(session))
    gate.wait_for()

    router.reload(config(pool("new", backend), pool("a", backend), users=[user("bob"), user("alice", 2)]))
    gate.open()
    assert command.result().status == 200
    assert router.alice.create().status == 429
    with tunnel:
        tunnel.send("still here")
        assert tunnel.recv(30) == "still here"
    assert router.alice.quit(session).status == 200
    assert router.alice.create().status == 200


def test_health_stays_unless_the_endpoint_changes(start_router, backend, start_backend):
    health = {"enabled": True, "cooldown": "1h"}
    router = start_router(config(pool("a", backend, health=health)))
    backend.intercept(faults.reply(503), on=CREATE, times=1)
    assert router.alice.create().status == 503

    router.reload(config(pool("a", backend, health=health, weight=5)))
    assert router.guest.get("/status").json["available_count"] == 0
    router.reload(config(pool("a", start_backend(), health=health)))
    assert router.alice.create().status == 200


def test_sessions_of_a_removed_pool_are_gone_and_stop_counting(start_router, backend, start_backend):
    users = [user("alice", 1)]
    router = start_router(config(pool("a", backend), users=users))
    session = router.alice.open_session()
    router.reload(config(pool("b", start_backend()), users=users))
    assert router.alice.command(session).error == (404, "invalid session id")
    assert router.alice.create().status == 200
    assert router.metrics().samples("gridlane_backend_available", backend="a") == []


def test_no_request_fails_while_reloading(router):
    session = router.alice.open_session()
    done = threading.Event()

    def keep_asking():
        statuses = set()
        with router.alice.connect() as connection:
            while not (done.is_set() and statuses):
                statuses.add(connection.request("GET", f"/session/{session}/url").status)
        return statuses

    asking = background(keep_asking)
    for _ in range(10):
        router.reload()
    done.set()
    assert asking.result() == {200}
