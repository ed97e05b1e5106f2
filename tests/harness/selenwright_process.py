"""The real Selenwright, from the binary that SELENWRIGHT_BIN names."""

import json
import os
import signal
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from .client import Client, Headers
from .configs import ROUTER_SECRET, Json
from .wait import DEADLINE, eventually, free_port

BINARY = os.environ.get("SELENWRIGHT_BIN")
# Selenwright takes only tokens with this prefix.
TOKEN = "swr_live_" + "0123456789abcdef" * 2
AUTH_FLAGS = {
    "none": ["-auth-mode=none"],
    "trusted-proxy": ["-auth-mode=trusted-proxy", f"-trusted-proxy-secret={ROUTER_SECRET}"],
    "token": [],
}


def credentials(auth: str, user: str = "direct") -> Headers:
    """The headers of a caller that Selenwright admits. With a token, every caller is its admin."""
    trusted = {"X-Router-Secret": ROUTER_SECRET, "X-Forwarded-User": user}
    return {"none": {}, "trusted-proxy": trusted, "token": {"Authorization": f"Bearer {TOKEN}"}}[auth]


class SelenwrightProcess:
    """Listens on loopback and keeps its files in `directory`. With no `docker_host` it runs in driver mode."""

    kind = "selenwright"

    def __init__(
        self,
        directory: Path,
        browsers: Json,
        *flags: str,
        auth: str = "none",
        docker_host: str | None = None,
        env: Mapping[str, str] | None = None,
    ) -> None:
        assert BINARY, "SELENWRIGHT_BIN is not set: run scripts/test-selenwright"
        self.directory = directory
        self._browsers = directory / "browsers.json"
        self._browsers.write_text(json.dumps(browsers))
        command = [
            os.path.abspath(BINARY),
            f"-conf={self._browsers}",
            "-log-output-dir=logs",
            *AUTH_FLAGS[auth],
            *flags,
        ]
        # Nothing else is inherited, so it finds no engine or proxy of this machine.
        environment = {"PATH": os.environ["PATH"], "HOME": str(directory), "TZ": "UTC", **(env or {})}
        if docker_host:
            environment["DOCKER_HOST"] = docker_host
        else:
            command.append("-disable-docker")
        if auth == "token":
            environment["SELENWRIGHT_AUTH_TOKEN"] = TOKEN
        while not self._start(command, environment, auth):
            assert "address already in use" in self.log_text, f"Selenwright did not start:\n{self.log_text}"

    def _start(self, command: Sequence[str], environment: Mapping[str, str], auth: str) -> bool:
        address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{address}"
        self.client = Client(self.url, credentials(auth))
        with (self.directory / "output.log").open("wb") as output:
            self.process = subprocess.Popen(
                [*command, f"-listen={address}"],
                cwd=self.directory,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                process_group=0,
            )
        try:
            eventually(lambda: self.process.poll() is not None or self._serves(), "Selenwright to start")
        except BaseException:
            self.close()
            raise
        return self.process.poll() is None

    def _serves(self) -> bool:
        # Another test may have taken the port first.
        with suppress(OSError):
            return str(self._browsers) in self.client.get("/config").text
        return False

    @property
    def log_text(self) -> str:
        return (self.directory / "output.log").read_text(errors="replace")

    def status(self) -> Json:
        reply = self.client.get("/status")
        assert reply.status == 200, reply
        return dict(reply.json)

    def store(self, session_id: str, log: bytes | None, video: bytes | None, downloads: Mapping[str, bytes]) -> None:
        files = {f"logs/{session_id}.log": log, f"video/{session_id}.mp4": video}
        files |= {f"artifacts/downloads/{session_id}/{name}": content for name, content in downloads.items()}
        if downloads:
            # It lists only the downloads that a session's record names.
            listed = [
                {"filename": Path(name).name, "relativePath": name, "sizeBytes": len(each)}
                for name, each in downloads.items()
            ]
            record = {"sessionId": session_id, "finishedAt": datetime.now(UTC).isoformat()}
            files[f"artifacts/sessions/{session_id}.json"] = json.dumps(
                record | {"browser": "chrome", "protocol": "webdriver", "artifacts": {"downloads": listed}}
            ).encode()
        for name, content in files.items():
            if content is not None:
                (self.directory / name).parent.mkdir(parents=True, exist_ok=True)
                (self.directory / name).write_bytes(content)

    def close(self) -> None:
        """Kills it, and the drivers and browsers that it started."""
        if self.process.returncode is None:
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait(DEADLINE)
