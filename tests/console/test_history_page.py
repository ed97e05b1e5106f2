"""The list of ended sessions and failed creates."""

import pytest
from selenium.webdriver.common.keys import Keys

from harness import config, pool
from harness.console import MARKUP

pytestmark = pytest.mark.xdist_group("console")


@pytest.fixture
def router(start_router, backend):
    return start_router(config(pool("a", backend), history={}))


def run(client, name, **labels):
    client.quit(client.open_session({"se:name": name, "labels": labels}))


def test_it_is_searched_by_name_label_and_user_and_paged(console, router):
    names = [f"test {number}." for number in range(26)]
    for name in names:
        run(router.alice, name)
    run(router.bob, "nightly", build="17")
    router.bob.create({"browserName": "opera", "se:name": "refused"})
    console.enter(router.url)

    console.click("History")
    console.wait_for_sessions("refused", "nightly", *names[:2:-1])
    assert console.texts("#sessions .outcome")[:2] == ["Not created", "Quit"]
    console.click("Next")
    console.wait_for_sessions(*names[2::-1])
    console.wait_for("#pager", "26\N{EN DASH}28 of 28, newest first")

    console.fill("Search history", "TEST 7")
    console.wait_for_sessions("test 7.")
    console.fill("Search history", "build=17")
    console.wait_for_sessions("nightly")
    console.click("bob")
    console.fill("Search history", "")
    console.wait_for_sessions("refused", "nightly")
    assert console.driver.current_url.endswith("/ui/history#user=bob")


def test_a_user_finds_only_their_own_by_keyboard_and_markup_stays_text(console, router):
    run(router.bob, "bold but unannounced")
    run(router.alice, "other")
    router.alice.create({"browserName": MARKUP, "se:name": MARKUP, "labels": {MARKUP: MARKUP}})
    console.visit(router.url, "history", "alice")
    console.wait_for_sessions(MARKUP, "other")
    assert console.texts("#pages a") == ["Now", "History"]

    console.press("/", "bold")
    console.wait_for_sessions(MARKUP)
    assert console.count("main img") == 0
    assert console.widest(360) <= 360
    console.press(Keys.TAB, Keys.ENTER)

    console.wait_for("#story", MARKUP)
    assert console.count("main img") == 0


def test_with_history_off_the_pages_say_how_to_turn_it_on(console, start_router, backend):
    console.visit(start_router(config(pool("a", backend))).url, "history")
    assert "router.json" in console.wait_for("#notice", "History is off")

    console.click("Usage")

    console.wait_for("#pages [aria-current]", "Usage")
    assert "router.json" in console.wait_for("#notice", "History is off")
