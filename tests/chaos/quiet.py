"""A quiet point: with no faults and no load, the browsers must go and the counts return to the truth."""

import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from random import Random

from harness.resources import descriptors

from .changes import Fleet
from .clients import Caller
from .record import Count, QuietPoint, Record, Usage
from .replicas import Replica, log_time
from .settings import FIXED_POOLS, IDLE_TIMEOUT, QUOTAS

# `end_idle` needs one whole idle time with the store up, and looks every five seconds.
POOL_TIMEOUT = 2 * IDLE_TIMEOUT + 10
LONGEST_WAIT = 180
# A killed replica's slots count for 20 s.
SETTLING_TIME = 30
# A router keeps an idle connection to a pool for 30 s.
CONNECTION_TIME = 35
# Each group fills its quotas at once, and the first every fixed pool too.
GROUPS = [("alice", "carol"), ("bob",)]


def _wait(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.time() + seconds
    while not (holds := condition()) and time.time() < deadline:
        time.sleep(0.5)
    return holds


class Quiet:
    def __init__(self, replicas: list[Replica], fleet: Fleet, record: Record) -> None:
        self._replicas, self._fleet, self._record = replicas, fleet, record
        self._point = QuietPoint(time.time())

    def check(self) -> None:
        self._fleet.keep_only_fixed_pools()
        for replica in self._replicas:
            replica.wait_for_old_processes()
        _wait(self._browsers_have_had_their_time, LONGEST_WAIT)
        for pool in self._fleet.pools:
            pool.reap()
        self._compare_counts(Counter())
        for group in GROUPS:
            self._fill_quotas(group)
        if not _wait(lambda: not self._changing_pools(), SETTLING_TIME):
            self._record.troubles.append((time.time(), f"pools that left are still listed: {self._changing_pools()}"))
        self._measure()
        self._record.quiet_points.append(self._point)

    def _browsers_have_had_their_time(self) -> bool:
        if not any(pool.sessions for pool in self._fleet.pools):
            return True
        # Silence counts from when the store came back, and a busy machine can interrupt it here too.
        messages = "store available", "store lost its data"
        returns = [log_time(line) for each in self._replicas for text in messages for line in each.current.logs(text)]
        return time.time() > max([self._point.at, *returns]) + POOL_TIMEOUT

    def _listed(self, replica: Replica, what: str) -> dict[str, int]:
        key = {"users": "name", "pools": "id"}[what]
        return {each[key]: each["active_sessions"] for each in replica.admin.get(f"/admin/{what}").json[what]}

    def _changing_pools(self) -> set[str]:
        return {pool_id for replica in self._replicas for pool_id in self._listed(replica, "pools")} - set(FIXED_POOLS)

    def _compare_counts(self, held_by_users: Counter[str]) -> None:
        counts: list[Count] = []

        def agree() -> bool:
            truth = held_by_users + Counter({pool.id: len(pool.sessions) for pool in self._fleet.pools})
            counts[:] = [
                Count(replica.index, name, counted, truth[name])
                for replica in self._replicas
                for name, counted in (self._listed(replica, "users") | self._listed(replica, "pools")).items()
            ]
            return all(count.counted == count.truth for count in counts)

        # Sessions that are held must be compared before they fall silent.
        _wait(agree, IDLE_TIMEOUT / 3 if held_by_users else SETTLING_TIME)
        self._point.counts += counts

    def _fill_quotas(self, users: tuple[str, ...]) -> None:
        """The store keeps counts of its own, and only a refusal shows that one of them is too high."""
        callers = {user: Caller(user, self._replicas, self._record, Random(user)) for user in users}
        creates = [callers[user].create() for user in users for _ in range(QUOTAS[user])]
        for create in creates:
            if create.outcome == "refused":
                self._record.troubles.append((create.ended, f"{create.user} was refused with room to spare"))
        held = [create for create in creates if create.session]
        self._compare_counts(Counter(create.user for create in held))
        for create in held:
            callers[create.user].quit(create.session)
        for caller in callers.values():
            caller.close()
        self._compare_counts(Counter())

    def _measure(self) -> None:
        """The least of several readings, as a probe or a connection that is closing comes and goes."""
        _wait(lambda: not any(pool.is_connected for pool in self._fleet.pools), CONNECTION_TIME)
        readings = []
        for _ in range(6):
            time.sleep(0.5)
            readings.append([_usage(replica) for replica in self._replicas])
        self._point.at = time.time()
        for each in zip(*readings, strict=True):
            self._point.usage.append(Usage(min(one.memory for one in each), min(one.descriptors for one in each)))


def _usage(replica: Replica) -> Usage:
    """Anonymous memory only: pages of the binary come and go with the rest of the machine."""
    status = Path(f"/proc/{replica.current.process.pid}/status").read_text()
    kilobytes = sum(int(status.split(f"{name}:")[1].split()[0]) for name in ("RssAnon", "VmSwap"))
    return Usage(kilobytes * 1024, len(descriptors(replica.current)))
