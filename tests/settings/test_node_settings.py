"""How a node is told of its hub, and what it joins with."""

import pytest
from outcomes import REGISTER

from harness import basic, consistently
from harness.clock import Clock
from harness.event_bus import SECRET_HEADER
from harness.machine import Session


@pytest.mark.parametrize(
    ("flags", "env", "url"),
    [
        ([], {}, "http://localhost:4444"),
        (["--hub", "127.0.0.2"], {}, "http://127.0.0.2:4444"),
        (["--hub", "[::1]:4445"], {}, "http://[::1]:4445"),
        (["--hub", "http://0.0.0.0:4445"], {}, "http://localhost:4445"),
        (["--hub", "https://127.0.0.2"], {"EVENTS_PUBLISH": "tcp://127.0.0.3:4442"}, "https://127.0.0.2:4444"),
        (["--publish-events", "tcp://127.0.0.2:5442"], {"SE_HUB_HOST": "127.0.0.3"}, "http://127.0.0.2:4444"),
        (
            [],
            {"SE_HUB_HOST": "127.0.0.2", "SE_EVENT_BUS_HOST": "127.0.0.3", "SE_SERVER_PROTOCOL": "https"},
            "https://127.0.0.2:4444",
        ),
    ],
)
def test_the_ways_to_name_a_hub(start_alone, flags, env, url):
    node = start_alone("node", *flags, env=env)

    assert node.wait_for_log("registration failed")["url"] == url
    assert node.port == 5555


@pytest.mark.parametrize(
    ("login", "env"),
    [
        ("ci:pass%2Fword@", {"ROUTER_USERNAME": "other", "ROUTER_PASSWORD": "other"}),
        ("", {"SE_ROUTER_USERNAME": "ci", "SE_ROUTER_PASSWORD": "pass/word", "NODE_GRID_URL": "http://a:b@grid.test"}),
        ("", {"SE_NODE_GRID_URL": "http://ci:pass%2Fword@grid.test"}),
    ],
)
def test_its_login_is_in_the_hubs_url_or_the_routers_settings_or_the_grids_url(start, any_hub, login, env):
    start("node", "--hub", f"http://{login}127.0.0.1:{any_hub.port}/lab/wd/hub", env=env)

    [request, *_] = any_hub.wait_for_requests("^PUT /lab/fleet/pools/")

    assert request.headers["Authorization"] == basic("ci", "pass/word")["Authorization"]


def test_one_environment_makes_a_guarded_grid(start):
    env = {"SE_ROUTER_USERNAME": "ci", "SE_ROUTER_PASSWORD": "pass-word"}
    hub = start("hub", env=env)
    stranger = start("node", "--hub", hub.url)

    start("node", "--hub", hub.url, env=env).wait_for_log("registered")

    assert Session.open(hub.user("ci", "pass-word")).is_whole
    assert "password" in stranger.wait_for_log("registration failed")["error"]


def test_its_secret_goes_to_the_hub_and_guards_the_node(start, any_hub):
    env = {"SERVER_REGISTRATION_SECRET": "join-us", "SERVER_EXTERNAL_URL": "http://node.test:8080"}

    node = start("node", "--hub", any_hub.url, env=env)

    [request, *_] = any_hub.wait_for_requests(REGISTER)
    assert (request.headers[SECRET_HEADER], request.json["endpoint"]) == ("join-us", "http://node.test:8080")
    assert node.guest.with_prefix("").create().status == 401


def test_a_node_that_joins_no_hub_in_time_exits_only_if_asked(start, any_hub):
    flags = ["--register-period", "1", "--hub", f"{any_hub.url}/no-hub"]
    patient = start("node", *flags)

    impatient = start("node", "--register-shutdown-on-failure", *flags)

    assert impatient.wait() == 1 and "no hub was joined in 1s" in impatient.log_text
    assert patient.guest.get("/ping").status == 200


def test_a_node_that_has_joined_outlives_that_time_and_its_hub(start, any_hub, tmp_path):
    clock = Clock(tmp_path)
    node = start("node", "--hub", any_hub.url, "--register-shutdown-on-failure", env=clock.env)
    node.wait_for_log("registered")
    consistently(lambda: node.running, "the node to run")

    any_hub.kill()
    clock.set_ahead(minutes=5)

    node.wait_for_log("registration failed")
    consistently(lambda: node.running, "the node to run")
