"""/ping, /status, /wd/hub/status, /quota and /config."""

from harness import ADMIN_TOKEN, ROUTER_SECRET, UPSTREAM_IDENTITY, browser, config, password, pool, user


def test_ping(router):
    reply = router.guest.get("/ping")
    assert reply.text.strip() == '{"service":"gridlane","status":"ok"}'
    assert reply.headers.get_content_type() == "application/json"


def test_status_rolls_up_the_pools_without_asking_them(start_router, backend):
    guest = start_router(config(pool("a", backend), pool("b", backend))).guest
    hub = guest.get("/wd/hub/status").value
    assert guest.get("/status").json == {
        "service": "gridlane",
        "status": "ok",
        "backend_count": 2,
        "available_count": 2,
        "value": hub,
    }
    assert hub["ready"] is True
    assert hub["message"]
    assert backend.requests() == []


def test_quota_shows_the_caller_the_guest_and_the_catalog(start_router, backend):
    chrome = browser("chrome", "stable", "beta", platforms=["linux"])
    users, guest = [user("alice", 20), user("bob", 5)], {"quota": {"max_sessions": 2}}
    router = start_router(config(pool("a", backend), browsers=[chrome], users=users, guest=guest))
    for client in (router.alice, router.alice, router.bob, router.guest):
        client.open_session()
    assert router.alice.get("/quota").json == {
        "users": [{"name": "alice", "quota": {"max_sessions": 20}, "active_sessions": 2}],
        "guest": guest | {"active_sessions": 1},
        "catalog": {"browsers": [chrome]},
    }
    anonymous = router.guest.get("/quota").json
    assert anonymous["guest"] == guest | {"active_sessions": 1}
    assert not anonymous.get("users")


def test_quota_has_no_guest_when_guests_are_off(router):
    assert "guest" not in router.alice.get("/quota").json


def test_config_shows_references_and_no_secrets(start_router, backend):
    credentials = dict.fromkeys(["username_ref", "password_ref"], "env:GRIDLANE_BOB_PASSWORD")
    loaded = config(pool("a", backend, credentials=credentials), upstream_identity=UPSTREAM_IDENTITY)
    reply = start_router(loaded).admin.get("/config")
    assert reply.json == loaded
    for secret in (password("alice"), password("bob"), ADMIN_TOKEN, ROUTER_SECRET):
        assert secret not in reply.text
