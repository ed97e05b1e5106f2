"""Rounds of load and faults, each followed by a quiet point."""

import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, wait
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from random import Random

from harness import background

from .changes import Fleet
from .clients import Caller
from .plan import Kind, Step, replica_steps, store_steps
from .quiet import Quiet
from .record import Fault, Record
from .replicas import Replica
from .settings import CLIENTS_PER_USER, QUOTAS, REPLICAS, SPARED
from .store import Store

ROUND_MINUTES = 4


class Run:
    def __init__(self, seed: int, data_path: str, logs: Path, record: Record, stack: ExitStack) -> None:
        self._record, self._random = record, Random(seed)
        self._replica_steps, self._store_steps = replica_steps(seed), store_steps(seed)
        # The path of a Unix socket must be short, so this is not beside the logs.
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="chaos-")))
        self._replicas: list[Replica] = []
        self._store = stack.enter_context(closing(Store(directory)))
        self._fleet = stack.enter_context(closing(Fleet(self._store.sessions, self._replicas, record)))
        for index in range(REPLICAS):
            self._replicas.append(replica := Replica(index, directory, data_path, self._fleet.config(), record))
            stack.callback(replica.close, logs)
            replica.start()

    def _disturb_replicas(self, kind: Kind, random: Random) -> None:
        if kind in (Kind.CHANGE_POOL, Kind.CHANGE_MEMBER):
            start = time.time()
            detail = self._fleet.change_pool() if kind == Kind.CHANGE_POOL else self._fleet.change_member(random)
            self._record.faults.append(Fault(kind, start, time.time(), detail=detail))
        else:
            replaces = kind in (Kind.KILL, Kind.STOP, Kind.UPGRADE)
            targets = [replica for replica in self._replicas if not (replaces and replica.index == SPARED)]
            random.choice(targets).suffer(kind, random)

    def _tend(self, random: Random, ending: threading.Event) -> None:
        while not ending.wait(1):
            self._fleet.renew_members(random)
            for replica in self._replicas:
                replica.note_exits()

    def round(self, seconds: float) -> None:
        """Faults of the replicas and of the store take their turns apart, and so meet in every combination."""
        calm, ending = threading.Event(), threading.Event()

        def follow(steps: Iterator[Step], disturb: Callable[[Kind, Random], None]) -> None:
            while not calm.is_set():
                step = next(steps)
                time.sleep(step.pause)
                disturb(step.kind, Random(step.seed))

        users = [user for user in QUOTAS for _ in range(CLIENTS_PER_USER)]
        callers = [Caller(user, self._replicas, self._record, Random(self._random.random())) for user in users]
        load = [background(partial(caller.work, ending)) for caller in callers]
        load.append(background(partial(self._tend, Random(self._random.random()), ending)))
        faults = [
            background(partial(follow, self._replica_steps, self._disturb_replicas)),
            background(partial(follow, self._store_steps, partial(self._store.suffer, faults=self._record.faults))),
        ]
        try:
            wait([*load, *faults], seconds, FIRST_EXCEPTION)
        finally:
            calm.set()
            wait(faults)
            ending.set()
            wait(load)
        for thread in *faults, *load:
            thread.result()
        Quiet(self._replicas, self._fleet, self._record).check()


def run(minutes: float, seed: int, data_path: str, logs: Path) -> Record:
    record = Record(started=time.time(), limits=dict(QUOTAS))
    rounds = max(2, round(minutes / ROUND_MINUTES))
    with ExitStack() as stack:
        try:
            fleet = Run(seed, data_path, logs, record, stack)
            for number in range(1, rounds + 1):
                fleet.round(minutes * 60 / rounds)
                print(f"round {number} of {rounds}: {len(record.faults)} faults, {len(record.calls)} calls", flush=True)
        # What was recorded until then is still judged, and often shows the cause.
        except (Exception, KeyboardInterrupt):
            record.troubles.append((time.time(), f"the run ended early:\n{traceback.format_exc()}"))
    return record
