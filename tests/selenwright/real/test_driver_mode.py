"""Selenium drives real Chromium and Firefox, through the router and a Selenwright in driver mode."""

import pytest
from driver_mode import VERSION
from selenium import webdriver
from selenium.common.exceptions import JavascriptException

from harness import UPSTREAM_IDENTITY, browser, config, eventually, password, pool
from harness.browsers import CHROMIUM_FLAGS
from harness.real_clients import assert_bidi_reports_a_click, open_chromium
from harness.selenwright import AUTH_MODES

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("real-browsers")]
CATALOG = [browser(name, VERSION, protocols=["webdriver"]) for name in ("chrome", "firefox")]


@pytest.fixture
def start(start_driver_mode, start_router, token_ref):
    def start(auth="none"):
        selenwright = start_driver_mode(auth=auth)
        entry = pool("a", selenwright, credentials={"token_ref": token_ref} if auth == "token" else None)
        identity = UPSTREAM_IDENTITY if auth == "trusted-proxy" else None
        routing = config(entry, browsers=CATALOG, upstream_identity=identity)
        # A browser can be slow to start on a busy machine.
        return selenwright, start_router(routing, "-session-attempt-timeout", "2m")

    return start


def as_alice(router):
    return f"http://alice:{password('alice')}@{router.address()}/wd/hub"


def use_bidi(driver, page_url):
    assert_bidi_reports_a_click(driver, page_url)
    # At a quit, Selenium waits for its WebSocket's thread, which can take ten seconds to notice the close.
    driver._websocket_connection.response_wait_timeout = 0.1


@pytest.mark.parametrize("auth", AUTH_MODES)
def test_chromium_with_bidi(start, page_url, auth):
    selenwright, router = start(auth)

    with open_chromium(as_alice(router), bidi=True) as driver:
        assert driver.capabilities["webSocketUrl"].startswith(f"ws://{router.address()}/")
        use_bidi(driver, page_url)
        assert driver.get_screenshot_as_png().startswith(b"\x89PNG")
        with pytest.raises(JavascriptException, match="its own bug"):
            driver.execute_script("throw new Error('its own bug')")
        assert {"chromedriver", "chromium"} <= set(selenwright.processes().values())
        assert router.bob.command(driver.session_id).status == (403 if auth == "trusted-proxy" else 200)

    selenwright.wait_until_empty()
    assert router.alice.active_sessions() == 0


def test_firefox_with_bidi(start, page_url):
    selenwright, router = start()
    options = webdriver.FirefoxOptions()
    options.add_argument("-headless")
    # It would call its maker's servers.
    options.set_preference("network.dns.disabled", True)
    options.enable_bidi = True

    with webdriver.Remote(as_alice(router), options=options) as driver:
        use_bidi(driver, page_url)
        assert "geckodriver" in selenwright.processes().values()

    selenwright.wait_until_empty()
    assert router.alice.active_sessions() == 0


def test_the_drivers_log_is_kept(start):
    _, router = start()
    alice = router.alice
    session = alice.open_session(
        {"goog:chromeOptions": {"args": CHROMIUM_FLAGS}, "selenoid:options": {"enableLog": True}}
    )

    alice.quit(session)

    eventually(lambda: "ChromeDriver" in alice.get(f"/logs/{session}.log").text, "the log")


def test_the_drivers_refusal_reaches_the_client_and_leaves_nothing(start):
    selenwright, router = start()

    reply = router.alice.create({"goog:chromeOptions": {"binary": "/no/such/chrome"}})

    assert (reply.error[1], "/no/such/chrome" in reply.message) == ("session not created", True)
    selenwright.wait_until_empty()
    assert router.alice.active_sessions() == 0
