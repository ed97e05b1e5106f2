"""Reaching a pool through an HTTP proxy, named by `proxy_ref` or by the environment."""

import json
from contextlib import closing

import pytest

from harness import CREATE, STATUS, basic, config, faults, pool, public_id, run_gridlane, upstream_id
from harness.ggr import chrome, host
from harness.load import assert_echoes
from harness.private_network import PRIVATE_NETWORK
from harness.proxy import Proxy, resolving

NAME = "pool.farm.test"
PASSWORD = "proxy-password-value"
VARIABLES = ["HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY"]
OBEY = "-proxy-from-env"


@pytest.fixture(autouse=True)
def no_inherited_proxy(monkeypatch):
    for name in VARIABLES:
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.lower(), raising=False)


@pytest.fixture
def proxy(cleanup, tmp_path):
    return cleanup.enter_context(closing(Proxy(tmp_path, NAME, credentials=("gridlane", PASSWORD))))


@pytest.fixture(params=["http", "https"])
def scheme(request):
    return request.param


@pytest.fixture
def named(scheme, start_backend, authority):
    """A backend, and a pool that reaches it as NAME through the proxy in $PROXY."""
    backend = start_backend(tls=authority.server_context(NAME) if scheme == "https" else None)
    tls = {"ca_file": authority.ca_file} if scheme == "https" else None
    return backend, pool("a", f"{scheme}://{NAME}:{backend.port}", tls=tls, proxy_ref="env:PROXY")


@pytest.fixture
def start_with(start_router, tmp_path):
    """Starts a router that finds NAME at `address`. Nothing listens at the default, so only a proxy gets through."""

    def start(entry, *flags, address="127.0.0.9", **env):
        (hosts := tmp_path / "hosts").write_text(f"{address} {NAME}\n")
        return start_router(config(entry), *flags, env=resolving(hosts) | env)

    return start


def test_every_request_goes_through_it(start_with, named, proxy, scheme):
    backend, entry = named
    del entry["kind"]
    router = start_with(entry, PROXY=proxy.url)
    alice, address = router.alice, f"{NAME}:{backend.port}"

    session, upload = alice.open_session(), {"file": "A" * 1_000_000}
    assert alice.command(session, "/url?a=b%20c").value["target"].endswith("/url?a=b%20c")
    assert alice.command(session, "/file", upload).status == 200
    assert backend.last().json == upload
    assert alice.get(f"/clipboard/{session}").status == 200
    assert_echoes(alice.playwright()[0], alice.websocket(f"/session/{session}"))
    assert router.admin.delete(f"/admin/sessions/{session}").status == 200

    assert backend.requests(STATUS)
    sent = {(request.headers["Host"], request.headers["Proxy-Authorization"]) for request in backend.requests()}
    assert sent == {(address, None)}
    if scheme == "https":
        assert set(proxy.requests()) == {f"CONNECT {address}"}
    else:
        assert f"GET http://{address}/wd/hub/session/{upstream_id(session)}/url?a=b%20c" in proxy.requests()
        assert f"POST http://{address}/wd/hub/session" in proxy.requests()
        assert proxy.requests().count(f"CONNECT {address}") == 2
    assert PASSWORD not in router.admin.get("/config").text + router.log_text


def test_a_name_that_only_the_proxy_can_resolve_is_left_to_it(start_server, start_router):
    # No DNS label may be this long, so a lookup by the router would fail without asking a server.
    name, stand_in = "x" * 64 + ".invalid", start_server()
    stand_in.intercept(faults.reply(200, {"value": {"sessionId": "s1", "capabilities": {}}}), on=CREATE)
    url = f"http://ci%40farm:p%3Aa%2Fss@{stand_in.host}:{stand_in.port}"
    router = start_router(config(pool("a", f"http://{name}:4444", proxy_ref="env:PROXY")), env={"PROXY": url})

    assert router.alice.create().status == 200

    assert stand_in.last().target == f"http://{name}:4444/wd/hub/session"
    assert stand_in.last().headers["Proxy-Authorization"] == basic("ci@farm", "p:a/ss")["Authorization"]


