"""The charts, the table, the CSV and the advice of the usage page."""

import csv

import pytest
from selenium.webdriver.common.keys import Keys

from harness import config, consistently, eventually, pool
from harness.console import MARKUP

pytestmark = pytest.mark.xdist_group("console")


@pytest.fixture
def router(start_router, backend):
    return start_router(config(pool("a", backend, max_sessions=2), history={}, queue={}))


def wait_for_rows(console, *keys):
    eventually(lambda: sorted(console.texts("#rows button")) == sorted(keys), f"the rows {keys}")


def test_charts_rows_and_advice_follow_the_choices_made_by_keyboard(console, router, backend):
    holders = [router.alice.open_session() for _ in range(2)]
    with router.bob.begin_create() as waiter:
        consistently(lambda: len(backend.created) == 2, "the wait", duration=1.3)
        router.alice.quit(holders[0])
        router.bob.quit(waiter.reply().session_id)
    router.alice.quit(holders[1])
    router.bob.create({"browserName": "opera"})
    console.visit(router.url, "usage")

    console.wait_for(".chart", "3 sessions began. The most at once was 2 of 2")
    labels = console.run("return [...document.querySelectorAll('.chart [role=img]')].map((e) => e.ariaLabel)")
    assert [label.split(". ")[0] for label in labels] == console.texts(".chart h3")
    assert "It was longest on" in labels[1]
    assert "1 failed" in labels[2]
    wait_for_rows(console, "alice", "bob")
    console.wait_for("#advice", "Chrome had enough")

    console.tab_to("Hour")
    console.press(Keys.ENTER)
    eventually(lambda: 60 <= console.count(".chart.browser .value") <= 61, "a bar for each minute")
    tallest, limit = console.run(
        """
        const top = (e) => e.getBoundingClientRect().top;
        const bars = [...document.querySelectorAll('.chart.browser .value')];
        return [Math.min(...bars.map(top)), top(document.querySelector('.limit path'))];
        """
    )
    assert tallest == pytest.approx(limit, abs=2)

    console.tab_to("bob")
    console.press(Keys.ENTER)
    console.wait_for(".chart", "1 session began. The most at once was 1 of 100")
    assert console.focus == "bob"
    console.tab_to("Browsers needed for a wait under")
    console.press(Keys.HOME)
    console.wait_for("#advice", "1 more Chrome would have kept every wait under 1 s: 3 in all.")
    console.press(Keys.TAB, Keys.ENTER)
    console.wait_for("#series", "1 of 100")

    console.driver.refresh()
    console.wait_for("#subject", "user: bob")
    console.click("Pool")
    console.wait_for("#subject", "Whole fleet")
    assert "a" in console.texts("#rows button")
    console.click("Week")
    eventually(lambda: 168 <= console.count(".chart.browser .value") <= 169, "a bar for each hour")


def test_markup_stays_text_and_the_csv_is_the_router_s(console, start_router, start_backend, tmp_path):
    backend = start_backend(browsers=[MARKUP])
    browsers = [{"name": MARKUP, "versions": ["stable"], "protocols": ["webdriver"]}]
    router = start_router(config(pool("a", backend), browsers=browsers, history={}))
    router.alice.quit(router.alice.open_session({"browserName": MARKUP}))
    console.visit(router.url, "usage#by=browser&since=nonsense")
    wait_for_rows(console, MARKUP)
    console.wait_for("#advice", MARKUP)
    console.click(MARKUP)
    console.wait_for("#subject", MARKUP)

    console.driver.execute_cdp_cmd("Page.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)})
    console.click("Download CSV")

    saved = tmp_path / "gridlane-usage-by-browser-24h.csv"
    rows = eventually(lambda: saved.exists() and list(csv.DictReader(saved.read_text().splitlines())), "the CSV")
    assert [(row["key"], row["sessions"]) for row in rows] == [(MARKUP, "1")]
    assert console.count("main img") == 0
    assert console.widest(360) <= 360


def test_a_user_is_told_that_it_is_for_the_admin(console, router):
    console.visit(router.url, "usage", "alice")

    console.wait_for("#notice", "Usage is for the admin")
    assert not router.logs("http request", path="/admin/usage")
