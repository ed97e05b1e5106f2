"""From capabilities to a pool: the catalog, weights and regions."""

import pytest

from harness import CREATE, browser, config, pool, route_token

CATALOG = [
    browser("chrome", "120.0", "stable", platforms=["linux", "Windows 11"]),
    browser("firefox", "115"),
    browser("Pixel 7", "13"),
    browser("webkit", "1.56", protocols=["playwright"]),
    browser("safari", "17", protocols=["webdriver"]),
]


@pytest.fixture
def alice(start_router, backend):
    return start_router(config(pool("a", backend), browsers=CATALOG)).alice


def pool_of(session, pool_ids):
    return next(pool_id for pool_id in pool_ids if session.startswith(f"r1_{route_token(pool_id)}_"))


def w3c(always, *first):
    return {"capabilities": {"alwaysMatch": always} | ({"firstMatch": list(first)} if first else {})}


def test_names_versions_and_platforms_that_match(alice):
    for wanted in [
        {"browserName": "CHROME"},
        *({"browserVersion": version} for version in (None, "", "120", "120.0", "120.0.6099.1", "stable")),
        *({"platformName": name} for name in (None, "", "any", "ANY", "LINUX", "windows", "linux-arm")),
        {"browserName": "firefox", "platformName": "mac"},
    ]:
        assert alice.create(wanted).status == 200, wanted


def test_no_match_is_a_400_that_lists_the_catalog(alice, backend):
    for wanted in [
        *({"browserName": name} for name in ("opera", "chrom", "webkit")),
        *({"browserVersion": version} for version in ("12", "1200", "120.1", "120.01", "115")),
        *({"platformName": name} for name in ("mac", "lin", "windows 1")),
    ]:
        reply = alice.create(wanted)
        assert reply.error == (400, "invalid argument"), wanted
        assert all(offer in reply.message for offer in ("chrome", "120.0", "firefox", "115")), reply.message
    assert backend.requests() == []


def test_where_the_browser_is_read_from(alice):
    chrome, opera = {"browserName": "chrome"}, {"browserName": "opera"}
    for status, body in [
        (200, {"capabilities": {"firstMatch": [chrome]}}),
        (200, w3c({}, opera, chrome)),
        (200, w3c(chrome, {})),
        (200, w3c(chrome, {"browserVersion": "99"}, {"browserVersion": "120"})),
        (400, w3c({"browserVersion": "99"}, chrome)),
        (200, {"desiredCapabilities": chrome | {"version": "120", "platform": "LINUX"}}),
        (400, {"desiredCapabilities": chrome | {"version": "99"}}),
        (400, {"desiredCapabilities": chrome | {"platform": "MAC"}}),
        (200, w3c(chrome) | {"desiredCapabilities": opera}),
        (400, w3c(opera) | {"desiredCapabilities": chrome}),
        (200, {"capabilities": {}, "desiredCapabilities": chrome}),
        (200, w3c({"appium:deviceName": "pixel 7"})),
        (200, {"desiredCapabilities": {"browserName": "", "deviceName": "Pixel 7"}}),
        (400, w3c(opera | {"appium:deviceName": "Pixel 7"})),
    ]:
        assert alice.post("/session", body).status == status, body


def test_first_match_entries_are_tried_in_order(start_router, backend):
    pools = [pool(name, backend, browsers=[{"name": name}]) for name in ("chrome", "firefox")]
    alice = start_router(config(*pools)).alice
    for order in (["firefox", "chrome"], ["chrome", "firefox"], ["chrome", "firefox"]):
        reply = alice.post("/session", w3c({}, *({"browserName": name} for name in order)))
        assert pool_of(reply.session_id, order) == order[0]


def test_a_malformed_create_is_a_400(alice, backend):
    for body in [b"", b"{", b"[]", b"null", b"{}", b"\xff\xfe", {"capabilities": 1}, w3c({"browserName": 7}), w3c([])]:
        reply = alice.post("/session", body)
        assert reply.error == (400, "invalid argument"), body
        assert reply.value["stacktrace"] == ""
        assert reply.headers.get_content_type() == "application/json"
    assert backend.requests() == []


def test_a_playwright_version_equals_or_extends_the_catalogs(alice):
    expected = {
        "webkit/1.56": 101,
        "webkit/1.56.1": 101,
        "WebKit/1.56": 101,
        "webkit/1": 400,
        "webkit/1.5": 400,
        "webkit/1.561": 400,
        "chrome/120": 400,
        "safari/17": 400,
        "opera/1.56": 400,
    }
    assert {path: alice.try_websocket(f"/playwright/{path}").status for path in expected} == expected


def test_a_pool_gets_only_its_protocols(start_router, start_backend):
    first, second = start_backend(), start_backend()
    webdriver, playwright = pool("a", first, protocols=["webdriver"]), pool("b", second, protocols=["playwright"])
    router = start_router(config(webdriver, playwright))
    for _ in range(3):
        router.alice.open_session()
        assert router.alice.try_websocket().status == 101
    assert len(first.requests(CREATE)) == len(first.requests()) == 3
    assert second.requests(CREATE) == []

    router.reload(config(playwright))
    assert router.alice.create().error == (503, "session not created")
    router.reload(config(webdriver))
    assert router.alice.try_websocket().status == 503


def test_weights_are_honoured_smoothly(start_router, backend):
    alice = start_router(config(pool("a", backend, weight=5), pool("b", backend), pool("c", backend))).alice
    order = "".join(pool_of(alice.open_session(), "abc") for _ in range(14))
    assert order[:7] == order[7:]
    assert sorted(order[:7]) == list("aaaaabc")
    assert "aaaaa" not in order


@pytest.fixture
def regional(start_router, backend):
    pools = pool("a", backend, region="eu", weight=3), pool("b", backend, region="us"), pool("c", backend, region="us")
    return start_router(config(*pools)).alice


@pytest.mark.parametrize(
    "wanted",
    [
        {"selenwright:options": {"region": "us"}, "gridlane:region": "eu"},
        {"gridlane:region": "us", "selenoid:region": "eu"},
        {"selenoid:region": "us", "region": "eu"},
        {"region": "us"},
    ],
    ids=lambda wanted: next(iter(wanted)),
)
def test_a_requested_region_gets_the_sessions(wanted, regional):
    assert sorted(pool_of(regional.open_session(wanted), "abc") for _ in range(4)) == list("bbcc")


def test_an_unknown_region_falls_back_to_any(regional):
    assert sorted(pool_of(regional.open_session({"region": "moon"}), "abc") for _ in range(5)) == list("aaabc")


def test_playwright_takes_its_region_from_the_query(regional):
    replies = [regional.try_websocket("/playwright/chrome/stable?region=us") for _ in range(4)]
    assert sorted(pool_of(reply.headers["X-Selenwright-Session-ID"], "abc") for reply in replies) == list("bbcc")
