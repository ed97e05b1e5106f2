"""The tour and a few scenarios, on one JVM. `scripts/compare-hubs` plays many more."""

from collections.abc import Iterator
from pathlib import Path

import pytest

from harness.selenium_jvm import USES_A_JVM

from .compare import Address, Verdict, compare, compare_tours, our_hub, record, replay, seleniums_hub
from .plan import Settings, plan

pytestmark = USES_A_JVM

# Between them they have every kind of step and of node.
SEEDS = [41, 91, 116]


@pytest.fixture(scope="module")
def theirs(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Address]:
    with seleniums_hub(tmp_path_factory.mktemp("selenium"), Settings()) as hub:
        yield hub


def assert_no_faults(verdict: Verdict) -> None:
    assert not verdict.faults, "\n".join(map(str, verdict.faults))


def test_every_route_answers_as_seleniums_or_as_the_manual_says(theirs: Address, tmp_path: Path) -> None:
    with our_hub(tmp_path, Settings()) as ours:
        assert_no_faults(compare_tours(theirs, ours))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_scenario_goes_as_on_seleniums_hub_or_as_the_manual_says(theirs: Address, tmp_path: Path, seed: int) -> None:
    recording, verdict = compare(plan(seed), theirs, tmp_path)

    assert_no_faults(verdict)
    assert verdict.steps == len(recording) > 30


def test_the_comparison_notices_a_hub_that_chooses_other_nodes(theirs: Address, tmp_path: Path) -> None:
    scenario = plan(SEEDS[0])
    recording = record(scenario, theirs)

    with our_hub(tmp_path, Settings(is_greedy=True)) as greedy:
        verdict = replay(scenario, recording, greedy)

    assert "asked" in [fault.path[0] for fault in verdict.faults]
