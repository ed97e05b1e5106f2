"""The two real Playwrights, which differ in their minor version: PyPI's and npm's."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

from playwright.sync_api import sync_playwright
from websockets.sync.client import ClientConnection

from .browsers import CLIENTS
from .client import Client

NPM_PACKAGE = CLIENTS / "node_modules/playwright-core"
NPM_VERSION: str = json.loads((NPM_PACKAGE / "package.json").read_text())["version"]
PYPI_VERSION = version("playwright")
LAUNCH_OPTIONS = "x-playwright-launch-options"


def minor(of: str) -> str:
    return ".".join(of.split(".")[:2])


def as_playwright(client: Client, of: str = PYPI_VERSION, browser: str = "chromium", **launch_options: Any) -> Client:
    """Sends the headers of Playwright's `connect`."""
    headers = {"User-Agent": f"Playwright/{of} (x64; debian 12) node/20.1", "x-playwright-browser": browser}
    return client.with_headers(headers | ({LAUNCH_OPTIONS: json.dumps(launch_options)} if launch_options else {}))


@contextmanager
def launching(client: Client, path: str = "/playwright") -> Iterator[tuple[ClientConnection, str]]:
    """A tunnel and its session ID. It has sent a client's first message, at which a server starts the browser."""
    tunnel, session = client.playwright(path)
    with tunnel:
        first = {"id": 1, "guid": "", "method": "initialize", "params": {"sdkLanguage": "python"}, "metadata": {}}
        tunnel.send(json.dumps(first))
        yield tunnel, session


def visit_from_python(endpoint: str, page_url: str, headers: Mapping[str, str] | None = None) -> str | None:
    """Clicks the test page's button, and returns what the page then says."""
    with sync_playwright() as playwright, playwright.chromium.connect(endpoint, headers=dict(headers or {})) as browser:
        page = browser.new_page()
        page.goto(page_url)
        page.click("button")
        return page.text_content("output")
