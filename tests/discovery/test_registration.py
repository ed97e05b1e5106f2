"""Pools that register over HTTP, and how they leave."""

import json
from collections import Counter
from contextlib import closing

import pytest

from harness import (
    ADMIN_TOKEN,
    CREATE,
    ROUTER_SECRET,
    STATUS,
    UPSTREAM_IDENTITY,
    browser,
    concurrently,
    config,
    consistently,
    eventually,
    faults,
    pool,
    public_id,
    run_gridlane,
    user,
)
from harness.clock import faster
from harness.event_bus import Node
from harness.hub import ANY_BUS, bus_of
from harness.placement import assert_still_waiting, enqueue, pool_of, served, spread
from harness.registration import (
    REGISTRATION,
    SECRET,
    SECRET_HEADER,
    catalog,
    entry,
    is_on,
    leave,
    listed,
    member_path,
    offer,
    open_config,
    put,
    register,
    registrar,
    series,
    states,
    wait_for_pools,
)

FIREFOX = {"browserName": "firefox"}
ODD_TEXT = '<img src="x"><b>bold</b> \\ "} 1 \u00e9'


@pytest.fixture
def empty(start_router):
    """A router with registration, and no pools or catalog of its own."""
    return start_router(open_config())


@pytest.fixture
def hurried(start_router):
    """The same, but it looks at a member that has left more than once a second."""
    return start_router(open_config(), env=faster(4))


def test_a_member_is_a_pool_like_any_other(start_router, backend):
    router = start_router(open_config(users=[user("alice", 2), user("bob")]))
    assert not router.guest.get("/status").value["ready"]
    assert router.alice.create().status == 400

    body = {"endpoint": backend.url, "protocols": ["webdriver", "playwright"], "browsers": [offer("chrome")]}
    assert registrar(router).request("PUT", "/fleet/pools/a", body | {"max_sessions": 3}).status == 200

    session = router.alice.open_session()
    tunnel, tunnel_id = router.alice.playwright()
    assert pool_of(session) == pool_of(tunnel_id) == "a"
    assert router.alice.command(session).status == 200
    assert [router.alice.create().status, router.bob.create().status, router.bob.create().status] == [429, 200, 503]
    shown = {"source": "registration", "region": "default", "draining": False, "active_sessions": 3, "max_sessions": 3}
    assert shown.items() <= listed(router)["a"].items()
    assert router.alice.get(f"/host/{session}").json["Count"] == 1
    assert router.metric("gridlane_backend_sessions", backend="a") == 3
    assert router.guest.get("/status").json["backend_count"] == 1
    router.wait_for_log("pool joined", backend="a", source="registration")

    tunnel.close()
    assert router.admin.delete(f"/admin/sessions/{session}").status == 200
    assert router.admin.post("/admin/pools/a/drain").status == 200
    register(router, "a", backend)
    assert router.bob.create().status == 503
    assert router.admin.delete("/admin/pools/a/drain").status == 200
    assert router.bob.create().status == 200
    assert router.guest.get("/status").value["ready"]


def test_a_repeat_changes_a_member_and_keeps_its_sessions(empty, backend, start_backend):
    register(empty, "a", backend)
    register(empty, "b", start_backend(), weight=3)
    assert spread(empty.alice, 8) == {"a": 2, "b": 6}
    session = public_id("a", backend.created[0])

    register(empty, "a", backend, region="eu", max_sessions=9, browsers=[offer("firefox")])

    assert {"region": "eu", "max_sessions": 9, "active_sessions": 2}.items() <= listed(empty)["a"].items()
    assert empty.alice.command(session).status == 200
    assert (spread(empty.alice, 2), spread(empty.alice, 2, FIREFOX)) == ({"b": 2}, {"a": 2})
    assert not [line for line in series(empty, "a") if 'region="default"' in line]

    moved = start_backend()
    register(empty, "a", moved, browsers=[offer("firefox")])
    assert empty.alice.open_session(FIREFOX).endswith(moved.created[0])
    assert len(empty.logs("pool joined", backend="a")) == 1


def test_renewals_do_not_disturb_the_turns_or_the_health(empty, start_backend):
    backends = {name: start_backend() for name in "abc"}
    fields = {"health": {"enabled": True, "cooldown": "1h"}}

    def place():
        for name, backend in backends.items():
            register(empty, name, backend, **fields)
        return pool_of(empty.alice.open_session())

    assert Counter(place() for _ in range(6)) == {"a": 2, "b": 2, "c": 2}
    backends["c"].kill()
    assert {place() for _ in range(6)} == {"a", "b"}
    register(empty, "c", backends["c"], **fields)
    assert not listed(empty)["c"]["healthy"]


