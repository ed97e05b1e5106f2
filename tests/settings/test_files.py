"""Selenium's TOML and JSON files."""

import json

import pytest
from outcomes import LOGIN_TOML, ignored, needs_the_password, public_url

from harness import config

LOGIN = {"router": {"username": "ci", "password": "pass-word"}}


@pytest.mark.parametrize("order", [1, -1])
def test_seleniums_json_stands_beside_a_router_json(start, write, order):
    ours = config(catalog=None, backend_pools=None, public_url="http://ours.test")
    seleniums = LOGIN | {"server": {"external-url": "http://seleniums.test"}}
    files = [write("router.json", json.dumps(ours)), write("hub.json", json.dumps(seleniums))]

    hub = start("hub", *(f"--config={file}" for file in files[::order]))

    assert needs_the_password(hub) and hub.alice.get("/quota").status == 200
    assert (
        hub.alice.post("/graphql", {"query": "{ grid { uri } }"}).json["data"]["grid"]["uri"].startswith("http://sel")
    )


def test_files_merge_by_option_and_all_may_be_text(start, tmp_path, write):
    first = write("first.tml", '[router]\nusername = "ci"\ndisable-ui = "TRUE"')
    second = tmp_path / "second.json"
    # As PowerShell saves it.
    second.write_text('{"router": {"username": "other",\r\n"password": 1234, "disable-ui": null}}', "utf-16")

    hub = start("hub", "--config", first, "--config", second)

    assert needs_the_password(hub, "1234")
    assert hub.user("ci", "1234").get("/ui/").status == 404


def test_one_file_may_serve_a_hub_and_its_nodes(start, write):
    text = '[server]\nexternal-url = "http://grid.test"\ncolour = 1\n[node]\nmax-sessions = 2\n[docker]\nurl = "x"'

    hub = start("hub", "--config", write("grid.toml", text))

    assert public_url(hub).startswith("http://grid.test")
    assert ignored(hub) == {"server.colour", "node.max-sessions", "docker.url"}


def test_an_unknown_key_of_a_driver_is_in_the_warning(start):
    words = ["display-name=Chrome", "webdriver-path=/elsewhere", 'stereotype={"browserName": "chrome"}']

    [name] = ignored(start("standalone", "--driver-configuration", *words))

    assert "webdriver-path" in name


def test_a_guard_under_a_wrong_name_is_in_the_warning(start, write):
    text = '[Router]\nPassword = "pass-word"\n[server]\nregistration_secret = "pass-word"'

    hub = start("hub", "--config", write("hub.toml", text), env={"JAVA_OPTS": "-Dselenium.router.pasword=pass-word"})

    assert ignored(hub) == {"Router.Password", "server.registration_secret", "-Dselenium.router.pasword in JAVA_OPTS"}
    assert "pass-word" not in hub.log_text


def test_a_file_that_cannot_be_used_is_named_and_never_quoted(refusal, write):
    for command, name, text, cause in [
        ("hub", "a.toml", LOGIN_TOML.replace('"pass-word"', "pass-word"), "line 3"),
        ("hub", "a.toml", LOGIN_TOML + 'password = "pass-word"', "line 4"),
        ("hub", "a.toml", 'password = "pass-word"', "sections"),
        ("hub", "a.toml", '[router]\nusername = "ci"\npassword = {text = "pass-word"}', "router.password"),
        ("hub", "a.json", '{"router":\n{"password": "pass-word",}}', "line 2"),
        ("node", "a.json", '{"router":\n{"password": "pass-word",}}', "line 2"),
        ("node", "a.json", '{"version": 1}', "Selenium's"),
        ("standalone", "a.yaml", "password: pass-word", "JSON"),
    ]:
        message = refusal(command, "--config", write(name, text))

        assert name in message and cause in message and "pass-word" not in message, message


def test_a_broken_file_is_not_passed_over_for_a_later_one(refusal, tmp_path, write):
    ours = write("router.json", '{"version": 1}')

    for file in write("a.json", json.dumps(LOGIN) + ","), write("a.conf", LOGIN_TOML), f"{tmp_path}/absent.json":
        assert file in refusal("hub", "--config", file, "--config", ours)


@pytest.mark.parametrize("command", ["standalone", "node"])
def test_browsers_from_elsewhere_are_left_to_seleniums_node(command, refusal, write):
    for section in "docker", "relay", "kubernetes":
        file = write("node.toml", f"[{section}]\nconfigs = ['1', '{{\"browserName\": \"chrome\"}}']")
        variable = f"{section.upper()}_CONFIGS"

        messages = {
            f"[{section}]": refusal(command, "--config", file),
            variable: refusal(command, env={variable: "image"}),
        }

        for name, message in messages.items():
            assert name in message and "Selenium's own node" in message and "gridlane hub" in message
    assert "SE_NODE_RELAY_URL" in refusal(command, env={"SE_NODE_RELAY_URL": "http://127.0.0.1:1"})
