"""The console in real Chromium, used as an operator would: by labels and visible text."""

import re
from collections.abc import Iterator
from typing import Any

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.remote.webelement import WebElement

from .configs import ADMIN_TOKEN, password
from .real_clients import open_chromium
from .wait import eventually

VISIBLE = "[...document.querySelectorAll(arguments[0])].filter((e) => e.checkVisibility({visibilityProperty: true}))"
NAME = "(e) => (e.ariaLabel ?? e.labels?.[0]?.innerText ?? e.innerText).trim()"
MARKUP = '<img src="x" onerror="document.title = 1"><b>bold</b> &amp;'
DURATION = re.compile(r"[\d.]+ (ms|s)\b")
SCREEN_COLOUR = """
    const picture = document.querySelector(".screen:not([hidden]) :is(img, canvas)");
    const [width, height] = [picture?.naturalWidth ?? picture?.width, picture?.naturalHeight ?? picture?.height];
    if (!width) return null;
    const context = new OffscreenCanvas(1, 1).getContext("2d");
    context.drawImage(picture, width / 2, height / 2, 1, 1, 0, 0, 1, 1);
    const lit = [...context.getImageData(0, 0, 1, 1).data].map((value) => Number(value > 128)).join("");
    return { 1001: "red", "0101": "lime", "0011": "blue" }[lit];
"""


class Console:
    def __init__(self, driver: webdriver.Remote) -> None:
        self.driver = driver

    def run(self, script: str, *arguments: Any) -> Any:
        return self.driver.execute_script(script, *arguments)

    def texts(self, selector: str) -> list[str]:
        """The text of each visible match, with its white space collapsed."""
        return [" ".join(text.split()) for text in self.run(f"return {VISIBLE}.map((e) => e.innerText)", selector)]

    def wait_for(self, selector: str, text: str = "") -> str:
        """The text of the first visible match that holds `text`."""
        what = f"{text!r} in {selector}"
        return eventually(lambda: [found for found in self.texts(selector) if text in found], what)[0]

    def wait_for_sessions(self, *names: str) -> None:
        eventually(lambda: self.texts("#sessions .name") == list(names), f"the sessions {names}")

    def control(self, name: str) -> WebElement:
        """A button, link or field by its accessible name. While a dialog is open, only those in it count."""
        selector = ":is(body:not(:has(dialog[open])), dialog[open]) :is(button, a, input, select)"
        script = f"return {VISIBLE}.find((e) => ({NAME})(e) === arguments[1])"
        found: WebElement = eventually(lambda: self.run(script, selector, name), f"the control {name!r}")
        return found

    def click(self, name: str) -> None:
        self.control(name).click()

    def fill(self, name: str, text: str) -> None:
        self.control(name).send_keys(Keys.CONTROL, "a", Keys.NULL, Keys.BACKSPACE, text)

    def press(self, *keys: str) -> None:
        webdriver.ActionChains(self.driver).send_keys(*keys).perform()

    @property
    def focus(self) -> str:
        """The name of the focused control."""
        return str(self.run(f"return ({NAME})(document.activeElement)"))

    def tab_to(self, name: str) -> None:
        for _ in range(40):
            if self.focus == name:
                return
            self.press(Keys.TAB)
        raise AssertionError(f"Tab never reached {name!r}")

    def open(self, router_url: str, fragment: str = "") -> None:
        self.driver.get(f"{router_url}/ui/{fragment}")

    def visit(self, router_url: str, page: str, name: str = "admin") -> None:
        """Opens a page below /ui/, and signs in there."""
        self.open(router_url, page)
        self.sign_in(name)
        self.wait_for("#identity", name)

    def story(self, router_url: str, session: str) -> str:
        """Opens a session's page, already signed in, and gives its sentence with each duration as `T`."""
        self.open(router_url, f"sessions/{session}")
        return DURATION.sub("T", self.wait_for("#story"))

    def wait_for_colour(self, colour: str) -> None:
        """Until the middle of the watched screen is red, lime or blue."""
        eventually(lambda: self.run(SCREEN_COLOUR) == colour, f"a {colour} screen")

    def widest(self, width: int) -> int:
        """How wide the page is in a window of this width."""
        size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        widest = int(self.run("return document.documentElement.scrollWidth"))
        self.driver.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
        return widest

    def sign_in(self, name: str = "admin", secret: str | None = None) -> None:
        if name == "admin":
            self.fill("Admin token", (secret or ADMIN_TOKEN) + Keys.ENTER)
        else:
            self.fill("User name", name)
            self.fill("Password", (secret or password(name)) + Keys.ENTER)

    def enter(self, router_url: str, name: str = "admin") -> None:
        self.open(router_url)
        self.sign_in(name)
        self.wait_for("#freshness", "Live")

    def count(self, selector: str) -> int:
        """Matches in the page, visible or not."""
        return len(self.driver.find_elements(By.CSS_SELECTOR, selector))

    def complaints(self) -> list[str]:
        """Script errors and breaches of the content security policy since the last call."""
        entries = self.driver.execute("getLog", {"type": "browser"})["value"]
        return [entry["message"] for entry in entries if entry["source"] in ("javascript", "security")]


@pytest.fixture(scope="session")
def operator_browser(chromedriver: str) -> Iterator[webdriver.Remote]:
    with open_chromium(chromedriver) as driver:
        yield driver


@pytest.fixture
def console(operator_browser: webdriver.Remote) -> Iterator[Console]:
    """A new tab. The test fails if the page throws or breaks its policy."""
    first_tab = operator_browser.current_window_handle
    operator_browser.switch_to.new_window("tab")
    operator_browser.set_window_size(1440, 1000)
    page = Console(operator_browser)
    yield page
    complaints = page.complaints()
    operator_browser.close()
    operator_browser.switch_to.window(first_tab)
    assert not complaints
