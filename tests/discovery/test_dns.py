"""Pools found by DNS, and a name with several addresses that is one pool."""

import socket
from contextlib import closing
from dataclasses import replace

import pytest

from harness import (
    CREATE,
    UPSTREAM_IDENTITY,
    background,
    concurrently,
    config,
    consistently,
    eventually,
    pool,
    public_id,
    user,
)
from harness.clock import faster
from harness.dns import Dns, in_namespaces
from harness.placement import assert_still_waiting, enqueue, served
from harness.proxy import resolving
from harness.registration import (
    REGISTRATION,
    SECRET_HEADER,
    is_on,
    listed,
    series,
    states,
    wait_for_pools,
)

NAME = "browsers.test"
ADDRESSES = ONE, TWO, THREE = "127.0.1.1", "127.0.1.2", "127.0.1.3"
A, B, C = (f"farm@{address}:4444" for address in ADDRESSES)


@pytest.fixture
def dns(cleanup, tmp_path):
    return cleanup.enter_context(closing(Dns(tmp_path)))


@pytest.fixture
def pods(start_backend):
    return [start_backend(host=address, port=4444) for address in ADDRESSES]


def farm(**fields):
    return pool("farm", f"http://{NAME}:4444", **({"discover": "dns"} | fields))


def open_on(client, *members):
    """One session on each of these members, which must be the only ones that serve."""
    sessions = [client.open_session() for _ in members]
    return [next(session for session in sessions if is_on(member, session)) for member in members]


def echoes(tunnel):
    tunnel.send("still here")
    return tunnel.recv(30) == "still here"


@in_namespaces
def test_each_address_is_a_pool_with_the_fields_of_the_entry(dns, pods, start_router):
    dns.set(NAME, ONE, TWO)
    credentials = {"token_ref": "env:GRIDLANE_BOB_PASSWORD"}
    entry = farm(max_sessions=2, region="eu", credentials=credentials)
    router = start_router(config(entry, upstream_identity=UPSTREAM_IDENTITY, registration=REGISTRATION))
    wait_for_pools(router, A, B)

    sessions = [router.alice.open_session() for _ in range(3)]
    tunnel, _ = router.alice.playwright()

    assert router.alice.create().status == 503
    assert [len(pod.sessions) for pod in pods] == [2, 2, 0]
    assert [router.alice.command(session).status for session in sessions] == [200] * 3
    assert echoes(tunnel)
    for member, pod in (A, pods[0]), (B, pods[1]):
        shown = {"source": "dns", "region": "eu", "max_sessions": 2, "active_sessions": 2}
        assert shown.items() <= listed(router)[member].items()
        assert router.metric("gridlane_backend_sessions", backend=member) == 2
        router.wait_for_log("pool joined", backend=member, source="dns")
        assert is_on(member, next(session for session in sessions if session.endswith(tuple(pod.created))))
        sent = {(r.headers["Host"], r.headers["Authorization"], r.headers[SECRET_HEADER]) for r in pod.requests()}
        assert sent == {(f"{NAME}:4444", "Bearer bob-password-value", None)}
    assert not router.logs("config warning")


@in_namespaces
def test_tls_keeps_the_name_and_the_hosts_file_and_ipv6_count(dns, start_backend, start_router, authority, cleanup):
    context, asked_for = authority.server_context(NAME), set()
    context.sni_callback = lambda _socket, name, _context: asked_for.add(name)
    start_backend(host=ONE, port=4444, tls=context)
    dns.hosts.write_text(f"{ONE} {NAME}\n")
    dns.set("six.test", "::1")
    six = cleanup.enter_context(socket.create_server(("::1", 4444), family=socket.AF_INET6))
    secure = farm(endpoint=f"https://{NAME}:4444", tls={"ca_file": authority.ca_file})
    users = [user("alice", pools=["farm"]), user("bob", pools=["six"])]
    router = start_router(config(secure, pool("six", "http://six.test:4444", discover="dns"), users=users))
    wait_for_pools(router, A, "six@[::1]:4444")

    assert is_on(A, router.alice.open_session())
    assert asked_for == {NAME}

    six.settimeout(30)
    with router.bob.begin_create(), six.accept()[0] as connection:
        assert b"host: six.test:4444\r\n" in connection.recv(65536).lower()


