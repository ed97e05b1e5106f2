"""Real Redis servers that can be frozen, killed and emptied: alone, behind Sentinels, or as a Cluster."""

import signal
import socket
import subprocess
import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from .browsers import installed
from .certs import Authority
from .configs import Json
from .router import Router
from .wait import DEADLINE, eventually

# How long a master may be silent before it is replaced.
FAILURE_MS = 1000


def _reserve_port() -> socket.socket:
    """A bound socket that never listens keeps the port ours while the server is down."""
    placeholder = socket.socket()
    placeholder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    placeholder.bind(("127.0.0.1", 0))
    return placeholder


class Store:
    """`sessions` is the block of router.json that names the store, through `url_file`."""

    def __init__(self, parent: Path, password: str | None, tls: Authority | None) -> None:
        self._directory = Path(tempfile.mkdtemp(prefix="redis-", dir=parent))
        self._scheme = "rediss" if tls else "redis"
        self._credentials = f":{quote(password, safe='')}@" if password else ""
        self.url_file = self._directory / "url"
        self.sessions: Json = {"store_ref": f"file:{self.url_file}"}

    def _write_url(self, servers: Sequence["Redis"], form: str = "", path: str = "") -> None:
        addresses = ",".join(server.address for server in servers)
        self.url_file.write_text(f"{self._scheme}{form}://{self._credentials}{addresses}{path}\n")


class Redis(Store):
    """One server. With `tls`, the port speaks only TLS. `settings` are lines of its config file."""

    def __init__(
        self,
        parent: Path,
        *,
        password: str | None = None,
        tls: Authority | None = None,
        settings: Sequence[str] = (),
        sentinel: bool = False,
    ) -> None:
        super().__init__(parent, password, tls)
        self._placeholder = _reserve_port()
        self.port: int = self._placeholder.getsockname()[1]
        self.address = f"127.0.0.1:{self.port}"
        self._write_url([self])

        lines = ["bind 127.0.0.1", f"port {0 if tls else self.port}", "logfile log", 'save ""']
        lines += ["repl-diskless-sync-delay 0", "enable-debug-command local"]
        self._cli = [installed("redis-cli"), "-h", "127.0.0.1", "-p", str(self.port), "--no-auth-warning"]
        if password:
            lines += [f'requirepass "{password}"', f'masterauth "{password}"']
            self._cli += ["-a", password]
        if tls:
            cert_file, key_file = tls.issue()
            lines += [f"tls-port {self.port}", "tls-auth-clients no", "tls-replication yes", "tls-cluster yes"]
            lines += [f"tls-cert-file {cert_file}", f"tls-key-file {key_file}", f"tls-ca-cert-file {tls.ca_file}"]
            self._cli += ["--tls", "--cacert", tls.ca_file]
        # Redis keeps its role in this file, and so has it again after a restart.
        config_file = self._directory / "redis.conf"
        config_file.write_text("\n".join([*lines, *settings, ""]))
        self._server = [installed("redis-server"), str(config_file), *(["--sentinel"] if sentinel else [])]
        self.start()

    def start(self) -> None:
        """Starts the server: empty, unless it has saved."""
        self._process = subprocess.Popen(self._server, cwd=self._directory, stdout=subprocess.DEVNULL)
        self._frozen = False
        eventually(lambda: self.call("PING") == "PONG", "Redis to answer")

    def restart(self) -> None:
        self.kill()
        self.start()

    @property
    def answers(self) -> bool:
        """Neither killed nor frozen."""
        return self._process.poll() is None and not self._frozen

    def call(self, *command: str) -> str:
        return subprocess.run([*self._cli, *command], capture_output=True, text=True, timeout=DEADLINE).stdout.strip()

    def info(self, *command: str) -> dict[str, str]:
        """The fields of INFO, or of another command that answers in that form."""
        return dict(line.split(":", 1) for line in self.call(*(command or ["INFO"])).splitlines() if ":" in line)

    def follows(self, master: "Redis") -> bool:
        info = self.info()
        return (info.get("master_port"), info.get("master_link_status")) == (str(master.port), "up")

    def stored_keys(self) -> list[str]:
        return self.call("KEYS", "*").splitlines()

    def dump(self) -> bytes:
        """Everything stored, with its strings readable."""
        self.call("CONFIG", "SET", "rdbcompression", "no")
        self.call("SAVE")
        content = (self._directory / "dump.rdb").read_bytes()
        self.forget_save()
        return content

    def forget_save(self) -> None:
        (self._directory / "dump.rdb").unlink(missing_ok=True)

    def freeze(self) -> None:
        self._frozen = True
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self._process.send_signal(signal.SIGCONT)
        self._frozen = False

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        self.kill()
        self._placeholder.close()


