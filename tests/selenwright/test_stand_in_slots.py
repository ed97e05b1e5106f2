"""How a Selenwright counts its slots, makes requests wait, and ends sessions."""

import time

import pytest

from harness import close_code, consistently, eventually
from harness.selenwright import AUTH_MODES, Image

PLAYWRIGHT = "/playwright/chromium/1.58"
NO_WAIT = {"X-Selenwright-No-Wait": ""}
HANDSHAKE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Key": "A" * 22 + "==",
    "Sec-WebSocket-Version": "13",
}


@pytest.fixture(params=AUTH_MODES)
def start(request, start_selenwright):
    return lambda *images, **options: start_selenwright(*images, auth=request.param, **options)


def wait_for(selenwright, **wanted):
    eventually(lambda: wanted.items() <= selenwright.counts().items(), f"the counts {wanted}")


def named(client, session_id):
    return client.with_headers({"X-Selenwright-External-Session-ID": session_id})


def test_the_status_files_a_session_under_the_version_that_it_asked_for(start):
    selenwright = start()
    client, owner = (
        selenwright.client,
        {"none": "unknown", "trusted-proxy": "direct", "token": "admin"}[selenwright.auth],
    )
    unnamed, short = client.open_session(), client.open_session({"browserVersion": "119"})

    with named(client, "mine").websocket(PLAYWRIGHT):
        wait_for(selenwright, used=3)
        status = selenwright.status()

    ids = {
        (name, version): {user: [each["id"] for each in entry["sessions"]] for user, entry in users.items()}
        for name, versions in status.pop("browsers").items()
        for version, users in versions.items()
    }
    assert status == {"total": 5, "used": 3, "queued": 0, "pending": 0}
    assert ids == {
        ("chrome", "120.0"): {},
        ("chrome", "119.0"): {},
        ("chrome", "119"): {owner: [short]},
        ("chrome", ""): {owner: [unnamed]},
        ("chromium", "1.58.0"): {},
        ("chromium", "1.58"): {owner: ["mine"]},
    }
    client.quit(unnamed)
    assert "" not in selenwright.status()["browsers"]["chrome"]


@pytest.mark.parametrize(("idle_timeout", "shown"), [(None, "1h0m0s"), (90, "1m30s"), (1.5, "1.5s"), (0.25, "250ms")])
def test_the_config_has_each_images_protocol_and_the_flags(start, idle_timeout, shown):
    images = [Image("firefox", "130.0"), Image("firefox", "1.58.0", "playwright"), Image("chrome", "120.0")]
    client = start(images, limit=3, idle_timeout=idle_timeout, disable_queue=bool(idle_timeout)).client

    raw = client.get("/config").json["raw"]

    assert [
        (entry["name"], entry["defaultVersion"], [(each["version"], each["protocol"]) for each in entry["versions"]])
        for entry in raw["browserCatalog"]
    ] == [
        ("chrome", "120.0", [("120.0", "webdriver")]),
        ("firefox", "130.0", [("1.58.0", "playwright"), ("130.0", "webdriver")]),
    ]
    flags = {"limit": 3, "timeout": shown, "maxTimeout": "1h0m0s", "disableQueue": bool(idle_timeout)}
    assert (flags | {"disableDocker": False}).items() <= raw["flags"].items()
    assert client.post("/config").status == 405


@pytest.mark.parametrize(
    ("always", "entry", "containers"),
    [({}, {"browserName": "chromium"}, 1), ({"browserName": "chrome"}, None, 0)],
    ids=["a Playwright image", "a null entry"],
)
def test_a_panic_keeps_the_slot(start, always, entry, containers):
    selenwright = start(limit=1)

    with pytest.raises(ConnectionError):
        selenwright.client.post("/wd/hub/session", {"capabilities": {"alwaysMatch": always, "firstMatch": [entry]}})

    assert selenwright.counts() == {"used": 0, "queued": 0, "pending": 1, "running": containers}
    assert selenwright.client.with_headers(NO_WAIT).create().message == "Too Many Requests"
    assert selenwright.client.get("/wd/hub/status").value["ready"]


@pytest.mark.parametrize("disable_queue", [False, True])
def test_a_full_pool_refuses_before_it_reads_the_request(start, disable_queue):
    client = start(limit=1, disable_queue=disable_queue).client
    client.open_session()
    hasty = client.with_headers(NO_WAIT)

    for reply in hasty.create(), hasty.create({"browserName": "opera"}), hasty.try_websocket(PLAYWRIGHT):
        assert (reply.error, reply.message) == ((500, "unknown error"), "Too Many Requests")
    assert not client.get("/wd/hub/status").value["ready"]
    if disable_queue:
        assert (client.create().message, client.try_websocket(PLAYWRIGHT).message) == ("queue is full",) * 2


