"""Where in a create the router finds the browser, and what it adds for a pool that would not."""

import json

import pytest

from harness import CREATE, KINDS, browser, config, pool
from harness.creates import desired, forwarded, w3c
from harness.placement import pool_of

CHROME = {"browserName": "chrome"}
CATALOG = [
    browser("webkit", "1.56", protocols=["playwright"]),
    browser("chrome", "120.0", "119.0"),
    browser("firefox", "130.0"),
    browser("MicrosoftEdge", "121.0"),
    browser("safari", "17", platforms=["mac"]),
    browser("Pixel 7", "13", platforms=["Android"]),
    browser("iPhone 15", "17.2", platforms=["iOS"]),
]
INSTALLED = {entry["name"]: entry["versions"] for entry in CATALOG[1:]}
ANDROID = {"platformName": "Android", "appium:automationName": "UiAutomator2"}
SELENOIDS = ["selenwright", "selenoid"]


@pytest.fixture
def kind():
    return "selenwright"


@pytest.fixture
def backend(start_backend, kind):
    return start_backend(kind, browsers=INSTALLED)


@pytest.fixture
def alice(start_router, backend):
    return start_router(config(pool("a", backend), browsers=CATALOG)).alice


def started(alice, backend, body):
    return backend.session(alice.post("/session", body).session_id)


@pytest.fixture
def placed(start_router, backend):
    """Gives what the router took a body to ask for, going by which of its one-version pools it chose."""
    shares = {"a": ("chrome", "120.0"), "b": ("chrome", "119.0"), "c": ("firefox", "130.0"), "d": ("Pixel 7", "13")}
    pools = [pool(key, backend, browsers=[{"name": name, "versions": [v]}]) for key, (name, v) in shares.items()]
    alice = start_router(config(*pools, browsers=CATALOG)).alice
    return lambda body: {shares[pool_of(alice.post("/session", body).session_id)] for _ in range(2)}


def test_what_the_w3c_half_lacks_is_taken_from_elsewhere(placed):
    for body in [
        w3c(CHROME) | desired(CHROME | {"version": "119"}),
        w3c(None, CHROME) | desired({"browserName": "Chrome", "version": "119"}),
        w3c(CHROME) | desired({"version": "119"}),
        w3c({"browserVersion": "119"}) | desired(CHROME),
        desired(CHROME) | {"requiredCapabilities": {"version": "119"}},
        w3c(CHROME | {"selenoid:options": {"version": "119"}}),
        w3c(CHROME | {"selenwright:options": {"version": "119"}}),
    ]:
        assert placed(body) == {("chrome", "119.0")}, body


def test_the_w3c_half_wins_and_the_pool_starts_what_it_names(alice, backend):
    for body in [
        w3c(CHROME | {"browserVersion": "119.0"}) | desired(CHROME | {"version": "120.0"}),
        w3c(CHROME | {"browserVersion": "119.0", "selenoid:options": {"version": "120.0"}}),
    ]:
        assert started(alice, backend, body).version == "119.0", body


def test_a_legacy_half_for_another_browser_lends_nothing(alice):
    body = w3c(CHROME) | desired({"browserName": "firefox", "version": "130.0"})
    assert alice.post("/session", body).status == 200


@pytest.mark.parametrize("kind", ["driver"])
def test_appium_options_name_the_device_and_the_platform(placed):
    for options in ({"deviceName": "Pixel 7"}, {"platformName": "Android"}):
        assert placed(w3c({"appium:options": options})) == {("Pixel 7", "13")}, options


@pytest.mark.parametrize("kind", KINDS)
def test_flat_capabilities_are_wrapped_for_the_pool(alice, backend):
    inner = b'{"browserName" : "firefox", "acme:size":1.50}'
    body = forwarded(alice, backend, b'{"capabilities": %b}' % inner)
    assert json.loads(body) == w3c(json.loads(inner))
    assert inner in body
    assert started(alice, backend, {"capabilities": {"browserName": "FireFox"}}).browser == "firefox"


