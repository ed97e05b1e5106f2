"""How a Selenwright reads a create. Like the other test_stand_in files, it runs on the stand-in and on the real one."""

import json
from contextlib import closing

import pytest

from harness import capabilities
from harness.selenwright import AUTH_MODES, Image, Selenwright

OLD, NEW, FIREFOX = Image("chrome", "119.0"), Image("chrome", "120.0"), Image("firefox", "130.0")
PLAYWRIGHT, PHONE = Image("chromium", "1.58.0", "playwright"), Image("Pixel 7", "13")
IMAGES = [NEW, OLD, FIREFOX, PLAYWRIGHT, PHONE]
CHROME = {"browserName": "chrome"}
OPTIONS = "selenoid:options"
DEFAULTS = {
    "name": "",
    "labels": {},
    "screenResolution": "1920x1080x24",
    "enableVNC": False,
    "enableVideo": False,
    "timeZone": "UTC",
}


@pytest.fixture(scope="module", params=AUTH_MODES)
def shared(request):
    with closing(Selenwright(IMAGES, auth=request.param)) as selenwright:
        yield selenwright


@pytest.fixture
def selenwright(shared):
    shared.started.clear()
    yield shared
    shared.wait_until_empty()


def w3c(always, *entries):
    return {"capabilities": {"alwaysMatch": always, "firstMatch": list(entries or [{}])}}


def legacy(desired):
    return {"desiredCapabilities": desired}


def options(**fields):
    return capabilities({OPTIONS: fields})


def start(selenwright, body):
    reply = selenwright.client.post("/wd/hub/session", body)
    assert selenwright.client.quit(reply.session_id).status == 200
    [started] = selenwright.started
    granted = reply.value["capabilities"]
    assert (granted["browserName"], granted["browserVersion"]) == (started.image.name, started.image.version)
    assert started.session_id == reply.session_id
    return started


IMAGE_CASES = {
    "the default": (w3c(CHROME), NEW),
    "an empty version": (w3c(CHROME | {"browserVersion": ""}), NEW),
    "a version": (w3c(CHROME | {"browserVersion": "119.0"}), OLD),
    "a prefix of letters, not of parts": (w3c(CHROME | {"browserVersion": "11"}), OLD),
    "any platform": (w3c(CHROME | {"platformName": "plan9"}), NEW),
    "a device": (w3c({"appium:deviceName": "Pixel 7"}), PHONE),
    "legacy": (legacy(CHROME | {"version": "119.0"}), OLD),
    "browserVersion over version": (legacy(CHROME | {"version": "120.0", "browserVersion": "119.0"}), OLD),
    "legacy over W3C": (legacy({"browserName": "firefox"}) | w3c(CHROME), FIREFOX),
    "a nameless legacy form is dropped": (legacy({"version": "119.0"}) | w3c(CHROME), NEW),
    "a nameless legacy form is the base": (legacy({"version": "119.0"}) | w3c({}, CHROME), OLD),
    "firstMatch fills in a legacy form": (legacy(CHROME) | w3c({}, {"browserVersion": "119.0"}), OLD),
    "a nameless alwaysMatch is dropped": (w3c({"browserVersion": "119.0"}, CHROME), NEW),
    "the version in firstMatch": (w3c(CHROME, {"browserVersion": "119.0"}), OLD),
    "the first entry it has": (w3c({}, {"browserName": "opera"}, {"browserName": "firefox"}, CHROME), FIREFOX),
    "a null entry that is not reached": (w3c({}, CHROME, None), NEW),
    "options name the browser": (options(browserName="firefox"), FIREFOX),
    "options give the version": (capabilities({"browserVersion": "120.0", OPTIONS: {"version": "119.0"}}), OLD),
    "browserVersion in options is too late": (options(browserVersion="119.0"), NEW),
    "keys in any case": ({"CAPABILITIES": {"alwaysmatch": {"BrowserName": "chrome", "browserversion": "119"}}}, OLD),
    "a key that folds": (legacy({"brow\u017ferName": "firefox"}), FIREFOX),
    "the last of two keys": (legacy(CHROME | {"BROWSERNAME": "firefox"}), FIREFOX),
    "null changes nothing": (legacy({"browserName": "firefox", "BROWSERNAME": None}), FIREFOX),
    "two objects merge": (
        '{"desiredCapabilities":{"version":"119"},"desiredCapabilities":{"browserName":"chrome"}}',
        OLD,
    ),
    "two lists merge": ({"capabilities": {"firstMatch": [{"version": "119"}], "FIRSTMATCH": [CHROME]}}, OLD),
    "bytes that are not UTF-8": (b'{"desiredCapabilities":{"browserName":"firefox","x":"\xff"}}', FIREFOX),
}


