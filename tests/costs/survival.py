"""Sends one flood, and judges what became of the router and of its other user."""

import itertools
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from http.client import HTTPException

from harness import background, concurrently
from harness.resources import MIB

from .cap import LIMIT
from .floods import COUNT, Flood
from .lab import Lab

PAUSE = 0.02


@dataclass
class Survival:
    flood: Flood
    outcomes: Counter[str]
    seconds: float
    # The largest resident set in bytes, or None if the process is gone.
    peak: int | None
    # How long each of the other user's commands took.
    commands: list[float]
    faults: list[str]


def survive(flood: Flood, lab: Lab) -> Survival:
    rig, send = flood.prepare(lab)
    numbers, commands, faults = itertools.count(), [], []

    def send_one() -> str:
        try:
            return send(next(numbers))
        except (OSError, HTTPException, AssertionError) as error:
            return type(error).__name__

    began = time.monotonic()
    sending = background(lambda: concurrently(COUNT, send_one))
    try:
        is_last = False
        while not is_last:
            is_last, asked = sending.done(), time.monotonic()
            rig.check_bystander()
            commands.append(time.monotonic() - asked)
            time.sleep(PAUSE)
    except (OSError, HTTPException, AssertionError) as error:
        faults.append(f"the other user's command failed: {error!r:.200}")

    outcomes = Counter(sending.result())
    peak = None
    # A process that is being killed has no memory left to tell of.
    with suppress(IndexError, OSError):
        peak = rig.router.peak_memory()
    if peak is None:
        faults.append(f"the process ended with {rig.router.process.wait()}")
    elif peak > LIMIT:
        faults.append(f"it took {peak // MIB} MiB")
    if flood.outcomes[0] not in outcomes or not outcomes.keys() <= set(flood.outcomes):
        faults.append(f"the outcomes should be {' or '.join(flood.outcomes)}")
    return Survival(flood, outcomes, time.monotonic() - began, peak, commands, faults)
