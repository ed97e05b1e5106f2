"""Compares the router with Selenwright itself, on creates and upgrades that nobody chose.

GENERATED_CASES sets their number, and GENERATED_SEED the seed of the first fleet. Each further fleet has the next seed,
so the seed that a failure prints repeats its fleet. Add `-s` to see the counts of a run that passes.
"""

import os
import time
from collections import Counter, defaultdict
from contextlib import closing

import pytest
from comparison import Leak, RunningFleet
from generator import Generator

from harness.selenwright_process import BINARY

CASES = int(os.environ.get("GENERATED_CASES") or (10_000 if BINARY else 200))
SEED = int(os.environ.get("GENERATED_SEED") or 1)
CASES_A_FLEET = 25
EXAMPLES = 5

# The kinds of difference that are meant, each with its reason.
ALLOWED = {
    "refused for a bad option in a later entry": (
        "Asked directly, Selenwright takes an earlier entry, which the catalog lacks, and never checks this one."
    ),
    "refused an alias of two listed browsers": "A pool is asked only for the first, and itself takes no alias.",
}


def run_fleet(seed, count, directory, faults):
    generator = Generator(seed)
    with closing(RunningFleet(generator.fleet, directory)) as running:
        for number in range(count):
            case = generator.case()
            example = f"seed {seed}, case {number}: {case}\n{generator.fleet}"
            try:
                for kind, details in running.faults(case):
                    faults[kind].append(f"{example}\n=> {details}")
            except Leak as leak:
                kind, details = leak.args
                faults[kind].append(f"{example}\n=> {details}")
                break
        return running.counts


def report(faults):
    """The shortest examples of each kind."""
    return "\n\n".join(
        "\n\n".join([f"==== {kind}: {len(examples)}", *sorted(examples, key=len)[:EXAMPLES]])
        for kind, examples in faults.items()
    )


@pytest.mark.slow
@pytest.mark.timeout(180 + CASES)
def test_what_was_matched_starts_and_nothing_is_left(tmp_path):
    began, counts, faults = time.monotonic(), Counter(), defaultdict(list)
    for seed, first in enumerate(range(0, CASES, CASES_A_FLEET), SEED):
        counts.update(run_fleet(seed, min(CASES_A_FLEET, CASES - first), tmp_path / str(seed), faults))

    allowed = {kind: len(faults.pop(kind, [])) for kind in ALLOWED}
    print(f"{dict(counts)}, allowed differences {allowed}, {time.monotonic() - began:.0f} s")
    if faults:
        pytest.fail(report(faults), pytrace=False)
    # A generator whose cases are nearly all refused would prove little.
    assert CASES < 200 or min(counts["accepted directly"], counts["accepted through the router"]) > CASES / 5