def test_a_member_is_probed_until_it_is_forgotten(empty, backend):
    register(empty, "a", backend, health={"probe_interval": "50ms"})
    backend.wait_for_requests(STATUS, 2)

    leave(empty, "a")
    wait_for_pools(empty)

    seen = len(backend.requests(STATUS))
    consistently(lambda: len(backend.requests(STATUS)) <= seen + 1 and not series(empty, "a"), "the silence")


def test_a_member_extends_the_catalog_while_it_lives(start_router, backend, start_backend):
    router = start_router(open_config(pool("a", backend), browsers=[browser("chrome", "119.0")]))
    register(router, "b", start_backend(), browsers=[offer("chrome", "120.0"), offer("firefox", "130.0")])

    assert catalog(router.alice) == {"chrome": {"119.0", "120.0"}, "firefox": {"130.0"}}
    # A configured pool with no `browsers` serves the configured catalog, and not what members add.
    for wish, place in ({"browserVersion": "119"}, "a"), ({"browserVersion": "120"}, "b"), (FIREFOX, "b"):
        sessions = [router.alice.open_session(wish) for _ in range(3)]
        assert {pool_of(session) for session in sessions} == {place}, wish
        assert [router.alice.quit(session).status for session in sessions] == [200] * 3

    leave(router, "b")
    wait_for_pools(router, "a")
    assert catalog(router.alice) == {"chrome": {"119.0"}}
    assert router.alice.create(FIREFOX).status == 400


def test_labels_protocols_platforms_and_a_users_pools_select_members(start_router, start_backend):
    router = start_router(open_config(users=[user("alice"), user("bob", pools=["c"])]))
    register(router, "a", start_backend(), protocols=["webdriver"], capabilities={"acme:gpu": True})
    register(router, "b", start_backend(), browsers=[offer("chrome", platforms=["linux"]), offer("webkit", "1.56")])
    assert router.bob.create().status in (400, 503)
    register(router, "c", start_backend(), protocols=["webdriver"], browsers=[offer("chrome", platforms=["windows"])])

    assert spread(router.alice, 3, {"acme:gpu": True}) == {"a": 3}
    assert router.alice.create({"acme:gpu": "other"}).status == 503
    assert spread(router.alice, 4, {"platformName": "windows"}).keys() == {"a", "c"}
    assert spread(router.bob, 3) == {"c": 3}
    for path in "/playwright/chrome/stable", "/playwright/chrome/stable", "/playwright/webkit/1.56.1":
        tunnel, session = router.alice.playwright(path)
        tunnel.close()
        assert pool_of(session) == "b"


def test_a_waiting_create_gets_a_new_member(start_router, start_backend):
    router = start_router(open_config(queue={"hold_unmatched": True}))
    firefox, chrome, second_chrome = (enqueue(router, router.alice, wish) for wish in (FIREFOX, None, None))
    assert router.metric("gridlane_queue_waiting", browser="firefox") == 1
    assert router.metric("gridlane_queue_waiting", browser="chrome") == 2

    register(router, "a", start_backend(), max_sessions=1)
    assert pool_of(served(chrome)) == "a"
    assert_still_waiting(firefox, second_chrome)

    register(router, "b", start_backend(), browsers=[offer("chrome"), offer("firefox")])
    assert pool_of(served(firefox)) == pool_of(served(second_chrome)) == "b"


def test_a_held_create_times_out_with_what_is_on_offer(start_router, backend):
    router = start_router(open_config(queue={"timeout": "300ms"}))
    register(router, "a", backend, browsers=[offer("firefox", "130.0")])
    assert router.alice.create().status == 400

    router.reload(open_config(queue={"timeout": "300ms", "hold_unmatched": True}))

    reply = router.alice.create()
    assert reply.error == (503, "session not created")
    assert all(word in reply.message for word in ("chrome", "firefox", "130.0"))
    refusal = router.alice.try_websocket("/playwright/webkit/1.56")
    assert refusal.status == 503 and "firefox" in refusal.text
    assert router.alice.post("/session", "{not JSON").status == 400


# Leaving


