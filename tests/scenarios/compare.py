"""Records a scenario on Selenium's hub, and replays it on ours."""

import io
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from harness import DEADLINE
from harness.configs import Json
from harness.event_bus import SECRET, Bus
from harness.hub import Hub, bus_flags, reserved_addresses
from harness.selenium_jvm import SeleniumServer

from .differences import ABSENT, Found, allowing
from .plan import Plan, Settings
from .stage import A_DAY, Stage, Step
from .steps import draw
from .tour import tour

GREEDY = "org.openqa.selenium.grid.distributor.selector.GreedySlotSelector"
# These follow the number of cores by default. With too few, a slow start or a create that waits holds up the rest.
FOR_JAVA = ["--newsession-threadpool-size", "64", "--sessionqueue-batch-size", "64"]
MOST_RACES = 2
LAST = Step("events", ())

Recording = list[tuple[Step, Json]]


class Address(NamedTuple):
    url: str
    bus: Bus


def _flags(settings: Settings) -> list[str]:
    flags = ["--healthcheck-interval", str(A_DAY), "--session-request-timeout", "3600"]
    flags += ["--reject-unsupported-caps", str(settings.rejects_unsupported).lower()]
    return flags + (["--slot-selector", GREEDY] if settings.is_greedy else [])


@contextmanager
def seleniums_hub(parent: Path, settings: Settings) -> Iterator[Address]:
    with ExitStack() as stack:
        bus = stack.enter_context(reserved_addresses())["bus"]
        flags = [*_flags(settings), *FOR_JAVA, *bus_flags(bus), "--registration-secret", SECRET]
        hub = stack.enter_context(closing(SeleniumServer(parent, "hub", *flags)))
        hub.wait_for_log("Started Selenium Hub")
        yield Address(hub.url, bus)


@contextmanager
def our_hub(parent: Path, settings: Settings) -> Iterator[Address]:
    """Its log is left in a folder of `parent`."""
    directory = Path(tempfile.mkdtemp(prefix="gridlane-", dir=parent))
    hub = Hub(directory, None, *_flags(settings))
    try:
        yield Address(hub.url, hub.bus)
    finally:
        (directory / "output.log").write_text(hub.log_text)
        with redirect_stdout(io.StringIO()):
            hub.close()


def record(plan: Plan, hub: Address) -> Recording:
    """It ends early at a step that the hub did not get over, which is then a difference."""
    recording = []
    with closing(Stage(plan, *hub, DEADLINE)) as stage:
        for step in draw(stage):
            recording.append((step, seen := stage.take(step)))
            if not seen["settled"]:
                break
        return [*recording, (LAST, stage.events())]


def differences(theirs: Any, ours: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any, Any]]:
    """Of replies whose statuses differ, only that."""
    if isinstance(theirs, list) and isinstance(ours, list) and len(theirs) == len(ours):
        theirs, ours = ({str(index): member for index, member in enumerate(each)} for each in (theirs, ours))
    if not (isinstance(theirs, dict) and isinstance(ours, dict)):
        if (type(theirs), theirs) != (type(ours), ours):
            yield path, theirs, ours
    elif isinstance(theirs.get("status"), int) and theirs["status"] != ours.get("status"):
        yield (*path, "status"), theirs["status"], ours.get("status")
    else:
        for key in theirs | ours:
            yield from differences(theirs.get(key, ABSENT), ours.get(key, ABSENT), (*path, key))


@dataclass
class Verdict:
    """`allowed` counts differences by their row in the manual. `faults` are the others."""

    steps: int = 0
    races: int = 0
    allowed: Counter[str] = field(default_factory=Counter)
    faults: list[Found] = field(default_factory=list)

    def judge(self, where: str, theirs: Json, ours: Json) -> None:
        self.steps += 1
        if theirs.get("settled") is False:
            self.faults.append(Found(where, ("settled",), False, ours["settled"], theirs))
        for path, their_value, our_value in differences(theirs, ours):
            found = Found(where, path, their_value, our_value, theirs)
            if row := allowing(found):
                self.allowed[row.topic] += 1
            else:
                self.faults.append(found)


def replay(plan: Plan, recording: Recording, hub: Address, patience: float = DEADLINE) -> Verdict:
    """It ends at the first step with a fault, as the rest would follow from that."""
    verdict = Verdict()
    with closing(Stage(plan, *hub, patience)) as stage:
        for number, (step, theirs) in enumerate(recording, 1):
            verdict.judge(f"step {number}, {step}", theirs, stage.events() if step == LAST else stage.take(step))
            if verdict.faults:
                break
    return verdict


def compare(plan: Plan, theirs: Address, parent: Path) -> tuple[Recording, Verdict]:
    """Selenium's hub handles events on several threads, so a recording that it does not repeat is made again.

    Our hub gets no second try at a recording.
    """
    for races in range(MOST_RACES + 1):
        recording = record(plan, theirs)
        with our_hub(parent, plan.settings) as ours:
            verdict = replay(plan, recording, ours)
        verdict.races = races
        if not verdict.faults or not replay(plan, recording[: verdict.steps], theirs).faults:
            break
    return recording, verdict


def compare_tours(theirs: Address, ours: Address) -> Verdict:
    verdict, our_replies = Verdict(), tour(*ours)
    for name, reply in tour(*theirs).items():
        verdict.judge(name, reply, our_replies[name])
    return verdict
