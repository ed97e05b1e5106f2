"""Reaching a pool: its kind's paths, a base path, https and names that change."""

import os

import pytest

from harness import CREATE, KINDS, Authority, config, eventually, pool, upstream_id
from harness.proxy import resolving

UPSTREAM_PREFIXES = {
    "selenwright": ["/wd/hub"],
    "selenoid": ["/wd/hub"],
    "selenium-grid": ["/wd/hub", ""],
    "driver": [""],
}
# No DNS label may be this long, so the lookup fails without asking a server.
UNRESOLVABLE = "x" * 64 + ".invalid"


@pytest.mark.parametrize("base_path", ["", "/team/grid"])
@pytest.mark.parametrize("kind", KINDS)
def test_either_prefix_works_with_every_kind(kind, base_path, start_router, start_backend):
    backend = start_backend(kind, base_path=base_path)
    router = start_router(config(pool("a", backend, endpoint=backend.url + "/", kind=kind)))
    for prefix in ("/wd/hub", ""):
        alice = router.alice.with_prefix(prefix)
        session = alice.open_session()
        targets = [f"{base_path}{upstream}/session/{upstream_id(session)}/url" for upstream in UPSTREAM_PREFIXES[kind]]
        assert alice.command(session).value["target"] in targets
        assert alice.try_websocket(f"{prefix}/session/{session}/se/bidi").status == 101
        assert alice.quit(session).status == 200
    assert backend.sessions == {}


def test_a_base_path_goes_in_front_of_playwright_and_side_routes(start_router, start_backend):
    backend = start_backend(base_path="/team")
    alice = start_router(config(pool("a", backend))).alice
    tunnel, session = alice.playwright()
    with tunnel:
        assert alice.get(f"/clipboard/{session}").status == 200
    assert [request.path for request in backend.requests()] == [
        "/team/playwright/chrome/stable",
        f"/team/clipboard/{session}",
    ]


@pytest.mark.parametrize(
    ("kind", "header"), [("selenwright", "X-Selenwright-No-Wait"), ("selenoid", "X-Selenoid-No-Wait")]
)
def test_each_kind_gets_its_own_no_wait_header(kind, header, start_router, start_backend):
    backends = [start_backend(kind), start_backend(kind)]
    start_router(config(pool("a", backends[0]), pool("b", backends[1]))).alice.open_session()
    (create,) = backends[0].requests(CREATE) + backends[1].requests(CREATE)
    assert [name.lower() for name in create.headers if name.lower().endswith("no-wait")] == [header.lower()]


def test_an_https_pool_is_reached_with_sni(start_router, start_backend, authority):
    names = set()
    context = authority.server_context("localhost")
    context.sni_callback = lambda _socket, name, _context: names.add(name)
    backend = start_backend(tls=context)
    endpoint = f"https://localhost:{backend.port}"
    alice = start_router(config(pool("a", endpoint)), env={"SSL_CERT_FILE": authority.ca_file}).alice
    assert alice.command(alice.open_session()).status == 200
    with alice.playwright()[0] as tunnel:
        tunnel.send("over TLS")
        assert tunnel.recv(30) == "over TLS"
    assert names == {"localhost"}
    assert backend.last().headers["Host"] == f"localhost:{backend.port}"


@pytest.mark.parametrize("flaw", ["unknown issuer", "other name"])
def test_an_https_pool_is_verified(flaw, start_router, start_backend, authority, tmp_path):
    context = Authority(tmp_path).server_context() if flaw == "unknown issuer" else authority.server_context("a.test")
    backend = start_backend(tls=context)
    alice = start_router(config(pool("a", backend)), env={"SSL_CERT_FILE": authority.ca_file}).alice
    assert alice.create().error == (502, "session not created")
    assert alice.try_websocket().status == 502
    assert backend.requests() == []


@pytest.fixture
def hosts(tmp_path):
    return tmp_path / "hosts"


def start_with_name(start_router, hosts, port):
    return start_router(config(pool("a", f"http://pool.test:{port}")), env=resolving(hosts), log_format="text")


def rewrite(hosts, text):
    # The resolver notices a change by the file's time in whole seconds.
    later = hosts.stat().st_mtime + 10
    replacement = hosts.with_suffix(".new")
    replacement.write_text(text)
    os.utime(replacement, (later, later))
    replacement.replace(hosts)


def test_each_address_of_a_name_is_tried(start_router, start_backend, hosts):
    backend = start_backend(host="127.0.0.3")
    start_backend(host="127.0.0.2", port=backend.port).kill()
    hosts.write_text("127.0.0.2 pool.test\n127.0.0.3 pool.test\n")
    alice = start_with_name(start_router, hosts, backend.port).alice
    for _ in range(3):
        session = alice.open_session()
        backend.drop_connections()
        assert alice.command(session, "/url", {}).status == 200
        assert alice.try_websocket().status == 101


@pytest.mark.parametrize("old_address", ["dies", pytest.param("lives on", marks=pytest.mark.slow)])
def test_a_name_is_resolved_again_as_it_changes(old_address, start_router, start_backend, hosts):
    old = start_backend(host="127.0.0.2")
    new = start_backend(host="127.0.0.3", port=old.port)
    hosts.write_text("127.0.0.2 pool.test\n")
    alice = start_with_name(start_router, hosts, old.port).alice
    alice.open_session()

    rewrite(hosts, "127.0.0.3 pool.test\n")
    if old_address == "dies":
        old.kill()
        assert upstream_id(alice.open_session()) in new.created
    else:
        eventually(lambda: alice.quit(alice.open_session()) and new.created, "a session at the new address")


def test_a_reload_keeps_sessions_at_their_address(start_router, start_backend, hosts):
    first = start_backend(host="127.0.0.2")
    start_backend(host="127.0.0.3", port=first.port)
    hosts.write_text("127.0.0.2 pool.test\n")
    router = start_with_name(start_router, hosts, first.port)
    session = router.alice.open_session()

    rewrite(hosts, "127.0.0.3 pool.test\n127.0.0.2 pool.test\n")
    router.reload()

    assert router.alice.command(session).status == 200


def test_a_name_that_does_not_resolve_fails_its_pool_alone(start_router, backend):
    lost = pool("lost", f"http://{UNRESOLVABLE}:4444")
    router = start_router(config(lost, pool("a", backend)))
    assert [router.alice.create().status for _ in range(4)] == [200] * 4
    router.reload(config(lost))
    reply = router.alice.create()
    assert reply.error == (502, "session not created")
    assert "lost" in reply.message
