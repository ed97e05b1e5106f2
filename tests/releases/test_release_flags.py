"""Every flag that the release's -help offers is still offered, with its default, and still runs."""

import json
import re
from contextlib import closing

import pytest

from harness import BINARY, Client, Router, basic, config, eventually, password, pool, run_gridlane, user
from harness.event_bus import SECRET as BUS_SECRET
from harness.event_bus import Node
from harness.hub import ANY_BUS, bus_flags, reserved_addresses
from harness.registration import SECRET_REF, listed, open_config, wait_for_pools
from harness.releases import shape

COMMANDS = ["", "standalone", "hub", "node", "capacity", "ping"]
# Each flag of Selenium's that the release's hub obeys, with its place in the TOML.
SELENIUMS_SETTINGS = {
    **{name: f"server.{name}" for name in ("port", "host", "bind-host", "external-url", "registration-secret")},
    **{name: f"server.{name}" for name in ("https-certificate", "https-private-key", "allow-cors")},
    **{name: f"router.{name}" for name in ("username", "password", "disable-ui")},
    **{name: f"distributor.{name}" for name in ("healthcheck-interval", "reject-unsupported-caps")},
    "sub-path": "network.sub-path",
    "publish-events": "events.publish",
    "subscribe-events": "events.subscribe",
    "session-request-timeout": "sessionqueue.session-request-timeout",
    "log": "logging.log-file",
    "structured-logs": "logging.structured-logs",
}


def as_flags(settings, _directory):
    return [word for name, value in settings.items() for word in (f"--{name}", json.dumps(value).strip('"'))]


def as_toml(settings, directory):
    lines = [f"{SELENIUMS_SETTINGS[name]} = {json.dumps(value)}\n" for name, value in settings.items()]
    (directory / "hub.toml").write_text("".join(lines))
    return ["--config", directory / "hub.toml"]


def help_text(binary, command):
    result = run_gridlane(*command.split(), "-help", binary=binary)
    assert result.returncode == 0, result.stderr
    return result.stdout


