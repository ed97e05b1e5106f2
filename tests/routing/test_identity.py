"""The headers that a pool sees: what is stripped, what is stamped and what passes."""

from harness import (
    ROUTER_SECRET,
    STATUS,
    UPSTREAM_IDENTITY,
    basic,
    config,
    pool,
    upstream_id,
    user,
)

FORGED = dict.fromkeys(
    [
        "X-Gridlane-Admin-Token",
        "X-Router-Secret",
        "X-Groups",
        "X-Selenwright-External-Session-ID",
        "X-Forwarded-User",
        "X-Admin",
    ],
    "forged",
)
CREDENTIALS = {"username_ref": "env:POOL_USER", "password_ref": "env:POOL_PASSWORD"}
CREDENTIALS_ENV = {"POOL_USER": "service", "POOL_PASSWORD": "pool:pass"}


def every_kind_of_request(client, backend):
    """Returns what the backend got."""
    session = client.open_session()
    assert client.command(session).status == 200
    assert client.get(f"/clipboard/{session}").status == 200
    assert client.get("/history/settings").status == 200
    assert client.try_websocket(f"/vnc/{session}").status == 101
    assert client.try_websocket().status == 101
    assert client.quit(session).status == 200
    assert len(backend.requests()) == 7
    return backend.requests()


def test_a_client_cannot_pass_credentials_or_identity(router, backend):
    for request in every_kind_of_request(router.alice.with_headers(FORGED), backend):
        assert "forged" not in request.headers.values()
        for name in ("Authorization", "X-Forwarded-User", "X-Admin", "X-Router-Secret", "X-Groups"):
            assert name not in request.headers


def test_identity_is_stamped_on_every_request(start_router, start_backend):
    backend = start_backend(secret=ROUTER_SECRET)
    users = [user("alice", groups=["qa", "web"])]
    router = start_router(config(pool("a", backend), users=users, upstream_identity=UPSTREAM_IDENTITY))
    for request in every_kind_of_request(router.alice.with_headers(FORGED), backend):
        assert request.headers.get_all("X-Forwarded-User") == ["alice"]
        assert request.headers.get_all("X-Router-Secret") == [ROUTER_SECRET]
        assert request.headers.get_all("X-Groups") == ["qa,web"]
        assert "X-Admin" not in request.headers
    assert router.wait_for_log("http request", method="DELETE")["upstream_identity"] is True


def test_renamed_headers_are_stamped_and_both_names_stripped(start_router, backend):
    identity = {"user_header": "X-Who", "admin_header": "X-Boss"}
    router = start_router(config(pool("a", backend), upstream_identity=identity))
    forging = router.alice.with_headers(FORGED | {"x-who": "forged", "X-BOSS": "forged"})
    for request in every_kind_of_request(forging, backend):
        assert request.headers.get_all("X-Who") == ["alice"]
        assert "forged" not in request.headers.values()
        assert "X-Router-Secret" not in request.headers


def test_connection_cannot_name_a_stamped_header_away(start_router, backend):
    router = start_router(config(pool("a", backend), upstream_identity=UPSTREAM_IDENTITY))
    client = router.alice.with_headers({"Connection": "X-Forwarded-User, X-Router-Secret"})
    client.command(client.open_session())
    stamps = [(each.headers["X-Forwarded-User"], each.headers["X-Router-Secret"]) for each in backend.requests()]
    assert stamps == [("alice", ROUTER_SECRET)] * 2


def test_guests_and_the_admin_are_named_and_the_pool_enforces_ownership(start_router, start_backend):
    backend = start_backend(secret=ROUTER_SECRET)
    guest = {"quota": {"max_sessions": 1}}
    router = start_router(config(pool("a", backend), guest=guest, upstream_identity=UPSTREAM_IDENTITY))
    session = router.guest.open_session()
    assert backend.sessions[upstream_id(session)].owner == "guest"
    assert router.bob.quit(session).status == 403
    assert router.admin.quit(session).status == 200
    headers = backend.last().headers
    assert (headers["X-Forwarded-User"], headers["X-Admin"]) == ("admin", "true")
    assert "X-Gridlane-Admin-Token" not in headers


def test_pool_credentials_replace_the_clients(start_router, start_backend):
    backend = start_backend(credentials=("service", "pool:pass"))
    router = start_router(config(pool("a", backend, credentials=CREDENTIALS)), env=CREDENTIALS_ENV)
    for request in every_kind_of_request(router.alice, backend):
        assert request.headers.get_all("Authorization") == [basic("service", "pool:pass")["Authorization"]]


def test_a_status_read_carries_credentials_and_the_routers_own_name(start_router, start_backend):
    backend = start_backend(secret=ROUTER_SECRET, credentials=("service", "pool:pass"))
    pools = pool("a", backend, credentials=CREDENTIALS)
    settings = config(pools, users=[user("alice", 1)], upstream_identity=UPSTREAM_IDENTITY)
    router = start_router(settings, env=CREDENTIALS_ENV)
    backend.drop_session(router.alice.open_session())
    assert router.alice.create().status == 200
    assert backend.last(STATUS).headers["X-Forwarded-User"] == "gridlane"


def test_host_is_the_backends_and_the_client_is_in_x_forwarded(router, backend):
    passing = {"X-Custom": "kept", "User-Agent": "selenium/4", "traceparent": f"00-{'1' * 32}-{'2' * 16}-01"}
    for request in every_kind_of_request(router.alice.with_headers(passing), backend):
        assert request.headers.get_all("Host") == [f"127.0.0.1:{backend.port}"]
        assert request.headers["X-Forwarded-For"] == "127.0.0.1"
        assert request.headers["X-Forwarded-Host"] == router.address()
        assert request.headers["X-Forwarded-Proto"] == "http"
        assert {name: request.headers[name] for name in passing} == passing


def test_an_h2c_upgrade_is_served_as_a_plain_request(router, backend):
    java = router.alice.with_headers({"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": ""})
    session = java.open_session()
    assert java.command(session, "/url", {"url": "about:blank"}).status == 200
    for request in backend.requests():
        assert "Upgrade" not in request.headers
        assert "HTTP2-Settings" not in request.headers
