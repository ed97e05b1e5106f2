"""What ggr-ui and selenoid-ui need of a router that takes Ggr's place."""

import json

from harness import CREATE, Client, basic, password
from harness.ggr import chrome, host, host_sum
from harness.load import assert_echoes

OPTIONS = {"enableVNC": True, "sessionTimeout": "60m", "labels": {"manual": "true"}, "name": "Manual session"}
MANUAL_CREATE = json.dumps(
    {
        "desiredCapabilities": {"browserName": "chrome", "version": "120.0"} | OPTIONS,
        "capabilities": {
            "alwaysMatch": {"browserName": "chrome", "browserVersion": "120.0", "selenoid:options": OPTIONS},
            "firstMatch": [{}],
        },
    }
)
# selenoid-ui's proxy passes on what the browser sent to it.
FROM_THE_PAGE = {
    "Host": "ui.example:8080",
    "Origin": "http://ui.example:8080",
    "Referer": "http://ui.example:8080/",
    "Sec-Fetch-Site": "same-origin",
    "X-Forwarded-For": "192.0.2.7",
    "Content-Type": "application/json",
} | basic("alice", password("alice"))


def listed_by_ggr_ui(hub):
    """ggr-ui asks each host itself, and puts the host's sum before each ID."""
    browsers = Client(hub.url).get("/status").json["browsers"]
    users = [user for versions in browsers.values() for version in versions.values() for user in version.values()]
    return [host_sum(hub) + session["id"] for user in users for session in user["sessions"]]


def test_a_manual_session_is_created_found_and_deleted(ggr, hub):
    page = ggr.guest.with_headers(FROM_THE_PAGE)
    session = page.post("/wd/hub/session", MANUAL_CREATE).session_id
    assert hub.last(CREATE).body.decode() == MANUAL_CREATE
    assert listed_by_ggr_ui(hub) == [session]
    assert page.post(f"/clipboard/{session}", "copied").status == 200
    assert page.get(f"/clipboard/{session}").text == "copied"
    assert page.quit(session).status == 200
    assert listed_by_ggr_ui(hub) == []


def test_the_page_deletes_a_listed_session_that_the_router_never_saw(ggr, hub):
    hub.add_session()
    (session,) = listed_by_ggr_ui(hub)
    assert ggr.guest.with_headers({"Origin": FROM_THE_PAGE["Origin"]}).quit(session).status == 200
    assert not hub.sessions


def test_the_page_opens_the_screen_and_the_live_log(site, hub):
    router = site.serve(chrome(host(hub, vnc=f"ws://127.0.0.1:{hub.port}/vnc")))
    session = router.alice.open_session()
    for route in ("vnc", "logs"):
        with router.alice.websocket(f"/{route}/{session}", origin=FROM_THE_PAGE["Origin"]) as tunnel:
            assert_echoes(tunnel)
        assert hub.last().target == f"/{route}/{hub.created[0]}"
