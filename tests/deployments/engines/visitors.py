"""Real Selenium and Playwright clients, set up as in the README."""

import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Self

from playwright.sync_api import Page, sync_playwright
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.remote.client_config import ClientConfig
from selenium.webdriver.remote.webdriver import WebDriver

from harness import background, eventually

from .commands import PATIENCE

COUNTER = "data:text/html,<button onclick='this.textContent++'>0</button>"
THINKING = 1.0


def selenium_driver(url: str, browser: str = "chrome") -> WebDriver:
    options = webdriver.ChromeOptions() if browser == "chrome" else webdriver.FirefoxOptions()
    options.add_argument("--headless")
    if browser == "chrome":
        options.add_argument("--no-sandbox")
    return webdriver.Remote(url, options=options, client_config=ClientConfig(url, timeout=int(PATIENCE)))


@contextmanager
def playwright_page(url: str) -> Iterator[Page]:
    with sync_playwright() as playwright, closing(playwright.chromium.connect(url, timeout=PATIENCE * 1000)) as browser:
        page = browser.new_page()
        page.set_default_timeout(PATIENCE * 1000)
        yield page


class Visit:
    """A test that stays in one session, and clicks a counter until it is told to finish. Any failure is raised."""

    def __init__(self, client: str, url: str) -> None:
        self.clicks = 0
        self._url = url
        self._done = threading.Event()
        self._outcome = background({"selenium": self._with_selenium, "playwright": self._with_playwright}[client])

    def _with_selenium(self) -> None:
        with selenium_driver(self._url) as driver:
            driver.get(COUNTER)
            button = driver.find_element(By.TAG_NAME, "button")
            self._count(button.click, lambda: button.text)

    def _with_playwright(self) -> None:
        with playwright_page(f"ws{self._url.removeprefix('http')}/playwright") as page:
            page.goto(COUNTER)
            button = page.locator("button")
            self._count(button.click, button.inner_text)

    def _count(self, click: Callable[[], None], read: Callable[[], str]) -> None:
        while not self._done.wait(THINKING):
            click()
            assert read() == str(self.clicks + 1)
            self.clicks += 1

    def flow(self, clicks: int = 3) -> None:
        """Waits for so many more."""
        goal = self.clicks + clicks
        eventually(lambda: self.clicks >= goal or self._outcome.done(), "the test to go on", PATIENCE)
        if self._outcome.done():
            self._outcome.result()

    def finish(self) -> None:
        self._done.set()
        self._outcome.result(PATIENCE)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.finish()
