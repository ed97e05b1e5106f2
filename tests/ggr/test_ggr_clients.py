"""Real Selenium, and JSON Wire clients and hubs, through a router that has only Ggr's flags."""

from selenium.webdriver.common.by import By

from harness import COMMAND, CREATE, eventually, faults, password
from harness.browsers import CLICKED
from harness.ggr import chrome, element, host, host_sum, version
from harness.placement import FIRST
from harness.real_clients import open_chromium

LEGACY_CREATE = {"desiredCapabilities": {"browserName": "chrome"}}


def test_selenium_drives_chromium_with_bidi(site, chromedriver_hub, page_url):
    driver_host = element("host", name="127.0.0.1", port=chromedriver_hub, count=1)
    # The installed version is not known here, so the quota file names none.
    router = site.serve(element("browser", version("", driver_host), name="chrome"))
    with open_chromium(f"http://alice:{password('alice')}@{router.address()}/wd/hub", bidi=True) as driver:
        messages = []
        driver.script.add_console_message_handler(messages.append)
        driver.get(page_url)
        driver.find_element(By.TAG_NAME, "button").click()
        assert driver.find_element(By.TAG_NAME, "output").text == CLICKED
        assert driver.get_screenshot_as_png().startswith(b"\x89PNG")
        assert eventually(lambda: messages, "a console message")[0].text == CLICKED
        assert driver.capabilities["webSocketUrl"].startswith(f"ws://{router.address()}/")
        assert router.alice.get(f"/host/{driver.session_id}").json["Port"] == chromedriver_hub


def test_a_json_wire_session(ggr, hub):
    upstream = hub.add_session()
    hub.intercept(faults.reply(200, {"sessionId": upstream, "status": 0, "value": {"version": "120.0"}}), on=CREATE)
    hub.intercept(faults.reply(200, {"sessionId": upstream, "status": 0, "value": None}), on=COMMAND)
    session = host_sum(hub) + upstream
    created = ggr.alice.post("/wd/hub/session", LEGACY_CREATE)
    assert created.json == {"sessionId": session, "status": 0, "value": {"version": "120.0"}}

    reply = ggr.guest.command(session, "/url", {"sessionId": session, "url": "about:blank"})
    assert reply.json == {"sessionId": session, "status": 0, "value": None}
    assert {"sessionId": upstream} | hub.last(COMMAND).json == {"sessionId": upstream, "url": "about:blank"}


def test_a_hub_that_answers_a_create_with_a_redirect(ggr, hub):
    hub.intercept(faults.reply(302, "", {"Location": f"{hub.url}/wd/hub/session/old-style"}), on=CREATE)
    reply = ggr.alice.post("/wd/hub/session", LEGACY_CREATE)
    assert (reply.status, reply.json["sessionId"], reply.json["status"]) == (200, f"{host_sum(hub)}old-style", 0)


def test_a_json_wire_failure_moves_on(site, hub, start_backend):
    legacy = start_backend()
    legacy.intercept(faults.reply(500, {"status": 13, "value": {"message": "Error forwarding"}}), on=CREATE)
    router = site.serve(chrome(host(legacy, FIRST), host(hub)))
    assert router.alice.post("/wd/hub/session", LEGACY_CREATE).session_id.startswith(host_sum(hub))
    assert legacy.requests(CREATE)


def test_a_reply_with_no_session_is_an_error(ggr, hub):
    hub.intercept(faults.reply(200, {"value": "no session here"}), on=CREATE)
    reply = ggr.alice.create()
    assert reply.status >= 500
    assert reply.json["status"] == 13