def test_the_pool_is_still_verified(start_with, start_backend, proxy, authority):
    backend = start_backend(tls=authority.server_context("127.0.0.1"))
    entry = pool("a", f"https://{NAME}:{backend.port}", tls={"ca_file": authority.ca_file}, proxy_ref="env:PROXY")

    assert start_with(entry, PROXY=proxy.url).alice.create().status == 502

    assert proxy.requests()
    assert backend.requests() == []


def assert_blames_the_proxy(router, address):
    session = public_id("a", "s1")
    for reply in router.alice.create(), router.alice.try_websocket(), router.alice.command(session):
        assert reply.status == 502
        assert address in reply.message
        assert "password-value" not in reply.text
    assert "password-value" not in router.admin.get("/admin/pools").text + router.log_text


def test_a_proxy_that_wants_a_password_or_is_down_is_named(start_with, named, proxy):
    assert_blames_the_proxy(start_with(named[1], PROXY=f"http://{proxy.address}"), proxy.address)

    proxy.kill()

    assert_blames_the_proxy(start_with(named[1], PROXY=proxy.url), proxy.address)
    assert named[0].requests() == []


@pytest.mark.parametrize(
    "fault",
    [faults.reply(407), faults.reply(403), faults.garbage, faults.reset],
    ids=["407", "403", "garbage", "reset"],
)
def test_a_connect_that_fails_is_blamed_on_the_proxy(start_with, start_server, fault):
    stand_in = start_server()
    stand_in.intercept(fault)
    address = f"{stand_in.host}:{stand_in.port}"
    entry = pool("a", f"https://{NAME}", proxy_ref="env:PROXY")

    assert_blames_the_proxy(start_with(entry, PROXY=f"http://gridlane:{PASSWORD}@{address}"), address)

    assert {(request.method, request.target) for request in stand_in.requests()} == {("CONNECT", f"{NAME}:443")}


def test_a_proxy_that_stalls_costs_one_attempt(start_with, start_server):
    stand_in = start_server()
    stand_in.intercept(faults.stall)
    entry = pool("a", f"https://{NAME}", proxy_ref="env:PROXY")
    router = start_with(entry, "-session-attempt-timeout", "200ms", PROXY=stand_in.url)

    assert router.alice.create().status in (502, 503)
    assert router.alice.active_sessions() == 0


def test_a_reload_moves_to_another_proxy_or_to_none(start_with, backend, proxy, tmp_path):
    entry, url_file = pool("a", f"http://{NAME}:{backend.port}"), tmp_path / "proxy-url"
    url_file.write_text(f"http://{proxy.address}\n")
    router = start_with(entry | {"proxy_ref": f"file:{url_file}"}, address="127.0.0.1")
    assert router.alice.create().status == 502

    url_file.write_text(f"{proxy.url}\n")
    router.reload()
    session = router.alice.open_session()

    proxy.kill()
    router.reload(config(entry))
    assert router.alice.command(session).status == 200


@pytest.mark.parametrize("url", ["socks5://{}@proxy.test:1080", "https://{}@proxy.test", "http://{}@", "http://{}@a:b"])
def test_a_bad_proxy_url_fails_the_check(backend, tmp_path, url):
    (tmp_path / "router.json").write_text(json.dumps(config(pool("a", backend, proxy_ref="env:PROXY"))))

    result = run_gridlane("-check", cwd=tmp_path, env={"PROXY": url.format(f"gridlane:{PASSWORD}")})

    assert result.returncode == 1
    assert "proxy_ref" in result.stderr
    assert "unknown field" not in result.stderr
    assert PASSWORD not in result.stderr


def is_proxied(router, proxy):
    """Whether a create, which must succeed, goes through the proxy."""
    earlier = len(proxy.requests())
    assert router.alice.create().status == 200
    return len(proxy.requests()) > earlier


def test_each_scheme_has_its_own_variable(start_with, named, proxy, scheme):
    entry = {key: value for key, value in named[1].items() if key != "proxy_ref"}
    own, other = VARIABLES[:2] if scheme == "http" else VARIABLES[1::-1]
    refusing = f"http://{proxy.address}"

    for env, expected in [
        ({own: proxy.url, own.lower(): refusing}, True),
        ({own: "", own.lower(): proxy.url.removeprefix("http://")}, True),
        ({other: proxy.url}, False),
    ]:
        assert is_proxied(start_with(entry, OBEY, address="127.0.0.1", **env), proxy) == expected, env


