"""A real redis-server that can be frozen, killed and emptied."""

import signal
import socket
import subprocess
import tempfile
from pathlib import Path
from urllib.parse import quote

from .browsers import installed
from .certs import Authority
from .configs import Json
from .router import Router
from .wait import DEADLINE, eventually


class Redis:
    """`sessions` is the block of router.json that names this server. With `tls`, the port speaks only TLS."""

    def __init__(self, parent: Path, *, password: str | None = None, tls: Authority | None = None) -> None:
        self._directory = Path(tempfile.mkdtemp(prefix="redis-", dir=parent))
        # A bound socket that never listens keeps the port ours while the server is down.
        self._placeholder = socket.socket()
        self._placeholder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._placeholder.bind(("127.0.0.1", 0))
        self.port: int = self._placeholder.getsockname()[1]

        self._server = [installed("redis-server"), "--bind", "127.0.0.1", "--save", "", "--port", str(self.port)]
        self._cli = [installed("redis-cli"), "-h", "127.0.0.1", "-p", str(self.port), "--no-auth-warning"]
        if password:
            self._server += ["--requirepass", password]
            self._cli += ["-a", password]
        if tls:
            cert_file, key_file = tls.issue()
            self._server += ["--port", "0", "--tls-port", str(self.port), "--tls-auth-clients", "no"]
            self._server += ["--tls-cert-file", cert_file, "--tls-key-file", key_file]
            self._cli += ["--tls", "--cacert", tls.ca_file]

        credentials = f":{quote(password, safe='')}@" if password else ""
        self.url_file = self._directory / "url"
        self.url_file.write_text(f"{'rediss' if tls else 'redis'}://{credentials}127.0.0.1:{self.port}\n")
        self.sessions: Json = {"store_ref": f"file:{self.url_file}"}
        self.start()

    def start(self) -> None:
        """Starts the server, empty."""
        self._process = subprocess.Popen(self._server, cwd=self._directory, stdout=subprocess.DEVNULL)
        eventually(lambda: self.call("PING") == "PONG", "Redis to answer")

    def call(self, *command: str) -> str:
        return subprocess.run([*self._cli, *command], capture_output=True, text=True, timeout=DEADLINE).stdout.strip()

    def stored_keys(self) -> list[str]:
        return self.call("KEYS", "*").splitlines()

    def dump(self) -> bytes:
        """Everything stored, with its strings readable."""
        self.call("CONFIG", "SET", "rdbcompression", "no")
        self.call("SAVE")
        snapshot = self._directory / "dump.rdb"
        content = snapshot.read_bytes()
        snapshot.unlink()
        return content

    def freeze(self) -> None:
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self._process.send_signal(signal.SIGCONT)

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        self.kill()
        self._placeholder.close()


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
