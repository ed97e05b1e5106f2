"""Each kind of failure is caught, and each excuse reaches no further than it says."""

from dataclasses import replace
from itertools import islice
from typing import Any

import pytest

from .plan import Kind, replica_steps, store_steps
from .record import Browser, Call, CallKind, Count, Fault, Outage, QuietPoint, Record, Usage
from .report import report, timeline
from .settings import GRACEFUL_PERIOD, IDLE_TIMEOUT
from .verdict import MIB, judge

KILL = Fault(Kind.KILL, 100, 100.1, replica=1, serving_since=50)
STOP = Fault(Kind.STOP, 100, 100 + GRACEFUL_PERIOD + 0.1, replica=1, serving_since=50)
LATE = "no answer in time"


@pytest.fixture
def record() -> Record:
    """A run in which nothing went wrong."""
    points = [QuietPoint(at, [Usage(20 * MIB, 30), Usage(12 * MIB, 30)], [Count(0, "a", 2, 2)]) for at in (300, 600)]
    calls = [Call(0, "command", "alice", 0, 1, 2)]
    return Record(limits={"alice": 1, "bob": 9, "a": 9, "small": 1}, calls=calls, arrivals=[0], quiet_points=points)


def verdicts(record: Record) -> list[str]:
    return [f"{finding.topic} excused" if finding.excuse else finding.topic for finding in judge(record)]


def add_call(record: Record, kind: CallKind, **fields: Any) -> Call:
    """By default, it is on replica 1 when the fault comes."""
    record.calls.append(replace(Call(len(record.calls), kind, "alice", 1, 99, 100.05), **fields))
    return record.calls[-1]


def add_browser(record: Record, started: float, call: Call | None = None, pool: str = "a", **fields: Any) -> None:
    call = call or add_call(record, "create", sent=started, ended=started, replica=2)
    record.browsers.append(Browser(f"browser-{len(record.browsers)}", pool, call.number, started, **fields))


def test_a_sound_run_passes(record: Record) -> None:
    add_call(record, "create", outcome="refused")
    add_browser(record, 10, ended=20)
    add_browser(record, 20.001, ended=30)

    assert verdicts(record) == []
    assert list(report(record, []))[-1] == "PASSED"


@pytest.mark.parametrize(
    ("fault", "fields", "verdict"),
    [
        (KILL, {}, "lost excused"),
        (KILL, {"replica": 2}, "lost"),
        (KILL, {"ended": 99.9}, "lost"),
        (KILL, {"sent": 101, "ended": 102}, "lost"),
        (KILL, {"sent": 49}, "lost"),
        (KILL, {"outcome": "wrong"}, "lost"),
        (replace(KILL, kind=Kind.UPGRADE), {}, "lost"),
        (replace(KILL, kind=Kind.RELOAD), {}, "lost"),
        (replace(KILL, kind=Kind.FREEZE), {}, "lost"),
        (STOP, {}, "lost"),
        (STOP, {"sent": 100}, "lost excused"),
        (STOP, {"close_code": 1001, "ended": STOP.end}, "lost excused"),
        (STOP, {"close_code": 1001}, "lost"),
        (STOP, {"close_code": 1011, "ended": STOP.end}, "lost"),
    ],
)
def test_a_lost_call(record: Record, fault: Fault, fields: dict[str, Any], verdict: str) -> None:
    record.faults.append(fault)
    add_call(record, "tunnel" if "close_code" in fields else "command", **({"outcome": "cut"} | fields))

    assert verdicts(record) == [verdict]


def test_a_stop_must_answer_what_it_has_passed_on(record: Record) -> None:
    record.faults.append(STOP)
    record.arrivals.append(add_call(record, "command", outcome="cut", sent=100).number)

    assert verdicts(record) == ["lost"]


@pytest.mark.parametrize(
    ("status", "outage", "verdict"),
    [
        (503, Outage(1, 98, 102, LATE), "lost excused"),
        (404, Outage(1, 98, 102, LATE), "lost"),
        (503, Outage(2, 98, 102, LATE), "lost"),
        (503, Outage(1, 90, 95, LATE), "lost"),
    ],
)
def test_a_command_for_a_pool_not_yet_heard_of(record: Record, status: int, outage: Outage, verdict: str) -> None:
    record.outages.append(outage)
    add_call(record, "command", outcome="wrong", detail=f"{status} this replica has not heard of the session's pool")

    assert verdicts(record) == [verdict]


def test_a_command_that_reached_its_pool_twice(record: Record) -> None:
    record.arrivals.append(0)

    assert verdicts(record) == ["repeated"]


def test_an_overshoot_of_a_capacity(record: Record) -> None:
    add_browser(record, 10, pool="small")
    add_browser(record, 11, add_call(record, "create", user="bob"), pool="small")

    assert [finding.what[:16] for finding in judge(record)] == ["small had 2 of 1"]


