"""No member outside `registration.allowed_networks` gets a connection. Every address here is a loopback one."""

import select
import socket
from contextlib import closing

import pytest

from harness import CREATE, STATUS, Backend, consistently, eventually, faults, pool, user
from harness.dns import Dns, in_namespaces
from harness.proxy import Proxy, resolving
from harness.registration import is_on, leave, listed, open_config, put, register, states

INSIDE, OUTSIDE = "127.0.1.1", "127.0.2.1"
NAME = "member.test"
PROBED = {"health": {"probe_interval": "50ms", "failure_threshold": 1_000_000}}


def allowing(*networks, pools=(), **fields):
    return open_config(*pools, registration={"allowed_networks": list(networks or ["127.0.1.0/24"])}, **fields)


class CountingBackend(Backend):
    connections = 0

    def _serve(self, connection, peer_port):
        self.connections += 1
        super()._serve(connection, peer_port)


@pytest.fixture
def dns(cleanup, tmp_path):
    return cleanup.enter_context(closing(Dns(tmp_path)))


@pytest.fixture
def listen(cleanup):
    """A socket that accepts nothing, so that it stays readable once anyone has connected."""

    def start(host, port=0):
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return cleanup.enter_context(socket.create_server((host, port), family=family))

    return start


def reached(*listeners):
    return [listener.getsockname() for listener in select.select(listeners, [], [], 0)[0]]


def use_every_route(router, session):
    """The statuses of each kind of request that needs a connection to the session's pool."""
    alice = router.alice
    return [
        alice.command(session).status,
        alice.command(session, "/url", {"url": "x" * 200_000}).status,
        alice.get(f"/clipboard/{session}").status,
        alice.try_websocket(f"/vnc/{session}").status,
        alice.try_websocket().status,
        alice.create().status,
        router.admin.delete(f"/admin/sessions/{session}").status,
    ]


def test_an_address_must_lie_in_one_of_the_networks(start_router, start_backend, listen):
    router = start_router(allowing("127.0.1.0/25", "127.0.3.7/32"))
    refused = [listen(host) for host in ("127.0.0.255", "127.0.1.128", "127.0.3.6", "127.0.3.8", "127.0.0.1", "::1")]
    for name, host in ("a", "127.0.1.127"), ("b", "127.0.3.7"):
        register(router, name, start_backend(host=host))

    for listener in refused:
        host, port = listener.getsockname()[:2]
        endpoint = f"http://{f'[{host}]' if ':' in host else host}:{port}"
        for name in "a", "new":
            reply = put(router, name, endpoint, **PROBED)
            assert reply.status == 403 and "allowed_networks" in reply.text, endpoint

    assert states(router) == {"a": "serving", "b": "serving"}
    assert [router.alice.create().status for _ in range(2)] == [200, 200]
    assert reached(*refused) == []

    router.reload(allowing("::1/128"))
    register(router, "new", endpoint, **PROBED)
    eventually(lambda: reached(refused[-1]), "a probe over IPv6")


# In namespaces, so that a spelling which is taken for a name or misread can reach nothing but this test's sockets.
@in_namespaces
def test_no_other_spelling_of_an_address_gets_through(dns, start_router, listen):
    refused = [listen(host, 4444) for host in (OUTSIDE, "127.0.0.1", "::1")]
    dns.set(NAME, OUTSIDE)
    dns.set("mapped.test", f"::ffff:{OUTSIDE}")
    dns.set(f"{INSIDE}.test", OUTSIDE)
    router = start_router(allowing())

    for host in f"[::ffff:{OUTSIDE}]", "[::ffff:7f00:201]", "[0:0:0:0:0:FFFF:7F00:0201]", "[0:0:0:0:0:0:0:1]":
        assert put(router, "a", f"http://{host}:4444").status == 403, host

    hosts = ["2130706945", "0x7f000201", "0x7f.0.2.1", "0177.0.2.1", "127.0.513", "127.513", "127.000.002.001"]
    hosts += [f"{OUTSIDE}.", "127.0.2.%31", "[::1%25lo]", "localhost", NAME, f"{NAME}.", "mapped.test"]
    hosts += [f"{INSIDE}.test", f"{INSIDE}@{OUTSIDE}", f"{OUTSIDE}:4444#@{INSIDE}", f"{OUTSIDE}:4444\\@{INSIDE}"]
    for number, host in enumerate(hosts):
        # What cannot be judged before a lookup may be accepted, but never reached.
        status = put(router, f"odd-{number}", f"http://{host}:4444", kind=None, **PROBED).status
        assert status in (200, 400, 403), host
        assert router.alice.create().status in (400, 502, 503), host
        assert router.alice.try_websocket().status in (400, 502, 503), host
        if status == 200:
            leave(router, f"odd-{number}")
        assert reached(*refused) == [], host
    consistently(lambda: not reached(*refused), "no connection")


