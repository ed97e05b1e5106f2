"""How capabilities select the hosts of a quota file."""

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
        {"browserVersion": "62"},
        {"browserVersion": "61.0.1"},
        {"platformName": "MAC"},
    ]
    for wanted in misses:
        reply = router.alice.create(wanted)
        assert (reply.status, reply.json["status"]) == (404, 13), wanted
        assert "unsupported browser" in reply.message
    assert not any(hub.requests() for hub in hubs.values())


def test_a_create_that_makes_no_sense_is_400(router):
    for body in ("{not JSON", {}, {"desiredCapabilities": {"browserName": ""}}):
        reply = router.alice.post("/wd/hub/session", body)
        assert (reply.status, reply.json["status"]) == (400, 13), body
    assert router.alice.get("/wd/hub/session").status == 405
