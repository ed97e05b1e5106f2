"""Our copy of selenwright:options, which Selenwright itself does not read, makes no good create bad."""

import pytest
from starts import CHROME, assert_untouched, listed, started_by

from harness.creates import desired, w3c

REFUSED = [
    *({"name": name} for name in ("Zoë pays", "two\nlines", "\x7f", 17, ["cart"])),
    *({"labels": labels} for labels in ({"by": "Zoë"}, {"é": "a"}, {"k" * 129: "a"}, {"a": [1]}, "build", ["a"])),
    *({key: name} for key in ("videoName", "logName") for name in ("my file", "../up", "é", "a" * 129, 1)),
    *({"screenResolution": value} for value in ("large", "1280x720x32", "1280x720\n", 1280)),
    *({"sessionTimeout": value} for value in ("soon", "300", "1d", "9999999999h", 300)),
    *({"videoFrameRate": value} for value in ("24", -1, 1.5, 24.0, 65536)),
    *({key: "true"} for key in ("enableVideo", "enableLog")),
    *({key: 1} for key in ("timeZone", "skin", "videoCodec", "s3KeyPattern", "platform", "selenoid:options")),
    {"videoScreenSize": "640x480x24"},
    {"containerHostname": "box_1"},
    {"s3KeyPattern": "a\nb"},
    {"env": "LANG=de"},
    {"env": [1]},
    # Go reads keys in any case.
    {"Name": "Zoë pays"},
    {"ENABLEVIDEO": "yes"},
]
ADMINS_ONLY = {
    "env": ["LANG=de"],
    "hostsEntries": ["shop.test:127.0.0.1"],
    "dnsServers": ["127.0.0.1"],
    "additionalNetworks": ["shop"],
    "applicationContainers": ["shop"],
}


def ours(options):
    return CHROME | {"selenwright:options": options}


@pytest.fixture
def selenwright(start_selenwright):
    return start_selenwright(auth="trusted-proxy")


@pytest.fixture
def router(selenwright, front):
    return front(selenwright)


def test_good_options_take_effect(router, selenwright):
    options = {"name": "cart", "labels": {"build": "17"}, "screenResolution": "800x600x16", "timeZone": "Europe/Oslo"}
    options |= {"enableVNC": True, "enableVideo": True}
    for body in (w3c(ours(options)), w3c(None, ours(options)), desired(ours(options))):
        assert started_by(router.alice, selenwright, body).options == options, body


def test_a_name_that_is_not_ascii_is_listed_but_not_copied(router, selenwright):
    assert router.alice.create(ours({"name": "Zoë pays", "labels": {"by": "Zoë", "team": "shop"}})).status == 200
    [start] = selenwright.started
    assert (start.options["name"], start.options["labels"]) == ("", {"team": "shop"})
    assert {"name": "Zoë pays", "labels": {"by": "Zoë", "team": "shop"}}.items() <= listed(router).items()


def test_numbers_and_booleans_in_labels_become_text(router, selenwright):
    assert router.alice.create(ours({"labels": {"build": 17, "share": 0.5, "nightly": True}})).status == 200
    [start] = selenwright.started
    assert start.options["labels"] == listed(router)["labels"] == {"build": "17", "share": "0.5", "nightly": "true"}


def test_what_selenwright_would_refuse_is_left_out_and_the_rest_is_copied(router, selenwright):
    for options in REFUSED:
        assert selenwright.client.create({"selenoid:options": options}).status == 400, options
        started_by(selenwright.client, selenwright, w3c(ours(options)))
        assert started_by(router.alice, selenwright, w3c(ours(options | {"enableVNC": True}))).options["enableVNC"]


def test_what_is_left_out_does_not_displace_the_clients_own_value(router, selenwright):
    body = w3c(ours({"name": "Zoë pays"}) | {"selenoid:options": {"name": "cart"}})
    assert started_by(router.alice, selenwright, body).options["name"] == "cart"


def test_a_copy_that_the_pools_policy_refuses_is_taken_back(router, selenwright):
    for options in [*({key: value} for key, value in ADMINS_ONLY.items()), ADMINS_ONLY]:
        start = started_by(router.alice, selenwright, w3c(ours(options | {"name": "cart"})))
        assert start.options["name"] == "cart" and "LANG" not in start.env, options
    selenwright.wait_until_empty()


def test_a_copy_that_the_pools_policy_allows_takes_effect(start_selenwright, front):
    selenwright = start_selenwright(auth="token")
    assert started_by(front(selenwright).alice, selenwright, w3c(ours({"env": ["LANG=de"]}))).env["LANG"] == "de"


@pytest.mark.parametrize("options", [{"name": "Zoë pays"}, {"env": ["LANG=de"]}], ids=["name", "env"])
def test_the_clients_own_selenoid_options_are_refused_as_they_are_directly(router, selenwright, options):
    members = {"selenoid:options": options, "selenwright:options": {"enableVNC": True}}
    direct, routed = selenwright.client.create(members), router.alice.create(members)
    assert routed.error == direct.error == (400, "invalid argument")
    assert direct.message in routed.message
    assert_untouched(selenwright)