def offered(binary, command):
    """Each flag, with what -help says of it."""
    parts = re.split(r"^ {2,6}(?:-\w, )?-(-[\w-]+)", help_text(binary, command), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def promises(binary, command):
    found = set(re.findall(r"^  (-\w), -(-[\w-]+)", help_text(binary, command), flags=re.MULTILINE))
    for flag, text in offered(binary, command).items():
        found.add((flag, "takes a value" if text.startswith(" <") else "stands alone"))
        found |= {(flag, "may take a value")} if text.startswith(("[=", " [<")) else set()
        found |= {(flag, f"defaults to {value}") for value in re.findall(r"\[default: ([^],]+)", text)}
        for values in re.findall(r"\[possible values: ([^]]+)", text):
            found |= {(flag, f"may be {value}") for value in values.split(", ")}
    return found


def assert_uses_every_flag(released, command, *flag_lists):
    used = {str(flag).partition("=")[0] for flags in flag_lists for flag in flags}
    assert set(offered(released, command)) - used == {"-help"}


def test_these_are_the_commands_of_the_release(released):
    commands = help_text(released, "").partition("Commands:")[2].partition("Options:")[0]
    assert re.findall(r"^  (\w+)", commands, re.MULTILINE) == [*COMMANDS[1:], "help"]


@pytest.mark.parametrize("command", COMMANDS)
def test_each_flag_keeps_its_form_default_and_values(released, command):
    assert promises(released, command) - promises(BINARY, command) == set()


@pytest.fixture
def serving_flags(authority, socket_directory):
    cert_file, key_file = authority.issue()
    (socket_directory / "salt").write_text("salt-value")
    return [
        "-listen=127.0.0.1:0",
        "-metrics-listen=127.0.0.1:0",
        "-reload-on-sighup=false",
        "-graceful-period=1.5s",
        "-session-attempt-timeout=1m30s",
        "-proxy-timeout=1h",
        "-log-format=json",
        "-log-level=info,gridlane::request=off",
        "-data-path=lean",
        "-threads=2",
        "-route-token-length=32",
        f"-route-salt=file:{socket_directory}/salt",
        f"-tls-cert={cert_file}",
        f"-tls-key={key_file}",
        "-upgrade=false",
        f"-upgrade-socket={socket_directory}/upgrade",
        "-upgrade-period=500ms",
    ]


def test_a_router_runs_with_every_flag(released, serving_flags, start_router, backend, site, hub, authority, tmp_path):
    (tmp_path / "fleet.json").write_text(json.dumps(config(pool("a", backend))))
    own = [f"-config={tmp_path}/fleet.json", "-check=false", "-version=false", "-proxy-from-env=false"]
    ggrs = [*site.flags, "-guests-allowed", "-guests-quota=alice", "-root-token=root", "-timeout=1m", "-verbose"]
    assert_uses_every_flag(released, "", serving_flags, own, ggrs)

    for flags, caller in (own, "alice"), (ggrs, "guest"):
        router = start_router(None, *serving_flags, *flags, tls=authority.client_context(), data_path=None)
        assert getattr(router, caller).create().status == 200
        assert router.stop() == 0
        assert run_gridlane(*serving_flags, *flags, "-check").returncode == 0
    assert re.fullmatch(r"\d+\.\d+\.\d+\S*\n", run_gridlane("-version").stdout)


def test_standalone_and_ping_run_with_every_flag(released, serving_flags, start_router, authority):
    # The release's -help offers this one too, but its standalone refuses it.
    refused = "-upgrade-socket"
    flags = [flag for flag in serving_flags if not flag.startswith(refused)] + ["-max-sessions=2"]
    assert_uses_every_flag(released, "standalone", flags, [refused])
    router = start_router(None, "standalone", *flags, tls=authority.client_context(), data_path=None)
    assert router.guest.get("/wd/hub/status").value["ready"]

    flags = [f"-listen={router.address()}", "-tls"]
    assert_uses_every_flag(released, "ping", flags)
    assert run_gridlane("ping", *flags).returncode == 0


def test_a_hub_runs_with_each_of_our_flags(released, serving_flags, start_router, authority, tmp_path):
    (tmp_path / "hub.json").write_text(json.dumps({"version": 1, "users": [user("alice")]}))
    flags = [*serving_flags, f"-config={tmp_path}/hub.json", "-check=false", "-version=false", "-proxy-from-env=false"]
    assert_uses_every_flag(released, "hub", flags, [f"-{name}" for name in SELENIUMS_SETTINGS])

    hub = start_router(None, "hub", *flags, *bus_flags(ANY_BUS), tls=authority.client_context(), data_path=None)

    assert hub.alice.get("/status").value["nodes"] == []
    assert hub.stop() == 0


@pytest.mark.parametrize("form", [as_flags, as_toml])
def test_a_hub_obeys_each_of_seleniums_settings(form, cleanup, authority, tmp_path):
    cert_file, key_file = authority.issue()
    address = cleanup.enter_context(reserved_addresses())
    port, log = int(address["listen"].rpartition(":")[2]), tmp_path / "hub.log"
    settings = {
        "port": port,
        "host": "127.0.0.1",
        "bind-host": True,
        "external-url": "https://grid.test",
        "sub-path": "/selenium",
        "publish-events": f"tcp://{address['bus'].publish}",
        "subscribe-events": f"tcp://{address['bus'].subscribe}",
        "registration-secret": BUS_SECRET,
        "session-request-timeout": 200,
        "reject-unsupported-caps": True,
        "healthcheck-interval": 60,
        "username": "carol",
        "password": password("carol"),
        "https-certificate": str(cert_file),
        "https-private-key": str(key_file),
        "allow-cors": True,
        "disable-ui": True,
        "log": str(log),
        "structured-logs": True,
    }
    assert settings.keys() == SELENIUMS_SETTINGS.keys()
    unset = {"listen": None, "metrics_listen": None, "log_format": None}
    cleanup.enter_context(closing(Router(tmp_path, None, "hub", *form(settings, tmp_path), **unset)))

    cleanup.enter_context(closing(Node(address["bus"]))).join()

    guest = Client(f"https://127.0.0.1:{port}/selenium", tls=authority.client_context())
    carol = guest.with_headers(basic("carol", password("carol")))
    assert guest.create().status == 401
    assert carol.create().value["capabilities"]["se:cdp"].startswith("wss://grid.test/")
    assert carol.create({"browserName": "lynx"}).error == (500, "session not created")
    assert "Access-Control-Allow-Origin" in carol.get("/status", {"Origin": "https://ui.test"}).headers
    assert carol.get("/ui/").status == 404
    eventually(lambda: '"session created"' in log.read_text(), "the log to reach its file")
    assert "msg" in json.loads(log.read_text().splitlines()[0])


def test_a_node_runs_with_every_flag(released, serving_flags, start_router, backend, machine):
    router = start_router(open_config())
    # The release's -help offers these too, but its node refuses them.
    refused = "-tls-cert", "-tls-key", "-upgrade-socket", "-metrics-listen"
    flags = [flag for flag in serving_flags if not flag.startswith(refused)]
    flags += [f"-join={router.url}", f"-secret={SECRET_REF}", "-max-sessions=3"]
    sidecars = [f"-backend={backend.url}", f"-advertise={backend.url}"]
    assert_uses_every_flag(released, "node", flags, sidecars, refused)

    node = start_router(None, "node", *flags, env=machine.env, metrics_listen=None, data_path=None)
    start_router(None, "node", *flags, *sidecars, metrics_listen=None, data_path=None, wait=False)

    wait_for_pools(router, node.address(), f"{backend.host}:{backend.port}")
    assert [each["max_sessions"] for each in listed(router).values()] == [3, 3]
    assert node.stop() == 0


def test_capacity_runs_with_every_flag_and_keeps_its_json(released, tmp_path):
    flags = [
        "-sessions=100",
        "-commands-per-second=2",
        "-session-length=1m",
        "-screenshot-share=2%",
        "-playwright-share=0.5",
        "-p99=1m",
        "-cores-per-replica=2",
        "-data-path=standard",
        "-duration=1500ms",
        "-json",
        f"-html={tmp_path}/report.html",
    ]
    assert_uses_every_flag(released, "capacity", flags)

    old, new = (run_gridlane("capacity", *flags, binary=binary) for binary in (released, BINARY))

    assert new.returncode == 0, new.stderr
    assert shape(json.loads(old.stdout)) - shape(json.loads(new.stdout)) == set()
