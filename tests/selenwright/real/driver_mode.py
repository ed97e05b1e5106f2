"""The real Selenwright with -disable-docker, which starts this machine's own drivers."""

import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from harness import eventually
from harness.browsers import installed
from harness.machine import is_running, name_of
from harness.selenwright_process import SelenwrightProcess

# Selenwright needs a version for each, and checks it against nothing.
VERSION = "1.0"


def only_version(*command):
    return {"default": VERSION, "versions": {VERSION: {"image": command, "path": "/"}}}


class DriverMode(SelenwrightProcess):
    def __init__(self, auth="none", limit=2):
        # Chromium puts a socket under TMPDIR, and pytest's folders are too deep for one.
        directory = Path(tempfile.mkdtemp(prefix="sw-"))
        browsers = {
            "chrome": only_version(installed("chromedriver")),
            "firefox": only_version(installed("geckodriver"), "--websocket-port=0"),
        }
        super().__init__(
            directory, browsers, f"-limit={limit}", "-timeout=10m", auth=auth, env={"TMPDIR": str(directory)}
        )

    def processes(self):
        """Its drivers and browsers, by ID. One that has left its group still names its folder."""
        found = {}
        for pid in (int(entry.name) for entry in Path("/proc").iterdir() if entry.name.isdecimal()):
            with suppress(OSError):
                names_folder = bytes(self.directory) in Path(f"/proc/{pid}/cmdline").read_bytes()
                is_its = names_folder or os.getpgid(pid) == self.process.pid
                if is_its and pid != self.process.pid and is_running(pid):
                    found[pid] = name_of(pid)
        return found

    def leftovers(self):
        status = self.status()
        return {name: status[name] for name in ("used", "queued", "pending") if status[name]} | self.processes()

    def wait_until_empty(self):
        try:
            eventually(lambda: not self.leftovers(), "an empty pool")
        except AssertionError:
            assert self.leftovers() == {}

    def close(self):
        super().close()
        shutil.rmtree(self.directory, ignore_errors=True)