def test_requests_wait_in_order_even_those_that_will_be_refused(start, cleanup):
    selenwright = start(limit=1)
    client, waiters = selenwright.client.with_headers({"X-Selenoid-No-Wait": ""}), []
    holder = client.open_session()
    for name in "opera", "chrome", "chrome":
        waiters.append(cleanup.enter_context(client.begin_create({"browserName": name})))
        wait_for(selenwright, queued=len(waiters))

    client.quit(holder)

    assert waiters[0].reply().status == 400
    first = waiters[1].reply().session_id
    wait_for(selenwright, used=1, queued=1)
    client.quit(first)
    assert waiters[2].reply().status == 200


def test_a_waiting_create_does_not_see_its_client_leave(start):
    selenwright = start(limit=1)
    holder = selenwright.client.open_session()
    with selenwright.client.begin_create():
        wait_for(selenwright, queued=1)

    consistently(lambda: selenwright.status()["queued"] == 1, "the wait")
    selenwright.client.quit(holder)

    eventually(lambda: len(selenwright.started) == 2, "a container for nobody")
    selenwright.wait_until_empty()


def test_a_waiting_upgrade_does(start):
    selenwright = start(limit=1)
    holder = selenwright.client.open_session()
    with selenwright.client.raw() as connection:
        connection.send_head("GET", PLAYWRIGHT, HANDSHAKE)
        wait_for(selenwright, queued=1)

    wait_for(selenwright, queued=0)
    selenwright.client.quit(holder)

    selenwright.wait_until_empty()
    assert len(selenwright.started) == 1


@pytest.mark.parametrize(("idle_timeout", "asked"), [(0.3, ""), (None, "300ms")])
def test_an_idle_webdriver_session_ends_only_with_auth_off(start, idle_timeout, asked):
    selenwright = start(idle_timeout=idle_timeout)

    session = selenwright.client.open_session({"selenoid:options": {"sessionTimeout": asked}})

    if selenwright.auth == "none":
        selenwright.wait_until_empty()
        assert selenwright.client.command(session).error == (404, "invalid session id")
    else:
        consistently(lambda: selenwright.running == 1, "the session", duration=1)
        assert selenwright.client.command(session).status == 200


def test_an_idle_playwright_session_is_cut_in_every_mode(start):
    selenwright = start(idle_timeout=1.5)

    with selenwright.client.websocket(PLAYWRIGHT) as tunnel:
        consistently(lambda: tunnel.send("busy") or tunnel.recv(30), "the tunnel", duration=2)
        quiet_since = time.monotonic()
        assert close_code(tunnel) is None
        assert time.monotonic() - quiet_since > 0.75

    selenwright.wait_until_empty()


def test_a_playwright_session_is_ended_by_its_own_route(start):
    selenwright = start()
    client = selenwright.client
    session = client.open_session()

    with named(client, "mine").websocket(PLAYWRIGHT) as tunnel:
        wait_for(selenwright, used=2)
        assert [named(client, each).try_websocket(PLAYWRIGHT).status for each in ("mine", "a.b")] == [400, 400]
        assert client.get("/playwright/session/mine").status == 405
        assert [client.delete(f"/playwright/session/{each}").status for each in (session, "x", "mine")] == [
            400,
            404,
            204,
        ]
        assert close_code(tunnel) is None

    wait_for(selenwright, used=1, pending=0, running=1)
    assert len(selenwright.started) == 4


def test_a_webdriver_quit_of_a_playwright_session_frees_two_slots(start):
    selenwright = start(limit=2)
    client = selenwright.client.with_headers(NO_WAIT)
    client.open_session()

    with named(client, "mine").websocket(PLAYWRIGHT):
        wait_for(selenwright, used=2)
        assert client.quit("mine").status == 404

    wait_for(selenwright, running=1)
    assert [client.create().status for _ in range(3)] == [200, 200, 500]


def test_a_crashed_browser_holds_its_slot_until_a_quit(start):
    selenwright = start()
    session = selenwright.client.open_session()

    selenwright.crash(session)

    reply = selenwright.client.command(session)
    assert (reply.status, reply.body, selenwright.counts()["used"]) == (502, b"", 1)
    assert selenwright.client.quit(session).status == 502
    selenwright.wait_until_empty()


def test_a_quit_with_a_trailing_slash_ends_the_browser_but_not_the_session(start):
    selenwright = start()
    session = selenwright.client.open_session()

    assert selenwright.client.quit(f"{session}/").status == 200

    assert selenwright.client.command(session).error == (404, "invalid session id")
    assert selenwright.counts()["used"] == 1
