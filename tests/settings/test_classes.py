"""Every flag in the help of Selenium's own jar is obeyed, named in the warning or refused, as the manual says."""

import json
import re
import subprocess
from fnmatch import fnmatch

import pytest
from outcomes import COMMANDS, ignored

from harness import ROOT, run_gridlane
from harness.browsers import START_SECONDS, installed, selenium_jar
from harness.certs import self_signed
from harness.selenium_jvm import CHEAP_START, USES_A_JVM

pytestmark = USES_A_JVM

CLASSES = OBEYED, WARNED, REFUSED = "Obeyed", "Named in one warning", "Refused"


def rows(heading, command):
    """The cells of that section's rows, if their second column names the command."""
    manual = (ROOT / "docs/selenium-settings.md").read_text()
    section = manual.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    table = [line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith("| ")]
    return [cells for cells in table if cells[1] == "all" or command in cells[1].split(", ")]


def flags_in(cell):
    return re.findall(r"`(--[\w*-]+)`", cell)


def classes_of(flag, command):
    patterns = [(name, each) for name in CLASSES for cells in rows(name, command) for each in flags_in(cells[0])]
    return [name for name, pattern in patterns if fnmatch(flag, pattern)]


def keys(command):
    """The section and option of each obeyed flag that has them."""
    pairs = [(flags_in(cells[0]), re.findall(r"`(\w+\.[\w-]+)`", cells[2])) for cells in rows(OBEYED, command)]
    return {flag: key for flags, names in pairs if flags and names for flag, key in zip(flags, names, strict=True)}


def seleniums(command, flag):
    java = [installed("java"), *CHEAP_START, "-jar", selenium_jar(), command, flag]
    return subprocess.run(java, capture_output=True, text=True, timeout=START_SECONDS).stdout


@pytest.fixture
def values(tmp_path, any_hub, write):
    """For the flags that cannot be `false`."""
    certificate, key = self_signed(tmp_path)
    numbers = "max-sessions session-timeout drain-after-session-count register-period session-request-timeout"
    return {
        **{f"--{name}": "60" for name in [*numbers.split(), "healthcheck-interval"]},
        **dict.fromkeys(["--external-url", "--grid-url", "--hub"], any_hub.url),
        **dict.fromkeys(["--publish-events", "--subscribe-events"], "tcp://127.0.0.1:0"),
        **dict.fromkeys(["--detect-drivers", "--selenium-manager", "--bind-host"], "true"),
        "--host": "127.0.0.1",
        "--port": "-1",
        "--https-certificate": certificate,
        "--https-private-key": key,
        "--config": write("empty.toml", ""),
        "--log-level": "INFO",
        "--slot-selector": "org.openqa.selenium.grid.distributor.selector.GreedySlotSelector",
        "--driver-implementation": "chrome",
        "--driver-configuration": 'stereotype={"browserName":"chrome"}',
    }


@pytest.mark.parametrize("command", COMMANDS)
def test_each_of_seleniums_flags_is_in_the_class_that_the_manual_gives_it(command, start, refusal, values):
    flags = re.findall(r"^ {4}(?:-\w, )?(--[\w-]+)", seleniums(command, "--help"), re.MULTILINE)
    classes = {flag: classes_of(flag, command) for flag in flags}
    assert len(flags) > 40
    assert {flag: names for flag, names in classes.items() if len(names) != 1} == {}
    obeyed, warned, refused = ({flag for flag in flags if classes[flag] == [name]} for name in CLASSES)
    # One would end the process, and the other take its log away.
    taken = (obeyed | warned) - {"--version", "--log"}

    process = start(command, *(word for flag in taken for word in (flag, values.get(flag, "false"))))

    assert ignored(process) == warned
    assert obeyed - set(re.findall(r"--[\w-]+", run_gridlane(command, "--help").stdout)) == set()
    for flag in refused:
        name = "--sessionqueue" if flag == "--sq" else flag
        assert re.fullmatch(rf"gridlane: {name} (cannot be used: |must be ).{{10,}}\n", refusal(command, flag, "x"))


def test_the_manuals_sections_and_options_are_seleniums():
    known, section = set(), None
    for name, option in re.findall(
        r"^\[(\w+)\]$|^(?:\[\[\w+\.)?([\w-]+)", seleniums("standalone", "--config-help"), re.M
    ):
        section = name or section
        known.add(f"{section}.{option}")

    listed = {key for command in COMMANDS for key in keys(command).values()}

    assert len(listed) > 25 and listed - known == set()


@pytest.mark.parametrize("command", COMMANDS)
def test_a_file_takes_each_obeyed_setting_under_the_manuals_name(command, start, values, write):
    sections = {"logging": {"tracing": False}}
    for flag, key in keys(command).items():
        section, option = key.split(".")
        if flag != "--log":
            sections.setdefault(section, {})[option] = values.get(flag, "false")
    file = write("all.json", json.dumps(sections))

    assert ignored(start(command, "--config", file)) == {f"logging.tracing in {file}"}


def test_a_class_is_taken_where_it_is_seleniums_default(start):
    classes = {
        "--slot-matcher": "grid.data.DefaultSlotMatcher",
        "--slot-selector": "grid.distributor.selector.DefaultSlotSelector",
        "--events-implementation": "events.local.GuavaEventBus",
        "--node-implementation": "grid.node.local.LocalNodeFactory",
    }

    standalone = start("standalone", *(f"{flag}=org.openqa.selenium.{name}" for flag, name in classes.items()))

    assert ignored(standalone) == set()
