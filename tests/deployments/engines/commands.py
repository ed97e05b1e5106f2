"""Running programs, and the commands that the manual prints."""

import os
import re
import subprocess
from pathlib import Path

from harness import ROOT

assert "DEPLOYMENTS_CACHE" in os.environ, "run these tests with scripts/test-deployments"
CACHE = Path(os.environ["DEPLOYMENTS_CACHE"])
TOOLS = CACHE / "tools/bin"
# For containers and pods, which start slowly on a busy machine.
PATIENCE = 300.0


def attempt(*command: str | Path, cwd: Path = ROOT, stdin: str = "") -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, cwd=cwd, input=stdin, capture_output=True, text=True)


def run(*command: str | Path, cwd: Path = ROOT, stdin: str = "") -> str:
    result = attempt(*command, cwd=cwd, stdin=stdin)
    assert result.returncode == 0, f"{command}\n{result.stdout[-4000:]}\n{result.stderr[-4000:]}"
    return result.stdout.strip()


def shell(script: str, cwd: Path = ROOT) -> str:
    return run("bash", "-euo", "pipefail", "-c", script, cwd=cwd)


def printed(words: str) -> str:
    """The one shell block of the manual that has these words."""
    blocks = re.findall(r"^```sh\n(.*?)^```", (ROOT / "docs/deployment.md").read_text(), re.DOTALL | re.MULTILINE)
    [block] = [block for block in blocks if words in block]
    return str(block)
