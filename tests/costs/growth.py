"""Measures what one input costs, and judges whether that grows faster than the input."""

import time
from dataclasses import dataclass
from pathlib import Path

from harness import Router
from harness.resources import MIB, resident_memory

from .lab import Lab
from .series import Series

ROUNDS = 3
# A round of this many seconds needs no repeat.
LONG_ENOUGH = 1.0
# Ten times the input may cost this many times as much. Caches and sorting add a little, and a square would give 100.
FACTOR = 20
# Below these, the router's timers and its allocator's steps hide the request.
NOISE_SECONDS = 0.002
NOISE_BYTES = 8 * MIB


@dataclass(frozen=True)
class Cost:
    seconds: float
    memory: int


@dataclass
class Growth:
    series: Series
    # For each of its sizes.
    costs: list[Cost]

    @property
    def faults(self) -> list[str]:
        found = []
        for size, one, ten in zip(self.series.sizes[1::2], self.costs[::2], self.costs[1::2], strict=True):
            if ten.seconds > FACTOR * one.seconds + NOISE_SECONDS:
                found.append(f"time grows faster than the input, up to {size:,}")
            if ten.memory > FACTOR * one.memory + NOISE_BYTES:
                found.append(f"memory grows faster than the input, up to {size:,}")
        return found


def cpu_time(router: Router) -> float:
    """By the clock that `clock_getcpuclockid` names, as /proc counts only in ticks of 10 ms."""
    return time.clock_gettime(~router.process.pid << 3 | 2)


def measure(series: Series, size: int, lab: Lab) -> Cost:
    """The least time of a few rounds, and what the first adds to the resident set at its peak."""
    rig, send = series.prepare(size, lab)
    # This sets the peak back to the present.
    Path(f"/proc/{rig.router.process.pid}/clear_refs").write_text("5")
    resident, times, peaks = resident_memory(rig.router), [], []
    for number in range(ROUNDS):
        began = cpu_time(rig.router)
        outcome = send(number)
        times.append(cpu_time(rig.router) - began)
        peaks.append(rig.router.peak_memory())
        assert outcome == series.outcome, f"{size:,} {series.unit} gave {outcome}, and not {series.outcome}"
        if times[-1] > LONG_ENOUGH:
            break
    return Cost(min(times), max(0, peaks[0] - resident))
