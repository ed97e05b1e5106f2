"""Selenium's settings say which drivers run, for which creates, and what is added to those."""

import json

import pytest

from harness import run_gridlane
from harness.machine import FIREFOX, Session
from harness.placement import assert_still_waiting, enqueue, served
from harness.playwrights import as_playwright

CHROME = {"browserName": "chrome"}
ONLY_THOSE = ("--detect-drivers", "false")


@pytest.fixture
def configure(machine):
    """Takes stereotypes by the names of their executables, none of which is on PATH, and gives the flags."""

    def flags(max_sessions=None, **stereotypes):
        lines = []
        for name, stereotype in stereotypes.items():
            driver = "geckodriver" if stereotype["browserName"] == "firefox" else "chromedriver"
            executable = machine.add_stand_in(driver, machine.directory / "drivers" / name)
            lines += ["[[node.driver-configuration]]", f'display-name = "{name}"']
            lines += [f'webdriver-executable = "{executable}"', f"stereotype = '{json.dumps(stereotype)}'"]
            lines += [f"max-sessions = {max_sessions[name]}"] if max_sessions else []
        path = machine.directory / "config.toml"
        path.write_text("\n".join(lines))
        return ["--config", path]

    return flags


def visit(client, asked=None):
    session = Session.open(client, asked)
    assert client.quit(session.id).status == 200
    return session


def assert_no_match(client, machine, *creates):
    before = machine.browsers
    for asked in creates:
        assert client.create(asked).error == (500, "session not created"), asked
    assert machine.browsers == before


def test_a_create_runs_on_the_driver_whose_stereotype_it_matches(serve, configure, machine):
    flags = configure(
        old=CHROME | {"browserVersion": "119.0"},
        beta=CHROME | {"browserVersion": "beta"},
        berlin=CHROME | {"browserVersion": "120.0", "my:site": "berlin"},
        paris=CHROME | {"browserVersion": "120.0", "my:site": "paris"},
        fox=FIREFOX,
    )
    client = serve(*flags, *ONLY_THOSE).client

    for asked, name in [
        ({"browserVersion": "119"}, "old"),
        ({"browserVersion": "beta"}, "beta"),
        ({"browserVersion": "120", "my:site": "paris"}, "paris"),
        ({"browserVersion": "120.0", "my:site": "berlin", "platformName": "linux"}, "berlin"),
        (FIREFOX, "fox"),
    ]:
        session = visit(client, asked)
        assert session.program == machine.directory / "drivers" / name
        # A driver would hold it against the browser's real version.
        assert "browserVersion" not in session.asked
    elsewhere = {"browserVersion": "120", "my:site": "rome"}
    assert_no_match(client, machine, elsewhere, {"browserVersion": "130"}, {"platformName": "windows"})


def test_a_stereotype_is_merged_into_the_create_and_its_binary_wins(serve, configure):
    chrome = {"binary": "/opt/chrome", "args": ["--a", "--b"], "extensions": ["AAAA"], "prefs": {"a": 1}, "w3c": True}
    firefox = {"binary": "/opt/firefox", "args": ["-a"], "prefs": {"a": 1, "b": 1}}
    flags = configure(
        chrome=CHROME | {"goog:chromeOptions": chrome, "my:tag": "ours"},
        firefox=FIREFOX | {"moz:firefoxOptions": firefox},
    )
    client = serve(*flags, *ONLY_THOSE).client

    plain = visit(client).asked
    assert (plain["goog:chromeOptions"], plain["my:tag"]) == (chrome, "ours")
    own = {"binary": "/bin/other", "args": ["--b", "--c"], "extensions": ["BBBB"], "prefs": {"b": 2}}
    assert visit(client, {"goog:chromeOptions": own}).asked["goog:chromeOptions"] == chrome | {
        "args": ["--a", "--b", "--c"],
        "extensions": ["AAAA", "BBBB"],
        "prefs": {"b": 2},
    }
    own = {"binary": "/bin/other", "args": ["-b"], "prefs": {"b": 2}}
    merged = visit(client, FIREFOX | {"moz:firefoxOptions": own}).asked["moz:firefoxOptions"]
    assert merged == firefox | {"args": ["-a", "-b"], "prefs": {"a": 1, "b": 2}}
    for name in None, "Chrome":
        spelled = visit(client, {"browserName": name, "goog:chromeOptions": {"binary": "/bin/other"}})
        assert spelled.asked["goog:chromeOptions"] == chrome
    downloading = visit(client, {"se:downloadsEnabled": True}).asked["goog:chromeOptions"]
    assert downloading["binary"] == "/opt/chrome" and {"a", "download.default_directory"} <= downloading["prefs"].keys()


