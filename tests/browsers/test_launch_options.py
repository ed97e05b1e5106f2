"""Each of Playwright's launch options is obeyed or refused by name, whether it comes in the header or in the URL."""

import json
from urllib.parse import quote

import pytest

from harness.machine import wait_until_ended
from harness.playwrights import LAUNCH_OPTIONS, as_playwright, launching

# Playwright can be slow to start on a busy machine.
PATIENT = ("-session-attempt-timeout", "2m")
PROXY = {"server": "http://127.0.0.1:9", "bypass": "direct.test"}
CANNOT_BE_OBEYED = {
    "executablePath": "/bin/true",
    "args": ["--from-the-client"],
    "ignoreDefaultArgs": ["--no-first-run"],
    "ignoreAllDefaultArgs": True,
    "chromiumSandbox": True,
    "firefoxUserPrefs": {"intl.accept_languages": "de"},
    "env": [{"name": "TZ", "value": "Asia/Tokyo"}],
    "downloadsPath": "downloads",
    "cdpPort": 9222,
    "noSuchOption": 1,
}


@pytest.fixture
def client(machine, start_standalone):
    machine.add_playwright()
    return as_playwright(start_standalone(*PATIENT).guest)


def in_header(client, text):
    return client.with_headers({LAUNCH_OPTIONS: text}), "/playwright"


def in_url(client, text):
    return client, f"/playwright?launch-options={quote(text)}"


both_ways = pytest.mark.parametrize("send", [in_header, in_url])


def assert_refused(client, path, *words):
    reply = client.try_websocket(path)
    assert reply.status == 400 and all(word in reply.text for word in words), (path, client.headers, reply)


@both_ways
def test_a_proxy_and_a_window_are_obeyed(client, machine, send):
    with launching(*send(client, json.dumps({"proxy": PROXY, "headless": False, "slowMo": 5, "timeout": 90_000}))):
        launch = machine.launch(0)

    assert launch.program == machine.bin / "chromium"
    assert f"--proxy-server={PROXY['server']}" in launch.flags and "--headless" not in launch.flags
    assert any(flag.startswith("--proxy-bypass-list=") and PROXY["bypass"] in flag for flag in launch.flags)
    wait_until_ended(launch.pid)
    machine.wait_until_tidy()


def test_what_the_test_runner_always_sends_is_taken_and_its_folders_are_not_used(client, machine, tmp_path):
    results = tmp_path / "test-results"
    always = {"handleSIGINT": False, "headless": True, "ignoreAllDefaultArgs": False}
    always |= {"tracesDir": str(results / "traces"), "artifactsDir": str(results)}
    asks_for_nothing = {"args": [], "chromiumSandbox": False, "firefoxUserPrefs": {}, "channel": "chromium"}
    runner = client.with_headers({"x-playwright-proxy": ""})

    with launching(*in_header(runner, json.dumps(always | asks_for_nothing))):
        launch = machine.launch(0)

    assert launch.program == machine.bin / "chromium" and "--headless" in launch.flags
    assert not results.exists()


def test_the_url_wins_over_the_header_option_by_option(client, machine):
    with_header, _ = in_header(client, json.dumps({"headless": False, "proxy": {"server": "http://127.0.0.1:7"}}))

    with launching(*in_url(with_header, json.dumps({"proxy": PROXY}))):
        flags = machine.launch(0).flags

    assert f"--proxy-server={PROXY['server']}" in flags and "--headless" not in flags


@both_ways
def test_what_cannot_be_obeyed_is_refused_by_name_and_nothing_starts(client, machine, send):
    for option, value in CANNOT_BE_OBEYED.items():
        assert_refused(*send(client, json.dumps({"headless": True, option: value})), option)
    for channel in "msedge-dev", "chrome-dev", "no-such-channel":
        assert_refused(*send(client, json.dumps({"channel": channel})), channel)
    for malformed in '{"proxy":', '["headless"]':
        assert_refused(*send(client, malformed), "launch")
    assert machine.folders == []


def test_a_channel_runs_its_own_browser_and_not_chromium(client, machine):
    edge = machine.add_noting_browser("microsoft-edge-beta")

    with launching(*in_header(client, json.dumps({"channel": "msedge-beta"}))):
        assert machine.launch(0).program == edge


def test_a_proxy_is_refused_beside_an_exposed_network_which_would_replace_it(client):
    assert_refused(*in_header(client.with_headers({"x-playwright-proxy": "*"}), json.dumps({"proxy": PROXY})), "proxy")


def test_a_network_is_exposed_by_the_header_or_by_the_url(client, machine):
    ways = [(client.with_headers({"x-playwright-proxy": "*"}), "/playwright"), (client, "/playwright?proxy=*")]
    for number, way in enumerate(ways):
        with launching(*way):
            assert any(flag.startswith("--proxy-server=socks5://") for flag in machine.launch(number).flags)


def test_a_browser_that_the_url_names_is_not_swapped_for_the_headers(client):
    assert_refused(client, "/playwright?browser=firefox", "firefox")


def test_a_node_behind_a_hub_does_the_same(machine, hub, start_node):
    machine.add_playwright()
    start_node(hub)
    client = as_playwright(hub.guest)

    for send in in_header, in_url:
        assert_refused(*send(client, json.dumps({"args": ["--lang=de"]})), "args")
        caller, path = send(client, json.dumps({"channel": "msedge-dev"}))
        assert "msedge-dev" in caller.try_websocket(path).message
    with launching(*in_url(client, json.dumps({"proxy": PROXY}))):
        assert f"--proxy-server={PROXY['server']}" in machine.launch(0).flags
