"""How capabilities select the hosts of a quota file."""

import json

import pytest

from harness import CREATE, capabilities
from harness.ggr import element, host, host_sum, version


@pytest.fixture
def hubs(start_backend):
    return {name: start_backend("selenoid") for name in ("old", "linux", "windows", "phone")}


@pytest.fixture
def router(site, hubs):
    versions = [
        version("60.0", host(hubs["old"])),
        version("61.0", host(hubs["linux"]), platform="LINUX"),
        version("61.0", host(hubs["windows"]), platform="WINDOWS"),
    ]
    return site.serve(
        element("browser", *versions, name="chrome", defaultVersion="61.0", defaultPlatform="LINUX"),
        element("browser", version("17.2", host(hubs["phone"])), name="iPhone 15", defaultVersion="17"),
    )


def test_versions_platforms_and_devices(router, hubs):
    cases = [
        ({}, "linux", "61.0"),
        ({"browserVersion": ""}, "linux", "61.0"),
        ({"browserVersion": "61"}, "linux", "61.0"),
        ({"browserVersion": "60.0"}, "old", "60.0"),
        ({"browserVersion": "6"}, "old", "60.0"),
        ({"browserVersion": "60", "platformName": "mac"}, "old", "60.0"),
        ({"platformName": "WIN"}, "windows", "61.0"),
        ({"platformName": "windows"}, "windows", "61.0"),
        ({"platformName": "ANY"}, "linux", "61.0"),
        ({"browserName": "", "deviceName": "iPhone 15"}, "phone", "17.2"),
        ({"browserName": None, "appium:deviceName": "iPhone 15"}, "phone", "17.2"),
    ]
    for wanted, place, resolved in cases:
        assert router.alice.open_session(wanted).startswith(host_sum(hubs[place])), wanted
        assert hubs[place].last(CREATE).json == capabilities(wanted | {"browserVersion": resolved})


def test_legacy_capabilities(router, hubs):
    desired = {"browserName": "chrome", "version": "61", "platform": "WINDOWS"}
    assert router.alice.post("/wd/hub/session", {"desiredCapabilities": desired}).status == 200
    assert hubs["windows"].last(CREATE).json == {"desiredCapabilities": desired | {"version": "61.0"}}


def test_the_version_is_written_into_both_dialects(router, hubs):
    body = {"desiredCapabilities": {"browserName": "chrome"}} | capabilities()
    assert router.alice.post("/wd/hub/session", body).status == 200
    sent = hubs["linux"].last(CREATE).json
    assert sent["desiredCapabilities"]["version"] == "61.0"
    assert sent["capabilities"]["alwaysMatch"]["browserVersion"] == "61.0"


def both(desired, always):
    return {"desiredCapabilities": {"browserName": "chrome"} | desired, "capabilities": {"alwaysMatch": always}}


def test_each_field_is_read_from_the_last_place_that_has_it(router, hubs):
    cases = [
        (both({"version": "60.0"}, {"browserName": "chrome", "browserVersion": "61.0"}), "linux"),
        (both({"version": "61.0"}, {"browserName": "chrome", "browserVersion": "60.0"}), "old"),
        (both({"version": "60"}, {"browserName": "chrome"}), "old"),
        (both({"version": "60"}, {"browserName": "chrome", "browserVersion": None}), "old"),
        (both({}, {"browserVersion": "60"}), "old"),
        (both({"platform": "WINDOWS"}, {"browserName": "chrome"}), "windows"),
        (both({}, {"browserName": "iPhone 15"}), "phone"),
        (both({"version": "61"}, {"browserVersion": "61", "selenoid:options": {"browserVersion": "60"}}), "old"),
        (capabilities({"selenoid:options": {"browserVersion": "60"}}), "old"),
        (capabilities({"acme:anything": {"browserVersion": "60"}}), "old"),
        (capabilities({"acme:anything": {"platformName": "WINDOWS"}}), "windows"),
        (capabilities({"timeouts": {"browserVersion": "60"}}), "linux"),
        (capabilities({"acme:anything": {"nested:deeper": {"browserVersion": "60"}}}), "linux"),
        ({"capabilities": {"alwaysMatch": {"appium:options": {"deviceName": "iPhone 15"}}}}, "phone"),
        ({"capabilities": {"firstMatch": [{"browserName": "chrome", "a:b": {"browserVersion": "60"}}]}}, "old"),
    ]
    for body, place in cases:
        assert router.alice.post("/wd/hub/session", body).session_id.startswith(host_sum(hubs[place])), body


def test_the_version_that_won_replaces_every_other(router, hubs):
    def body(legacy, w3c, nested):
        options = {"enableVNC": True, "browserVersion": nested}
        always = {"browserName": "chrome", "browserVersion": w3c, "selenoid:options": options}
        return json.dumps(both({"version": legacy}, always), indent=3)

    assert router.alice.post("/wd/hub/session", body("61.0", "61", "60")).status == 200
    assert hubs["old"].last(CREATE).body.decode() == body("60.0", "60.0", "60.0")


def test_first_match_keeps_the_version_in_one_half(router, hubs):
    entry = {"browserName": "chrome", "browserVersion": "60"}
    body = {"capabilities": {"alwaysMatch": {}, "firstMatch": [entry]}}
    assert router.alice.post("/wd/hub/session", body).status == 200
    expected = {"alwaysMatch": {}, "firstMatch": [entry | {"browserVersion": "60.0"}]}
    assert hubs["old"].last(CREATE).json["capabilities"] == expected


def test_a_capability_of_the_wrong_type_gets_the_default(router, hubs):
    assert router.alice.open_session({"browserVersion": ["60"]}).startswith(host_sum(hubs["linux"]))


def test_what_the_quota_lacks_is_404(router, hubs):
    misses = [
        {"browserName": "Chrome"},
        {"browserName": "googlechrome"},
        {"browserVersion": "62"},
        {"browserVersion": "stable"},
        {"selenoid:options": {"browserVersion": "62"}},
        {"browserVersion": "61.0.1"},
        {"platformName": "MAC"},
        {"platformName": "win10"},
    ]
    for wanted in misses:
        reply = router.alice.create(wanted)
        assert (reply.status, reply.json["status"]) == (404, 13), wanted
        assert "unsupported browser" in reply.message
    assert not any(hub.requests() for hub in hubs.values())


def test_a_create_that_makes_no_sense_is_400(router):
    for body in ("{not JSON", {}, {"capabilities": {}}, {"desiredCapabilities": {"browserName": ""}}):
        reply = router.alice.post("/wd/hub/session", body)
        assert (reply.status, reply.json["status"]) == (400, 13), body
    assert router.alice.get("/wd/hub/session").status == 405
