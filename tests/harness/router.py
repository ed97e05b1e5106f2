"""The gridlane process under test."""

import json
import os
import re
import signal
import ssl
import subprocess
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .client import Client, basic
from .configs import ADMIN_TOKEN, SECRETS, Json, password
from .metrics import Metrics
from .wait import DEADLINE, eventually

ROOT = Path(__file__).resolve().parents[2]
BINARY = Path(os.environ.get("GRIDLANE_BIN") or ROOT / "target/debug/gridlane").absolute()
# Unset, the flag is left out.
DATA_PATH = os.environ.get("GRIDLANE_DATA_PATH")
ANY_PORT = "127.0.0.1:0"
TEXT_FIELD = re.compile(r'(\w+)=("(?:[^"\\]|\\.)*"|\S*)')
# How the variables start that the binary reads. The developer's own must not reach it.
SETTINGS = (
    *("OTEL_", "NOTIFY_SOCKET", "RUST_LOG", "HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY"),
    *("SERVER_", "ROUTER_", "NETWORK_", "EVENTS_", "LOGGING_", "DISTRIBUTOR_", "SESSIONQUEUE_", "SESSIONS_", "NODE_"),
    *("DOCKER_", "RELAY_", "KUBERNETES_", "SE_", "CONFIG_FILE", "GENERATE_CONFIG", "DRAIN_AFTER_SESSION_COUNT"),
    *("JAVA_OPTS", "JAVA_TOOL_OPTIONS", "JDK_JAVA_OPTIONS", "_JAVA_OPTIONS"),
)


def environment(extra: Mapping[str, str] | None = None) -> dict[str, str]:
    inherited = {name: value for name, value in os.environ.items() if not name.upper().startswith(SETTINGS)}
    return inherited | SECRETS | dict(extra or {})


def run_gridlane(
    *flags: str | Path,
    env: Mapping[str, str] | None = None,
    cwd: Path | None = None,
    binary: Path = BINARY,
    timeout: float = DEADLINE,
) -> subprocess.CompletedProcess[str]:
    """Runs a command that exits by itself, such as -check."""
    result = subprocess.run(
        [binary, *flags], env=environment(env), cwd=cwd, capture_output=True, text=True, timeout=timeout
    )
    assert "panicked at" not in result.stderr, result.stderr
    return result


def parse_log_line(line: str) -> Json:
    """A record in either format. In the text format every value is a string."""
    if line.startswith("{"):
        return dict(json.loads(line))
    return {key: value.removeprefix('"').removesuffix('"') for key, value in TEXT_FIELD.findall(line)}