def test_a_member_that_left_keeps_its_sessions_and_is_then_forgotten(hurried, backend, start_backend):
    register(hurried, "a", backend)
    session = hurried.alice.open_session()
    tunnel, _ = hurried.alice.playwright()
    register(hurried, "b", start_backend())

    leave(hurried, "a")

    assert states(hurried) == {"a": "draining", "b": "serving"}
    assert hurried.metric("gridlane_backend_draining", backend="a") == 1
    hurried.wait_for_log("pool left", backend="a", source="registration")
    hurried.admin.delete("/admin/pools/a/drain")
    assert spread(hurried.bob, 3) == {"b": 3}
    assert hurried.alice.command(session).status == 200

    register(hurried, "a", backend)
    assert states(hurried) == {"a": "serving", "b": "serving"}
    leave(hurried, "a")
    assert hurried.alice.quit(session).status == 200
    tunnel.send("still here")
    assert tunnel.recv(30) == "still here"
    assert listed(hurried)["a"]["active_sessions"] == 1

    tunnel.close()
    wait_for_pools(hurried, "b")
    hurried.wait_for_log("pool forgotten", backend="a", source="registration")
    assert series(hurried, "a") == []
    assert hurried.alice.command(session).error == (404, "invalid session id")
    assert hurried.alice.active_sessions() == 0
    assert registrar(hurried).delete(member_path("a")).status == 404


def test_a_member_is_kept_while_it_may_hold_a_session(hurried, start_backend):
    pods = {name: start_backend() for name in ("idle", "dead", "lists-one", "unreadable", "dead-but-counted")}
    register(hurried, "dead-but-counted", pods["dead-but-counted"])
    counted = hurried.alice.open_session()
    uncounted = pods["lists-one"].add_session()
    pods["unreadable"].intercept(faults.reply(500), on=STATUS)
    for name, pod in pods.items():
        register(hurried, name, pod)
    pods["dead"].kill()
    pods["dead-but-counted"].kill()

    for name in pods:
        leave(hurried, name)

    pods["unreadable"].wait_for_requests(STATUS, 2)
    wait_for_pools(hurried, draining=("lists-one", "unreadable", "dead-but-counted"))
    pods["dead-but-counted"].restart()
    assert hurried.alice.quit(counted).status == 200
    pods["lists-one"].drop_session(uncounted)
    wait_for_pools(hurried, draining=("unreadable",))


def test_the_idle_timeout_forgets_a_member_unless_a_session_is_in_use(start_router, backend, start_backend):
    router = start_router(open_config(sessions={"idle_timeout": "6s"}), env=faster(4))
    register(router, "busy", backend)
    session = router.alice.open_session()
    silent = start_backend()
    silent.add_session()
    register(router, "silent", silent)
    leave(router, "busy")
    leave(router, "silent")

    def in_use():
        assert router.alice.command(session).status == 200
        return states(router)

    eventually(lambda: in_use() == {"busy": "draining"}, "the silent member to be forgotten")
    consistently(in_use, "the busy member")
    wait_for_pools(router)


def test_a_member_leaves_at_the_end_of_its_ttl_unless_it_renews(empty, backend, start_backend):
    register(empty, "a", backend)
    session = empty.alice.open_session()
    renewing = start_backend()
    register(empty, "b", renewing, ttl="2s")
    register(empty, "a", backend, ttl="3s")

    def renew():
        register(empty, "b", renewing, ttl="2s")
        return empty.logs("pool left", backend="a")

    eventually(renew, "the ttl to end")

    assert states(empty) == {"a": "draining", "b": "serving"}
    assert not empty.logs("pool left", backend="b")
    assert empty.alice.command(session).status == 200


def test_the_default_ttl_is_half_a_minute(start_router, backend):
    router = start_router(open_config(), env=faster(15))
    for name, ttl in ("shorter", "20s"), ("default", None), ("longer", "40s"):
        register(router, name, backend, ttl=ttl)

    router.wait_for_log("pool left", backend="longer")

    assert [record["backend"] for record in router.logs("pool left")] == ["shorter", "default", "longer"]


# Refusals


