"""What an operator sees and does in the console, in real Chromium."""

import signal

import pytest
from selenium.webdriver.common.keys import Keys

from harness import (
    QUIT,
    capabilities,
    concurrently,
    config,
    eventually,
    faults,
    password,
    pool,
    upstream_id,
    user,
)
from harness.real_clients import open_chromium

pytestmark = pytest.mark.xdist_group("console")


def test_the_admin_finds_a_session_by_name_and_ends_it(console, router, backend):
    kept = router.alice.open_session({"se:name": "login works"})
    router.bob.open_session({"se:name": "checkout hangs"})
    console.enter(router.url)
    console.wait_for_sessions("login works", "checkout hangs")

    console.fill("Search sessions", "CHECKOUT")
    console.wait_for_sessions("checkout hangs")
    console.click("End checkout hangs")
    console.click("Cancel")
    assert not backend.requests(QUIT)

    backend.intercept(faults.reply(503), on=QUIT, times=1)
    console.click("End checkout hangs")
    console.click("End session")
    console.wait_for("dialog [role=alert]", "503")
    console.click("End session")

    console.wait_for("#no-sessions", "No session matches")
    assert list(backend.sessions) == [upstream_id(kept)]


def test_an_abandoned_session_is_marked_and_can_be_ended(console, start_router, backend):
    router = start_router(config(pool("a", backend), sessions={"idle_timeout": "1s"}))
    router.alice.open_session({"se:name": "killed"})
    console.enter(router.url)

    console.wait_for("#sessions", "Abandoned")
    console.click("End killed")
    console.click("End session")

    eventually(lambda: not backend.sessions, "the browser to end")


def test_the_admin_drains_and_resumes_a_pool(console, router):
    router.alice.open_session()
    console.enter(router.url)

    console.click("Drain a")
    console.click("Drain pool")
    console.wait_for("#pools", "Draining")
    assert router.alice.create().status == 503

    console.click("Resume a")
    console.click("Resume pool")
    console.wait_for("#pools", "Healthy")
    assert router.alice.create().status == 200


def test_the_fleet_at_a_glance(console, start_router, start_backend, backend):
    dead = start_backend()
    dead.kill()
    pools = pool("a", backend, max_sessions=1), pool("b", dead, health={"probe_interval": "100ms"})
    router = start_router(config(*pools, users=[user("alice", 1), user("bob", 5)], queue={}))
    router.alice.open_session()
    over_quota = router.alice.create({"se:name": "one too many"})

    with router.bob.begin_create() as first, router.bob.begin_create() as second:
        eventually(lambda: router.metric("gridlane_queue_depth") == 2, "two waiters")
        console.enter(router.url)

        assert "refused" in console.wait_for("#pools tr", "Down").lower()
        assert "Full 1 / 1" in console.texts("#pools tr")[0]
        assert console.texts("#users li") == ["alice 1 / 1", "bob 2 waiting 0 / 5"]
        assert console.texts("#queue .tag") == ["\N{MULTIPLICATION SIGN}2"]
        assert console.texts("#failures .reason") == [f"one too many: {over_quota.message}"]
        assert console.texts("#summary b") == ["1", "2", "1 of 2", "1"]

        console.click("Clear")
        console.click("Clear queue")
        assert first.reply().error == second.reply().error == (503, "session not created")


def test_filters_by_user_pool_and_label_live_in_the_address(console, router):
    router.alice.open_session({"se:name": "first", "labels": {"build": "17"}})
    router.alice.open_session({"se:name": "second"})
    router.bob.open_session({"se:name": "third", "labels": {"build": "17"}})
    console.enter(router.url)

    console.click("alice")
    console.wait_for_sessions("first", "second")
    console.click("build=17")
    console.click("a")
    console.wait_for_sessions("first")
    assert console.driver.current_url.endswith("/ui/#user=alice&q=build%3D17&pool=a")

    console.driver.refresh()
    console.wait_for_sessions("first")
    console.click("Remove the filter user: alice")
    console.wait_for_sessions("first", "third")


def test_it_works_by_keyboard_and_updates_keep_the_focus(console, router, backend):
    earlier = router.alice.open_session({"se:name": "test one"})
    router.alice.open_session({"se:name": "test two"})
    router.alice.open_session({"se:name": "other"})
    console.open(router.url)
    eventually(lambda: console.focus == "User name", "the form to take the focus")
    console.press("alice", Keys.TAB, password("alice"), Keys.ENTER)
    console.wait_for_sessions("test one", "test two", "other")

    console.press("/", "test")
    console.wait_for_sessions("test one", "test two")
    console.tab_to("End test two")
    router.alice.quit(earlier)
    router.alice.open_session({"se:name": "test three"})
    console.wait_for_sessions("test two", "test three")
    assert console.focus == "End test two"

    console.press(Keys.ENTER)
    assert console.focus == "Cancel"
    console.press(Keys.ESCAPE)
    assert console.focus == "End test two"
    console.press(Keys.ENTER, Keys.TAB, Keys.ENTER)
    console.wait_for_sessions("test three")
    assert len(backend.sessions) == 2
    eventually(lambda: console.run("return document.activeElement.id") == "sessions-panel", "the focus")


