"""The command line: Go's syntax, the defaults, and the flags that exit at once."""

import json
import os
import re
from pathlib import Path

import pytest

from harness import config, pool, run_gridlane
from harness.private_network import PRIVATE_NETWORK, REFUSED, status_inside


@pytest.fixture
def config_file(tmp_path, backend):
    path = tmp_path / "router.json"
    path.write_text(json.dumps(config(pool("a", backend))))
    return path


@pytest.mark.parametrize("flag", ["-version", "--version", "-version=true"])
def test_version_is_printed_without_a_config(flag, tmp_path):
    result = run_gridlane(flag, cwd=tmp_path)
    assert result.returncode == 0
    assert re.fullmatch(r"\d+\.\d+\.\d+\n", result.stdout)


def test_help_names_every_flag():
    result = run_gridlane("-help")
    assert result.returncode == 0
    flags = "listen metrics-listen config reload-on-sighup graceful-period session-attempt-timeout proxy-timeout"
    for flag in [*flags.split(), "log-format", "version", "threads", "check", "route-token-length"]:
        assert f"-{flag}" in result.stdout + result.stderr


@pytest.mark.parametrize("spelling", ["-config {}", "--config {}", "-config={}", "--config={}"])
def test_a_flag_takes_one_dash_or_two_and_either_separator(spelling, config_file):
    result = run_gridlane("-check", *(word.format(config_file) for word in spelling.split()))
    assert result.returncode == 0, result.stderr


def test_the_last_of_a_repeated_flag_wins(config_file):
    assert run_gridlane("-check", "-config", "missing.json", "-config", config_file).returncode == 0


def test_a_boolean_takes_false(start_router, backend):
    router = start_router(config(pool("a", backend)), "-check=false", "--version=false", "-reload-on-sighup")
    assert router.guest.get("/ping").status == 200


@pytest.mark.parametrize("duration", ["1m30s", "1.5h", "500ms", "2h45m10.5s", "1500000us", "1500000µs"])
def test_durations_are_go_durations(duration, config_file):
    flags = [f"-{flag}={duration}" for flag in ("graceful-period", "session-attempt-timeout", "proxy-timeout")]
    result = run_gridlane("-check", "-config", config_file, *flags)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize(
    "flag",
    [
        "-no-such-flag",
        "-proxy-timeout=30",
        "-proxy-timeout=1d",
        "-graceful-period=soon",
        "-session-attempt-timeout=-1s",
        "-log-format=xml",
        "-threads=many",
        "-route-token-length=20",
        "-reload-on-sighup=maybe",
        "-listen",
    ],
)
def test_a_bad_flag_exits_2_and_is_named(flag, config_file):
    result = run_gridlane("-check", "-config", config_file, flag)
    assert result.returncode == 2
    assert flag.partition("=")[0] in result.stderr


def test_check_prints_a_summary_and_contacts_no_pool(config_file, backend):
    result = run_gridlane("-check", cwd=config_file.parent)
    assert result.returncode == 0, result.stderr
    assert "2 users" in result.stdout
    assert "1 pool" in result.stdout
    assert backend.requests() == []


@pytest.mark.parametrize("flags", [["-check"], ["-listen", "127.0.0.1:0"]])
def test_a_missing_config_exits_1_and_is_named(flags, tmp_path):
    result = run_gridlane(*flags, cwd=tmp_path)
    assert result.returncode == 1
    assert "router.json" in result.stderr


@pytest.mark.parametrize("flag", ["-listen", "-metrics-listen"])
def test_a_port_in_use_exits_1_and_is_named(flag, config_file, backend):
    taken = f"127.0.0.1:{backend.port}"
    result = run_gridlane("-config", config_file, "-listen", "127.0.0.1:0", flag, taken)
    assert result.returncode == 1
    assert taken in result.stderr


def test_the_default_is_port_4444_on_ipv4_and_ipv6_with_text_logs(start_router, backend):
    defaults = {"listen": None, "metrics_listen": None, "log_format": None}
    router = start_router(config(pool("a", backend)), wrapper=PRIVATE_NETWORK, **defaults)
    for host in ("127.0.0.1", "127.0.0.2", "[::1]"):
        assert status_inside(router, f"http://{host}:4444/ping") == 200
    assert status_inside(router, "http://127.0.0.1:9090/metrics") == REFUSED
    assert router.lines[0].startswith("time=")


def test_threads_sets_the_number_of_workers(start_router, backend):
    def thread_count(*flags, **options):
        router = start_router(config(pool("a", backend)), *flags, **options)
        assert router.guest.get("/ping").status == 200
        return len(list(Path(f"/proc/{router.process.pid}/task").iterdir()))

    one_core = ["taskset", "--cpu-list", str(min(os.sched_getaffinity(0)))]
    # Start-up work has threads of its own for a moment, hence the slack.
    assert thread_count("-threads", "16") >= thread_count("-threads", "1") + 12
    assert thread_count("-threads", "16", wrapper=one_core) >= thread_count(wrapper=one_core) + 12