@pytest.mark.parametrize(("body", "image"), IMAGE_CASES.values(), ids=IMAGE_CASES)
def test_which_image_starts(selenwright, body, image):
    assert start(selenwright, body).image == image


OPTION_CASES = {
    "none": (w3c(CHROME), {}),
    "each": (
        options(name="cart", labels={"build": "7"}, enableVNC=True, enableVideo=True, timeZone="Europe/Berlin"),
        {"name": "cart", "labels": {"build": "7"}, "enableVNC": True, "enableVideo": True, "timeZone": "Europe/Berlin"},
    ),
    "at the top": (legacy(CHROME | {"name": "cart", "enableVNC": True}), {"name": "cart", "enableVNC": True}),
    "under its own name": (capabilities({"selenwright:options": {"name": "cart", "labels": 1}}), {}),
    "options over the top": (legacy(CHROME | {"name": "a", OPTIONS: {"name": "b"}}), {"name": "b"}),
    "false is nothing": (legacy(CHROME | {"enableVNC": True, OPTIONS: {"enableVNC": False}}), {"enableVNC": True}),
    "beside no name": (w3c({OPTIONS: {"name": "cart"}}, CHROME), {}),
    "both halves": (
        w3c(
            CHROME | {OPTIONS: {"name": "a", "labels": {"x": "1"}}},
            {OPTIONS: {"name": "b", "enableVNC": True, "labels": {"x": "2", "y": "2"}}},
        ),
        {"name": "a", "enableVNC": True, "labels": {"x": "1", "y": "2"}},
    ),
    "an entry that was passed over leaves its options": (
        w3c(CHROME | {OPTIONS: {}}, {"browserVersion": "1.0", OPTIONS: {"name": "a"}}, {OPTIONS: {"name": "b"}}),
        {"name": "a"},
    ),
    "but only in those of alwaysMatch": (w3c(CHROME, {"browserVersion": "1.0", OPTIONS: {"name": "a"}}, {}), {}),
    "options in options": (options(**{OPTIONS: {"name": "cart"}}), {}),
    "a screen with no depth": (options(screenResolution="800x600"), {"screenResolution": "800x600x24"}),
    "an unknown time zone": (options(timeZone="Mars/Olympus"), {}),
    "a long name is cut, and then checked": (options(name="n" * 128 + "é"), {"name": "n" * 128}),
    "a long label": (options(labels={"a": "v" * 200}), {"labels": {"a": "v" * 128}}),
    "a null label": (options(labels={"a": None}), {"labels": {"a": ""}}),
    "a label called name": (options(name="a", labels={"name": "b"}), {"name": "b"}),
    "a timeout in parts": (options(sessionTimeout="1h1.5m"), {}),
}


@pytest.mark.parametrize(("body", "changed"), OPTION_CASES.values(), ids=OPTION_CASES)
def test_which_options_take_effect(selenwright, body, changed):
    assert start(selenwright, body).options == DEFAULTS | changed


REFUSED = {
    "no JSON": "{",
    "more after the JSON": json.dumps(capabilities()) + "{}",
    "NaN": '{"desiredCapabilities":{"browserName":"chrome","x":NaN}}',
    "a list": [],
    "null": "null",
    "no name": w3c({}),
    "another case": w3c({"browserName": "Chrome"}),
    "a longer version": capabilities({"browserVersion": "120.0.1"}),
    "stable": capabilities({"browserVersion": "stable"}),
    "a prefix of Playwright's": w3c({"browserName": "chromium", "browserVersion": "1"}),
    "a number for a version": capabilities({"browserVersion": 120}),
    "a wrong type in a half that is not read": legacy(CHROME) | w3c({"name": 1}),
    "an object for firstMatch": {"capabilities": {"alwaysMatch": CHROME, "firstMatch": {}}},
    "text for a switch": options(enableVNC="true"),
    "a number for a label": options(labels={"build": 17}),
    "a fraction for a rate": options(videoFrameRate=1.0),
    "too high a rate": options(videoFrameRate=65536),
    "a name that is not ASCII": options(name="Zoë pays"),
    "a name that ends in a line break": options(name="cart\n"),
    "a label that is not ASCII": options(labels={"a": "é"}),
    "a long label key": options(labels={"k" * 129: "v"}),
    "a space in a file's name": options(videoName="my cart.mp4"),
    "a folder in a file's name": options(logName="shop/cart.log"),
    "a host name": options(containerHostname="a.b"),
    "a screen": options(screenResolution="800x600x32"),
    "a video size": options(videoScreenSize="big"),
    "a timeout with no unit": options(sessionTimeout="60"),
    "a bad entry before a good one": w3c({}, {"browserName": "opera", OPTIONS: {"name": "é"}}, CHROME),
}


