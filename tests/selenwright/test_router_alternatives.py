"""What the router matched is what Selenwright starts, however the create is put together."""

import json

import pytest
from starts import CHROME, CHROME_119, CHROME_120, FIREFOX, FIREFOX_130, assert_untouched, listed, started_by

from harness import CREATE, browser
from harness.creates import desired, w3c
from harness.selenwright import Image

OLDER = {"browserVersion": "119.0"}
BOTH = [browser("chrome", "120.0", "119.0"), browser("firefox", "130.0")]


@pytest.fixture
def selenwright(start_selenwright):
    return start_selenwright([CHROME_120, CHROME_119, FIREFOX_130])


def test_the_version_counts_wherever_it_stands(selenwright, front):
    alice = front(selenwright).alice
    for body in [
        w3c(OLDER, CHROME),
        w3c(CHROME, OLDER),
        w3c(OLDER, FIREFOX, CHROME),
        w3c(CHROME, {"browserVersion": "118.0"}, OLDER),
        w3c(OLDER, CHROME) | desired(CHROME),
        w3c(OLDER, CHROME) | desired({}),
        w3c(OLDER) | desired(CHROME),
        w3c(None, CHROME) | desired({"version": "119.0"}),
        w3c(CHROME) | desired({"version": "119.0"}),
        w3c(None, CHROME | OLDER) | desired(CHROME | {"version": "120.0"}),
        w3c({"selenoid:options": {"version": "119.0"}}, CHROME),
        w3c({"selenwright:options": {"version": "119.0"}}, CHROME),
    ]:
        assert started_by(alice, selenwright, body).image == CHROME_119, body


def test_options_beside_no_browser_are_not_dropped(selenwright, front):
    alice = front(selenwright).alice
    options = {"name": "cart", "enableVNC": True}
    for holder in ("selenoid:options", "selenwright:options"):
        for body in (w3c({holder: options}, CHROME), w3c(CHROME | {holder: options}) | desired(CHROME)):
            assert started_by(alice, selenwright, body).options.items() >= options.items(), body


@pytest.mark.parametrize(
    "body",
    [w3c(None, FIREFOX, CHROME), w3c({}, FIREFOX, CHROME) | desired(FIREFOX), w3c(CHROME) | desired(FIREFOX)],
    ids=["first entry", "first entry and legacy half", "legacy half"],
)
def test_a_browser_that_the_catalog_lacks_does_not_start(selenwright, front, body):
    router = front(selenwright)
    assert router.alice.post("/session", body).status == 200
    assert [start.image for start in selenwright.started] == [CHROME_120]
    assert {"browser": "chrome", "version": "120.0"}.items() <= listed(router).items()


def test_the_driver_gets_only_the_chosen_entry(selenwright, front):
    body = w3c({}, FIREFOX | {"acme:entry": 1}, CHROME | {"acme:entry": 2}, CHROME | {"acme:entry": 3})
    sent = started_by(front(selenwright).alice, selenwright, body).body["capabilities"]
    [entry] = sent.get("firstMatch") or [{}]
    assert sent.get("alwaysMatch", {}) | entry == CHROME | {"acme:entry": 2}


def test_a_bad_option_that_selenwright_would_have_dropped_does_no_harm(selenwright, front):
    body = w3c({"selenoid:options": {"name": "Zoë", "enableVNC": True}}, CHROME)
    started_by(selenwright.client, selenwright, body)
    assert started_by(front(selenwright).alice, selenwright, body).options["enableVNC"]


def test_a_bad_option_in_an_entry_that_was_not_chosen_does_no_harm(selenwright, front):
    body = w3c(None, FIREFOX | {"selenoid:options": {"name": "Zoë"}}, CHROME)
    assert started_by(front(selenwright).alice, selenwright, body).image == CHROME_120


@pytest.mark.parametrize("tells_its_images", [True, False])
def test_the_next_alternative_is_tried_at_a_pool_that_lacks_the_first(
    start_selenwright, start_relay, front, tells_its_images
):
    selenwright = start_selenwright([CHROME_120])
    relay = start_relay(selenwright)
    if not tells_its_images:
        relay.intercept(lambda exchange: exchange.reply(404), on="^GET /config$")
    router = front(relay, browsers=BOTH)
    named = [each | {"selenwright:options": {"name": name}} for each, name in [(FIREFOX, "one"), (CHROME, "two")]]

    assert router.alice.post("/session", w3c(None, named[0], CHROME | OLDER, named[1])).status == 200

    assert [(start.image, start.options["name"]) for start in selenwright.started] == [(CHROME_120, "two")]
    assert {"browser": "chrome", "version": "120.0", "name": "two"}.items() <= listed(router).items()


def test_a_pool_with_the_earlier_alternative_is_preferred(start_selenwright, front):
    chrome, firefox = start_selenwright([CHROME_120]), start_selenwright([FIREFOX_130])
    alice = front(chrome, firefox, browsers=BOTH).alice
    for _ in range(4):
        assert started_by(alice, firefox, w3c(None, FIREFOX, CHROME)).image == FIREFOX_130
    assert_untouched(chrome)


def test_a_create_that_selenwright_reads_whole_goes_byte_for_byte(selenwright, start_relay, front):
    relay = start_relay(selenwright)
    alice = front(relay).alice
    options = {"selenoid:options": {"name": "cart", "labels": {"build": "17"}}, "acme:text": "é"}
    for body in [
        w3c(CHROME),
        w3c(CHROME | OLDER | options, {}),
        w3c(CHROME, OLDER | options),
        w3c(None, CHROME | {"browserVersion": "119"}),
        w3c({}, CHROME | options),
        desired(CHROME | {"version": "119.0"}),
        w3c(CHROME | OLDER | options, {}) | desired(CHROME | OLDER | options),
    ]:
        untidy = json.dumps(body, indent="\t", separators=(" ,", " : ")).encode()
        started_by(alice, selenwright, untidy)
        assert relay.last(CREATE).body == untidy