@in_namespaces
def test_each_srv_target_is_a_pool_whatever_its_priority(dns, start_backend, start_router, authority):
    service = f"_webdriver._tcp.{NAME}"
    targets = {"one.test": (ONE, 5001), "two.test": (TWO, 5002)}
    pods = {}
    for name, (address, port) in targets.items():
        dns.set(name, address)
        pods[name] = start_backend(host=address, port=port, tls=authority.server_context(name))
    dns.set_srv(service, "one.test,5001,0,100", "two.test,5002,10,1")
    entry = farm(discover="dns-srv", endpoint=f"https://{service}", tls={"ca_file": authority.ca_file})
    router = start_router(config(entry), env=faster(4))
    first, second = "farm@one.test:5001", "farm@two.test:5002"
    wait_for_pools(router, first, second)

    sessions = open_on(router.alice, first, second) + open_on(router.alice, first, second)

    assert listed(router)[first]["source"] == "dns"
    assert [pod.last(CREATE).headers["Host"] for pod in pods.values()] == ["one.test:5001", "two.test:5002"]

    # More than fits in one UDP reply, as a large service has.
    many = [f"pod-{number}.a-service-with-a-long-name.test" for number in range(60)]
    dns.set_srv(service, "two.test,5002,10,1", *(f"{name},5003,0,0" for name in many))
    members = [f"farm@{name}:5003" for name in many]
    wait_for_pools(router, second, *members, draining=(first,))
    assert [router.alice.command(session).status for session in sessions] == [200] * 4

    dns.kill()
    router.wait_for_log("lookup failed", backend="farm")
    wait_for_pools(router, second, *members, draining=(first,))


@pytest.mark.slow
@in_namespaces
def test_members_that_come_go_flap_and_restart_cost_no_session(dns, pods, start_router):
    dns.set(NAME, ONE, TWO)
    router = start_router(config(farm()), env=faster(4))
    alice = router.alice
    wait_for_pools(router, A, B)
    on_a, on_b = open_on(alice, A, B)
    tunnels = [alice.websocket(f"/vnc/{session}") for session in (on_a, on_b)]
    changing, seen = True, set()

    def use_sessions():
        seen.update(alice.command(session).status for session in (on_a, on_b))
        return not changing

    traffic = background(lambda: eventually(use_sessions, "the changes to end", timeout=120))
    dns.set(NAME, TWO, THREE)
    wait_for_pools(router, B, C, draining=(A,))
    router.wait_for_log("pool left", backend=A, source="dns")
    for session in open_on(alice, B, C):
        alice.quit(session)
    assert len(pods[0].created) == 1

    dns.set(NAME, ONE)
    wait_for_pools(router, A, draining=(B,))
    router.wait_for_log("pool forgotten", backend=C, source="dns")
    assert series(router, C) == []
    assert is_on(A, alice.open_session())
    changing = False
    traffic.result()
    assert seen == {200}
    assert all(echoes(tunnel) for tunnel in tunnels)

    pods[0].kill()
    assert alice.command(on_a).status == 502
    pods[0].restart()
    assert alice.command(on_a).status == 200

    assert series(router, B)
    tunnels[1].close()
    assert alice.quit(on_b).status == 200
    wait_for_pools(router, A)
    assert series(router, B) == []
    assert alice.command(on_b).error == (404, "invalid session id")


@pytest.mark.slow
@in_namespaces
def test_a_failed_lookup_changes_nothing_and_is_logged_once(dns, pods, start_router):
    dns.set(NAME, ONE, TWO)
    router = start_router(config(farm()), env=faster(4))
    wait_for_pools(router, A, B)
    # Only "no such name" lets a dead member go.
    pods[1].kill()

    def is_as_before():
        session = router.alice.open_session()
        statuses = router.alice.command(session).status, router.alice.quit(session).status
        return statuses == (200, 200) and states(router) == {A: "serving", B: "serving"}

    dns.freeze()
    eventually(lambda: not is_as_before() or router.logs("lookup failed"), "a lookup to time out")
    assert is_as_before()
    dns.kill()
    dns.start(refusing=True)
    dns.wait_for_lookups(NAME, 3)

    assert is_as_before()
    [record] = router.logs("lookup failed")
    assert record["backend"] == "farm" and record["error"]

    dns.kill()
    dns.start()
    dns.set(NAME, ONE, THREE)
    wait_for_pools(router, A, C)
    dns.kill()
    eventually(lambda: len(router.logs("lookup failed")) == 2, "the next outage to be logged")
    assert states(router) == {A: "serving", C: "serving"}


