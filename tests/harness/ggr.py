"""Ggr's files, a router that runs from them, and Ggr's session IDs."""

import hashlib
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import pytest

from .backend import Backend
from .browsers import installed
from .configs import Json, password
from .router import Router, run_gridlane
from .server import Server

NAMESPACE = "urn:config.gridrouter.qatools.ru"


def element(tag: str, /, *children: str, **attributes: object) -> str:
    listed = "".join(f" {name}={quoteattr(str(value))}" for name, value in attributes.items())
    return "\n".join([f"<{tag}{listed}>", *children, f"</{tag}>"]) if children else f"<{tag}{listed}/>"


def host(server: Server, count: int = 1, **attributes: object) -> str:
    return element("host", **({"name": server.host, "port": server.port, "count": count} | attributes))


def region(name: str, *hosts: str) -> str:
    return element("region", *hosts, name=name)


def version(number: str, *hosts: str, **attributes: object) -> str:
    """A version whose hosts share one region."""
    return element("version", region("1", *hosts), number=number, **attributes)


def chrome_in(*regions: str) -> str:
    """Chrome 120.0, which is also its default."""
    return element("browser", element("version", *regions, number="120.0"), name="chrome", defaultVersion="120.0")


def chrome(*hosts: str) -> str:
    return chrome_in(region("1", *hosts))


def quota_xml(*browsers: str) -> str:
    return element("qa:browsers", *browsers, **{"xmlns:qa": NAMESPACE}) + "\n"


def host_sum(server: Server) -> str:
    """What Ggr puts before the ID of each session on this host."""
    return hashlib.md5(server.url.encode()).hexdigest()


class Site:
    """A users file that holds alice, and a quota directory that starts empty."""

    def __init__(self, directory: Path, start_router: Callable[..., Router]) -> None:
        self.users = directory / "users.htpasswd"
        self.quota_dir = directory / "quota"
        self.flags = ["-quotaDir", str(self.quota_dir), "-users", str(self.users)]
        self._start_router = start_router
        self.quota_dir.mkdir()
        self.users.touch()
        self.add_user("alice")

    def htpasswd(self, option: str, *arguments: str) -> None:
        subprocess.run(
            [installed("htpasswd"), *option.split(), self.users, *arguments], check=True, capture_output=True
        )

    def add_user(self, name: str, secret: str | None = None, scheme: str = "-B") -> None:
        self.htpasswd(f"-b {scheme}", name, secret or password(name))

    def write_quota(self, name: str, *browsers: str) -> Path:
        path = self.quota_dir / f"{name}.xml"
        path.write_text(quota_xml(*browsers))
        return path

    def start(self, *flags: str, config: Json | None = None, **options: Any) -> Router:
        return self._start_router(config, *self.flags, *flags, **options)

    def serve(self, *browsers: str) -> Router:
        """Starts a router on which alice has these browsers."""
        self.write_quota("alice", *browsers)
        return self.start()

    def check(self, *flags: str | Path) -> subprocess.CompletedProcess[str]:
        return run_gridlane("-check", *self.flags, *flags)


@pytest.fixture
def site(tmp_path: Path, start_router: Callable[..., Router]) -> Site:
    return Site(tmp_path, start_router)


@pytest.fixture
def hub(start_backend: Callable[..., Backend], site: Site) -> Backend:
    """A Selenoid that runs alice's chrome."""
    backend = start_backend("selenoid")
    site.write_quota("alice", chrome(host(backend)))
    return backend


@pytest.fixture
def ggr(site: Site, hub: Backend) -> Router:
    """A router with only Ggr's flags, in front of `hub`."""
    return site.start()