@pytest.mark.parametrize(
    ("no_proxy", "expected"),
    [
        ("*", False),
        (NAME, False),
        ("other.test, FARM.test", False),
        (".farm.test", False),
        ("*.farm.test", False),
        ("farm.test:{port}", False),
        ("farm.test:1", True),
        (f".{NAME}", True),
        ("arm.test", True),
        ("127.0.0.0/8", True),
    ],
)
def test_no_proxy_exempts_names(start_with, backend, proxy, no_proxy, expected):
    env = {"HTTP_PROXY": proxy.url, "NO_PROXY" if expected else "no_proxy": no_proxy.format(port=backend.port)}
    router = start_with(pool("a", f"http://{NAME}:{backend.port}"), OBEY, address="127.0.0.1", **env)

    assert is_proxied(router, proxy) == expected


@pytest.mark.parametrize(
    ("address", "no_proxy", "expected"),
    [
        ("192.0.2.7", "192.0.2.8, 192.0.3.0/24, 192.0.2.7:1", True),
        ("192.0.2.7", "192.0.2.7", False),
        ("192.0.2.7", "192.0.2.7:4444", False),
        ("192.0.2.7", "192.0.2.0/24", False),
        ("[2001:db8::7]", "2001:db9::/32", True),
        ("[2001:db8::7]", "2001:db8::/32", False),
        ("[2001:db8::7]", "[2001:db8::7]:4444", False),
    ],
)
def test_no_proxy_exempts_addresses(start_router, address, no_proxy, expected):
    # Loopback is never proxied, so this reads the warning for other addresses, in a network that leads nowhere.
    env = {"HTTP_PROXY": "http://127.0.0.1:9", "NO_PROXY": no_proxy}
    router = start_router(config(pool("a", f"http://{address}:4444")), env=env, wrapper=PRIVATE_NETWORK)

    assert router.stop() == 0

    assert bool(router.logs("config warning")) == expected


@pytest.mark.parametrize("address", ["localhost", "127.0.0.1"])
def test_loopback_is_never_proxied(start_with, backend, proxy, address):
    assert not is_proxied(start_with(pool("a", f"http://{address}:{backend.port}"), OBEY, HTTP_PROXY=proxy.url), proxy)


def test_proxy_ref_wins_over_the_environment_and_holds_for_loopback(start_with, backend, proxy):
    env = {"PROXY": proxy.url, "HTTP_PROXY": f"http://{proxy.address}"}

    for endpoint, no_proxy in (f"http://{NAME}:{backend.port}", ""), (backend.url, "*"):
        router = start_with(pool("a", endpoint, proxy_ref="env:PROXY"), OBEY, NO_PROXY=no_proxy, **env)
        assert is_proxied(router, proxy)


def test_ggrs_hosts_obey_the_flag_too(site, start_backend, proxy, tmp_path):
    site.write_quota("alice", chrome(host(start_backend("selenoid"), name=NAME)))
    (hosts := tmp_path / "hosts").write_text(f"127.0.0.9 {NAME}\n")

    assert is_proxied(site.start(OBEY, env=resolving(hosts) | {"HTTP_PROXY": proxy.url}), proxy)


@pytest.mark.parametrize("variable", ["HTTP_PROXY", "http_proxy"])
def test_without_the_flag_a_variable_gets_a_warning(start_with, backend, proxy, tmp_path, variable):
    router = start_with(pool("a", f"http://{NAME}:{backend.port}"), address="127.0.0.1", **{variable: proxy.url})

    assert not is_proxied(router, proxy)

    [record] = router.logs("config warning")
    assert variable in record["warning"]
    assert OBEY in record["warning"]
    assert PASSWORD not in router.log_text
    env = resolving(tmp_path / "hosts") | {variable: proxy.url}
    assert run_gridlane("-check", "-config", router.config_path, env=env).returncode == 0