class Router:
    """Starts `binary` in `directory`, with `config` as its router.json if there is one.

    None for `listen`, `metrics_listen` or `log_format` leaves that flag out. `tls` is for the clients, once the
    flags turn TLS on. `wrapper` is a command that execs the binary, such as `["prlimit", "--nofile=64"]`.
    """

    def __init__(
        self,
        directory: Path,
        config: Json | None,
        *flags: str | Path,
        listen: str | None = ANY_PORT,
        metrics_listen: str | None = ANY_PORT,
        log_format: str | None = "json",
        env: Mapping[str, str] | None = None,
        tls: ssl.SSLContext | None = None,
        wrapper: Sequence[str] = (),
        binary: Path = BINARY,
        data_path: str | None = DATA_PATH,
    ) -> None:
        self.config_path = directory / "router.json"
        self.lines: list[str] = []
        self.reading_log = threading.Event()  # Clear it to become a log reader that has stalled.
        self.reading_log.set()
        self._records: list[Json] = []
        self._parsing = threading.Lock()
        self._stdout_path = directory / "stdout"
        self._tls = tls
        self._has_metrics_listener = metrics_listen is not None
        if config is not None:
            self.write_config(config)
        options = {
            "-config": None if config is None else str(self.config_path),
            "-listen": listen,
            "-metrics-listen": metrics_listen,
            "-log-format": log_format,
            "-data-path": data_path if binary == BINARY else None,
        }
        command = [*wrapper, binary, *flags, *(f"{flag}={value}" for flag, value in options.items() if value)]
        with self._stdout_path.open("w") as stdout:
            self.process = subprocess.Popen(
                command,
                cwd=directory,
                env=environment(env),
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=subprocess.PIPE,
                encoding="utf-8",
                errors="replace",
                process_group=0,
            )
        self._reader = threading.Thread(target=self._read_log, daemon=True)
        self._reader.start()

    def _read_log(self) -> None:
        assert self.process.stderr
        with self.process.stderr as stderr:
            for line in stderr:
                self.lines.append(line.rstrip("\n"))
                self.reading_log.wait()

    @property
    def log_text(self) -> str:
        return "\n".join(self.lines)

    @property
    def stdout(self) -> str:
        return self._stdout_path.read_text()

    def logs(self, msg: str, /, **fields: Any) -> list[Json]:
        """The records so far with this message and these fields."""
        with self._parsing:
            self._records += [parse_log_line(line) for line in self.lines[len(self._records) :]]
            return [record for record in self._records if (fields | {"msg": msg}).items() <= record.items()]

    def wait_for_log(self, msg: str, /, timeout: float = DEADLINE, **fields: Any) -> Json:
        def found() -> list[Json]:
            ended = not self._reader.is_alive()
            records = self.logs(msg, **fields)
            assert records or not ended, f"gridlane exited without logging {msg!r} {fields}:\n{self.log_text}"
            return records

        return eventually(found, f"the log line {msg!r} {fields}", timeout)[0]

    def address(self, listener: str = "main") -> str:
        """Waits until the listener serves, and returns its `host:port`."""
        return str(self.wait_for_log("listening", listener=listener)["addr"])

    @property
    def port(self) -> int:
        return int(self.address().rpartition(":")[2])

    @property
    def url(self) -> str:
        return f"{'https' if self._tls else 'http'}://127.0.0.1:{self.port}"

    @property
    def guest(self) -> Client:
        """A caller without credentials."""
        return Client(self.url, tls=self._tls)

    def user(self, name: str, secret: str | None = None) -> Client:
        return self.guest.with_headers(basic(name, password(name) if secret is None else secret))

    @property
    def alice(self) -> Client:
        return self.user("alice")

    @property
    def bob(self) -> Client:
        return self.user("bob")

    @property
    def admin(self) -> Client:
        return self.guest.with_headers({"X-Gridlane-Admin-Token": ADMIN_TOKEN})

    def metrics(self) -> Metrics:
        client = Client(f"http://{self.address('metrics')}") if self._has_metrics_listener else self.admin
        reply = client.get("/metrics")
        assert reply.status == 200, reply
        return Metrics(reply.text)

    def metric(self, name: str, /, **labels: str) -> float:
        return self.metrics().total(name, **labels)

    def peak_memory(self) -> int:
        """The largest resident set so far, in bytes."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024

    def write_config(self, config: Json | str) -> None:
        self.config_path.write_text(config if isinstance(config, str) else json.dumps(config, indent=2))

    def reload(self, config: Json | str | None = None, succeeds: bool = True) -> Json:
        """Sends SIGHUP, after writing `config` if given, and returns the log record of the outcome."""
        if config is not None:
            self.write_config(config)
        outcome = "config reloaded" if succeeds else "config reload failed"
        earlier = len(self.logs(outcome))
        self.signal(signal.SIGHUP)
        return eventually(lambda: self.logs(outcome)[earlier:], outcome)[0]

    def signal(self, number: int) -> None:
        self.process.send_signal(number)

    @property
    def running(self) -> bool:
        return self.process.poll() is None

    def wait(self, timeout: float = DEADLINE) -> int:
        """Returns the exit status once the process has ended and its log is read."""
        status = self.process.wait(timeout)
        self.reading_log.set()
        self._reader.join(DEADLINE)
        return status

    def stop(self) -> int:
        self.process.terminate()
        return self.wait()

    def kill(self) -> None:
        """Kills the process and the drivers that it started."""
        if self.running:
            os.killpg(self.process.pid, signal.SIGKILL)
        self.wait()

    def close(self) -> None:
        """Ends the process, shows the end of its log to pytest, and fails if it panicked."""
        if self.running and "standalone" in str(self.process.args):
            self.stop()
        self.kill()
        print(f"gridlane {self.process.pid}:", *(line[:500] for line in self.lines[-40:]), sep="\n")
        assert "panicked at" not in self.log_text, self.log_text
