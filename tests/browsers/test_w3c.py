"""Standalone follows the W3C spec as a driver does: in its headers, its errors, and the creates that it refuses."""

import pytest

from harness import config, pool, public_id
from harness.machine import FIREFOX
from harness.real_clients import run_node

CHROME = {"browserName": "chrome"}
BAD_VALUES = {
    "browserName": [7, True, ["chrome"], {"name": "chrome"}],
    "browserVersion": [130, True, ["130"], {}],
    "platformName": [1, False, ["linux"], {}],
    "acceptInsecureCerts": ["true", 0],
    "strictFileInteractability": ["true", []],
    "webSocketUrl": ["ws://localhost", 1],
    "pageLoadStrategy": ["Normal", "fast", 0],
    "proxy": ["direct", {}, {"proxyType": "Direct"}, {"proxyType": "pac"}],
    "timeouts": [30, {"script": -5}, {"script": 0.5}, {"script": "5"}, {"script": 2**53}, {"scripts": 5}],
    "unhandledPromptBehavior": ["Ignore", True, {"alert": "close"}, {"dialog": "accept"}],
    "version": [{}],
    "platform": [{}],
    "javascriptEnabled": [True],
}
GOOD_VALUES = {
    "acceptInsecureCerts": True,
    "pageLoadStrategy": "eager",
    "proxy": {"proxyType": "manual", "socksProxy": "proxy.test:1080", "socksVersion": 5, "noProxy": ["localhost"]},
    "timeouts": {"script": None, "pageLoad": 5.0, "implicit": 2**53 - 1},
    "unhandledPromptBehavior": {"default": "accept and notify", "file": "ignore"},
    "my:list": [],
}


def create(router, capabilities):
    return router.guest.post("/session", {"capabilities": capabilities})


def assert_w3c(reply, status, error=None):
    assert reply.status == status, reply
    assert reply.headers.get_all("Cache-Control") == ["no-cache"], reply
    assert reply.headers.get_all("Content-Type") == ["application/json; charset=utf-8"], reply
    if error:
        assert reply.value["error"] == error, reply
        assert [type(reply.value[key]) for key in ("message", "stacktrace")] == [str, str], reply


def test_every_reply_has_the_headers_and_the_form_of_the_spec(stand_ins, serve):
    client = serve().client.with_prefix("")
    created = client.create({"se:downloadsEnabled": True})
    session = created.session_id

    assert_w3c(created, 200)
    assert created.value.keys() == {"sessionId", "capabilities"}
    for path in "/status", "/wd/hub/status":
        assert_w3c(status := client.get(path), 200)
        assert (status.value["ready"], type(status.value["message"])) == (True, str)
    assert_w3c(client.command(session), 200)
    assert_w3c(client.command(session, "/se/files"), 200)
    assert_w3c(client.command(session, "/se/event", {"eventType": "test:passed"}), 200)
    assert_w3c(client.command(session, "/se/file", {}), 400, "invalid argument")
    assert_w3c(client.command(session, "/no-such-command"), 404)
    assert_w3c(client.get("/no-such-route"), 404, "unknown command")
    assert_w3c(client.post("/session", "{"), 400, "invalid argument")
    assert_w3c(client.create({"test:fault": "refuse"}), 500)
    assert_w3c(client.create({"test:fault": "exit"}), 500, "session not created")
    assert_w3c(ended := client.quit(session), 200)
    assert ended.json == {"value": None}
    for gone in session, public_id("no-such-pool", "any"), "of-another-form":
        assert_w3c(client.command(gone), 404, "invalid session id")


def test_so_do_the_replies_that_a_plain_router_makes_or_rebuilds(start_router, backend):
    router = start_router(config(pool("a", backend)))

    assert_w3c(created := router.alice.create(), 200)
    assert_w3c(router.alice.post("/session", "{"), 400, "invalid argument")
    assert_w3c(router.guest.get("/wd/hub/status"), 200)
    backend.kill()
    assert_w3c(router.alice.command(created.session_id), 502, "unknown error")


def test_a_create_of_the_wrong_shape_is_refused_before_anything_starts(standalone, machine):
    shapes = [None, 3, "chrome", [CHROME]]
    shapes += [{"alwaysMatch": bad, "firstMatch": [CHROME]} for bad in (None, 3, "chrome", [CHROME])]
    shapes += [{"alwaysMatch": CHROME, "firstMatch": bad} for bad in (None, 3, "[{}]", {}, [], [None], [{}, 3])]
    shapes += [
        {"alwaysMatch": CHROME, "firstMatch": [CHROME]},
        {"alwaysMatch": CHROME, "firstMatch": [{}, FIREFOX]},
        {"alwaysMatch": {"my:tag": 1}, "firstMatch": [CHROME, FIREFOX | {"my:tag": 1}]},
    ]

    for shape in shapes:
        reply = create(standalone, shape)
        assert reply.status == 400, shape
        assert_w3c(reply, 400, "invalid argument")
    for body in "", "{}", "[]", "null":
        assert_w3c(standalone.guest.post("/session", body), 400, "invalid argument")
    assert machine.drivers == []


def test_a_bad_value_is_refused_by_its_name_wherever_it_stands(standalone, machine):
    for key, values in BAD_VALUES.items():
        for bad in ({key: value} for value in values):
            for shape in {"alwaysMatch": bad}, {"firstMatch": [bad]}, {"firstMatch": [CHROME, bad]}:
                reply = create(standalone, shape)
                assert reply.status == 400 and key in reply.message, (shape, reply)
                assert_w3c(reply, 400, "invalid argument")
    assert machine.drivers == []


def reached_the_driver(reply):
    assert reply.status == 200, reply
    return reply.value["capabilities"]["test:driver"]


def test_good_values_reach_the_driver_as_they_are_and_a_null_is_no_value(standalone):
    nulls = dict.fromkeys(BAD_VALUES)

    reply = create(standalone, {"alwaysMatch": nulls, "firstMatch": [FIREFOX | GOOD_VALUES]})

    assert reached_the_driver(reply)["asked"] == FIREFOX | GOOD_VALUES


def test_the_first_entry_that_matches_is_merged_and_started(standalone):
    entries = [{"browserName": "safari", "my:entry": 0}, FIREFOX | {"my:entry": 1}, CHROME | {"my:entry": 2}]
    ignored = {"desiredCapabilities": {"pageLoadStrategy": "none"}}

    reply = create(standalone, {"alwaysMatch": {"my:tag": "a"}, "firstMatch": entries} | ignored)

    assert reached_the_driver(reply)["asked"] == FIREFOX | {"my:entry": 1, "my:tag": "a"}


@pytest.mark.parametrize(
    ("key", "driver"), [("goog:chromeOptions", "chromedriver"), ("moz:firefoxOptions", "geckodriver")]
)
def test_with_no_name_the_options_choose_the_browser(standalone, machine, key, driver):
    reply = create(standalone, {"alwaysMatch": {key: {}, "browserName": None}})
    assert reached_the_driver(reply)["program"] == str(machine.bin / driver)


def test_webdriverio_reads_the_status_at_the_root_and_others_keep_its_old_field(router, standalone):
    assert run_node("webdriverio-status.js", router.url, standalone.url).split() == ["true", "true"]
    assert router.guest.get("/status").json["status"] == "ok"
