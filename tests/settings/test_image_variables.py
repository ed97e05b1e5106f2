"""The variables and the mounted files of docker-selenium's images."""

import json
import os
import shutil
import ssl

import pytest
from outcomes import LOGIN_TOML, REGISTER, ignored, needs_the_password, public_url

from harness import Client, basic
from harness.certs import self_signed
from harness.event_bus import FIREFOX, SECRET_HEADER
from harness.hub import QUEUE
from harness.private_network import REFUSED, status_inside

LOGIN = {"SE_ROUTER_USERNAME": "ci", "SE_ROUTER_PASSWORD": "pass-word"}
# An image has these unless its user says otherwise.
DEFAULTS = {
    **{"SE_BIND_HOST": "false", "SE_ENABLE_TLS": "false", "SE_LOG_LEVEL": "INFO", "SE_STRUCTURED_LOGS": "false"},
    "SE_EXTERNAL_URL": "",
}
IDLE_DEFAULTS = {
    **{"SE_HTTP_LOGS": "false", "SE_ENABLE_TRACING": "true", "SE_SUPERVISORD_LOG_LEVEL": "info"},
    "SE_HTTPS_CERTIFICATE": "/opt/selenium/secrets/tls.crt",
    "SE_JAVA_SSL_TRUST_STORE": "/opt/selenium/secrets/server.jks",
}


def test_a_hubs_variables(start):
    env = {"SE_SUB_PATH": "/lab", "SE_REGISTRATION_SECRET": "join-us", "SE_DISABLE_UI": "true"}
    env |= {"SE_REJECT_UNSUPPORTED_CAPS": "false", "SE_SESSION_REQUEST_TIMEOUT": "1", "SE_RELAX_CHECKS": "true"}
    env |= {"SE_DISTRIBUTOR_SLOT_SELECTOR": "org.openqa.selenium.grid.distributor.selector.GreedySlotSelector"}
    # The Helm chart gives a hub some that are for nodes.
    idle = IDLE_DEFAULTS | {"SE_NODE_GRID_URL": "http://grid.test", "SE_VNC_PASSWORD": "vnc"}

    hub = start("hub", env=DEFAULTS | LOGIN | env | idle)

    page = Client(f"{hub.url}/lab", basic("ci", "pass-word") | {"Origin": "https://any.test"})
    assert needs_the_password(hub) and page.get("/ui/").status == 404
    assert page.create(FIREFOX).error == (500, "session not created")
    assert [page.delete(QUEUE, {SECRET_HEADER: secret}).status for secret in ("", "join-us")] == [401, 200]
    assert ignored(hub) == idle.keys()


def test_a_nodes_variables(start_alone):
    env = {"SE_NODE_HOST": "127.0.0.2", "SE_NODE_PORT": "5556", "SE_EVENT_BUS_HOST": "127.0.0.3", "SE_HUB_PORT": "4445"}
    env |= {"SE_NODE_MAX_SESSIONS": "1", "SE_NODE_OVERRIDE_MAX_SESSIONS": "false", "SE_NODE_SESSION_TIMEOUT": "300"}
    env |= {"SE_DRAIN_AFTER_SESSION_COUNT": "0", "SE_NODE_ENABLE_MANAGED_DOWNLOADS": "true", "GENERATE_CONFIG": "true"}
    idle = IDLE_DEFAULTS | {"SE_SCREEN_WIDTH": "1920", "SE_START_VNC": "true", "SE_NODE_RELAY_ONLY": "true"}

    node = start_alone("node", env=DEFAULTS | env | idle)

    assert node.wait_for_log("registration failed")["url"] == "http://127.0.0.3:4445"
    assert status_inside(node, "http://127.0.0.1:5556/ping") == 200
    assert ignored(node) == idle.keys()


def test_a_standalones_variables(start_alone):
    # These name where other images listen.
    idle = IDLE_DEFAULTS | {"SE_NODE_PORT": "5556", "SE_HUB_PORT": "4445"}

    standalone = start_alone("standalone", env=DEFAULTS | LOGIN | idle | {"SE_SUB_PATH": "/lab"})

    logins = "", "ci:pass-word@"
    assert [status_inside(standalone, f"http://{login}127.0.0.2:4444/lab/quota") for login in logins] == [401, 200]
    assert ignored(standalone) == idle.keys()


@pytest.mark.parametrize(("binds", "on_loopback"), [({}, 200), ({"SE_BIND_HOST": "true"}, REFUSED)])
def test_a_host_from_the_images_variable_is_not_bound_unless_asked(start_alone, binds, on_loopback):
    hub = start_alone("hub", env={"SE_HUB_HOST": "127.0.0.2", "SE_HUB_PORT": "4445"} | binds)

    assert [status_inside(hub, f"http://127.0.0.{host}:4445/readyz") for host in (2, 1)] == [200, on_loopback]


def test_what_is_mounted_where_the_images_look_is_used(start, tmp_path, write):
    identity = self_signed(tmp_path)
    write("opt/selenium/config.toml", LOGIN_TOML)
    for source, name in zip(identity, ("tls.crt", "tls.key"), strict=True):
        shutil.copy(source, write(f"opt/selenium/secrets/{name}", ""))
    mount = ["unshare", "--mount", "--map-root-user", "sh", "-c", 'mount --bind "$0" /opt && exec "$@"']
    options = {"wrapper": [*mount, str(tmp_path / "opt")], "tls": ssl.create_default_context(cafile=identity.cert_file)}

    hub = start("hub", env={"SE_ENABLE_TLS": "true", "PATH": os.environ["PATH"]}, **options)

    assert needs_the_password(hub)


@pytest.mark.parametrize(
    ("generates", "capacity", "idle"), [("true", 5, set()), ("false", 3, {"SE_NODE_MAX_SESSIONS"})]
)
def test_a_mounted_file_may_stand_for_the_generated_one(start, any_hub, write, generates, capacity, idle):
    file = write("config.toml", f'[node]\nmax-sessions = 3\nhub = "{any_hub.url}"')
    env = {"CONFIG_FILE": file, "GENERATE_CONFIG": generates, "SE_NODE_MAX_SESSIONS": "5"}

    node = start("node", env=env | {"SE_HUB_HOST": "127.0.0.1", "SE_HUB_PORT": str(any_hub.port)})

    assert any_hub.wait_for_requests(REGISTER)[0].json["max_sessions"] == capacity
    assert ignored(node) == idle


def test_a_mounted_file_may_be_json_and_must_be_there(start, refusal, tmp_path, write):
    file = write("config.json", json.dumps({"server": {"external-url": "http://mounted.test"}}))

    hub = start("hub", env={"CONFIG_FILE": file, "GENERATE_CONFIG": "false"})

    assert public_url(hub).startswith("http://mounted.test")
    assert "absent.toml" in refusal("node", env={"CONFIG_FILE": f"{tmp_path}/absent.toml", "GENERATE_CONFIG": "false"})
