"""The routers, and what is done to them."""

import http.client
import signal
import socket
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from math import inf
from pathlib import Path
from random import Random

from harness import ADMIN_TOKEN, Client, Reply, Router, eventually
from harness.client import Body, Headers
from harness.configs import Json
from harness.router import parse_log_line

from .plan import Kind
from .record import Fault, Outage, Record
from .settings import GRACEFUL_PERIOD

CONNECTION_ERRORS = (OSError, http.client.HTTPException)
# Well under the idle timeout, after which the manual lets other replicas end what a frozen one is serving.
LONGEST_FREEZE = 5


class Replica:
    """One address, and the processes that have served it. The last of `processes` is the one that accepts."""

    def __init__(self, index: int, directory: Path, data_path: str, config: Json, record: Record) -> None:
        self.index, self.config = index, config
        self.processes: list[Router] = []
        self._directory, self._data_path, self._record = directory, data_path, record
        self._exit_statuses: dict[Router, int] = {}
        self._ends: dict[Router, float] = {}
        # Keeps the port ours while no process has it, so that a client is refused and reaches nobody else.
        self._placeholder = socket.socket()
        self._placeholder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._placeholder.bind(("127.0.0.1", 0))
        self._address = f"127.0.0.1:{self._placeholder.getsockname()[1]}"
        self.guest = Client(f"http://{self._address}")
        self.admin = self.guest.with_headers({"X-Gridlane-Admin-Token": ADMIN_TOKEN})

    @property
    def current(self) -> Router:
        return self.processes[-1]

    def _launch(self, *flags: str) -> Router:
        router = Router(
            Path(tempfile.mkdtemp(dir=self._directory)),
            self.config,
            *flags,
            f"-upgrade-socket={self._directory}/{self.index}.sock",
            f"-graceful-period={GRACEFUL_PERIOD}s",
            "-log-level=gridlane::request=off",
            "-threads=2",
            listen=self._address,
            metrics_listen=None,
            data_path=self._data_path,
        )
        self.processes.append(router)
        return router

    def start(self) -> None:
        self._serving_since = time.time()
        self._launch().address()

    def reload(self, config: Json) -> None:
        self.config = config
        self.current.reload(config)

    def _upgrade(self) -> None:
        old = self.current
        self._launch("-upgrade").wait_for_log("waiting for hand-over")
        self._serving_since = time.time()
        self._exit_statuses[old] = 0
        old.signal(signal.SIGQUIT)
        old.wait_for_log("handed over")
        self.current.address()

    def _end(self, number: int, status: int) -> None:
        self._exit_statuses[self.current] = status
        self.current.signal(number)
        self.current.wait()
        self._ends[self.current] = time.time()

    def suffer(self, kind: Kind, random: Random) -> None:
        """Returns once the replica serves again."""
        fault = Fault(kind, time.time(), replica=self.index, serving_since=self._serving_since)
        self._record.faults.append(fault)
        match kind:
            case Kind.KILL:
                self._end(signal.SIGKILL, -signal.SIGKILL)
            case Kind.STOP:
                self._end(signal.SIGTERM, 0)
            case Kind.FREEZE:
                self.current.signal(signal.SIGSTOP)
                time.sleep(random.uniform(0.2, LONGEST_FREEZE))
                self.current.signal(signal.SIGCONT)
            case Kind.RELOAD:
                self.reload(self.config)
            case Kind.UPGRADE:
                self._upgrade()
        fault.end = time.time()
        if kind in (Kind.KILL, Kind.STOP):
            time.sleep(random.uniform(0, 3))
            self.start()

    def note_exits(self) -> None:
        for router in self.processes:
            if not router.running:
                self._ends.setdefault(router, time.time())

    def wait_for_old_processes(self) -> None:
        eventually(lambda: not any(old.running for old in self.processes[:-1]), "the old processes to exit")

    def outages(self) -> Iterator[Outage]:
        for router in self.processes:
            outage, data_lost_at = None, -inf
            # The lines of two threads may be written in either order.
            for line in sorted(
                (parse_log_line(line) for line in router.lines if '"msg":"store ' in line), key=log_time
            ):
                if line["msg"] == "store lost its data":
                    data_lost_at = log_time(line)
                elif line["msg"] == "store unavailable" and not outage:
                    end = self._ends.get(router, time.time())
                    outage = Outage(self.index, log_time(line), end, line["error"], data_lost_at)
                elif line["msg"] == "store available" and outage:
                    yield replace(outage, end=log_time(line))
                    outage = None
            if outage:
                yield outage

    def close(self, logs: Path) -> None:
        """Records the outages and the processes that ended wrongly, and keeps the logs."""
        self._record.outages += self.outages()
        for number, router in enumerate(self.processes):
            name, status = f"replica-{self.index}-process-{number}", router.process.poll()
            if status not in (None, self._exit_statuses.get(router)):
                self._record.troubles.append((self._ends.get(router, time.time()), f"{name} exited with {status}"))
            router.kill()
            if "panicked at" in router.log_text:
                self._record.troubles.append((time.time(), f"{name} panicked"))
            (logs / f"{name}.log").write_text(router.log_text + "\n")
        self._placeholder.close()


def log_time(line: Json) -> float:
    return datetime.fromisoformat(line["time"]).timestamp()


def ask_any(replicas: list[Replica], method: str, path: str, body: Body, headers: Headers) -> Reply:
    """For a request that may be sent twice. Two replicas are always up, though one may be slow."""
    for replica in replicas[:-1]:
        try:
            return Client(replica.guest.url, timeout=1).request(method, path, body, headers)
        except CONNECTION_ERRORS:
            continue
    return replicas[-1].guest.request(method, path, body, headers)
