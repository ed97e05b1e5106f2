"""Creates in the shape that each client gives them, against each kind of pool."""

import json

import pytest

from harness import CREATE, KINDS, browser, config, pool
from harness.backend import BROWSERS
from harness.creates import desired, forwarded, w3c

OPTIONS = {"goog:chromeOptions": {"args": ["--user-data-dir=/tmp/profile"], "extensions": []}}
WDIO_4 = {"javascriptEnabled": True, "rotatable": True, "requestOrigins": {"name": "webdriverio", "version": "4.14.4"}}


def legacy(members):
    """JSON Wire's names and defaults for the same request."""
    version, platform = members.get("browserVersion", ""), members.get("platformName", "ANY")
    return {"browserName": members["browserName"], "version": version, "platform": platform}


# Each takes what its user asked for, under the W3C names.
JSON_WIRE_CLIENTS = {
    "python 2": lambda m: {"sessionId": None} | desired(legacy(m) | {"javascriptEnabled": True}),
    "java 2": lambda m: desired(legacy(m)) | {"requiredCapabilities": {}},
    "javascript 2": lambda m: desired(legacy(m)),
    "javascript 3": lambda m: desired(legacy(m) | {"chromeOptions": {"args": []}}),
    "dotnet 2": lambda m: desired(legacy(m) | {"javascriptEnabled": True}),
    "ruby 2": lambda m: desired(legacy(m) | {"cssSelectorsEnabled": True, "takesScreenshot": False}),
    "webdriverio 4": lambda m: desired(WDIO_4 | legacy(m)),
    "nightwatch 1": lambda m: desired(legacy(m) | {"acceptSslCerts": True, "name": "Login"}),
}
W3C_CLIENTS = {
    "python 3": lambda m: w3c({"platformName": "any"} | m | OPTIONS, {}) | desired(legacy(m) | OPTIONS),
    "python 4": lambda m: w3c({"browserVersion": None, "pageLoadStrategy": "normal"} | m | OPTIONS, {}),
    "java 3.141": lambda m: desired(legacy(m) | OPTIONS) | w3c(None, m | OPTIONS),
    "java 4.0": lambda m: desired(m | OPTIONS) | w3c(None, m | OPTIONS),
    "java 4": lambda m: w3c(None, m | OPTIONS),
    "javascript 4": lambda m: w3c(m | {"se:remoteUrl": "http://grid.example/"}, {}),
    "dotnet 3": lambda m: desired(m | OPTIONS) | w3c(None, m | OPTIONS),
    "dotnet 4": lambda m: w3c(None, m | {"goog:chromeOptions": {}}),
    "ruby 3": lambda m: desired(legacy(m) | {"nativeEvents": False}) | w3c(None, m),
    "ruby 4": lambda m: w3c(m | {"goog:chromeOptions": {}}),
    "webdriverio 5 to 8": lambda m: w3c(m, {}) | desired(m),
    "webdriverio 9": lambda m: w3c(m | {"webSocketUrl": True, "unhandledPromptBehavior": "ignore"}, {}),
    "nightwatch 3": lambda m: w3c(m | {"goog:chromeOptions": {"w3c": True}}, {}),
    "php-webdriver": lambda m: w3c(None, m) | desired(legacy(m)),
}
CLIENT_HEADERS = {
    "python": {"Content-Type": "application/json;charset=UTF-8", "Accept-Encoding": "identity"},
    "java": {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AAEAAEAA"},
    "dotnet": {"Accept": "application/json, image/png", "Expect": "100-continue"},
    "ruby": {"Accept-Encoding": "gzip;q=1.0,deflate;q=0.6,identity;q=0.3"},
}
# Selenium Grid 4 no longer reads JSON Wire.
PAIRS = [(kind, "w3c") for kind in KINDS] + [(kind, "json-wire") for kind in KINDS if kind != "selenium-grid"]
each_pair = pytest.mark.parametrize(("kind", "dialect"), PAIRS)

SPELT = {"browserName": "chrome", "browserVersion": "119.0", "platformName": "linux"}
MISSPELT = {"browserName": "Chrome", "browserVersion": "119.0.6045.105", "platformName": "LINUX"}
CATALOG = [browser("chrome", "120.0", "119.0", platforms=["linux"]), browser("Pixel 7", "13", platforms=["Android"])]


def encoded(client, body):
    if client.startswith("java "):
        return json.dumps(body, indent=2).replace("/", r"\u002f").encode()
    text = json.dumps(body, separators=None if client.startswith("python") else (",", ":"))
    return (text.replace("/", r"\/") if client.startswith("php") else text).encode()


def requests(dialect, members):
    """Each client's name, body and headers."""
    for client, shape in (W3C_CLIENTS if dialect == "w3c" else JSON_WIRE_CLIENTS).items():
        yield client, encoded(client, shape(members)), CLIENT_HEADERS.get(client.split()[0])


@pytest.fixture
def backend(start_backend, kind):
    # Its default is one that the catalog lists. Otherwise the router would have to name a version.
    return start_backend(kind, browsers=BROWSERS | {"chrome": ["120.0", "119.0", "121.0"]})


@pytest.fixture
def alice(start_router, backend):
    return start_router(config(pool("a", backend), browsers=CATALOG)).alice


@each_pair
@pytest.mark.parametrize("members", [{"browserName": "chrome"}, SPELT], ids=["defaults", "exact"])
def test_a_well_spelt_create_goes_byte_for_byte(alice, backend, dialect, members):
    for client, body, headers in requests(dialect, members):
        assert forwarded(alice, backend, body, headers) == body, client


@each_pair
def test_a_misspelt_create_arrives_as_if_it_had_been_well_spelt(alice, backend, dialect):
    for (client, body, headers), (_, expected, _) in zip(
        requests(dialect, MISSPELT), requests(dialect, SPELT), strict=True
    ):
        assert forwarded(alice, backend, body, headers) == expected, client


@each_pair
def test_latest_on_any_platform_is_a_session(alice, backend, dialect):
    members = {"browserName": "chrome", "browserVersion": "latest", "platformName": "ANY"}
    for client, body, headers in requests(dialect, members):
        assert b"latest" not in forwarded(alice, backend, body, headers), client


@pytest.mark.parametrize("kind", ["selenwright"])
@pytest.mark.parametrize("dialect", ["w3c", "json-wire"])
def test_a_version_that_nobody_has_reaches_no_pool(alice, backend, dialect):
    for client, body, _ in requests(dialect, SPELT | {"browserVersion": "99.0"}):
        reply = alice.post("/session", body)
        assert reply.error == (400, "invalid argument"), client
        assert all(version in reply.message for version in ("99.0", "119.0", "120.0")), client
    assert not backend.requests(CREATE)


@pytest.mark.parametrize("kind", ["selenwright", "selenoid", "driver"])
def test_the_draft_capabilities_of_java_3_3_are_not_taken_for_flat_ones(alice, backend):
    halves = desired(legacy(SPELT)) | {"requiredCapabilities": {}}
    body = encoded("java 3.3", halves | {"capabilities": halves})
    assert forwarded(alice, backend, body) == body


APP = {"deviceName": "Pixel 7", "automationName": "UiAutomator2", "app": "https://builds.example/app.apk"}
ANDROID = {"platformName": "Android"}
PREFIXED = ANDROID | {f"appium:{key}": value for key, value in APP.items()}
APPIUM_CLIENTS = {
    "java 7": desired(ANDROID | APP) | w3c(None, PREFIXED),
    "java 9": w3c(None, PREFIXED),
    "python 1": w3c(None, PREFIXED) | desired(ANDROID | APP),
    "python 4": w3c(PREFIXED, {}),
    "webdriverio 8": w3c(PREFIXED, {}) | desired(PREFIXED),
}


@pytest.mark.parametrize("kind", KINDS)
def test_appiums_clients_go_byte_for_byte(alice, backend):
    backend.platform = "Android"
    for client, shape in APPIUM_CLIENTS.items():
        body = encoded(client, shape)
        assert forwarded(alice, backend, body, {"X-Idempotency-Key": client}) == body, client
        assert backend.last(CREATE).headers["X-Idempotency-Key"] == client


@pytest.mark.parametrize("kind", ["selenwright", "selenoid"])
def test_a_device_that_only_appium_options_name_is_started(alice, backend):
    session = alice.post("/session", w3c(ANDROID | {"appium:options": APP}, {})).session_id
    assert backend.session(session).browser == "Pixel 7"
