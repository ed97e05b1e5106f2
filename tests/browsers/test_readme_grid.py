"""The README's commands for a grid run as printed, and its two tests then pass through the hub."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from harness import BINARY, DEADLINE, ROOT, eventually
from harness.browsers import installed
from harness.private_network import PRIVATE_NETWORK
from harness.real_clients import RUN_SECONDS
from harness.router import environment

README = (ROOT / "README.md").read_text()


def blocks(language, text):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


@pytest.fixture
def checkout(tmp_path):
    """What `scripts/serve` leaves, and a build that gives the binary under test."""
    for folder in ".cache", "scripts":
        (tmp_path / folder).mkdir()
    (tmp_path / ".cache/venv").symlink_to(sys.prefix)
    build = tmp_path / "scripts/build"
    build.write_text(f"#!/bin/sh\nmkdir -p target/release && ln -s '{BINARY}' target/release/gridlane\n")
    build.chmod(0o755)
    return tmp_path


@pytest.mark.slow
@pytest.mark.xdist_group("real-browsers")
def test_both_examples_run_on_the_grid(checkout, machine, cleanup):
    commands = blocks("sh", README.partition("\n## Make a grid\n")[2])[0]
    examples = blocks("python", README.partition("\n## ")[0])
    assert len(examples) == 2
    # Without the tests' own additions, so that it is the commands that bring Playwright.
    env = environment(machine.env | {"PATH": "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"})
    log = checkout / "output"
    with log.open("w") as output:
        command = [*PRIVATE_NETWORK, "bash", "-e", "-c", commands]
        shell = subprocess.Popen(command, cwd=checkout, env=env, stdout=output, stderr=output, process_group=0)

    @cleanup.callback
    def stop():
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
        shell.wait(DEADLINE)
        print(log.read_text()[-5000:])

    eventually(lambda: "msg=registered" in log.read_text() or shell.poll() is not None, "the node", RUN_SECONDS)
    assert shell.poll() is None
    inside = [installed("nsenter"), f"--target={shell.pid}", "--user", "--net", "--preserve-credentials"]

    for example in examples:
        command = [*inside, sys.executable, "-c", example]
        result = subprocess.run(command, capture_output=True, text=True, timeout=RUN_SECONDS)
        assert (result.returncode, result.stdout) == (0, "It works\n"), result.stderr

    machine.wait_until_tidy()