def test_a_bad_entry_is_refused_by_the_name_of_its_field(empty, backend, authority):
    register(empty, "a", backend, ttl="24h")
    before = listed(empty)
    reference = "env:GRIDLANE_ALICE_PASSWORD"
    cert_file, key_file = authority.issue()
    secure = f"https://127.0.0.1:{backend.port}"
    bad = [
        *({"endpoint": value} for value in (None, "", "127.0.0.1:1", "ftp://127.0.0.1", "http://u:p@127.0.0.1")),
        *({"browsers": value} for value in (None, [], [{"versions": ["1"]}], [offer("chrome", "")], "chrome")),
        *({"protocols": value} for value in (None, [], ["cdp"])),
        *({"ttl": value} for value in ("0s", "-1s", "24h1s", "soon", 30)),
        {"weight": 0},
        {"max_sessions": -1},
        {"kind": "moon"},
        {"colour": "red"},
        {"id": "b"},
        {"discover": "dns", "endpoint": f"http://localhost:{backend.port}"},
        {"proxy_ref": reference},
        {"PROXY_REF": reference},
        {"credentials": {"token_ref": reference}},
        {"Credentials": {"Username_Ref": reference, "Password_Ref": reference}},
        {"tls": {"ca_file": authority.ca_file}, "endpoint": secure},
        {"tls": {"cert_file": cert_file, "key_file": key_file}, "endpoint": secure},
    ]
    for fields in bad:
        for name in "a", "b":
            reply = put(empty, name, backend, **fields)
            assert reply.status == 400, fields
            assert next(iter(fields)).lower() in reply.text.lower(), fields
            assert "alice-password-value" not in reply.text
    for body in b"", b"[]", b"null", b'{"endpoint": ', b"\xff\xfe\x00", b"[" * 50_000:
        assert registrar(empty).request("PUT", member_path("b"), body).status == 400, body[:20]

    assert listed(empty) == before
    assert empty.alice.create().status == 200


def test_a_refusal_does_not_tell_whether_a_file_or_a_variable_exists(empty, backend, tmp_path):
    (tmp_path / "there").write_text("text")

    def refusal(reference):
        reply = put(empty, "a", backend, credentials={"token_ref": reference})
        assert reply.status == 400
        return reply.text.replace(reference.partition(":")[2], "")

    assert refusal(f"file:{tmp_path}/there") == refusal(f"file:{tmp_path}/missing")
    assert refusal("env:GRIDLANE_ADMIN_TOKEN") == refusal("env:GRIDLANE_UNSET")


def test_an_entry_is_up_to_64_kib(empty, backend):
    def status(size, chunked):
        body = json.dumps(entry(backend)).ljust(size).encode()
        return registrar(empty).request("PUT", member_path("a"), iter([body]) if chunked else body).status

    assert [status(65537, chunked) for chunked in (False, True)] == [413, 413]
    assert listed(empty) == {}
    assert [status(65536, chunked) for chunked in (False, True)] == [200, 200]


def test_an_id_has_a_small_alphabet(hurried, backend):
    for bad in "x" * 129, "a b", "a/b", "a@b", 'a"b', "a\nb", "a\0b", "<b>", "caf\u00e9", "a%41":
        assert put(hurried, bad, backend).status == 400, bad
    assert listed(hurried) == {}

    for good in "x" * 128, "Box_7.eu-1", "[::1]:4444":
        register(hurried, good, backend)
        session = hurried.alice.open_session()
        assert is_on(good, session) and series(hurried, good)
        assert hurried.alice.quit(session).status == 200
        leave(hurried, good)
    assert registrar(hurried).request("PUT", "/fleet/pools/[::1]:4444", entry(backend)).status == 200
    wait_for_pools(hurried, "[::1]:4444")


@pytest.mark.xdist_group("console")
def test_a_members_text_stays_text(console, hurried, backend):
    register(hurried, "[::1]:4444", backend, region=ODD_TEXT, browsers=[offer(ODD_TEXT, ODD_TEXT)])

    assert listed(hurried)["[::1]:4444"]["region"] == ODD_TEXT
    assert catalog(hurried.alice) == {ODD_TEXT: {ODD_TEXT}}
    assert hurried.metric("gridlane_backend_available", region=ODD_TEXT) == 1
    console.enter(hurried.url)
    assert ODD_TEXT in console.wait_for("#pools tr", "[::1]:4444")
    assert console.count("main img") == 0
    console.click("Drain [::1]:4444")
    console.click("Drain pool")
    wait_for_pools(hurried, draining=("[::1]:4444",))

    leave(hurried, "[::1]:4444")
    eventually(lambda: "[::1]:4444" not in "".join(console.texts("#pools tr")), "the row to go")


