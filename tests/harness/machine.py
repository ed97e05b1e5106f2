"""What `standalone` and `node` find on their machine, and what they leave there."""

import os
import shlex
import shutil
import sys
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pytest

from .browsers import CLIENTS, installed
from .client import Client
from .configs import Json
from .router import Router
from .wait import eventually

FIREFOX = {"browserName": "firefox"}
VERSION_LINES = {
    "chromedriver": "ChromeDriver 130.0.1.2 (0123abc-refs/branch-heads/1@{#2})",
    "geckodriver": "geckodriver 0.37.1",
    "msedgedriver": "Microsoft Edge WebDriver 130.0.1.3 (0123abc)",
    "chromium": "Chromium 130.0.1.2",
    "firefox": "Mozilla Firefox 130.0.1",
    "microsoft-edge": "Microsoft Edge 130.0.1.3",
}
BROWSER_OF = {"chromedriver": "chromium", "geckodriver": "firefox", "msedgedriver": "microsoft-edge"}


def is_running(pid: int) -> bool:
    try:
        return "State:\tZ" not in Path(f"/proc/{pid}/status").read_text()
    except OSError:
        return False


def children(pid: int) -> list[int]:
    found: list[int] = []
    with suppress(OSError):
        for task in Path(f"/proc/{pid}/task").iterdir():
            with suppress(OSError):
                found += map(int, (task / "children").read_text().split())
    return found


def descendants(pid: int) -> list[int]:
    return [each for child in children(pid) for each in (child, *descendants(child))]


def name_of(pid: int) -> str:
    try:
        return Path(f"/proc/{pid}/comm").read_text().strip()
    except OSError:
        return ""


def keepers(router: Router) -> list[int]:
    return [pid for pid in children(router.process.pid) if name_of(pid) == "browser-keeper"]


def wait_until_ended(*pids: int) -> None:
    assert pids
    eventually(lambda: not any(map(is_running, pids)), f"{ ({pid: name_of(pid) for pid in pids}) } to end")


@dataclass(frozen=True)
class Session:
    """One on a stand-in driver. `asked` holds the capabilities that reached the driver."""

    id: str
    driver: int
    browser: int
    folder: Path
    asked: Json
    program: Path

    @classmethod
    def open(cls, client: Client, always_match: Mapping[str, Any] | None = None) -> "Session":
        reply = client.create(always_match)
        session, own = reply.session_id, reply.value["capabilities"]["test:driver"]
        return cls(session, own["pid"], own["browser"], Path(own["folder"]), own["asked"], Path(own["program"]))

    @property
    def is_whole(self) -> bool:
        return is_running(self.driver) and is_running(self.browser) and self.folder.is_dir()

    def wait_until_gone(self) -> None:
        wait_until_ended(self.driver, self.browser)
        eventually(lambda: not self.folder.exists(), f"{self.folder} to be removed")


@dataclass(frozen=True)
class Launch:
    pid: int
    program: Path
    flags: list[str]


class Machine:
    """A PATH that starts out empty, and a TMPDIR. Give `env` to the router."""

    def __init__(self, directory: Path) -> None:
        self.directory, self.bin, self.builds = directory, directory / "bin", directory / "playwright-builds"
        self.bin.mkdir(parents=True)
        # A driver is given another path to a folder that is as deep as those of pytest.
        self.tmp = self._top = Path(tempfile.mkdtemp(prefix="gl-"))
        self.env = {"PATH": str(self.bin), "TMPDIR": str(self.tmp), "PLAYWRIGHT_BROWSERS_PATH": str(self.builds)}
        self.fail_starts("")
        for notes in "starts", "browsers", "launches":
            (directory / notes).touch()

    def move_tmp(self, name: str) -> None:
        self.tmp /= name
        self.tmp.mkdir()
        self.env["TMPDIR"] = str(self.tmp)

    def script(self, name: str | Path, body: str) -> Path:
        """Writes a shell script, by default on PATH."""
        path = self.bin / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"#!/bin/sh\n{body}\n")
        path.chmod(0o755)
        return path

    def add_stand_ins(self, *drivers: str) -> None:
        for driver in drivers:
            self.add_stand_in(driver, self.bin / driver)
            self.script(BROWSER_OF[driver], f'echo "{VERSION_LINES[BROWSER_OF[driver]]}"')

    def add_stand_in(self, driver: str, path: Path) -> Path:
        """The driver alone, under any name and in any folder."""
        run = shlex.join([sys.executable, "-IS", str(CLIENTS / "stand-in-driver.py"), str(self.directory), str(path)])
        return self.script(path, f'[ "$1" = --version ] && echo "{VERSION_LINES[driver]}" && exit\nexec {run} "$@"')

    def add_playwright(self) -> None:
        """The real one, from PyPI, with a Chromium that only notes how it was started."""
        (self.bin / "playwright").symlink_to(installed("playwright"))
        self.add_noting_browser("chromium")

    def add_noting_browser(self, name: str | Path) -> Path:
        version = f'[ "$1" = --version ] && echo "{VERSION_LINES["chromium"]}" && exit'
        return self.script(name, f'{version}\necho "$$ $0 $*" >> "{self.directory}/launches"\nexec /bin/sleep 300')

    def launch(self, number: int) -> Launch:
        """Waits for that start of a noting browser, counting from 0."""
        notes = self.directory / "launches"
        lines = eventually(lambda: notes.read_text().splitlines()[number:], "a launch")
        pid, program, *flags = lines[0].split()
        return Launch(int(pid), Path(program), flags)

    def use_real_programs(self) -> None:
        for program in "chromium", "chromedriver", "firefox-esr", "geckodriver", "playwright":
            installed(program)
        self.env["PATH"] = os.environ["PATH"]

    def fail_starts(self, fault: str) -> None:
        """Stand-ins that start from now on `exit` or `hang` before they listen. An empty string mends them."""
        (self.directory / "fault").write_text(fault)

    def _noted(self, name: str) -> list[int]:
        return [int(pid) for pid in (self.directory / name).read_text().split()]

    @property
    def drivers(self) -> list[int]:
        """Every stand-in that has started, running or not."""
        return self._noted("starts")

    @property
    def browsers(self) -> list[int]:
        """Every process that those have started in the place of a browser."""
        return self._noted("browsers")

    @property
    def folders(self) -> list[Path]:
        return sorted(self.tmp.iterdir())

    def wait_until_tidy(self) -> None:
        try:
            eventually(lambda: not self.folders, "TMPDIR to be empty")
        except AssertionError:
            assert self.folders == []

    def close(self) -> None:
        shutil.rmtree(self._top, ignore_errors=True)


@pytest.fixture
def machine(cleanup: ExitStack, tmp_path: Path) -> Machine:
    """It has a stand-in for chromedriver."""
    machine = cleanup.enter_context(closing(Machine(tmp_path / "machine")))
    machine.add_stand_ins("chromedriver")
    return machine