@pytest.mark.parametrize(
    ("versions", "image"),
    [(["119.0", "120.0"], CHROME_120), (["stable"], CHROME_120), (["119.0"], CHROME_119), (["119"], CHROME_119)],
    ids=["both", "stable", "older", "older by prefix"],
)
def test_with_no_version_the_default_starts_if_the_catalog_allows_it(selenwright, front, versions, image):
    router = front(selenwright, browsers=[browser("chrome", *versions)])
    router.alice.open_session()
    assert [start.image for start in selenwright.started] == [image]
    assert listed(router)["version"] == image.version


@pytest.mark.parametrize(("wanted", "version"), [("12", "12.0"), ("120", "120.1")])
def test_a_prefix_of_several_images_starts_the_one_that_was_matched(start_selenwright, front, wanted, version):
    selenwright = start_selenwright([Image("chrome", each) for each in ("120.0", "120.2", "120.1", "121.0", "12.0")])
    alice = front(selenwright, browsers=[browser("chrome", "12.0", "120.1")]).alice
    # Selenwright takes any of those that fit.
    for _ in range(10):
        assert started_by(alice, selenwright, w3c(CHROME | {"browserVersion": wanted})).image.version == version


@pytest.mark.parametrize("word", ["latest", "Latest"])
def test_a_word_that_names_an_image_starts_it(start_selenwright, front, word):
    latest = Image("chrome", "latest")
    selenwright = start_selenwright([CHROME_120, latest])
    alice = front(selenwright, browsers=[browser("chrome", "120.0", "latest")]).alice
    assert started_by(alice, selenwright, w3c(CHROME | {"browserVersion": word})).image == latest


@pytest.mark.parametrize("members", [CHROME, CHROME | {"browserVersion": "latest"}], ids=["no version", "the word"])
def test_an_image_named_latest_does_not_start_unless_the_catalog_lists_it(start_selenwright, front, members):
    selenwright = start_selenwright([Image("chrome", "latest"), CHROME_120])
    assert started_by(front(selenwright).alice, selenwright, w3c(members)).image == CHROME_120


def test_images_whose_names_differ_only_in_case_are_all_found(start_selenwright, front):
    images = [Image("Chrome", "121.0"), CHROME_120, Image("CHROME", "119.0")]
    selenwright = start_selenwright(images)
    alice = front(selenwright, browsers=[browser("chrome", "121.0", "120.0", "119.0")]).alice
    for image in images:
        body = w3c({"browserName": image.name, "browserVersion": image.version})
        assert started_by(alice, selenwright, body).image == image


def test_a_browser_of_the_catalog_does_not_stand_in_for_its_alias(start_selenwright, front):
    chrome, chromium = start_selenwright([CHROME_120]), start_selenwright([Image("chromium", "120.0")])
    alice = front(chrome, chromium, browsers=[browser("chrome", "120.0"), browser("chromium", "120.0")]).alice
    for _ in range(4):
        assert started_by(alice, chromium, w3c({"browserName": "chromium"})).image.name == "chromium"
    assert_untouched(chrome)


DECOYS = {
    "name in another case": json.dumps(w3c(CHROME | {"BrowserName": "firefox"})),
    "name with a long s": json.dumps(w3c(CHROME | {"brow\u017ferName": "firefox"})),
    "version in another case": json.dumps(w3c(CHROME | {"browserVersion": "120.0", "BROWSERVERSION": "119.0"})),
    "name in the options": json.dumps(w3c(CHROME | {"selenoid:options": FIREFOX})),
    "name in our options": json.dumps(w3c(CHROME | {"selenwright:options": FIREFOX})),
    "options in another case": json.dumps(w3c(CHROME | {"Selenoid:Options": FIREFOX})),
    "version in the options": json.dumps(w3c(CHROME | {"selenoid:options": {"Version": "119.0"}})),
    "half in another case": json.dumps(w3c(CHROME) | {"DesiredCapabilities": FIREFOX}),
    "capabilities in another case": json.dumps(w3c(CHROME) | {"Capabilities": {"alwaysMatch": FIREFOX}}),
    "alwaysMatch in another case": json.dumps({"capabilities": {"firstMatch": [CHROME], "AlwaysMatch": FIREFOX}}),
    # Go merges a repeated object into the first, where most readers keep one of the two.
    "repeated half": '{"desiredCapabilities": {"version": "119.0"}, "desiredCapabilities": {"browserName": "chrome"}}',
    "second legacy half": (
        '{"desiredCapabilities": {"browserName": "chrome"}, "desiredCapabilities": {"browserName": "firefox"},'
        ' "capabilities": {"alwaysMatch": {"browserName": "chrome"}}}'
    ),
}


@pytest.mark.parametrize("body", DECOYS.values(), ids=DECOYS)
def test_a_key_that_only_selenwright_reads_starts_no_other_image(selenwright, front, body):
    alice = front(selenwright, browsers=[browser("chrome", "120.0")]).alice
    assert started_by(alice, selenwright, body).image == CHROME_120


def test_a_null_entry_costs_no_slot(selenwright, front):
    alice = front(selenwright).alice
    for entries in ([None], [None, CHROME]):
        reply = alice.post("/session", {"capabilities": {"alwaysMatch": CHROME, "firstMatch": entries}})
        assert reply.status in (200, 400), reply
        if reply.status == 200:
            alice.quit(reply.session_id)
        selenwright.wait_until_empty()