class Replicated(Store, ABC):
    """`pair` is the master that holds the router's keys and its standby. `servers` are all the processes.

    After `master.kill()` or `master.freeze()`, call `wait_for_failover`. Once that server is started or thawed,
    `wait_until_ready` waits until it can take over in its turn.
    """

    def __init__(self, parent: Path, password: str | None, tls: Authority | None) -> None:
        super().__init__(parent, password, tls)
        self._password, self._tls = password, tls
        self.servers: list[Redis] = []
        self.pair: list[Redis] = []
        try:
            self._assemble()
            self.wait_until_ready()
        except BaseException:
            self.close()
            raise

    @abstractmethod
    def _assemble(self) -> None: ...

    @abstractmethod
    def _ask_for_failover(self) -> bool: ...

    @abstractmethod
    def _named_masters(self) -> set[int | None]:
        """The port of the master, in the view of each process that has a say."""

    @abstractmethod
    def _knows_standby(self, standby: Redis) -> bool: ...

    def _add(self, *settings: str, **options: Any) -> Redis:
        options = {"password": self._password, "tls": self._tls} | options
        self.servers.append(Redis(self._directory, settings=settings, **options))
        return self.servers[-1]

    def _agreed_master(self) -> Redis | None:
        named = self._named_masters()
        return next((server for server in self.servers if named == {server.port}), None)

    @property
    def master(self) -> Redis:
        return eventually(self._agreed_master, "agreement on the master")

    def _other(self, server: Redis) -> Redis:
        return self.pair[self.pair.index(server) - 1]

    @property
    def standby(self) -> Redis:
        return self._other(self.master)

    def wait_until_ready(self) -> None:
        def ready() -> bool:
            master = self.master
            return self._other(master).follows(master) and self._knows_standby(self._other(master))

        eventually(ready, "a standby that can take over")

    def wait_for_failover(self, old: Redis) -> None:
        eventually(lambda: self._agreed_master() is self._other(old), "the standby to become the master")

    def switch_over(self) -> None:
        """A planned failover, which leaves the old master running."""
        old, ask_at = self.master, 0.0

        def switched() -> bool:
            nonlocal ask_at
            # Redis may accept a failover and then give it up.
            if time.monotonic() >= ask_at and self._agreed_master() is old and self._ask_for_failover():
                ask_at = time.monotonic() + 6
            return self._agreed_master() is self._other(old)

        eventually(switched, "the planned failover")

    def close(self) -> None:
        for server in self.servers:
            server.close()


class Sentinels(Replicated):
    """A master, its standby and three `sentinels`. They ask for the password only if `guarded`."""

    NAME = "fleet"

    def __init__(
        self, parent: Path, *, password: str | None = None, tls: Authority | None = None, guarded: bool = False
    ) -> None:
        self._guarded = guarded
        super().__init__(parent, password, tls)

    def _assemble(self) -> None:
        master = self._add()
        standby = self._add(f"replicaof 127.0.0.1 {master.port}")
        self.pair = [master, standby]
        eventually(lambda: standby.follows(master), "the standby to copy the master")
        settings = [
            f"sentinel monitor {self.NAME} 127.0.0.1 {master.port} 2",
            f"sentinel down-after-milliseconds {self.NAME} {FAILURE_MS}",
            f"sentinel failover-timeout {self.NAME} {3 * FAILURE_MS}",
            *([f'sentinel auth-pass {self.NAME} "{self._password}"'] if self._password else []),
        ]
        password = self._password if self._guarded else None
        self.sentinels = [self._add(*settings, password=password, sentinel=True) for _ in range(3)]
        for sentinel in self.sentinels:
            # A Sentinel that a busy machine has held up would otherwise do nothing for 30 s.
            assert sentinel.call("SENTINEL", "DEBUG", "TILT-PERIOD", "1000") == "OK"
        self._write_url(self.sentinels, "+sentinel", f"/{self.NAME}")

    def _ask(self, question: str) -> list[list[str]]:
        return [each.call("SENTINEL", question, self.NAME).splitlines() for each in self.sentinels if each.answers]

    def _ask_for_failover(self) -> bool:
        return next(each for each in self.sentinels if each.answers).call("SENTINEL", "FAILOVER", self.NAME) == "OK"

    def _named_masters(self) -> set[int | None]:
        return {int(lines[1]) if len(lines) == 2 else None for lines in self._ask("GET-MASTER-ADDR-BY-NAME")}

    def _knows_standby(self, standby: Redis) -> bool:
        views = [dict(zip(lines[::2], lines[1::2], strict=False)) for lines in self._ask("REPLICAS")]
        sound = all((view.get("name"), view.get("flags")) == (standby.address, "slave") for view in views)
        return sound and all(lines[0].startswith("OK") for lines in self._ask("CKQUORUM"))


