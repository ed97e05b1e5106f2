"""Where settings come from, and which source wins."""

import re
import shlex

import pytest
from outcomes import COMMANDS, LOGIN_TOML, ignored, needs_the_password, public_url

from harness import ROOT
from harness.event_bus import SECRET_HEADER
from harness.hub import QUEUE
from harness.machine import Session
from harness.private_network import status_inside

JAVA_VARIABLES = ["_JAVA_OPTIONS", "JAVA_OPTS", "SE_JAVA_OPTS", "JDK_JAVA_OPTIONS", "JAVA_TOOL_OPTIONS"]


def takes_only(hub, secret):
    caller = hub.user("ci", "pass-word")
    return [caller.delete(QUEUE, {SECRET_HEADER: each}).status for each in ("", secret)] == [401, 200]


def test_the_manuals_example_runs(start_alone, write):
    manual = (ROOT / "docs/selenium-settings.md").read_text()
    toml, script = (re.search(f"```{kind}\n(.*?)```", manual, re.DOTALL)[1] for kind in ("toml", "sh"))
    variable, _, *words = shlex.split(script.splitlines()[-1], comments=True)
    words = [write(word, toml) if word.endswith(".toml") else word for word in words]

    standalone = start_alone(*words, env=dict([variable.split("=")]))

    assert [status_inside(standalone, f"http://{login}localhost:4445/quota") for login in ("", "ci:secret@")] == [
        401,
        200,
    ]
    assert ignored(standalone) == {"--max-threads"}


def test_a_password_and_a_secret_in_the_environment_guard_a_hub(start):
    env = {"ROUTER_USERNAME": "ci", "ROUTER_PASSWORD": "pass-word", "SERVER_REGISTRATION_SECRET": "join-us"}

    hub = start("hub", env=env)

    assert needs_the_password(hub) and takes_only(hub, "join-us")
    assert hub.guest.create().status == 401 and hub.guest.get("/readyz").status == 200
    assert ignored(hub) == set()


def test_each_source_wins_over_all_that_follow_it(start, write):
    def file(name):
        return write(f"{name}.toml", f'[server]\nexternal-url = "http://{name}.test"')

    def property_of(name):
        return f"-Xmx1g -Dselenium.server.external-url=http://{name}.test"

    sources = {
        "variable": ([], {"SERVER_EXTERNAL_URL": "http://variable.test"}),
        "forced": ([], {"_JAVA_OPTIONS": property_of("forced")}),
        "property": ([], {"JAVA_OPTS": property_of("earlier") + " " + property_of("property")}),
        "launcher": ([], {"JDK_JAVA_OPTIONS": property_of("launcher")}),
        "tool": ([], {"JAVA_TOOL_OPTIONS": property_of("tool")}),
        "flag": (["--external-url", "http://flag.test"], {}),
        "options": ([], {"SE_OPTS": "--external-url http://options.test"}),
        "image": ([], {"SE_EXTERNAL_URL": "http://image.test"}),
        "mounted": ([], {"CONFIG_FILE": file("mounted"), "GENERATE_CONFIG": "false"}),
        "first": (["--config", file("first")], {}),
        "second": (["--config", file("second")], {}),
    }
    winners, flags, env = [], [], {}

    for own_flags, own_env in reversed(sources.values()):
        flags, env = own_flags + flags, env | own_env
        winners.insert(0, public_url(start("hub", *flags, env=env)).rstrip("/"))

    assert winners == [f"http://{name}.test" for name in sources]


def test_gridlanes_own_flags_win_over_seleniums_variables(start, any_hub):
    env = {"SERVER_HOST": "127.0.0.2", "NODE_HUB": f"{any_hub.url}/other", "SERVER_REGISTRATION_SECRET": "other"}

    node = start("node", "-join", any_hub.url, "-secret", "env:OWN", env=env | {"OWN": "own"})

    [request, *_] = any_hub.wait_for_requests("^PUT ")
    assert (request.path.split("/")[1], request.headers[SECRET_HEADER]) == ("fleet", "own")
    assert node.address().startswith("127.0.0.1:")


def test_a_list_holds_the_items_of_every_source(start, write):
    file = write("hub.toml", '[network]\nallowed_origins = ["https://one.test", "https://two.test"]')
    hub = start("hub", "--config", file, env={"NETWORK_ALLOWED_ORIGINS": "https://three.test"})

    def status(name):
        return hub.guest.post("/graphql", {"query": "{ grid { uri } }"}, {"Origin": f"https://{name}.test"}).status

    assert [status(name) for name in ("one", "two", "three", "four")] == [200, 200, 200, 403]


def test_a_variable_may_name_another_but_a_file_may_not(start, refusal, write):
    file = write("hub.toml", '[server]\nregistration-secret = "$VAULT"')
    env = {"ROUTER_USERNAME": "ci", "ROUTER_PASSWORD": "$VAULT"}

    hub = start("hub", "--config", file, env=env | {"VAULT": "pass-word"})
    message = refusal("hub", env=env)

    assert needs_the_password(hub) and takes_only(hub, "$VAULT")
    assert "ROUTER_PASSWORD" in message and "VAULT" not in message