@pytest.mark.xdist_group("console")
def test_the_console_shows_where_each_pool_came_from(console, start_router, backend, cleanup):
    found = pool("found", f"http://localhost:{backend.port}", discover="dns")
    router = start_router(open_config(pool("fixed", backend), found, registration={"event_bus": ANY_BUS._asdict()}))
    register(router, "box-7", backend)
    node = cleanup.enter_context(closing(Node(bus_of(router), secret=SECRET))).join()
    from_dns = f"found@127.0.0.1:{backend.port}"
    words = {"fixed": None, from_dns: "from DNS", "box-7": "registered", node.pool: "from the event bus"}

    console.enter(router.url)

    assert [listed(router)[name]["source"] for name in words] == ["config", "dns", "registration", "event-bus"]
    for name, word in words.items():
        row = console.wait_for("#pools tr", name)
        assert [each for each in words.values() if each and each in row] == ([word] if word else []), row


def test_only_the_secret_registers_or_removes(start_router, backend):
    router = start_router(open_config(guest={"quota": {"max_sessions": 1}}))
    register(router, "a", backend)
    wrong = [registrar(router, secret) for secret in ("", "wrong", SECRET[:-1], SECRET + "x", SECRET.upper())]

    for client in router.guest, router.alice, *wrong:
        assert client.request("PUT", member_path("b"), entry(backend)).status == 401, client
        assert client.request("PUT", member_path("b"), "{bad").status == 401, client
        assert [client.delete(member_path(name)).status for name in "ab"] == [401, 401], client

    assert states(router) == {"a": "serving"}
    assert [registrar(router).get(path).status for path in ("/admin/pools", "/config")] == [401, 401]


def test_without_registration_the_routes_do_not_exist(router, backend):
    assert put(router, "b", backend).status == 404
    assert registrar(router).delete(member_path("a")).status == 404
    assert states(router) == {"a": "serving"}


def test_a_configured_pool_keeps_its_id(start_router, backend, start_backend):
    found = pool("found", f"http://localhost:{backend.port}", discover="dns", drain=True)
    router = start_router(open_config(pool("a", backend), found))
    other = start_backend()

    for name in "a", "found":
        assert put(router, name, other).status == 409, name
        assert registrar(router).delete(member_path(name)).status == 409, name
    assert router.alice.open_session().endswith(backend.created[0])

    register(router, "b", other)
    router.reload(open_config(pool("b", backend)))
    assert listed(router)["b"]["source"] == "config"
    router.wait_for_log("pool forgotten", backend="b", source="registration")
    assert put(router, "b", other).status == 409
    assert router.alice.create().status == 200
    assert not other.created


def test_max_pools_is_exact_and_stops_no_renewal(start_router, backend):
    router = start_router(open_config(pool("fixed", backend), registration={"max_pools": 3}))
    names = iter("abcdefghijkl")

    assert Counter(concurrently(12, lambda: put(router, next(names), backend).status)) == {200: 3, 429: 9}

    first, *others = listed(router).keys() - {"fixed"}
    register(router, first, backend, weight=2)
    leave(router, first)
    wait_for_pools(router, "fixed", *others)
    assert [put(router, name, backend).status for name in "yz"] == [200, 429]


def test_max_pools_counts_nodes_too_and_no_member_from_dns(start_router, backend, cleanup):
    found = pool("found", f"http://localhost:{backend.port}", discover="dns")
    router = start_router(open_config(found, registration={"max_pools": 2, "event_bus": ANY_BUS._asdict()}))
    router.wait_for_log("pool joined", source="dns")
    cleanup.enter_context(closing(Node(bus_of(router), secret=SECRET))).join()

    assert [put(router, name, backend).status for name in "ab"] == [200, 429]


# Secrets


def test_only_a_member_is_told_the_secret_and_no_client_sets_it(start_router, backend, start_backend):
    users = [user("alice", pools=["a"]), user("bob", pools=["b"])]
    settings = open_config(pool("a", backend), users=users, upstream_identity=UPSTREAM_IDENTITY)
    router = start_router(settings, "-log-level", "debug")
    member = start_backend(secret=ROUTER_SECRET)
    register(router, "b", member, health={"probe_interval": "100ms"})

    for caller in router.alice, router.bob:
        for client in caller, caller.with_headers({SECRET_HEADER: "from-a-client"}):
            session = client.open_session()
            assert client.command(session).status == client.command(session, "/url", {}).status == 200
            assert client.get(f"/clipboard/{session}").status == 200
            assert client.try_websocket(f"/vnc/{session}").status == client.try_websocket().status == 101
            assert client.quit(session).status == 200
    member.wait_for_requests(STATUS)

    assert {request.headers[SECRET_HEADER] for request in backend.requests()} == {None}
    assert {tuple(request.headers.get_all(SECRET_HEADER, ())) for request in member.requests()} == {(SECRET,)}
    assert member.last(CREATE).headers["X-Forwarded-User"] == "bob"

    refusal = registrar(router, "a-wrong-secret").request("PUT", member_path("c"), entry(member))
    router.wait_for_log("http request", path="/fleet/pools/c")
    shown = [router.admin.get(path).text for path in ("/config", "/admin/pools", "/status", "/metrics")]
    assert json.loads(shown[0])["registration"] == REGISTRATION
    for text in *shown, refusal.text, router.log_text:
        assert not any(secret in text for secret in (SECRET, "a-wrong-secret", ADMIN_TOKEN))


