"""A Selenium suite runs on two Selenwrights that joined by the sidecar, while the router is replaced."""

import threading

import pytest
from selenium.webdriver.common.by import By
from sidecars import config_for_members, member_id, start_sidecar

from harness import background, eventually, password
from harness.browsers import CLICKED
from harness.placement import wait_for_metric
from harness.real_clients import open_chromium
from harness.registration import is_on, states, wait_for_pools

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("real-browsers"), pytest.mark.timeout(1200)]
WORKERS, SESSIONS_EACH = 3, 17


def click(driver, page_url):
    driver.get(page_url)
    driver.find_element(By.TAG_NAME, "button").click()
    assert driver.find_element(By.TAG_NAME, "output").text == CLICKED


def test_no_session_fails_and_nothing_is_left(start_driver_mode, start_lineage, start_router, token_ref, page_url):
    pools = [start_driver_mode(auth="token"), start_driver_mode(auth="none")]
    routing = config_for_members(registration={"credentials": {"token_ref": token_ref}}, queue={})
    lineage = start_lineage(routing, "-session-attempt-timeout", "2m")
    sidecars = [start_sidecar(start_router, each, lineage.current, "-backend-token", token_ref) for each in pools]
    members = [member_id(each) for each in pools]
    wait_for_pools(lineage.current, *members)
    url = f"http://alice:{password('alice')}@{lineage.current.address()}/wd/hub"
    passed, stopping = [], threading.Event()

    def run_tests():
        for _ in range(SESSIONS_EACH):
            if not stopping.is_set():
                # Selenium names no browserVersion unless it is told to.
                with open_chromium(url) as driver:
                    click(driver, page_url)
                    session = driver.session_id
                passed.append(session)

    workers = [background(run_tests) for _ in range(WORKERS)]
    try:
        with open_chromium(url) as lasting:
            click(lasting, page_url)
            eventually(lambda: len(passed) >= 20 or any(each.done() for each in workers), "20 sessions", timeout=600)
            old, before = lineage.upgrade(), len(passed)
            click(lasting, page_url)
        for worker in workers:
            worker.result()
    finally:
        stopping.set()

    router = lineage.current
    assert len(set(passed)) == WORKERS * SESSIONS_EACH >= 50
    for part in passed[:before], passed[before:]:
        assert {member for each in part for member in members if is_on(member, each)} == set(members)
    assert old.wait() == 0
    for each in pools:
        each.wait_until_empty()
        assert "panic" not in each.log_text
    wait_for_metric(router, "gridlane_backend_sessions", 0)
    assert (router.alice.active_sessions(), router.admin.get("/admin/sessions").json["sessions"]) == (0, [])
    assert (router.metric("gridlane_queue_depth"), router.metric("gridlane_orphans_total")) == (0, 0)
    assert states(router) == dict.fromkeys(members, "serving")
    assert [line for each in sidecars for line in each.lines if '"level":"INFO"' not in line] == []
