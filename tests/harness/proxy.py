"""A real HTTP proxy, tinyproxy, on loopback."""

import os
import re
import socket
import subprocess
import tempfile
from pathlib import Path

from .browsers import installed
from .wait import eventually


def resolving(hosts: Path) -> dict[str, str]:
    """The environment of a process that looks names up in this file first."""
    return {"LD_PRELOAD": "libnss_wrapper.so", "NSS_WRAPPER_HOSTS": str(hosts)}


class Proxy:
    """It finds each of `names` at 127.0.0.1. With `credentials` it refuses callers who lack them."""

    def __init__(self, parent: Path, *names: str, credentials: tuple[str, str] | None = None) -> None:
        directory = Path(tempfile.mkdtemp(prefix="proxy-", dir=parent))
        # A bound socket that never listens keeps the port ours, before the proxy starts and after it is killed.
        self._placeholder = socket.socket()
        self._placeholder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._placeholder.bind(("127.0.0.1", 0))
        self.port: int = self._placeholder.getsockname()[1]
        self.address = f"127.0.0.1:{self.port}"
        self.url = f"http://{':'.join(credentials)}@{self.address}" if credentials else f"http://{self.address}"

        self._log = directory / "log"
        self._log.touch()
        settings = ["Listen 127.0.0.1", f"Port {self.port}", f'LogFile "{self._log}"', "LogLevel Info", "Timeout 600"]
        settings += ["MaxClients 100", *([f"BasicAuth {' '.join(credentials)}"] if credentials else [])]
        (directory / "conf").write_text("\n".join([*settings, ""]))
        (directory / "hosts").write_text("".join(f"127.0.0.1 {name}\n" for name in names))
        command = [installed("tinyproxy"), "-d", "-c", str(directory / "conf")]
        self._process = subprocess.Popen(command, env=os.environ | resolving(directory / "hosts"))
        eventually(lambda: "Accepting connections" in self._log.read_text(), "tinyproxy to listen")

    def requests(self) -> list[str]:
        """The method and target of each request so far, such as `CONNECT pool.test:4444`."""
        return re.findall(r"Request \(file descriptor \d+\): (\S+ \S+)", self._log.read_text())

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        self.kill()
        self._placeholder.close()
