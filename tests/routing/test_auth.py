"""Who may call what: the four scopes, guests and the admin token."""

import base64

import pytest

from harness import ADMIN_TOKEN, basic, config, password, pool, public_id, user

GUEST = {"quota": {"max_sessions": 2}}
SESSION = public_id("a", "unknown")
PUBLIC_PATHS = ["/ping", "/status", "/wd/hub/status"]
USER_PATHS = ["/quota", f"/session/{SESSION}/url", f"/wd/hub/session/{SESSION}/url", "/playwright/chrome/stable"]
SIDE_PATHS = [
    *(f"/{route}/{SESSION}" for route in ("vnc", "devtools", "video", "logs", "downloads", "clipboard", "host")),
    f"/download/{SESSION}/file",
    "/history/settings",
]
ADMIN_PATHS = ["/config", "/metrics"]


def refusals(client):
    statuses = {path: client.get(path).status for path in PUBLIC_PATHS + USER_PATHS + SIDE_PATHS + ADMIN_PATHS}
    return {path: status for path, status in statuses.items() if status in (401, 403)}


def test_the_scope_ladder(router):
    everything_private = dict.fromkeys(USER_PATHS + SIDE_PATHS + ADMIN_PATHS, 401)
    assert refusals(router.guest) == everything_private
    assert refusals(router.user("alice", "wrong")) == everything_private
    assert refusals(router.alice) == dict.fromkeys(ADMIN_PATHS, 403)
    assert refusals(router.admin) == {}


def test_a_guest_has_the_user_scope_only(start_router, backend):
    router = start_router(config(pool("a", backend), guest=GUEST))
    for client in (router.guest, router.user("alice", "wrong")):
        assert refusals(client) == dict.fromkeys(SIDE_PATHS + ADMIN_PATHS, 401)
        client.open_session()
    assert (router.guest.active_sessions(), router.alice.active_sessions()) == (2, 0)


def test_a_401_has_a_challenge_and_no_body_and_reaches_no_pool(router, backend):
    for reply in (router.guest.create(), router.guest.try_websocket(), router.guest.get("/config")):
        assert (reply.status, reply.body) == (401, b"")
        assert reply.headers["WWW-Authenticate"] == 'Basic realm="gridlane"'
    assert backend.requests() == []


@pytest.mark.parametrize("path", ["/wd/hub/session", f"/session/{SESSION}/se/file"])
def test_a_401_reaches_a_client_that_is_still_sending(path, router):
    assert router.guest.post(path, b" " * 20_000_000).status == 401


def test_a_client_can_answer_the_challenge_on_the_same_connection(router):
    body = {"desiredCapabilities": {"browserName": "chrome"}}
    with router.guest.connect() as connection:
        assert connection.request("POST", "/session", body).status == 401
        assert connection.request("POST", "/session", body, router.alice.headers).status == 200
        assert connection.request("POST", "/session", body).status == 401


def test_near_misses_and_malformed_credentials_are_refused(router):
    secret = password("alice")
    near_misses = [("alice", secret[:-1]), ("alice", secret + "x"), ("alice", ""), ("Alice", secret), ("bob", secret)]
    values = [basic(*pair)["Authorization"] for pair in near_misses]
    values += ["", "Basic", "Basic !!!", "Basic " + base64.b64encode(b"alice").decode(), "Basic /zr/", "Digest x"]
    values += [f"Bearer {secret}", f"Bearer {ADMIN_TOKEN}x", "Bearer "]
    for value in values:
        assert router.guest.get("/quota", {"Authorization": value}).status == 401, value


def test_the_scheme_ignores_case(router):
    value = router.alice.headers["Authorization"].replace("Basic", "bAsIc")
    assert router.guest.get("/quota", {"Authorization": value}).status == 200


def test_a_password_may_hold_colons_and_any_text(start_router, backend):
    secret = "a:b:пароль 🔑"
    users = [user("alice", password_ref="env:SECRET")]
    router = start_router(config(pool("a", backend), users=users), env={"SECRET": f" {secret}\n"})
    assert router.user("alice", secret).get("/quota").status == 200
    assert router.user("alice", "a").get("/quota").status == 401


@pytest.mark.parametrize(
    ("bearer", "header", "status"),
    [
        (ADMIN_TOKEN, None, 200),
        (None, ADMIN_TOKEN, 200),
        (ADMIN_TOKEN, "wrong", 200),
        ("wrong", ADMIN_TOKEN, 401),
        (None, ADMIN_TOKEN[:-1], 401),
    ],
)
def test_the_admin_token_comes_in_two_forms_and_bearer_wins(bearer, header, status, router):
    headers = {"Authorization": bearer and f"Bearer {bearer}", "X-Gridlane-Admin-Token": header}
    assert router.guest.get("/config", {name: value for name, value in headers.items() if value}).status == status


def test_without_a_token_nobody_is_admin(start_router, backend):
    router = start_router(config(pool("a", backend), admin=None))
    for path in ADMIN_PATHS:
        for headers in ({}, {"X-Gridlane-Admin-Token": ""}, {"Authorization": "Bearer "}, router.admin.headers):
            assert router.guest.get(path, headers).status == 401


def test_a_user_named_admin_is_only_a_user(start_router, backend):
    router = start_router(config(pool("a", backend), users=[user("admin", 1)]))
    namesake = router.user("admin")
    assert namesake.get("/config").status == 403
    router.admin.open_session()
    assert [namesake.create().status for _ in range(2)] == [200, 429]