class Cluster(Replicated):
    """Three masters. Only the one that holds the router's keys has a standby, and the URL names the `others`."""

    SLOTS = 16384

    def __init__(self, parent: Path, *, password: str | None = None, tls: Authority | None = None) -> None:
        self._bus_ports = [_reserve_port() for _ in range(4)]
        super().__init__(parent, password, tls)

    def _assemble(self) -> None:
        buses = [str(placeholder.getsockname()[1]) for placeholder in self._bus_ports]
        settings = "cluster-enabled yes", f"cluster-node-timeout {FAILURE_MS}", "cluster-replica-validity-factor 0"
        # A standby that has been sent nothing yet counts as still loading.
        nodes = [self._add(*settings, "repl-ping-replica-period 1", f"cluster-port {bus}") for bus in buses]
        self._slot = int(nodes[0].call("CLUSTER", "KEYSLOT", "{gridlane}"))
        *masters, standby = nodes
        for index, node in enumerate(masters):
            first, end = (self.SLOTS * part // 3 for part in (index, index + 1))
            node.call("CLUSTER", "ADDSLOTSRANGE", str(first), str(end - 1))
            node.call("CLUSTER", "SET-CONFIG-EPOCH", str(index + 1))
            if first <= self._slot < end:
                self.pair = [node, standby]
        self.others = [node for node in masters if node not in self.pair]
        for index, node in enumerate(nodes):
            for peer, bus in zip(nodes[:index], buses, strict=False):
                node.call("CLUSTER", "MEET", "127.0.0.1", str(peer.port), bus)
        master_id = self.pair[0].call("CLUSTER", "MYID")
        eventually(lambda: standby.call("CLUSTER", "REPLICATE", master_id) == "OK", "the standby to meet its master")
        self._write_url(self.others, "+cluster")

    def _views(self) -> list[list[list[str]]]:
        """The rows of CLUSTER NODES, from each node."""
        tables = [node.call("CLUSTER", "NODES") for node in self.servers if node.answers]
        return [[line.split() for line in table.splitlines()] for table in tables]

    def _ask_for_failover(self) -> bool:
        return self.standby.call("CLUSTER", "FAILOVER") == "OK"

    def _named_masters(self) -> set[int | None]:
        def holds_slot(row: list[str]) -> bool:
            ranges = [text.split("-") for text in row[8:] if not text.startswith("[")]
            return any(int(ends[0]) <= self._slot <= int(ends[-1]) for ends in ranges)

        ports = ((int(row[1].split("@")[0].split(":")[1]) for row in rows if holds_slot(row)) for rows in self._views())
        return {next(found, None) for found in ports}

    def _knows_standby(self, standby: Redis) -> bool:
        def is_sound(row: list[str]) -> bool:
            return row[1].startswith(f"{standby.address}@") and row[2].endswith("slave")

        states = {node.info("CLUSTER", "INFO").get("cluster_state") for node in self.servers if node.answers}
        return states == {"ok"} and all(any(map(is_sound, rows)) for rows in self._views())

    def move_keys(self) -> Redis:
        """Moves the router's keys to a master that has no standby, as resharding does, and returns that master."""
        source, target, slot = self.master, self.others[0], str(self._slot)
        source_id, target_id = (node.call("CLUSTER", "MYID") for node in (source, target))
        assert target.call("CLUSTER", "SETSLOT", slot, "IMPORTING", source_id) == "OK"
        assert source.call("CLUSTER", "SETSLOT", slot, "MIGRATING", target_id) == "OK"
        login = ["AUTH", self._password] if self._password else []
        while keys := source.call("CLUSTER", "GETKEYSINSLOT", slot, "100").splitlines():
            moved = source.call("MIGRATE", "127.0.0.1", str(target.port), "", "0", "5000", *login, "KEYS", *keys)
            assert moved in ("OK", "NOKEY"), moved
        for node in target, source:
            assert node.call("CLUSTER", "SETSLOT", slot, "NODE", target_id) == "OK"
        return target

    def close(self) -> None:
        super().close()
        for placeholder in self._bus_ports:
            placeholder.close()


def wait_for_store(*routers: Router, up: bool = True) -> None:
    """Waits until each router that has a store reports it so."""

    def reported() -> bool:
        return all(sample.value == up for router in routers for sample in router.metrics().samples("gridlane_store_up"))

    eventually(reported, f"gridlane_store_up to be {int(up)}")


def wait_for_count(count: int, *routers: Router, name: str = "alice", timeout: float = DEADLINE) -> None:
    """Waits until every router counts that many sessions against the user."""

    def agreed() -> bool:
        return all(router.user(name).active_sessions() == count for router in routers)

    eventually(agreed, f"{count} active sessions of {name}", timeout)
