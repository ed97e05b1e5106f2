"""The figures of a run, what was excused and why, and what failed."""

from collections import Counter
from collections.abc import Iterator
from typing import get_args

from .record import Record
from .verdict import MIB, Finding, Topic, admissions, failures, times_cut_off

SHOWN_PER_TOPIC = 10


def _row(name: str, *cells: object) -> str:
    return f"  {name:<42}" + "".join(f"{cell!s:>10}" for cell in cells)


def _seconds_cut_off(record: Record) -> float:
    total = covered = 0.0
    for start, end, _ in sorted(times_cut_off(record)):
        total += max(0, end - max(start, covered))
        covered = max(covered, end)
    return total


def _load(record: Record) -> Iterator[str]:
    outcomes = Counter((call.kind, call.outcome) for call in record.calls)
    yield _row("", "sent", "served", "refused", "lost")
    for kind in "create", "command", "quit", "tunnel":
        cells = outcomes[kind, "ok"], outcomes[kind, "refused"], outcomes[kind, "cut"] + outcomes[kind, "wrong"]
        yield _row(f"{kind}s", sum(cells), *cells)
    yield _row("messages echoed in tunnels", sum(call.messages for call in record.calls))
    yield _row("browsers started", len(record.browsers))
    at_limit = {browser.id for browser, _, name, count in admissions(record) if count == record.limits[name]}
    yield _row("  that took a last free slot", len(at_limit))
    yield _row("  that their clients abandoned", sum(call.abandoned for call in record.calls))
    for reason, count in Counter(call.detail for call in record.calls if call.outcome == "refused").most_common():
        yield _row(f"refused: {reason}", count)


def _usage(record: Record) -> Iterator[str]:
    for point in record.quiet_points:
        memory = " / ".join(f"{usage.memory / MIB:.1f}" for usage in point.usage)
        descriptors = " / ".join(str(usage.descriptors) for usage in point.usage)
        right = sum(count.counted == count.truth for count in point.counts)
        counts = f"{right} of {len(point.counts)} counts right"
        yield f"  {point.at - record.started:6.0f} s  {memory} MiB, {descriptors} descriptors, {counts}"


def describe(record: Record, finding: Finding) -> str:
    return f"{finding.at - record.started:8.3f} s  {finding.topic}: {finding.what}"


def report(record: Record, findings: list[Finding]) -> Iterator[str]:
    yield f"Faults: {len(record.faults)}"
    yield from (_row(kind, count) for kind, count in sorted(Counter(fault.kind for fault in record.faults).items()))
    yield _row("seconds with some replica cut off", round(_seconds_cut_off(record)))
    yield "Load"
    yield from _load(record)
    yield "Quiet points, by replica; the first replica is never replaced"
    yield from _usage(record)

    failed = failures(findings)
    yield "Findings" + _row("", "excused", "failed")[len("Findings") :]
    for topic in get_args(Topic):
        total, bad = (sum(finding.topic == topic for finding in each) for each in (findings, failed))
        yield _row(topic, total - bad, bad)
    yield "Excused"
    for (topic, excuse), count in sorted(Counter((f.topic, f.excuse) for f in findings if f.excuse).items()):
        yield f"  {count:6}  {topic}: {excuse}"
    yield "FAILED" if failed else "PASSED"
    for topic in get_args(Topic):
        yield from [describe(record, finding) for finding in failed if finding.topic == topic][:SHOWN_PER_TOPIC]


def timeline(record: Record, findings: list[Finding]) -> Iterator[str]:
    """Every fault, outage and finding in order."""
    events = [(f.at, describe(record, f) + (f" (excused: {f.excuse})" if f.excuse else " (FAILED)")) for f in findings]

    def add(start: float, end: float, text: str) -> None:
        events.append((start, f"{start - record.started:8.3f} s  to {end - record.started:.3f} s: {text}"))

    for fault in record.faults:
        add(fault.start, fault.end, f"{fault.kind} {'' if fault.replica is None else fault.replica}{fault.detail}")
    for outage in record.outages:
        add(outage.start, outage.end, f"replica {outage.replica} has no store: {outage.error}")
    return (text for _, text in sorted(events))
