"""Every flag that the release's -help offers is still offered, with its default, and still runs."""

import json
import re

import pytest

from harness import BINARY, config, pool, run_gridlane
from harness.releases import shape

COMMANDS = ["", "standalone", "capacity", "ping"]


def help_text(binary, command):
    result = run_gridlane(*command.split(), "-help", binary=binary)
    assert result.returncode == 0, result.stderr
    return result.stdout


def offered(binary, command):
    """Each flag, with what -help says of it."""
    parts = re.split(r"^ {2,6}(?:-\w, )?-(-[\w-]+)", help_text(binary, command), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def promises(binary, command):
    found = set()
    for flag, text in offered(binary, command).items():
        found.add((flag, "takes a value" if text.startswith(" <") else "stands alone"))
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
    own = [f"-config={tmp_path}/fleet.json", "-check=false", "-version=false"]
    ggrs = [*site.flags, "-guests-allowed", "-guests-quota=alice", "-root-token=root", "-timeout=1m", "-verbose"]
    assert_uses_every_flag(released, "", serving_flags, own, ggrs)

    for flags, caller in (own, "alice"), (ggrs, "guest"):
        router = start_router(None, *serving_flags, *flags, tls=authority.client_context())
        assert getattr(router, caller).create().status == 200
        assert router.stop() == 0
        assert run_gridlane(*serving_flags, *flags, "-check").returncode == 0
    assert re.fullmatch(r"\d+\.\d+\.\d+\S*\n", run_gridlane("-version").stdout)


def test_standalone_and_ping_run_with_every_flag(released, serving_flags, start_router, authority):
    # The release's -help offers this one too, but its standalone refuses it.
    refused = "-upgrade-socket"
    flags = [flag for flag in serving_flags if not flag.startswith(refused)]
    assert_uses_every_flag(released, "standalone", flags, [refused])
    router = start_router(None, "standalone", *flags, tls=authority.client_context())
    assert router.guest.get("/wd/hub/status").value["ready"]

    flags = [f"-listen={router.address()}", "-tls"]
    assert_uses_every_flag(released, "ping", flags)
    assert run_gridlane("ping", *flags).returncode == 0


def test_capacity_runs_with_every_flag_and_keeps_its_json(released, tmp_path):
    flags = [
        "-sessions=100",
        "-commands-per-second=2",
        "-session-length=1m",
        "-screenshot-share=2%",
        "-playwright-share=0.5",
        "-p99=1m",
        "-cores-per-replica=2",
        "-duration=1500ms",
        "-json",
        f"-html={tmp_path}/report.html",
    ]
    assert_uses_every_flag(released, "capacity", flags)

    old, new = (run_gridlane("capacity", *flags, binary=binary) for binary in (released, BINARY))

    assert new.returncode == 0, new.stderr
    assert shape(json.loads(old.stdout)) - shape(json.loads(new.stdout)) == set()
