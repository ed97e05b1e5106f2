"""Watching a live session: by a real VNC server, a real Chromium's CDP and a real Firefox's BiDi."""

import select
from contextlib import closing

import pytest
from selenium import webdriver
from selenium.webdriver.common.keys import Keys

from harness import COMMAND, QUIT, config, eventually, faults, pool
from harness.real_clients import open_chromium
from harness.vnc import PASSWORD, VNC, VncServer

pytestmark = pytest.mark.xdist_group("console")

PATIENT = "-session-attempt-timeout", "2m"
# A test would notice a change in any of these.
STATE = "return [innerWidth, innerHeight, scrollY, document.visibilityState, document.activeElement.tagName, seen]"


def page(colour):
    note = "seen = []; for (const name of ['resize', 'blur']) addEventListener(name, () => seen.push(name))"
    return f"data:text/html,<body style='background: {colour}'><input autofocus><script>{note}</script>"


@pytest.fixture
def backend(start_backend):
    return start_backend("selenoid")


@pytest.fixture
def start_vnc(backend, cleanup, tmp_path):
    def start(**options):
        server = cleanup.enter_context(closing(VncServer(tmp_path, **options)))
        backend.intercept(server.bridge, on=VNC)
        server.paint("red")
        return server

    return start


def refuse_all(backend):
    backend.intercept(lambda exchange: exchange.request.is_upgrade and faults.reply(404)(exchange))


def recorded(router, session):
    timeline = router.guest.get(f"/admin/sessions/{session}/timeline").json
    return timeline["events"], timeline["session"]["last_seen_at"]


def test_vnc_is_shared_takes_no_input_and_stops_when_unseen(console, router, backend, start_vnc, cleanup):
    vnc = start_vnc()
    other_viewer = cleanup.enter_context(vnc.connect())
    pointer = vnc.pointer
    console.visit(router.url, f"sessions/{router.alice.open_session()}", "alice")

    console.click("Watch")
    console.wait_for_colour("red")
    console.run(
        """
        const canvas = document.querySelector('.screen canvas');
        const { x, y } = canvas.getBoundingClientRect();
        canvas.dispatchEvent(new MouseEvent('mousemove', { clientX: x + 20, clientY: y + 20 }));
        """
    )
    vnc.paint("blue")
    console.wait_for_colour("blue")
    assert vnc.pointer == pointer
    assert not select.select([other_viewer], [], [], 0)[0], "the other viewer was dropped"
    assert console.widest(360) <= 360

    tab = console.driver.current_window_handle
    console.driver.switch_to.new_window("tab")
    eventually(lambda: not backend.tunnels, "a hidden tab to disconnect")
    vnc.paint("lime")
    console.driver.close()
    console.driver.switch_to.window(tab)
    console.wait_for_colour("lime")

    console.click("Stop watching")
    eventually(lambda: not backend.tunnels, "the tunnel to close")
    assert not backend.requests(COMMAND)


def test_a_vnc_password_is_asked_for_and_kept_for_a_reconnect(console, router, backend, start_vnc):
    vnc = start_vnc(has_password=True)
    console.visit(router.url, f"sessions/{router.alice.open_session()}")
    console.wait_for("#story")

    console.tab_to("Watch")
    console.press(Keys.ENTER)
    eventually(lambda: console.focus == "VNC password", "the field to take the focus")
    console.press("wrong", Keys.ENTER)
    console.wait_for("#vnc-error", "not accepted")
    console.press(PASSWORD, Keys.ENTER)
    console.wait_for_colour("red")

    backend.drop_connections()
    vnc.paint("blue")
    console.wait_for_colour("blue")


def test_a_watched_session_still_ends_when_idle(console, start_router, backend, start_vnc):
    start_vnc()
    sessions = {"idle_timeout": "2s", "end_idle": True}
    router = start_router(config(pool("a", backend), history={}, sessions=sessions))
    session = router.alice.open_session()
    # An open WebSocket of the test's own keeps it alive until the picture is there.
    with router.alice.websocket(f"/logs/{session}"):
        console.visit(router.url, f"sessions/{session}")
        console.click("Watch")
        console.wait_for_colour("red")

    backend.wait_for_requests(QUIT)

    console.wait_for("#story", "was ended for being idle")
    assert console.texts("#steps .verb") == ["Start", "Tunnel", "End"]
    assert console.texts("#watch-panel") == []
    assert not backend.requests(COMMAND)


def test_it_says_why_when_no_way_works(console, start_router, backend, tmp_path):
    refuse_all(backend)
    router = start_router(config(pool("a", backend)))
    console.visit(router.url, f"sessions/{router.alice.open_session()}")

    console.click("Watch")
    console.wait_for("#watch-status", "cannot be watched")
    assert console.texts("#watch-body li")[:2] == [f"{way}: the session does not offer it." for way in ("VNC", "CDP")]

    bare = start_router(config(pool("a", backend)), env={"XDG_DATA_DIRS": str(tmp_path)})
    console.visit(bare.url, f"sessions/{bare.alice.open_session()}")
    console.click("Watch")
    console.wait_for("#watch-body li", "noVNC is not installed")


@pytest.mark.parametrize(("browser", "way"), [("chrome", "CDP"), ("firefox", "BiDi")])
def test_standalone_follows_the_newest_page_and_leaves_the_test_alone(console, start_router, browser, way):
    router = start_router(None, "standalone", *PATIENT)
    options = webdriver.FirefoxOptions()
    options.add_argument("-headless")
    options.enable_bidi = True

    with open_chromium(router.url) if browser == "chrome" else webdriver.Remote(router.url, options=options) as test:
        test.get(page("red"))
        state = eventually(lambda: (now := test.execute_script(STATE))[4] == "INPUT" and now, "the autofocus")
        before = recorded(router, test.session_id)
        console.open(router.url, f"sessions/{test.session_id}")
        console.click("Watch")
        console.wait_for_colour("red")
        console.wait_for("#watch-status", f"By {way}")
        assert recorded(router, test.session_id) == before
        assert test.execute_script(STATE) == state

        first = test.current_window_handle
        test.switch_to.new_window("tab")
        test.get(page("blue"))
        console.wait_for_colour("blue")
        test.close()
        test.switch_to.window(first)
        console.wait_for_colour("red")

        console.click("Stop watching")
        test.get(page("lime"))
        console.click("Watch")
        console.wait_for_colour("lime")

    console.driver.refresh()
    console.wait_for("#story", "ended when the test quit")
    assert "Tunnel" not in console.texts("#steps .verb")