def test_each_driver_has_its_own_limit_below_that_of_the_machine(serve, configure, machine):
    stereotypes = {"one": CHROME | {"browserVersion": "1"}, "two": CHROME | {"browserVersion": "2"}, "fox": FIREFOX}
    flags = configure({"one": 1, "two": 2, "fox": 2}, **stereotypes)
    grid = serve(*flags, *ONLY_THOSE, "--max-sessions", "3", "--override-max-sessions", "true")
    client, one, two = grid.client, {"browserVersion": "1"}, {"browserVersion": "2"}
    first = client.open_session(one)

    past_its_own = enqueue(grid.front, client, one)
    second, _ = client.open_session(two), client.open_session(two)
    past_the_machines = enqueue(grid.front, client, FIREFOX)

    assert_still_waiting(past_its_own, past_the_machines)
    assert len(machine.browsers) == 3
    client.quit(second)
    served(past_the_machines)
    assert_still_waiting(past_its_own)
    client.quit(first)
    served(past_its_own)


def test_detected_drivers_serve_beside_the_configured_ones_unless_that_is_off(stand_ins, serve, configure, machine):
    flags = configure(old=CHROME | {"browserVersion": "119.0"})
    both, only = serve(*flags).client, serve(*flags, *ONLY_THOSE).client

    assert visit(both, {"browserVersion": "119"}).program.name == "old"
    assert visit(both, {"browserVersion": "130"}).program.name == "chromedriver"
    assert visit(both, FIREFOX).program.name == "geckodriver"
    assert visit(only).program.name == "old"
    assert_no_match(only, machine, FIREFOX, {"browserVersion": "130"})


def test_an_entry_with_no_executable_runs_the_driver_on_path(stand_ins, serve, machine):
    stereotype = FIREFOX | {"moz:firefoxOptions": {"binary": "/opt/nightly"}}
    entry = ["--driver-configuration", "display-name=Nightly", f"stereotype={json.dumps(stereotype)}"]

    session = visit(serve(*entry, *ONLY_THOSE).client, FIREFOX)

    assert (session.program, session.asked["moz:firefoxOptions"]) == (
        machine.bin / "geckodriver",
        {"binary": "/opt/nightly"},
    )


def test_driver_implementation_keeps_only_the_drivers_that_it_names(serve, machine):
    machine.add_stand_ins("chromedriver", "geckodriver", "msedgedriver")
    machine.add_playwright()

    client = serve("--driver-implementation", "Firefox", "-I", "edge").client

    assert visit(client, FIREFOX).program.name == "geckodriver"
    assert visit(client, {"browserName": "MicrosoftEdge"}).program.name == "msedgedriver"
    assert_no_match(client, machine, CHROME)
    assert as_playwright(client).try_websocket("/playwright").status >= 400


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        (["--driver-implementation", "edge"], "edge"),
        (["--driver-implementation", "safari"], "safari"),
        (["--driver-configuration", "webdriver-executable=/no/such", f"stereotype={json.dumps(CHROME)}"], "/no/such"),
        (ONLY_THOSE, "driver-configuration"),
        (["--driver-configuration", "display-name=Odd", 'stereotype={"browserName":"netscape"}'], "Odd"),
        (["--driver-configuration", "display-name=Odd", 'stereotype={"browserName":'], "stereotype"),
    ],
)
def test_it_does_not_start_with_drivers_that_it_cannot_run(stand_ins, machine, flags, named):
    result = run_gridlane("standalone", *flags, "-listen", "127.0.0.1:0", env=machine.env, cwd=machine.directory)
    assert result.returncode in (1, 2) and named in result.stderr
