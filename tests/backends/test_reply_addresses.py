"""Each address in a pool's reply leads to the router, unless it is another public host's."""

from urllib.parse import urljoin, urlsplit

import pytest

from harness import COMMAND, CREATE, Client, config, faults, pool, public_id

SESSION = public_id("a", "s1")
DIRECT = {"Protocol": "http", "Host": "10.0.0.7", "Port": 4723, "Path": "/"}


@pytest.fixture
def answer_create(backend):
    """Makes `backend` answer creates so, for its session `s1`."""
    backend.add_session(session_id="s1")
    return lambda *reply: backend.intercept(faults.reply(*reply), on=CREATE)


def created(**granted):
    return {"value": {"sessionId": "s1", "capabilities": granted}}


def followed(router, reply, header="Location"):
    """Where a client goes for that header, without the prefix that the router takes or leaves."""
    return urljoin(router.url, reply.headers[header]).replace("/wd/hub/", "/")


@pytest.mark.parametrize(
    ("status", "location"),
    [
        (200, "{}/wd/hub/session/s1"),
        (201, "/wd/hub/session/s1/"),
        (301, "session/s1"),
        (302, "{}/wd/hub/session/s1?from=create"),
        (303, "http://localhost:9/session/s1"),
    ],
)
def test_an_id_that_is_only_in_location_makes_a_session(router, backend, answer_create, status, location):
    answer_create(status, b"", {"Location": location.format(backend.url)})

    reply = router.alice.create()

    assert reply.session_id == SESSION
    assert isinstance(reply.value["capabilities"], dict)
    assert router.alice.command(SESSION).status == 200
    assert router.alice.active_sessions() == 1


def test_a_legacy_client_is_told_of_it_in_its_own_dialect(router, answer_create):
    answer_create(303, b"", {"Location": "/wd/hub/session/s1"})

    reply = router.alice.post("/wd/hub/session", {"desiredCapabilities": {"browserName": "chrome"}})

    assert (reply.status, reply.json["status"], reply.json["sessionId"]) == (200, 0, SESSION)


@pytest.mark.parametrize(("status", "location"), [(302, "/login"), (302, "/wd/hub/session/"), (307, "/session/s1")])
def test_any_other_redirect_is_no_session(router, answer_create, status, location):
    answer_create(status, b"", {"Location": location})

    assert router.alice.create().status >= 500
    assert router.alice.active_sessions() == 0


@pytest.mark.parametrize("header", ["Location", "Content-Location"])
@pytest.mark.parametrize("origin", ["pool", "http://localhost:9", ""])
def test_the_location_of_a_create_or_a_command_leads_to_the_router(router, backend, answer_create, header, origin):
    start = f"{backend.url if origin == 'pool' else origin}/wd/hub/session/s1"
    answer_create(200, created(), {header: start})
    backend.intercept(faults.reply(303, b"", {header: f"{start}/url?a=b%20c"}), on=COMMAND)

    assert followed(router, router.alice.create(), header) == f"{router.url}/session/{SESSION}"
    assert followed(router, router.alice.command(SESSION), header) == f"{router.url}/session/{SESSION}/url?a=b%20c"


def test_a_location_trades_the_pools_path_for_that_of_public_url(start_backend, start_router):
    backend = start_backend(base_path="/farm")
    router = start_router(config(pool("a", backend), public_url="https://ci.test/grid"))
    backend.intercept(faults.reply(301, b"", {"Location": f"{backend.url}/download/s1/files/"}), on="/download/")

    reply = router.alice.get(f"/download/{SESSION}/files")

    assert urljoin("https://ci.test", reply.headers["Location"]) == f"https://ci.test/grid/download/{SESSION}/files/"


def test_a_location_on_another_public_host_stays(router, backend):
    signed = "https://storage.example.com/video/s1.mp4?signature=a%2Fb"
    backend.intercept(faults.reply(302, b"", {"Location": signed}), on="/video/")

    assert router.alice.get(f"/video/{SESSION}").headers["Location"] == signed


