"""The ordinary life of a session through the router, in each of Selenwright's auth modes."""

import pytest

from harness import DEADLINE, browser, close_code, config, eventually, pool, upstream_id
from harness.placement import FIRST, enqueue, pool_of, served, wait_for_metric
from harness.selenwright import AUTH_MODES, IMAGES

CATALOG = [
    browser("chrome", "120.0", "119.0", protocols=["webdriver"]),
    browser("chromium", "1.58.0", protocols=["playwright"]),
]
PLAYWRIGHT = "/playwright/chromium/1.58.0"

pytestmark = pytest.mark.parametrize("auth", AUTH_MODES)


@pytest.fixture
def selenwright(start_selenwright, auth):
    return start_selenwright(auth=auth)


@pytest.fixture
def router(start_router, selenwright):
    entry = pool("a", selenwright, **selenwright.pool_fields)
    return start_router(config(entry, browsers=CATALOG, **selenwright.config_fields))


def echoes(client, target):
    with client.websocket(target) as tunnel:
        tunnel.send(b"\x00\xff")
        return tunnel.recv(DEADLINE) == b"\x00\xff"


def assert_nothing_is_left(router, *pools):
    for each in pools:
        each.wait_until_empty()
    wait_for_metric(router, "gridlane_backend_sessions", 0)
    assert router.alice.active_sessions() == 0


def test_a_create_its_commands_and_its_quit(router, selenwright):
    alice, options = router.alice, {"name": "cart", "labels": {"build": "7"}, "screenResolution": "800x600x24"}

    session = alice.open_session({"browserVersion": "119", "selenwright:options": options})

    [started] = selenwright.started
    assert (started.image, started.session_id) == (IMAGES[1], upstream_id(session))
    assert options.items() <= started.options.items()
    seen = alice.command(session, "/url?a=b", {"url": "about:blank"}).value
    assert seen["method"] == "POST" and seen["target"].endswith("/url?a=b")
    assert (alice.active_sessions(), selenwright.counts()["used"]) == (1, 1)

    assert alice.quit(session).status == 200

    assert alice.command(session).error == (404, "invalid session id")
    assert_nothing_is_left(router, selenwright)


def test_links_and_side_routes_lead_through_the_router(router, selenwright):
    alice = router.alice
    reply = alice.create({"webSocketUrl": True, "selenoid:options": {"enableVNC": True}})
    session, granted = reply.session_id, reply.value["capabilities"]
    selenwright.add_download(session, "report.txt", b"report")

    for link in granted["webSocketUrl"], granted["se:cdp"]:
        assert link.startswith(f"ws://{router.address()}/") and echoes(alice, link)
    assert echoes(alice, f"/vnc/{session}")
    with alice.websocket(f"/logs/{session}") as log:
        assert log.recv(DEADLINE) == f"log of {upstream_id(session)}".encode()
    assert alice.post(f"/clipboard/{session}", "copied").status == 200
    assert alice.get(f"/clipboard/{session}").text == "copied"
    assert alice.get(f"/download/{session}/report.txt").body == b"report"


@pytest.mark.parametrize("ended_by", ["its client", "a delete"])
def test_playwright(router, selenwright, ended_by):
    tunnel, session = router.alice.playwright(f"{PLAYWRIGHT}?name=cart&enableVNC=true")
    with tunnel:
        tunnel.send("hello")
        assert tunnel.recv(DEADLINE) == "hello"
        [started] = selenwright.started
        assert (started.image, started.options["name"]) == (IMAGES[2], "cart")
        assert echoes(router.alice, f"/vnc/{session}")

        if ended_by == "a delete":
            assert router.alice.quit(session).status == 200
            close_code(tunnel)

    assert_nothing_is_left(router, selenwright)


def test_only_a_trusted_proxys_pool_knows_whose_session_it_is(router, selenwright, auth):
    session = router.alice.open_session({"browserVersion": "120.0"})
    posing = router.bob.with_headers({"X-Forwarded-User": "alice", "X-Admin": "true"})

    owners = list(selenwright.status()["browsers"]["chrome"]["120.0"])
    statuses = [router.bob.command(session).status, posing.command(session).status, router.bob.quit(session).status]

    assert owners == [{"none": "unknown", "trusted-proxy": "alice", "token": "admin"}[auth]]
    assert statuses == [403 if auth == "trusted-proxy" else 200] * 3
    assert router.alice.command(session).status == (200 if auth == "trusted-proxy" else 404)


@pytest.mark.parametrize("disable_queue", [False, True])
def test_a_full_pool_is_passed_over_and_a_full_fleet_waited_for(start_selenwright, start_router, auth, disable_queue):
    first, second = (start_selenwright(limit=1, auth=auth, disable_queue=disable_queue) for _ in range(2))
    pools = pool("a", first, weight=FIRST, **first.pool_fields), pool("b", second, **second.pool_fields)
    router = start_router(config(*pools, browsers=CATALOG, queue={}, **first.config_fields))
    unseen = first.client.open_session()

    session = router.alice.open_session()
    waiter = enqueue(router, router.alice)
    assert (pool_of(session), first.counts()["queued"], second.counts()["queued"]) == ("b", 0, 0)
    router.alice.quit(session)

    assert router.alice.quit(served(waiter)).status == 200
    assert (len(first.started), len(second.started)) == (1, 2)
    first.client.quit(unseen)
    assert_nothing_is_left(router, first, second)


def test_a_pool_that_is_down_is_passed_over(start_selenwright, start_router, start_server, auth):
    down, good = start_server(), start_selenwright(auth=auth)
    down.kill()
    pools = pool("a", down, weight=FIRST), pool("b", good, **good.pool_fields)
    router = start_router(config(*pools, browsers=CATALOG, **good.config_fields))

    assert pool_of(router.alice.open_session()) == "b"
    assert router.alice.try_websocket(PLAYWRIGHT).status == 101


@pytest.mark.parametrize("names", [{}, {"videoName": "cart.mp4", "logName": "cart.log"}], ids=["by ID", "renamed"])
def test_its_log_and_video_outlast_it(router, names):
    alice = router.alice
    session = alice.open_session({"selenoid:options": {"enableVideo": True, "enableLog": True} | names})

    alice.quit(session)

    eventually(lambda: alice.get(f"/logs/{session}.log").status == 200, "the log")
    assert alice.get(f"/logs/{session}.log").text == f"log of {upstream_id(session)}"
    assert alice.get(f"/video/{session}").text == f"video of {upstream_id(session)}"
    assert (alice.delete(f"/video/{session}").status, alice.get(f"/video/{session}").status) == (200, 404)