@pytest.mark.slow
@in_namespaces
def test_a_service_scales_from_zero_and_back(dns, pods, start_router):
    router = start_router(config(farm(max_sessions=1), queue={}), env=faster(2))
    assert listed(router) == {}
    assert not router.guest.get("/status").value["ready"]
    first, second = enqueue(router, router.alice), enqueue(router, router.alice)

    # At the usual rate, which is one a second on this clock, these would take six seconds.
    wanted = dns.lookups(NAME) + 7
    eventually(lambda: dns.lookups(NAME) >= wanted, "lookups while creates wait", timeout=5)
    dns.set(NAME, ONE)
    on_a = served(first)
    assert_still_waiting(second)
    dns.set(NAME, ONE, TWO)
    on_b = served(second)
    assert is_on(A, on_a) and is_on(B, on_b)

    router.alice.quit(on_b)
    dns.set(NAME)
    pods[1].kill()
    wait_for_pools(router, A)
    assert router.alice.command(on_a).status == 200
    assert router.alice.quit(on_a).status == 200
    assert router.alice.quit(router.alice.open_session()).status == 200
    pods[0].kill()
    wait_for_pools(router)

    router.reload(config(farm()))
    assert router.alice.create().error == (503, "session not created")
    assert router.alice.try_websocket().status == 503


@in_namespaces
def test_a_drain_and_a_users_pools_may_name_the_entry(dns, pods, backend, start_router):
    dns.set(NAME, ONE, TWO)
    users = [user("alice", pools=["farm"]), user("bob", pools=["fixed"])]
    router = start_router(config(farm(), pool("fixed", backend), users=users), env=faster(4))
    wait_for_pools(router, A, B, "fixed")
    assert listed(router)["fixed"]["source"] == "config"
    sessions = open_on(router.alice, A, B) + open_on(router.alice, A, B)
    assert all(is_on("fixed", router.bob.open_session()) for _ in range(3))

    one_member = "/admin/pools/farm%40127.0.1.1%3A4444/drain"
    assert router.admin.post(one_member).status == 200
    assert states(router) == {A: "draining", B: "serving", "fixed": "serving"}
    assert router.admin.delete(one_member).status == 200

    assert router.admin.post("/admin/pools/farm/drain").status == 200
    dns.set(NAME, *ADDRESSES)
    wait_for_pools(router, "fixed", draining=(A, B, C))
    assert router.alice.create().status == 503
    assert [router.alice.command(session).status for session in sessions] == [200] * 4

    assert router.admin.delete("/admin/pools/farm/drain").status == 200
    assert len(open_on(router.alice, A, B, C)) == 3


@in_namespaces
def test_an_unknown_token_causes_a_lookup_at_a_bounded_rate(dns, pods, start_router):
    dns.set(NAME, ONE)
    first, second = start_router(config(farm())), start_router(config(farm()))
    for router in first, second:
        wait_for_pools(router, A)
    assert second.alice.command(first.alice.open_session()).status == 200
    first.kill()

    # Each is as if the other replica had seen the member first, and placed a session on it.
    dns.set(NAME, ONE, TWO)
    assert second.alice.command(public_id(B, pods[1].add_session())).status == 200
    dns.set(NAME, *ADDRESSES)
    assert second.alice.try_websocket(f"/vnc/{public_id(C, pods[2].add_session())}").status == 101

    earlier = dns.lookups(NAME)
    names = iter(range(60))
    replies = concurrently(60, lambda: second.alice.command(public_id(f"gone-{next(names)}", "abc")))
    assert {reply.error for reply in replies} == {(404, "invalid session id")}
    assert dns.lookups(NAME) - earlier < 20