def test_an_empty_value_hides_nothing(start, write):
    file = write("hub.toml", f'{LOGIN_TOML}[server]\nregistration-secret = "join-us"')
    flags = ["--username", "", "--password", "", "--registration-secret", ""]

    hub = start("hub", "--config", file, *flags, env={"ROUTER_PASSWORD": "", "SE_REGISTRATION_SECRET": ""})

    assert needs_the_password(hub) and takes_only(hub, "join-us")


@pytest.mark.parametrize("variable", JAVA_VARIABLES)
def test_javas_properties_guard_a_hub(start, variable):
    hub = start("hub", env={variable: "-Dselenium.router.username=ci  -DSelenium.Router.Password=pass-word"})

    assert needs_the_password(hub)
    assert ignored(hub) == set()


def test_what_is_only_for_the_jvm_is_in_the_warning(start):
    assert ignored(start("hub", env={"JAVA_OPTS": "-Xmx1g"})) == {"JAVA_OPTS"}


def test_a_nodes_properties_start_with_node(start, any_hub):
    start("node", "--hub", any_hub.url, env={"JAVA_OPTS": "-Dnode.node.max-sessions=7"})

    assert any_hub.wait_for_requests("^PUT ")[0].json["max_sessions"] == 7


def test_a_property_names_a_driver(start, machine):
    driver = machine.add_stand_in("chromedriver", machine.directory / "elsewhere")

    standalone = start("standalone", env={"JAVA_OPTS": f"-Dwebdriver.chrome.driver={driver}"})

    assert Session.open(standalone.guest).program == driver


def test_the_images_options_are_flags(start, write):
    options = f"--config {write('hub.toml', LOGIN_TOML)}\n --registration-secret=join-us --tracing false --disable-ui"

    hub = start("hub", env={"SE_OPTS": options})

    assert needs_the_password(hub) and takes_only(hub, "join-us")
    assert hub.user("ci", "pass-word").get("/ui/").status == 404
    assert ignored(hub) == {"--tracing in SE_OPTS"}


def test_a_setting_that_cannot_be_used_is_named_as_it_was_written(refusal):
    for env, named in [
        ({"SERVER_PORT": "tcp://127.0.0.1:80"}, "SERVER_PORT"),
        ({"ROUTER_PASSWORD": "alone"}, "ROUTER_PASSWORD"),
        ({"SE_ROUTER_USERNAME": "alone"}, "SE_ROUTER_USERNAME"),
        ({"SERVER_HTTPS_SELF_SIGNED": "true"}, "SERVER_HTTPS_SELF_SIGNED"),
        ({"ROUTER_DISABLE_UI": "yes"}, "ROUTER_DISABLE_UI"),
        ({"SE_ENABLE_TLS": "yes"}, "SE_ENABLE_TLS"),
        ({"SE_BIND_BUS": "false"}, "SE_BIND_BUS"),
        ({"SE_DISTRIBUTOR_SLOT_SELECTOR": "com.acme.Own"}, "SE_DISTRIBUTOR_SLOT_SELECTOR"),
        ({"JAVA_OPTS": "-Dselenium.distributor.slot-matcher=com.acme.Own"}, "slot-matcher in JAVA_OPTS"),
        ({"SE_OPTS": "--max-sessions 2"}, "--max-sessions in SE_OPTS"),
        ({"SE_OPTS": "--port"}, "--port in SE_OPTS"),
        ({"SE_OPTS": "--sq http://127.0.0.1:1"}, "--sq in SE_OPTS"),
    ]:
        assert named in refusal("hub", env=env)


@pytest.mark.parametrize("command", COMMANDS)
def test_other_programs_variables_do_no_harm(command, start, any_hub, write):
    env = {
        **{"DOCKER_HOST": "unix:///nowhere", "KUBERNETES_PORT": "tcp://127.0.0.1:1", "KUBERNETES_NAMESPACE": "ci"},
        **{"DISTRIBUTOR_PORT": "tcp://127.0.0.1:1", "RELAY_HOST": "mail", "NODE_ENV": "test", "SERVER_NAME": "ci"},
        "CONFIG_FILE": write("app.toml", 'title = "An application"\n[server]\nport = "http"'),
    }

    process = start(command, *(["--hub", any_hub.url] if command == "node" else []), env=env)

    assert process.guest.get("/ping").status == 200
    assert ignored(process) <= {"DISTRIBUTOR_PORT", "CONFIG_FILE"}


def test_the_harness_passes_on_none_of_the_developers_settings(start, monkeypatch):
    names = re.findall(r"^\| `?--.*?`(\w+)\.", (ROOT / "docs/selenium-settings.md").read_text(), re.MULTILINE)
    others = ["SE_OPTS", "CONFIG_FILE", "GENERATE_CONFIG", "DRAIN_AFTER_SESSION_COUNT", "DOCKER_CONFIGS"]
    for name in [*(f"{section.upper()}_PORT" for section in names), *others, *JAVA_VARIABLES]:
        monkeypatch.setenv(name, "the-developers")

    standalone = start("standalone")

    with open(f"/proc/{standalone.process.pid}/environ") as environment:
        assert len(set(names)) >= 8 and "the-developers" not in environment.read()