def test_flat_capabilities_that_fit_nothing_are_refused(alice, backend):
    reply = alice.post("/session", {"capabilities": {"browserName": "opera"}})
    assert reply.error == (400, "invalid argument")
    assert "opera" in reply.message
    assert not backend.requests(CREATE)


@pytest.mark.parametrize("kind", KINDS)
def test_a_byte_order_mark_is_removed(alice, backend):
    text = json.dumps(w3c(CHROME), indent=1)
    assert forwarded(alice, backend, text.encode("utf-8-sig")) == text.encode()


def test_a_body_with_no_capabilities_is_refused(alice, backend):
    for body in ({}, CHROME):
        assert alice.post("/session", body).error == (400, "invalid argument"), body
    assert not backend.requests(CREATE)


@pytest.mark.parametrize("kind", [*SELENOIDS, "selenium-grid"])
def test_without_a_name_the_first_entry_that_fits_is_started(alice, backend):
    for body, expected in [
        ({"capabilities": {}}, "chrome"),
        (w3c({}), "chrome"),
        (w3c(None, {}), "chrome"),
        (w3c({"acceptInsecureCerts": True}, {}), "chrome"),
        (w3c({"platformName": "linux"}), "chrome"),
        (w3c({"browserVersion": "130"}), "firefox"),
        (w3c({"platformName": "mac"}), "safari"),
        (w3c({"goog:chromeOptions": {}}), "chrome"),
        (w3c({"moz:firefoxOptions": {}}), "firefox"),
        (w3c(None, {"ms:edgeOptions": {}}), "MicrosoftEdge"),
    ]:
        assert started(alice, backend, body).browser == expected, body


@pytest.mark.parametrize("kind", SELENOIDS)
def test_selenoid_is_told_the_device(alice, backend):
    for members, device in [(ANDROID, "Pixel 7"), ({"platformName": "iOS"}, "iPhone 15")]:
        assert json.loads(forwarded(alice, backend, w3c(members))) == w3c(members | {"appium:deviceName": device})


@pytest.mark.parametrize("kind", ["selenium-grid", "driver"])
def test_an_appium_server_chooses_the_device_itself(alice, backend):
    backend.platform = "Android"
    body = json.dumps(w3c(ANDROID)).encode()
    assert forwarded(alice, backend, body) == body


@pytest.mark.parametrize("kind", ["driver"])
def test_a_driver_is_told_no_name(alice, backend):
    for body in (b'{"capabilities":{}}', b'{"capabilities":{"alwaysMatch":{"goog:chromeOptions":{}}}}'):
        assert forwarded(alice, backend, body) == body


OURS = {"selenwright:options": {"enableVNC": True, "name": "cart", "region": "local"}}
THEIRS = {"selenoid:options": {"enableVNC": False, "name": "old", "timeZone": "UTC"}}


@pytest.mark.parametrize("kind", SELENOIDS)
def test_selenwright_options_take_effect(alice, backend):
    for body in [
        w3c(CHROME | OURS),
        w3c(CHROME | OURS | {"selenoid:options": {}}),
        w3c(None, CHROME | OURS),
        desired(CHROME | OURS),
        w3c(CHROME | OURS, {}) | desired(CHROME | OURS),
    ]:
        assert started(alice, backend, body).capabilities.items() >= {"enableVNC": True, "name": "cart"}.items(), body


def test_selenwright_options_win_and_the_region_is_not_copied(alice, backend):
    merged = {"selenoid:options": {"enableVNC": True, "name": "cart", "timeZone": "UTC"}}
    body = forwarded(alice, backend, w3c(CHROME | THEIRS | OURS))
    assert json.loads(body) == w3c(CHROME | merged | OURS)
    assert b'"old"' not in body


@pytest.mark.parametrize(
    ("kind", "options"),
    [("selenium-grid", OURS), ("driver", OURS), ("selenwright", {"selenwright:options": {"region": "local"}})],
)
def test_options_with_nothing_for_this_pool_are_left_alone(alice, backend, options):
    body = json.dumps(w3c(CHROME | options)).encode()
    assert forwarded(alice, backend, body) == body