@pytest.mark.parametrize("body", REFUSED.values(), ids=REFUSED)
def test_what_is_refused_starts_nothing(selenwright, body):
    assert selenwright.client.post("/wd/hub/session", body).error == (400, "invalid argument")
    assert selenwright.started == []


def test_a_create_has_at_most_4_mib(selenwright):
    padding = (4 << 20) - len(json.dumps(capabilities({"x:y": ""})))

    assert selenwright.client.create({"x:y": "a" * (padding + 1)}).error == (400, "invalid argument")
    assert start(selenwright, capabilities({"x:y": "a" * padding})).image == NEW


def test_only_the_admin_sets_variables(selenwright):
    body = options(env=["LANG=de"])

    if selenwright.auth == "token":
        assert start(selenwright, body).env["LANG"] == "de"
    else:
        assert selenwright.client.post("/wd/hub/session", body).error == (400, "invalid argument")


def test_the_driver_gets_the_whole_create_but_the_options(selenwright):
    own, entries = {OPTIONS: {"name": "a"}}, [{"browserName": "opera"}, CHROME]
    always = {"selenwright:options": {"name": "b"}}

    started = start(selenwright, legacy(own) | w3c(always | own, *(entry | own for entry in entries)))

    assert started.body == legacy({}) | w3c(always, *entries)


def test_the_drivers_refusal_is_passed_on(selenwright):
    assert selenwright.client.post("/wd/hub/session", w3c(CHROME, CHROME)).error == (400, "invalid argument")
    assert [(each.image, each.session_id) for each in selenwright.started] == [(NEW, None)]


PLAYWRIGHT_CASES = {
    "/1.58.0": {},
    "/1.58": {},
    "/1.058.7-beta": {},
    "/1.58?name=my+cart&name=other&enableVNC=TRUE": {"name": "my cart", "enableVNC": True},
    "/1.58?screenResolution=any&enableVNC=yes": {"screenResolution": "any"},
    "/1.58?enableVideo=true&timeZone=Europe/Berlin&labels=a&name=a;b": {},
}


@pytest.mark.parametrize(("rest", "changed"), PLAYWRIGHT_CASES.items(), ids=PLAYWRIGHT_CASES)
def test_what_starts_for_playwright(selenwright, rest, changed):
    assert selenwright.client.try_websocket(f"/playwright/chromium{rest}").status == 101
    [started] = selenwright.started
    assert (started.image, started.options) == (PLAYWRIGHT, DEFAULTS | {"screenResolution": ""} | changed)


@pytest.mark.parametrize(
    "rest", ["chromium", "chromium/", "chromium/1", "chromium/1.57", "Chromium/1.58", "chromium/1.58?name=%C3%A9"]
)
def test_what_is_refused_to_playwright(selenwright, rest):
    assert selenwright.client.try_websocket(f"/playwright/{rest}").status == 400
    assert selenwright.started == []


def test_playwright_on_a_webdriver_image_starts_it_for_nothing(selenwright):
    assert selenwright.client.try_websocket("/playwright/chrome/119").error == (500, "session not created")
    assert [each.image for each in selenwright.started] == [OLD]


def test_two_playwrights_of_one_minor_version_must_be_named_exactly(start_selenwright):
    client = start_selenwright([PLAYWRIGHT, Image("chromium", "1.58.1", "playwright")]).client

    assert [client.try_websocket(f"/playwright/chromium/{each}").status for each in ("1.58", "1.58.1")] == [400, 101]