@pytest.mark.slow
def test_a_router_that_hangs_is_shown_as_stale_until_it_answers(console, router):
    router.alice.open_session({"se:name": "still shown"})
    console.enter(router.url)

    router.signal(signal.SIGSTOP)
    console.wait_for("#stale", "The router does not answer")
    assert console.texts("#freshness") == ["Stale"]
    console.wait_for_sessions("still shown")

    router.signal(signal.SIGCONT)
    console.wait_for("#freshness", "Live")
    assert console.texts("#stale") == []


def test_a_video_is_fetched_with_the_user_s_credentials(console, router, backend):
    session = router.alice.open_session({"se:name": "filmed"})
    console.enter(router.url, "alice")

    console.click("Video of filmed")
    assert f"{router.url}/video/{session}" in console.wait_for("#viewer", "No video yet")
    console.click("Close")

    backend.files[f"/video/{upstream_id(session)}.mp4"] = b"frames"
    console.click("Video of filmed")
    eventually(lambda: console.count("#viewer video[src^='blob:']"), "the player")


def test_under_a_sub_path_an_empty_fleet_shows_an_address_that_works(console, start_router, backend):
    router = start_router(config(pool("a", backend), public_url="http://grid.example/team/grid"))
    console.enter(f"{router.url}/team/grid", "alice")

    selenium, playwright = console.texts(".welcome pre")
    address = f"alice:PASSWORD@127.0.0.1:{router.port}/team/grid"
    assert f'"http://{address}/wd/hub"' in selenium
    assert f'"ws://{address}/playwright/chrome/stable?name=my-first-test"' in playwright
    requested = console.run("return performance.getEntriesByType('resource').map((entry) => entry.name)")
    assert {url.startswith(f"{router.url}/team/grid/") for url in requested} == {True}

    tunnel, _ = router.alice.playwright("/team/grid/playwright/chrome/stable?name=my-first-test")
    with tunnel:
        console.wait_for_sessions("my-first-test")
    assert console.count(".welcome") == 0


def test_standalone_needs_no_token_and_shows_a_real_screenshot(console, start_router, page_url):
    router = start_router(None, "standalone")
    eventually(lambda: f"{router.url}/ui/" in router.stdout, "the console's address")

    with open_chromium(router.url) as browser:
        browser.get(page_url)
        [session] = router.guest.get("/admin/sessions").json["sessions"]
        console.open(router.url)
        console.click(f"Screenshot of {session['id']}")

        width = eventually(lambda: console.run("return document.querySelector('#viewer img')?.naturalWidth"), "a PNG")
        assert width == browser.execute_script("return innerWidth")
    assert console.texts("#sign-in, #sign-out") == []


def test_it_follows_the_colour_scheme_and_fits_a_phone(console, router):
    router.alice.open_session({"se:name": "long" * 50, "labels": {"key": "value" * 30}})
    console.enter(router.url)
    emulate = console.driver.execute_cdp_cmd

    def brightness(scheme):
        emulate("Emulation.setEmulatedMedia", {"features": [{"name": "prefers-color-scheme", "value": scheme}]})
        return console.run(r"return Number(getComputedStyle(document.body).backgroundColor.match(/\d+/))")

    assert brightness("dark") < 64 < 192 < brightness("light")
    for width in 360, 900, 1300:
        size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        emulate("Emulation.setDeviceMetricsOverride", size)
        assert console.run("return document.documentElement.scrollWidth") <= width


@pytest.mark.slow
@pytest.mark.timeout(400)
def test_ten_thousand_sessions_are_searched_and_paged_by_the_router(console, start_router, start_backend):
    router = start_router(config(pool("a", start_backend(capacity=10_000)), users=[user("alice", 10_000)]))
    numbers = iter(range(10_000))

    def create():
        with router.alice.connect() as connection:
            for number in numbers:
                assert (
                    connection.request("POST", "/session", capabilities({"se:name": f"test {number}."})).status == 200
                )

    concurrently(4, create)
    names = [session["name"] for session in router.admin.get("/admin/sessions").json["sessions"]]
    assert len(names) == 1000
    console.enter(router.url)

    console.wait_for_sessions(*names[:25])
    console.click("Next")
    console.wait_for_sessions(*names[25:50])
    console.wait_for("#pager", "26\N{EN DASH}50 of 10,000")
    console.click("Previous")
    console.wait_for_sessions(*names[:25])
    console.fill("Search sessions", "test 9876.")
    console.wait_for_sessions("test 9876.")
    assert (
        console.run("return Math.max(...performance.getEntriesByType('resource').map((e) => e.decodedBodySize))") < 2e4
    )
