"""Which slot takes which request, by the answers of Selenium's own matcher."""

import json
import subprocess
from itertools import product

import pytest

from harness.browsers import CLIENTS, START_SECONDS, installed, selenium_jar
from harness.creates import w3c
from harness.event_bus import CHROME, FIREFOX, NODE_CREATE, slot_matches
from harness.selenium_jvm import CHEAP_START, USES_A_JVM

pytestmark = USES_A_JVM

ANDROID = {"platformName": "android", "appium:platformVersion": "14", "appium:automationName": "UiAutomator2"}
STEREOTYPES = [
    CHROME,
    CHROME | {"browserVersion": "120.0", "se:downloadsEnabled": True, "acme:gpu": True, "acme:zone": "EU"},
    # As in Selenium's images, when they are set up for KEDA.
    CHROME | {"browserVersion": "", "goog:chromeOptions": {"binary": "/bin/chrome"}, "se:vncEnabled": True},
    CHROME | {"browserVersion": "120.0.6099.109", "platformName": "Windows 11", "acme:cores": 4},
    CHROME | {"browserVersion": "beta", "acceptInsecureCerts": True, "acme:options": {"tier": 1}},
    FIREFOX | {"browserVersion": "120", "platformName": "mac", "se:downloadsEnabled": False},
    {"browserName": "MicrosoftEdge", "browserVersion": "stable", "platformName": "windows"},
    ANDROID | {"browserName": "chrome"},
    ANDROID,
]
WISHES = {
    "browserVersion": ["", "stable", "Beta", "12", "120", "120.0", "120.1", "120.0.6099", "120.0.6099.109", "121"],
    "platformName": ["linux", "LINUX", "unix", "any", "windows", "Windows 11", "win10", "mac", "sonoma", "android"],
    "se:downloadsEnabled": [True, False, "true"],
    "se:vncEnabled": [False],
    "goog:chromeOptions": [{"binary": "/bin/other"}],
    "acceptInsecureCerts": [True, False],
    "acme:gpu": [True, False, "TRUE"],
    "acme:zone": ["EU", "eu", "us"],
    "acme:cores": [4, 8, "4"],
    "acme:options": [{"tier": 2}],
    "appium:platformVersion": ["14", "13"],
    "appium:automationName": ["uiautomator2", "Espresso"],
    "appium:app": ["shop.apk"],
}
NAMES = [{"browserName": name} for name in ("chrome", "firefox", "MicrosoftEdge")]
REQUESTS = [
    *NAMES,
    *(name | {key: value} for name in [*NAMES, {}] for key, values in WISHES.items() for value in values),
    ANDROID | {"browserName": "", "appium:appPackage": "com.acme.shop"},
]
# What the hub also takes, each with the request that it stands for.
ALSO_TAKEN = [
    ({"browserName": "chrome", "browserVersion": "latest"}, {"browserName": "chrome"}),
    ({"browserName": "Chrome"}, {"browserName": "chrome"}),
    ({"browserName": "googlechrome"}, {"browserName": "chrome"}),
    ({"browserName": "msedge"}, {"browserName": "MicrosoftEdge"}),
    ({}, {"platformName": "any"}),
]
# With no name, a vendor's options name the browser.
CASES = [(request, (NAMES[0] if "goog:chromeOptions" in request else {}) | request) for request in REQUESTS]
CASES += ALSO_TAKEN


@pytest.fixture(scope="module")
def selenium_matches(tmp_path_factory):
    pairs = [json.dumps(pair) for pair in product(STEREOTYPES, [request for case in CASES for request in case])]
    questions = tmp_path_factory.mktemp("matcher") / "pairs"
    questions.write_text("\n".join(pairs))
    command = [installed("java"), *CHEAP_START, "-cp", selenium_jar(), CLIENTS / "SlotMatches.java", questions]
    done = subprocess.run(command, capture_output=True, text=True, timeout=START_SECONDS)
    assert done.returncode == 0, done.stderr
    answers = dict(zip(pairs, map(json.loads, done.stdout.split()), strict=True))
    return lambda *pair: answers[json.dumps(pair)]


def test_the_stand_in_node_matches_as_selenium_does(selenium_matches):
    pairs = list(product(STEREOTYPES, [request for request, _ in CASES]))

    assert [pair for pair in pairs if slot_matches(*pair) != selenium_matches(*pair)] == []
    assert 0.1 < sum(selenium_matches(*pair) for pair in pairs) / len(pairs) < 0.9


@pytest.mark.parametrize("stereotype", STEREOTYPES, ids=range(len(STEREOTYPES)))
def test_the_hub_matches_as_selenium_does(start_hub, start_node, selenium_matches, stereotype):
    hub = start_hub(None, "--reject-unsupported-caps", "true", "--session-request-timeout", "1")
    node = start_node(hub, stereotype)

    wrong = []
    for request, meaning in CASES:
        earlier = len(node.requests(NODE_CREATE))
        reply = hub.guest.post("/session", w3c(request))
        outcome = (reply.status == 200, len(node.requests(NODE_CREATE)) > earlier)
        if outcome != (selenium_matches(stereotype, meaning),) * 2:
            wrong.append(f"{request}: (started, sent to the node) is {outcome}")
        if reply.status == 200:
            hub.guest.quit(reply.session_id)

    assert not wrong, "\n".join([str(stereotype), *wrong])
