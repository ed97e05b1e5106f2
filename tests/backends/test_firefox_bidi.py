"""geckodriver serves BiDi on another port than WebDriver, and its link must still work."""

import json

import pytest

from harness import DEADLINE, browser, config, free_port, pool
from harness.browsers import installed, serving

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("real-browsers")]
# Without the preference it would call its maker's servers.
OPTIONS = {"args": ["-headless"], "prefs": {"network.dns.disabled": True}}


@pytest.fixture
def geckodriver(tmp_path):
    port = free_port()
    command = [installed("geckodriver"), f"--port={port}", f"--websocket-port={free_port()}"]
    with serving([*command, f"--profile-root={tmp_path}"], port, tmp_path) as endpoint:
        yield endpoint


def test_the_bidi_link_of_a_bare_geckodriver_leads_through_the_router(start_router, geckodriver, page_url):
    only = pool("a", geckodriver, kind="driver", protocols=["webdriver"])
    router = start_router(config(only, browsers=[browser("firefox")]), "-session-attempt-timeout", "2m")
    reply = router.alice.create({"browserName": "firefox", "webSocketUrl": True, "moz:firefoxOptions": OPTIONS})
    session, link = reply.session_id, reply.value["capabilities"]["webSocketUrl"]
    assert router.alice.command(session, "/url", {"url": f"{page_url}/cart"}).status == 200

    assert link.startswith(f"ws://{router.address()}/")
    with router.guest.websocket(link) as bidi:
        bidi.send(json.dumps({"id": 1, "method": "browsingContext.getTree", "params": {}}))
        contexts = json.loads(bidi.recv(DEADLINE))["result"]["contexts"]

    assert [context["url"] for context in contexts] == [f"{page_url}/cart"]
    assert router.alice.quit(session).status == 200
    assert router.alice.active_sessions() == 0