@pytest.mark.parametrize(
    ("fault", "outage", "verdict"),
    [
        (None, None, "overshoot"),
        (Fault(Kind.KILL_MASTER, 98, 102), Outage(0, 98, 102, "refused"), "overshoot excused"),
        (Fault(Kind.KILL_MASTER, 98, 99), Outage(0, 98, 99.5, "refused"), "overshoot excused"),
        (Fault(Kind.KILL_MASTER, 95, 98), Outage(0, 95, 98, "refused"), "overshoot"),
        (Fault(Kind.KILL_MASTER, 99, 102), Outage(0, 100.5, 102, "refused"), "overshoot"),
        (Fault(Kind.FREEZE_MASTER, 98, 102), None, "overshoot"),
        (Fault(Kind.FREEZE, 98, 102, replica=0), None, "overshoot excused"),
        (None, Outage(0, 99, 101, LATE), "overshoot excused"),
        (Fault(Kind.EMPTY, 99, 99), None, "overshoot"),
        (Fault(Kind.EMPTY, 98, 98), Outage(0, 99.6, 99.7, LATE, data_lost_at=98.1), "overshoot"),
        (Fault(Kind.RESTART_MASTER, 97, 98), Outage(0, 99.6, 99.7, LATE, data_lost_at=98.1), "overshoot"),
        (Fault(Kind.ROLL_BACK, 99, 99), None, "overshoot"),
        (Fault(Kind.EVICT, 99, 99), Outage(0, 99, 101, "a script error"), "overshoot"),
        (Fault(Kind.SWITCH_MASTER, 99, 101), Outage(0, 99, 101, "READONLY"), "overshoot"),
        (KILL, None, "overshoot"),
    ],
)
def test_an_overshoot_of_a_quota(record: Record, fault: Fault | None, outage: Outage | None, verdict: str) -> None:
    record.faults += [fault] if fault else []
    record.outages += [outage] if outage else []
    add_browser(record, 10)
    add_browser(record, 100)

    assert verdicts(record) == [verdict]


@pytest.mark.parametrize(("other", "verdict"), [(90, "overshoot excused"), (60, "overshoot"), (80, "overshoot")])
def test_a_late_answer_after_a_loss_needs_a_busy_machine(record: Record, other: float, verdict: str) -> None:
    record.faults.append(Fault(Kind.FREEZE_MASTER, 79, 81))
    record.outages += [Outage(2, other, other + 1, LATE), Outage(0, 99.6, 99.7, LATE, data_lost_at=98.1)]
    add_browser(record, 10)
    add_browser(record, 100)

    assert verdicts(record) == [verdict]


@pytest.mark.parametrize(
    ("kind", "fields", "fault", "freed"),
    [
        ("create", {"abandoned": True}, KILL, 99 + IDLE_TIMEOUT),
        ("create", {"outcome": "cut"}, KILL, KILL.start),
        ("tunnel", {"ended": 105}, KILL, 105),
        ("tunnel", {"outcome": "cut", "close_code": 1001, "ended": 110}, STOP, STOP.start + GRACEFUL_PERIOD),
    ],
)
@pytest.mark.parametrize("is_early", [True, False])
def test_a_browser_that_outlives_its_slot(
    record: Record, kind: CallKind, fields: dict[str, Any], fault: Fault, freed: float, is_early: bool
) -> None:
    record.faults.append(fault)
    add_browser(record, 99, add_call(record, kind, **fields))
    add_browser(record, freed + (-0.01 if is_early else 0.01))

    assert ("overshoot" in verdicts(record)) == is_early


@pytest.mark.parametrize(
    ("kind", "fields", "verdict"),
    [
        ("create", {"outcome": "cut"}, "leak excused"),
        ("create", {"outcome": "cut", "replica": 2}, "leak"),
        ("create", {}, "leak"),
        ("create", {"abandoned": True}, "leak"),
        ("create", {"outcome": "refused"}, "leak"),
        ("tunnel", {"outcome": "cut"}, "leak"),
    ],
)
def test_a_browser_that_nobody_ended(record: Record, kind: CallKind, fields: dict[str, Any], verdict: str) -> None:
    record.faults.append(KILL)
    add_browser(record, 99, add_call(record, kind, **fields), reaped=True)

    assert verdicts(record)[0] == verdict


@pytest.mark.parametrize(("end", "expected"), [(125, []), (140, ["outage"])])
def test_a_replica_that_stays_away_from_its_store(record: Record, end: float, expected: list[str]) -> None:
    record.faults += [Fault(Kind.KILL_MASTER, 100, 120), Fault(Kind.KILL_MASTER, 138, 139)]
    record.outages.append(Outage(0, 100, end, LATE))

    assert verdicts(record) == expected


@pytest.mark.parametrize("counted", [1, 3])
def test_a_count_that_is_not_the_truth(record: Record, counted: int) -> None:
    record.quiet_points[0].counts[0].counted = counted

    assert verdicts(record) == ["count"]


@pytest.mark.parametrize(
    ("usage", "expected"),
    [(Usage(24 * MIB, 32), []), (Usage(25 * MIB, 30), ["memory"]), (Usage(20 * MIB, 33), ["descriptors"])],
)
@pytest.mark.parametrize("replica", [0, 1])
def test_growth(record: Record, usage: Usage, expected: list[str], replica: int) -> None:
    record.quiet_points[-1].usage[replica] = usage

    assert verdicts(record) == expected


def test_a_run_that_showed_nothing_fails() -> None:
    assert verdicts(Record()) == ["trouble", "trouble"]


def test_the_report_gives_each_failure_and_each_excuse(record: Record) -> None:
    record.faults.append(KILL)
    record.troubles.append((200, "replica-1-process-3 exited with 101"))
    add_call(record, "quit", outcome="cut")

    text = "\n".join(report(record, judge(record)))

    assert "1  lost: a quit that a killed process was carrying" in text
    assert text.endswith("FAILED\n 200.000 s  trouble: replica-1-process-3 exited with 101")
    assert [line.split()[0] for line in timeline(record, judge(record))] == ["100.000", "100.050", "200.000"]


def test_a_seed_fixes_the_faults_and_soon_brings_every_kind() -> None:
    first, again, other = ([*islice(replica_steps(seed), 10), *islice(store_steps(seed), 8)] for seed in (1, 1, 2))

    assert first == again != other
    assert {step.kind for step in first} == set(Kind)
