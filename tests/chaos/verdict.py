"""Finds what went wrong in a record, and which of it the manual allows."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from .plan import STORE_OUTAGES, Kind
from .record import Browser, Call, Fault, Outage, Record
from .settings import GRACEFUL_PERIOD, IDLE_TIMEOUT

Topic = Literal["lost", "repeated", "overshoot", "leak", "count", "outage", "memory", "descriptors", "trouble"]

MIB = 1 << 20
MEMORY_ALLOWANCE = 4 * MIB
DESCRIPTOR_ALLOWANCE = 2
# From a reservation to its browser, and from the end of an outage to the report of what was admitted in it.
REPORT_TIME = 1.0
# A request that was sent this shortly before a SIGTERM may not have been read yet.
READ_TIME = 0.1
# How long after a fault a replica may first notice it, and by when it must have its store again.
NOTICE_TIME = 2.0
RECOVERY_TIME = 15.0
# A store that has lost data holds reservations back for 1.5 s, which a replica must not take for an outage.
REFILL_TIME = 2.5
# Another late answer this near shows that the machine was busy.
BUSY_TIME = 30.0
TIMEOUT = re.compile(r"in time|timed out")


@dataclass(frozen=True)
class Finding:
    """With an `excuse`, it does not fail the run."""

    topic: Topic
    at: float
    what: str
    excuse: str | None = None


def judge(record: Record) -> list[Finding]:
    checks = _losses, _repeats, _overshoots, _leaks, _counts, _long_outages, _growth, _troubles
    return sorted((finding for check in checks for finding in check(record)), key=lambda finding: finding.at)


def failures(findings: list[Finding]) -> list[Finding]:
    return [finding for finding in findings if finding.excuse is None]


def _describe(call: Call) -> str:
    return " ".join(filter(None, [f"{call.kind} {call.number} of {call.user} on replica {call.replica}", call.session]))


# Calls


def _cut_by(record: Record, call: Call, kind: Kind) -> Fault | None:
    """The fault of this kind whose process had the call when it was cut."""
    if call.outcome != "cut":
        return None
    faults = (fault for fault in record.faults if (fault.kind, fault.replica) == (kind, call.replica))
    return next((f for f in faults if f.serving_since <= call.sent <= f.end and call.ended >= f.start), None)


def _closed_by_stop(record: Record, call: Call) -> Fault | None:
    stop = _cut_by(record, call, Kind.STOP)
    return stop if stop and call.close_code == 1001 and call.ended >= stop.start + GRACEFUL_PERIOD else None


def _had_no_store(record: Record, call: Call) -> bool:
    outages = (each for each in record.outages if each.replica == call.replica and _outage_cause(record, each))
    return any(outage.start <= call.ended and call.sent <= outage.end for outage in outages)


def _losses(record: Record) -> Iterator[Finding]:
    arrived = set(record.arrivals)
    for call in record.calls:
        if call.outcome in ("ok", "refused"):
            continue
        stop, excuse = _cut_by(record, call, Kind.STOP), None
        if _cut_by(record, call, Kind.KILL):
            excuse = f"a {call.kind} that a killed process was carrying"
        elif _closed_by_stop(record, call):
            excuse = "a tunnel that a stop closed with 1001, after the graceful period"
        elif stop and call.sent >= stop.start - READ_TIME and call.number not in arrived:
            excuse = f"a {call.kind} that was sent as a stop closed its connection, and reached no pool"
        elif call.met_unknown_pool and call.number not in arrived and _had_no_store(record, call):
            excuse = f"a {call.kind} that got 503 from a replica with no store, which had yet to hear of its pool"
        yield Finding("lost", call.ended, f"{_describe(call)}: {call.detail}", excuse)


def _repeats(record: Record) -> Iterator[Finding]:
    arrivals = Counter(record.arrivals)
    for call in record.calls:
        if arrivals[call.number] > 1:
            yield Finding("repeated", call.sent, f"{_describe(call)} reached a pool {arrivals[call.number]} times")


# The store


def _is_held(outage: Outage) -> bool:
    return bool(TIMEOUT.search(outage.error)) and outage.start <= outage.data_lost_at + REFILL_TIME


def _injected_cause(record: Record, outage: Outage) -> str | None:
    for fault in record.faults:
        if fault.start <= outage.start <= fault.end + (0 if _is_held(outage) else NOTICE_TIME):
            if fault.kind in STORE_OUTAGES:
                return "a replica had logged `store unavailable`, as Redis was killed or frozen"
            if (fault.kind, fault.replica) == (Kind.FREEZE, outage.replica):
                return "a replica had logged `store unavailable`, as it had been frozen"
    return None


def _outage_cause(record: Record, outage: Outage) -> str | None:
    """None for a replica that gave up on a store which was running, and which was not slow either."""
    if (cause := _injected_cause(record, outage)) or not TIMEOUT.search(outage.error):
        return cause
    near = (each for each in record.outages if abs(each.start - outage.start) <= BUSY_TIME)
    if any(TIMEOUT.search(each.error) and not _is_held(each) and not _injected_cause(record, each) for each in near):
        return "a replica had logged `store unavailable` for a late answer, with no fault to cause it"
    return None


def times_cut_off(record: Record) -> list[tuple[float, float, str]]:
    """From when to when some replica could not reach the store, and why."""
    times = [(each.start, each.end, cause) for each in record.outages if (cause := _outage_cause(record, each))]
    times += [(fault.start, fault.end, "a replica was frozen") for fault in record.faults if fault.kind == Kind.FREEZE]
    return [(start, end + REPORT_TIME, cause) for start, end, cause in times]


def _long_outages(record: Record) -> Iterator[Finding]:
    """Otherwise a replica that never came back to its store would excuse every overshoot."""
    for outage in record.outages:
        causes = (fault for fault in record.faults if fault.kind in (*STORE_OUTAGES, Kind.FREEZE))
        calm_since = outage.start
        for fault in sorted(causes, key=lambda fault: fault.start):
            if fault.start <= calm_since + RECOVERY_TIME:
                calm_since = max(calm_since, fault.end)
        if outage.end > calm_since + RECOVERY_TIME:
            what = f"replica {outage.replica} had no store for {outage.end - outage.start:.0f} s: {outage.error}"
            yield Finding("outage", outage.start, what)


# Browsers


def _counted_until(record: Record, browser: Browser, call: Call) -> float:
    """A browser runs on for a while after the manual has freed its slot in these cases."""
    ends = [browser.ended]
    if kill := _cut_by(record, call, Kind.KILL):
        ends.append(kill.start)
    if stop := _closed_by_stop(record, call):
        ends.append(stop.start + GRACEFUL_PERIOD)
    if call.kind == "tunnel" and call.outcome == "ok":
        ends.append(call.ended)
    if call.abandoned or (call.kind, call.outcome) == ("create", "cut"):
        ends.append(browser.started + IDLE_TIMEOUT)
    return min(ends)


def admissions(record: Record) -> Iterator[tuple[Browser, Call, str, int]]:
    """Each browser twice: with its user and with its pool, and how many that one had once it had started."""
    calls = {call.number: call for call in record.calls}
    running: defaultdict[str, list[float]] = defaultdict(list)
    for browser in sorted(record.browsers, key=lambda browser: browser.started):
        call = calls[browser.call]
        until = _counted_until(record, browser, call)
        for name in call.user, browser.pool:
            running[name] = [end for end in running[name] if end > browser.started] + [until]
            yield browser, call, name, len(running[name])


def _overshoots(record: Record) -> Iterator[Finding]:
    cut_off = times_cut_off(record)
    for browser, call, name, count in admissions(record):
        if count > record.limits[name]:
            excuse = next((cause for start, end, cause in cut_off if start <= browser.started <= end), None)
            what = f"{name} had {count} of {record.limits[name]} with {_describe(call)}"
            yield Finding("overshoot", browser.started, what, excuse)


def _leaks(record: Record) -> Iterator[Finding]:
    calls = {call.number: call for call in record.calls}
    for browser in record.browsers:
        if browser.reaped:
            call = calls[browser.call]
            is_unknown = call.kind == "create" and _cut_by(record, call, Kind.KILL)
            what = f"nobody ended {browser.id} on {browser.pool}, from {'abandoned ' * call.abandoned}{_describe(call)}"
            yield Finding("leak", browser.started, what, "its replica was killed in mid-create" if is_unknown else None)


# Quiet points


def _counts(record: Record) -> Iterator[Finding]:
    for point in record.quiet_points:
        for count in point.counts:
            if count.counted != count.truth:
                what = f"replica {count.replica} counts {count.counted} for {count.name}, which has {count.truth}"
                yield Finding("count", point.at, what)


def _growth(record: Record) -> Iterator[Finding]:
    """A process that has just been replaced is not warm yet, so each is compared with the largest of the first."""
    if len(record.quiet_points) < 2:
        yield Finding("trouble", record.started, "growth cannot be judged without two quiet points")
        return
    first, last = record.quiet_points[0], record.quiet_points[-1]
    memory = max(usage.memory for usage in first.usage)
    descriptors = max(usage.descriptors for usage in first.usage)
    for replica, usage in enumerate(last.usage):
        if usage.memory > memory + MEMORY_ALLOWANCE:
            what = f"replica {replica} grew from {memory / MIB:.1f} to {usage.memory / MIB:.1f} MiB"
            yield Finding("memory", last.at, what)
        if usage.descriptors > descriptors + DESCRIPTOR_ALLOWANCE:
            yield Finding("descriptors", last.at, f"replica {replica} grew from {descriptors} to {usage.descriptors}")


def _troubles(record: Record) -> Iterator[Finding]:
    for at, what in record.troubles:
        yield Finding("trouble", at, what)
    if not any(call.kind == "command" and call.outcome == "ok" for call in record.calls):
        yield Finding("trouble", record.started, "no command was answered")