def test_a_clients_header_reaches_no_pool_when_registration_is_off(router, backend):
    client = router.alice.with_headers({SECRET_HEADER: "from-a-client"})
    assert client.command(client.open_session()).status == 200
    assert client.try_websocket().status == 101
    assert {request.headers[SECRET_HEADER] for request in backend.requests()} == {None}


def test_a_reload_keeps_the_members_and_rotates_the_secret(start_router, backend, tmp_path):
    (file := tmp_path / "secret").write_text(SECRET)
    router = start_router(open_config(registration={"secret_ref": f"file:{file}"}))
    register(router, "a", backend)
    session = router.alice.open_session()

    file.write_text("the-next-secret\n")
    router.reload()

    assert router.alice.command(session).status == router.alice.create().status == 200
    assert backend.last(CREATE).headers[SECRET_HEADER] == "the-next-secret"
    assert put(router, "a", backend).status == 401
    assert registrar(router, "the-next-secret").delete(member_path("a")).status == 200


# The config


def test_a_change_of_the_event_bus_needs_an_upgrade(start_lineage, cleanup):
    lineage = start_lineage(open_config())
    with_bus = open_config(registration={"event_bus": ANY_BUS._asdict()})

    lineage.current.reload(with_bus)
    assert not lineage.current.logs("listening", listener="publish")
    lineage.upgrade(with_bus)

    node = cleanup.enter_context(closing(Node(bus_of(lineage.current), secret=SECRET))).join()
    assert is_on(node.pool, lineage.current.alice.open_session())


def test_a_bad_setting_is_reported_with_its_path(backend, tmp_path):
    def check(document):
        (tmp_path / "router.json").write_text(json.dumps(document))
        return run_gridlane("-check", cwd=tmp_path, env={"PROXY": backend.url})

    named = f"http://localhost:{backend.port}"
    bad_registrations = {
        "secret_ref": [None, "plain", "env:GRIDLANE_UNSET"],
        "allowed_networks": [[], "127.0.0.0/8", ["127.0.0.0/33"], ["::1/129"], ["localhost"], [8]],
        "max_pools": [0, -1, "5"],
        "event_bus": [{"publish": "127.0.0.1:4442"}, {"publish": "127.0.0.1", "subscribe": "127.0.0.1:4443"}],
        "colour": ["red"],
    }
    bad = [
        (f"registration.{field}", open_config(registration={field: value}))
        for field, values in bad_registrations.items()
        for value in values
    ]
    bad += [
        ("backend_pools[0].discover", config(pool("a", named, discover="consul"))),
        ("backend_pools[0].discover", config(pool("a", backend, discover="dns"))),
        ("backend_pools[0].discover", config(pool("a", named, discover="dns", proxy_ref="env:PROXY"))),
        ("backend_pools[0].ttl", open_config(pool("a", backend, ttl="30s"))),
        ("queue.hold_unmatched", open_config(queue={"hold_unmatched": "yes"})),
        ("users[0].pools", config(pool("a", backend), users=[user("alice", pools=["later"])])),
    ]
    for path, document in bad:
        result = check(document)
        assert (result.returncode, path in result.stderr) == (1, True), (document, result.stderr)

    networks = {"allowed_networks": ["127.0.1.0/24", "::1/128"], "max_pools": 1}
    result = check(open_config(registration=networks, users=[user("alice", pools=["later"])]))
    assert result.returncode == 0, result.stderr
    assert SECRET not in result.stdout + result.stderr


def test_registration_cannot_be_used_with_ggrs_files(site, hub, tmp_path):
    (path := tmp_path / "router.json").write_text(json.dumps({"version": 1, "registration": REGISTRATION}))
    result = site.check("-config", path)
    assert result.returncode == 1
    assert "registration" in result.stderr
