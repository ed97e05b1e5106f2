"""No secret among Selenium's settings reaches a log, a reply, an error or a driver."""

from pathlib import Path

import pytest

from harness import basic
from harness.event_bus import SECRET_HEADER
from harness.machine import Session

# Short, as a long secret is also found by its value.
OF_OTHERS = {
    "SE_VNC_PASSWORD": "hush1",
    "SE_RCLONE_CONFIG_FTP_PASS": "hush2",
    "SE_NODE_GRID_GRAPHQL_URL": "http://ci:hush3@grid.test/graphql",
    "SE_JAVA_OPTS": "-Djavax.net.ssl.trustStorePassword=hush4",
}
GUARDS = {
    "ROUTER_USERNAME": "ci",
    "ROUTER_PASSWORD": "$VAULT",
    "VAULT": "hush5",
    "SE_ROUTER_PASSWORD": "hush6",
    "JAVA_OPTS": "-Dselenium.router.password=hush7",
    "SE_OPTS": "--registration-secret hush8",
    "SE_NODE_GRID_URL": "http://ci:hush9@grid.test",
    "LOGGING_LOG_LEVEL": "ALL",
}


@pytest.mark.parametrize("command", ["standalone", "node"])
def test_a_running_grid_shows_none(start, command):
    env = OF_OTHERS | GUARDS | {"TEST_SITE": "stage"}
    processes = [front := start("hub" if command == "node" else command, env=env)]
    if command == "node":
        processes.append(start("node", env=env | {"NODE_HUB": "$HUB", "HUB": f"http://ci:hush5@{front.address()}"}))
    user = front.guest.with_headers(basic("ci", "hush5") | {SECRET_HEADER: "hush8"})

    session = Session.open(user, {"browserName": "chrome", "webSocketUrl": True})

    inherited = Path(f"/proc/{session.driver}/environ").read_text().split("\0")
    assert [each for each in inherited if "hush" in each or "TEST_SITE" in each] == ["TEST_SITE=stage"]
    replies = [user.get(path).text for path in ("/status", "/config", "/history/sessions")]
    assert user.quit(session.id).status == 200
    assert {process.stop() for process in reversed(processes)} == {0}
    assert "hush" not in "".join([*replies, *(process.log_text + process.stdout for process in processes)])


def test_no_error_repeats_one(refusal, start):
    for command, env in [
        ("hub", {"ROUTER_PASSWORD": "hush"}),
        ("hub", {"ROUTER_USERNAME": "ci", "ROUTER_PASSWORD": "$hush"}),
        ("hub", {"SERVER_REGISTRATION_SECRET": "hush\nhush"}),
        ("hub", {"SE_OPTS": "--username ci --password hush hush"}),
        ("hub", {"SE_OPTS": "hush"}),
        ("hub", {"SE_EXTERNAL_URL": "http://ci:hush@grid.test:99999"}),
        ("standalone", {"SE_NODE_GRID_URL": "ci:hush@grid.test"}),
        ("node", {"SE_NODE_RELAY_URL": "http://ci:hush@127.0.0.1:1"}),
    ]:
        assert "hush" not in refusal(command, env=env)

    node = start("node", "--hub", "http://ci:hush@127.0.0.1:99999", wait=False)

    assert node.wait() == 1 and "--hub" in node.log_text and "hush" not in node.log_text
