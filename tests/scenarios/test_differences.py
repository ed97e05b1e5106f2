"""The list of allowed differences: the manual has it, and it allows no more than it says."""

from typing import Any

import pytest

from harness import ROOT
from harness.configs import Json

from .compare import Verdict
from .differences import table

STARTING = {"sessionId": "reserved"}
LINK = "/session/session-1/se/cdp"


def test_the_manuals_table_is_the_list() -> None:
    section = (ROOT / "docs/selenium-grid.md").read_text().partition("\n## Differences\n")[2].partition("\n#")[0]

    assert [line for line in section.splitlines() if line.startswith("|")] == table().splitlines()


def nested(path: str, value: Any) -> Json:
    key, _, rest = path.partition(" > ")
    return {key: nested(rest, value)} if rest else {} if value is None else {key: value}


def node(availability: str = "UP", starting: int = 0) -> Json:
    return {"status": {"A": {"availability": availability, "sessions": dict.fromkeys(range(starting), STARTING)}}}


# The path, Selenium's value (None is absent), a value of ours that is allowed and one that is not, and what else shows.
CASES: list[tuple[str, Any, Any, Any, Json]] = [
    ("answers > 1 > se:cdp", f"ws://NODE-A{LINK}", f"ws://HUB{LINK}?ticket=a.b", f"ws://NODE-B{LINK}", {}),
    ("answers > 1 > se:cdp", f"wss://HUB/lab{LINK}", f"wss://HUB/lab{LINK}?ticket=a.b", f"ws://HUB{LINK}", {}),
    ("asked > 1 > platformName", "unix", "linux", "mac", {}),
    ("queue > 1 > first", "choice 2", "choice 1", None, {}),
    ("queue > 1 > choice 1 > acme:password", "theirs", None, "ours", {}),
    ("grid > sessionCount", 1, 3, 2, node(starting=2)),
    ("events > node-restarted", {"A": "its status"}, None, {"B": "its status"}, {}),
]
NEVER_ALLOWED: list[tuple[str, Any, Any, Json]] = [
    ("ready", False, True, node("DRAINING")),
    ("ready", True, False, node()),
    ("queue > 1 > choice 1 > acme:site", "https://stage.test", None, {}),
    ("answers > 1 > acme:password", "theirs", None, {}),
    ("answers > 1 > place", "node A, kind 1", "node B, kind 1", {}),
    ("asked > node B, wish 1 #1", None, {"browserName": "chrome"}, {}),
    ("KEDA > kind 1 > sessions", 1, 0, node(starting=1)),
    ("KEDA > kind 1 > new nodes", 1, 0, {"queue": {"1": {"first": "choice 1"}}}),
    ("events > node-heartbeat", {"A": "its status"}, None, {}),
    ("asked > 1 > browserVersion", "121", None, {}),
    ("asked > 1 > browserName", "chrome", "firefox", {}),
    ("events > session-event", {"session-1": "its data"}, None, {}),
    ("settled", False, False, {}),
]


def is_allowed(path: str, theirs: Any, ours: Any, shown: Json) -> bool:
    verdict = Verdict()
    verdict.judge("a step", shown | nested(path, theirs), shown | nested(path, ours))
    assert verdict.faults or verdict.allowed
    return not verdict.faults


@pytest.mark.parametrize(("path", "theirs", "allowed", "other", "shown"), CASES)
def test_a_row_allows_only_our_value(path: str, theirs: Any, allowed: Any, other: Any, shown: Json) -> None:
    assert is_allowed(path, theirs, allowed, shown)
    assert not is_allowed(path, theirs, other, shown)


@pytest.mark.parametrize(("path", "theirs", "ours", "shown"), NEVER_ALLOWED)
def test_no_row_allows_a_fault(path: str, theirs: Any, ours: Any, shown: Json) -> None:
    assert not is_allowed(path, theirs, ours, shown)
