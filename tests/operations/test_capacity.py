"""`gridlane capacity`: what a very short run reports, and that it leaves nothing behind."""

import json
import os
import re
import signal
import subprocess
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import pytest

from harness.router import BINARY, environment, run_gridlane
from harness.wait import DEADLINE, background, eventually

# No machine misses this budget, so nothing here depends on speed.
SHORT_RUN = ["capacity", "-duration", "1500ms", "-p99", "1m"]


def processes_in(directory: Path) -> list[str]:
    """The router works in a directory of its own under TMPDIR."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (process / "cwd").readlink().is_relative_to(directory):
                found.append(process.name)
    return found


def test_the_table_and_the_html_report_describe_the_run(tmp_path):
    page = tmp_path / "report.html"
    result = run_gridlane(*SHORT_RUN, "-sessions", "100", "-screenshot-share", "2%", "-html", page)

    assert result.returncode == 0, result.stderr
    assert "Step 12 of 12" in result.stderr
    html = page.read_text()
    for text in ["One core holds", "Replicas", "Cores", "Memory", "Descriptors", "Bandwidth", "2.0% of commands"]:
        assert text in result.stdout
        assert text in html
    assert "was the limit" in result.stdout
    chart = ElementTree.fromstring(html[html.index("<svg") : html.index("</svg>")] + "</svg>")
    curves = {line.get("class"): line.get("points").split() for line in chart.iter("polyline")}
    assert {name: len(points) for name, points in curves.items()} == {"p50": 12, "p99": 12}
    assert "NaN" not in html


def test_the_json_plan_carries_the_workload_with_one_replica_down(tmp_path):
    workload = ["-sessions", "100000", "-commands-per-second", "2", "-session-length", "2s", "-playwright-share", "0.5"]
    # An unoptimised build works for over ten seconds on it, and shares the machine with other tests.
    result = run_gridlane(*SHORT_RUN, *workload, "-json", env={"TMPDIR": str(tmp_path)}, timeout=5 * DEADLINE)

    assert result.returncode == 0, result.stderr
    report = json.loads(result.stdout)
    plan, replica = report["plan"], report["plan"]["each_replica"]
    assert report["workload"]["requests_per_second"] == 250_000
    assert (plan["replicas"] - 1) * replica["sessions"] >= 100_000
    assert plan["total_cores"] == plan["replicas"] * replica["cores"]
    assert replica["requests_per_second"] <= replica["cores"] * report["one_core"]["requests_per_second"]
    assert replica["descriptors"] >= 1.5 * replica["sessions"]
    assert min(replica["busy_cores"], replica["memory_bytes"], replica["bits_per_second"]) > 0
    assert all(step["p50_ms"] <= step["p99_ms"] for step in report["measured"]["steps"])
    assert processes_in(tmp_path) == []
    assert list(tmp_path.iterdir()) == []
    assert '"data_path": "standard"' in json.dumps(report)


def test_the_lean_path_is_measured_and_named_in_the_report(tmp_path):
    page, routers = tmp_path / "report.html", set()
    flags = "-sessions", "1", "-data-path", "lean", "-html", page
    run = background(lambda: run_gridlane(*SHORT_RUN, *flags, env={"TMPDIR": str(tmp_path)}))

    def has_ended():
        for process in processes_in(tmp_path):
            with suppress(OSError):
                routers.add(Path(f"/proc/{process}/cmdline").read_text())
        return run.done()

    eventually(has_ended, "the run to end")
    result = run.result()

    assert result.returncode == 0, result.stderr
    assert any("-data-path\0lean" in command for command in routers)
    assert re.search(r"Data path +lean\b", result.stdout)
    assert re.search(r"\blean\b", page.read_text())


def test_it_says_when_the_generator_shared_the_routers_core():
    core = str(min(os.sched_getaffinity(0)))
    command = ["taskset", "--cpu-list", core, BINARY, *SHORT_RUN, "-sessions", "1"]
    result = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=DEADLINE)

    assert "The load generator was the limit, not the router" in result.stdout, result.stderr


def test_a_budget_that_nothing_meets_gives_no_plan():
    result = run_gridlane("capacity", "-duration", "1s", "-sessions", "1", "-p99", "1ns")

    assert (result.returncode, result.stdout) == (1, "")
    assert "missed the p99 budget" in result.stderr


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_leaves_no_router_and_no_files(tmp_path, cleanup, ending):
    env = environment({"TMPDIR": str(tmp_path)})
    # A shell's background jobs, which these tests may be, inherit an ignored SIGINT.
    command = ["env", "--default-signal=INT", BINARY, "capacity"]
    run = cleanup.enter_context(subprocess.Popen(command, env=env, stderr=subprocess.DEVNULL))
    cleanup.callback(run.kill)
    eventually(lambda: any(b"http request" in log.read_bytes() for log in tmp_path.glob("*/output.log")), "traffic")
    assert processes_in(tmp_path)

    run.send_signal(ending)

    eventually(lambda: not processes_in(tmp_path) and not list(tmp_path.iterdir()), "the clean-up")


@pytest.mark.parametrize(
    ("flag", "value"),
    [("sessions", "0"), ("screenshot-share", "5"), ("commands-per-second", "NaN"), ("session-length", "0s")],
)
def test_an_impossible_workload_is_refused_by_flag(flag, value):
    result = run_gridlane("capacity", f"-{flag}", value)

    assert result.returncode == 2
    assert flag in result.stderr