@pytest.mark.parametrize("vendor", ["", "appium:"])
def test_appiums_direct_connection_leads_to_the_router(router, answer_create, vendor):
    answer_create(200, created(**{f"{vendor}directConnect{part}": value for part, value in DIRECT.items()}))

    granted = router.alice.create().value["capabilities"]

    protocol, host, port, path = (granted[f"{vendor}directConnect{part}"] for part in DIRECT)
    assert (protocol, host, port) == ("http", "127.0.0.1", router.port)
    direct = Client(f"{protocol}://{host}:{port}", router.alice.headers, prefix=path.rstrip("/"))
    assert path.startswith("/")
    assert direct.command(SESSION).status == 200


def test_it_follows_public_url(start_router, backend, answer_create):
    answer_create(200, created(**{f"directConnect{part}": value for part, value in DIRECT.items()}))
    router = start_router(config(pool("a", backend), public_url="https://ci.test/grid"))

    granted = router.alice.create().value["capabilities"]

    assert [granted[f"directConnect{part}"] for part in DIRECT] == ["https", "ci.test", 443, "/grid/wd/hub"]


def test_appiums_bidi_link_opens_through_the_router(start_backend, start_router):
    appium = start_backend("driver")
    appium.intercept(faults.reply(200, created(webSocketUrl="ws://0.0.0.0:4723/bidi/s1")), on=CREATE)
    appium.intercept(lambda exchange: exchange.echo_websocket(), on="^GET /bidi/s1$")
    router = start_router(config(pool("a", appium)))

    link = router.alice.create().value["capabilities"]["webSocketUrl"]

    assert urlsplit(link)[:3] == ("ws", router.address(), f"/bidi/{SESSION}")
    assert router.guest.try_websocket(link).status == 101
    assert router.guest.try_websocket(f"/bidi/{SESSION}").status == 401


# The router only writes these hosts' names back: nothing connects to them.
PUBLIC = ["wss://cdp.cloud.example.com", "wss://CDP.Example.com:8443", "ws://93.184.215.14:4444"]
PRIVATE = [
    "node-1",
    "node.local",
    "node.corp.internal",
    "node.grid.svc",
    "node.lan",
    "a.localhost",
    "10.0.0.7",
    "[fd00::7]",
]


def links_for(router, backend, links):
    for link in links:
        backend.intercept(faults.reply(200, created(webSocketUrl=link)), on=CREATE, times=1)
    return [router.alice.create().value["capabilities"]["webSocketUrl"] for _ in links]


def test_a_link_on_another_public_host_stays(router, backend):
    links = [f"{origin}/session/s1?key=a%2fb" for origin in PUBLIC]

    assert links_for(router, backend, links) == links


def test_a_link_on_a_private_host_or_the_routers_own_leads_to_the_router(start_router, backend):
    router = start_router(config(pool("a", backend), public_url="http://grid.example.com"))
    links = [f"ws://{host}/session/s1" for host in [*PRIVATE, "grid.example.com"]]

    found = {link.partition("?ticket=")[0] for link in links_for(router, backend, links)}

    assert found == {f"ws://grid.example.com/wd/hub/session/{SESSION}"}


@pytest.mark.parametrize("name", ["se:cdp", "se:gridWebSocketUrl"])
def test_a_grids_own_link_leads_to_the_router(start_backend, start_router, name):
    grid = start_backend("selenium-grid")
    grid.add_session(session_id="s1")
    links = {
        "se:cdp": "ws://node.example.com:4444/session/s1/se/cdp",
        "se:gridWebSocketUrl": "ws://10.0.0.7/session/s1",
    }
    grid.intercept(faults.reply(200, created(**links)), on=CREATE)
    router = start_router(config(pool("a", grid)))

    link = router.alice.create().value["capabilities"][name]

    assert urlsplit(link).netloc == router.address()
    assert router.guest.try_websocket(link).status == 101
    assert grid.last().target == urlsplit(links[name]).path
