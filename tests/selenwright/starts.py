"""The usual images and catalog, and what a request starts on a Selenwright."""

from harness import browser
from harness.selenwright import Image

CHROME, FIREFOX = {"browserName": "chrome"}, {"browserName": "firefox"}
CHROME_120, CHROME_119, FIREFOX_130 = Image("chrome", "120.0"), Image("chrome", "119.0"), Image("firefox", "130.0")
CHROMIUM = Image("chromium", "1.58.0", "playwright")
CATALOG = [browser("chrome", "120.0", "119.0"), browser("chromium", "1.58.0")]
PLAYWRIGHT_PATH = "/playwright/chromium/1.58.0"
LACKS_A_ROUTE = "pool lacks a route"


def started_by(client, selenwright, body):
    """Opens and quits a session, and returns the one container that was started for it."""
    earlier = len(selenwright.started)
    reply = client.post("/wd/hub/session", body)
    assert reply.status == 200, (body, reply)
    assert client.quit(reply.session_id).status == 200
    [start] = selenwright.started[earlier:]
    return start


def listed(router):
    [session] = router.admin.get("/admin/sessions").json["sessions"]
    return session


def assert_untouched(*selenwrights):
    for each in selenwrights:
        assert (each.started, any(each.counts().values())) == ([], False)
