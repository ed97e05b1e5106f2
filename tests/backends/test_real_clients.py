"""Real clients drive real Chromium through the router."""

import pytest
from selenium.common.exceptions import JavascriptException
from selenium.webdriver.common.by import By

from harness import config, eventually, password, pool
from harness.browsers import CHROMIUM_FLAGS, CLICKED
from harness.real_clients import open_chromium, run_java, run_node

PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
SHARES_THE_GRID = pytest.mark.xdist_group("selenium-grid")
SHARES_THE_DRIVER = pytest.mark.xdist_group("chromedriver")
# A browser can be slow to start on a busy machine.
PATIENT = ("-session-attempt-timeout", "2m")

DRIVER = pytest.param(("chromedriver", "driver"), id="chromedriver", marks=SHARES_THE_DRIVER)
GRID = pytest.param(("selenium_grid", "selenium-grid"), id="selenium-grid", marks=SHARES_THE_GRID)


@pytest.fixture(params=[DRIVER, GRID])
def router(request, start_router):
    """Admits no guests, and takes its one real pool out at the first failure."""
    fixture, kind = request.param
    real = pool("a", request.getfixturevalue(fixture), kind=kind, health={"enabled": True, "cooldown": "1h"})
    return start_router(config(real), *PATIENT)


@pytest.fixture
def screenshot(tmp_path):
    return tmp_path / "screenshot.png"


def as_alice(router, path, scheme="http"):
    return f"{scheme}://alice:{password('alice')}@{router.address()}{path}"


def assert_visited(page_says, screenshot):
    assert page_says == CLICKED
    assert screenshot.read_bytes().startswith(PNG_SIGNATURE)


def test_selenium_for_python(router, page_url, screenshot):
    with open_chromium(as_alice(router, "/wd/hub")) as driver:
        driver.get(page_url)
        driver.find_element(By.TAG_NAME, "button").click()
        driver.save_screenshot(screenshot)
        assert_visited(driver.find_element(By.TAG_NAME, "output").text, screenshot)
        assert router.alice.active_sessions() == 1
    assert router.alice.active_sessions() == 0


def test_selenium_for_java(router, java_classes, page_url, screenshot):
    assert_visited(run_java(java_classes, as_alice(router, ""), page_url, screenshot, *CHROMIUM_FLAGS), screenshot)
    assert router.alice.active_sessions() == 0


def test_webdriverio_through_standalone(start_router, page_url, screenshot):
    router = start_router(None, "standalone", *PATIENT, metrics_listen=None)
    assert_visited(run_node("webdriverio-visit.js", router.url, page_url, screenshot, *CHROMIUM_FLAGS), screenshot)
    # WebdriverIO falls back to plain WebDriver in silence when BiDi does not connect.
    router.wait_for_log("http request", status=101)


def test_playwright(start_router, playwright_server, page_url, screenshot):
    router = start_router(config(pool("a", playwright_server, protocols=["playwright"])))
    endpoint = as_alice(router, "/playwright/chrome/stable", "ws")
    assert_visited(run_node("playwright-visit.js", endpoint, page_url, screenshot), screenshot)
    eventually(lambda: router.alice.active_sessions() == 0, "the slot to be freed")


def test_a_script_that_throws_leaves_the_pool_in_rotation(router):
    with open_chromium(as_alice(router, "")) as driver:
        with pytest.raises(JavascriptException, match="this test's own bug"):
            driver.execute_script('throw new Error("this test\'s own bug")')
        assert router.guest.get("/status").json["available_count"] == 1
        assert router.alice.active_sessions() == 1


@pytest.mark.parametrize("prefix", ["/wd/hub", ""])
def test_bidi_receives_a_console_message(router, page_url, prefix):
    with open_chromium(as_alice(router, prefix), bidi=True) as driver:
        assert driver.capabilities["webSocketUrl"].startswith(f"ws://{router.address()}{prefix}/session/r1_")
        messages = []
        driver.script.add_console_message_handler(messages.append)
        driver.get(page_url)
        driver.find_element(By.TAG_NAME, "button").click()
        assert eventually(lambda: messages, "a console message")[0].text == CLICKED


@pytest.mark.parametrize("router", [GRID], indirect=True)
def test_playwright_drives_a_selenium_session_over_cdp(router, page_url, screenshot):
    with open_chromium(as_alice(router, "/wd/hub")) as driver:
        link = driver.capabilities["se:cdp"]
        assert link.startswith(f"ws://{router.address()}/")
        assert_visited(run_node("playwright-visit.js", link, page_url, screenshot, "--over-cdp"), screenshot)
        assert driver.find_element(By.TAG_NAME, "output").text == CLICKED