@pytest.mark.slow
@in_namespaces
def test_a_name_is_checked_at_each_connect(dns, start_router, start_backend, listen):
    member, refused = start_backend(host="127.0.1.200", port=4444), [listen(OUTSIDE, 4444), listen("127.0.0.9", 4444)]
    # Whichever way addresses are ordered, a refused one comes first.
    dns.set(NAME, "127.0.0.9", member.host, OUTSIDE)
    router = start_router(allowing(users=[user("alice"), user("bob", 1)]))
    dns.set("moving.test", member.host)
    if put(router, "mixed", f"http://{NAME}:4444").status != 403:
        assert router.alice.quit(router.alice.open_session()).status == 200
        leave(router, "mixed")
    register(router, "a", "http://moving.test:4444", **PROBED)
    session = router.alice.open_session()
    router.bob.open_session()

    dns.set("moving.test", OUTSIDE)
    member.kill()

    eventually(lambda: "allowed_networks" in (listed(router)["a"]["last_error"] or ""), "a probe to be refused")
    assert use_every_route(router, session) == [502] * 7
    assert "allowed_networks" in router.alice.create().message
    # Before a 429 the router reads the status, as it does for a member that has left.
    assert router.bob.create().status == 429
    leave(router, "a")
    consistently(lambda: not reached(*refused), "no connection", duration=1.5)

    dns.set("moving.test", member.host)
    member.restart()
    eventually(lambda: router.alice.command(session).status == 200, "the session to be reached again")


@pytest.mark.parametrize("host", [OUTSIDE, NAME])
def test_a_narrower_list_holds_at_once_even_for_idle_connections(start_router, cleanup, tmp_path, host):
    member = cleanup.enter_context(closing(CountingBackend(host=OUTSIDE)))
    (hosts := tmp_path / "hosts").write_text(f"{OUTSIDE} {NAME}\n")
    endpoint = f"http://{host}:{member.port}"
    # A configured pool at the same address is not bound by the list, and shares no connection with the member.
    settings = {"pools": [pool("fixed", endpoint)], "users": [user("alice", pools=["a"]), user("bob", pools=["fixed"])]}
    router = start_router(allowing("127.0.0.0/8", **settings), env=resolving(hosts))
    register(router, "a", endpoint)
    session = router.alice.open_session()
    kept_alive = cleanup.enter_context(router.alice.connect())
    assert kept_alive.request("GET", f"/session/{session}/url").status == 200

    router.reload(allowing(**settings))
    assert router.bob.command(router.bob.open_session()).status == 200

    before = member.connections, len(member.requests())
    statuses = [kept_alive.request("GET", f"/session/{session}/url").status, *use_every_route(router, session)]
    assert min(statuses) >= 400, statuses
    assert (member.connections, len(member.requests())) == before


def test_a_members_redirect_is_not_followed(start_router, start_backend, listen):
    member, refused = start_backend(host=INSIDE), listen(OUTSIDE)
    elsewhere = {"Location": f"http://{OUTSIDE}:{refused.getsockname()[1]}/status"}
    member.intercept(faults.reply(307, "", elsewhere), on=f"{STATUS}|{CREATE}")
    router = start_router(allowing())
    register(router, "a", member, kind=None, **PROBED)

    assert router.alice.create().status != 200

    member.wait_for_requests(STATUS, 3)
    assert reached(refused) == []


def test_a_member_is_never_reached_through_a_proxy(start_router, start_backend, listen, cleanup, tmp_path):
    member, refused = start_backend(host=INSIDE), listen(OUTSIDE)
    fixed = start_backend()
    proxy = cleanup.enter_context(closing(Proxy(tmp_path, "fixed.test", NAME, "outside.test")))
    (hosts := tmp_path / "hosts").write_text(f"{INSIDE} {NAME}\n{OUTSIDE} outside.test\n127.0.0.1 fixed.test\n")
    users = [user("alice", pools=["a"]), user("bob", pools=["fixed"])]
    settings = allowing(pools=[pool("fixed", f"http://fixed.test:{fixed.port}")], users=users)
    env = resolving(hosts) | {"HTTP_PROXY": proxy.url, "HTTPS_PROXY": proxy.url}
    router = start_router(settings, "-proxy-from-env", env=env)

    register(router, "a", f"http://{NAME}:{member.port}", **PROBED)
    session = router.alice.open_session()
    assert is_on("a", session)
    assert use_every_route(router, session) == [200, 200, 200, 101, 101, 200, 200]
    member.wait_for_requests(STATUS)
    for scheme in "http", "https":
        if put(router, "a", f"{scheme}://outside.test:{refused.getsockname()[1]}", **PROBED).status != 403:
            assert router.alice.create().status == router.alice.try_websocket().status == 502

    assert router.bob.create().status == 200
    fixed_url = f"http://fixed.test:{fixed.port}"
    assert proxy.requests() == [f"GET {fixed_url}/config", f"POST {fixed_url}/wd/hub/session"]
    assert reached(refused) == []
