"""The tests on the README's first screen run as printed, against standalone with no flag that changes its address."""

import re
import subprocess
import sys

import pytest

from harness import ROOT
from harness.private_network import PRIVATE_NETWORK, inside
from harness.real_clients import RUN_SECONDS


@pytest.mark.slow
@pytest.mark.xdist_group("real-browsers")
def test_the_selenium_and_the_playwright_example(start_standalone, machine):
    first_screen = (ROOT / "README.md").read_text().partition("\n## ")[0]
    examples = re.findall(r"^```python\n(.*?)^```", first_screen, re.DOTALL | re.MULTILINE)
    assert [re.search(r"^from (\w+)", example, re.MULTILINE)[1] for example in examples] == ["selenium", "playwright"]
    machine.use_real_programs()
    router = start_standalone("-session-attempt-timeout", "2m", listen=None, wrapper=PRIVATE_NETWORK)

    for example in examples:
        command = [*inside(router), sys.executable, "-c", example]
        result = subprocess.run(command, capture_output=True, text=True, timeout=RUN_SECONDS)
        assert (result.returncode, result.stdout) == (0, "It works\n"), result.stderr

    machine.wait_until_tidy()