@pytest.mark.slow
@in_namespaces
def test_members_outlast_a_reload_and_an_upgrade_while_dns_is_down(dns, pods, backend, start_lineage):
    dns.set(NAME, ONE, TWO)
    lineage = start_lineage(config(farm()))
    wait_for_pools(lineage.current, A, B)
    sessions = open_on(lineage.current.alice, A, B)
    dns.set(NAME, TWO)
    wait_for_pools(lineage.current, B, draining=(A,))
    dns.kill()

    def assert_kept(router):
        assert states(router) == {A: "draining", B: "serving"}
        assert [listed(router)[B][key] for key in ("max_sessions", "active_sessions")] == [7, 1]
        assert [router.alice.command(session).status for session in sessions] == [200, 200]

    lineage.current.reload(config(farm(max_sessions=7)))
    assert_kept(lineage.current)
    lineage.upgrade(config(farm(max_sessions=7)))
    router = lineage.current
    assert_kept(router)

    dns.start()
    dns.set("other.test", THREE)
    router.reload(config(farm(endpoint="http://other.test:4444")))
    wait_for_pools(router, C, draining=(A, B))
    assert [router.alice.quit(session).status for session in sessions] == [200, 200]

    router.reload(config(pool("fixed", backend)))
    wait_for_pools(router, "fixed")
    assert series(router, C) == []


# Without `discover`


@pytest.fixture
def twins(start_backend):
    """Two servers at one port."""
    one = start_backend(host=ONE)
    return [one, start_backend(host=TWO, port=one.port)]


@pytest.fixture
def start_with_addresses(start_router, tmp_path, twins):
    def start(*addresses, env=None):
        hosts = tmp_path / "-".join(addresses).replace(":", "")
        hosts.write_text("".join(f"{address} {NAME}\n" for address in addresses))
        env, resolver = env or {}, resolving(hosts)
        preload = {"LD_PRELOAD": f"{resolver['LD_PRELOAD']} {env.get('LD_PRELOAD', '')}"}
        return start_router(config(pool("a", f"http://{NAME}:{twins[0].port}")), env=resolver | env | preload)

    return start


def test_replicas_try_the_addresses_of_one_pool_in_one_order_and_warn(start_with_addresses, twins):
    replicas = start_with_addresses(ONE, TWO), start_with_addresses(TWO, ONE)

    for router, other in replicas, replicas[::-1]:
        assert other.alice.command(router.alice.open_session()).status == 200
        assert list(listed(router)) == ["a"]
        router.wait_for_log("config warning")
        [record] = router.logs("config warning")
        assert "discover" in record["warning"] and "pool a" in record["warning"]
    assert sorted(len(twin.created) for twin in twins) == [0, 2]

    one_of_each_family = start_with_addresses(ONE, "::1")
    assert one_of_each_family.alice.create().status == 200
    consistently(lambda: not one_of_each_family.logs("config warning"), "no warning", duration=0.2)


def test_an_address_that_fails_three_connects_is_tried_last_for_a_while(start_with_addresses, twins):
    alice = start_with_addresses(ONE, TWO, env=faster(4)).alice

    def connect():
        """The server that a new connection reaches. A tunnel never takes an idle one."""
        earlier = len(twins[0].created)
        assert alice.try_websocket().status == 101
        return twins[0] if len(twins[0].created) > earlier else twins[1]

    preferred = connect()
    for failures, is_still_first in (2, True), (2, True), (3, False):
        preferred.kill()
        assert all(connect() is not preferred for _ in range(failures))
        preferred.restart()
        assert (connect() is preferred) == is_still_first, failures

    eventually(lambda: connect() is preferred, "the address to be tried first again")


def test_a_connect_a_proxys_connect_and_a_handshake_are_given_up(start_router, cleanup):
    silent = cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
    full = cleanup.enter_context(socket.create_server(("127.0.0.1", 0), backlog=0))
    cleanup.enter_context(socket.create_connection(full.getsockname()))
    at_silent, at_full = (f"127.0.0.1:{each.getsockname()[1]}" for each in (silent, full))
    pools = [
        pool("a", f"http://{at_full}"),
        pool("a", f"https://{at_silent}"),
        pool("a", f"https://{at_silent}", proxy_ref="env:PROXY"),
    ]
    flags, env = ("-session-attempt-timeout", "1h"), faster(5) | {"PROXY": f"http://{at_silent}"}
    clients = [replace(start_router(config(each), *flags, env=env).alice, timeout=20) for each in pools]

    replies = [background(client.create) for client in clients]

    assert [reply.result().value["error"] for reply in replies] == ["session not created"] * 3
