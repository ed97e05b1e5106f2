"""A new process takes over the listeners, and no request, connection or tunnel is lost."""

import pytest
from selenium.webdriver.common.by import By

from harness import COMMAND, Client, browser, close_code, config, eventually, faults, pool
from harness.browsers import CLICKED
from harness.load import assert_echoes, posting, repeating
from harness.real_clients import open_chromium
from harness.redis import wait_for_count
from harness.resources import holds

FIREFOX = {"browserName": "firefox"}


@pytest.mark.slow
def test_twenty_upgrades_under_load_lose_nothing(start_backend, start_lineage):
    chrome, firefox = start_backend(), start_backend(capacity=0)
    pools = pool("a", chrome, browsers=[{"name": "chrome"}]), pool("b", firefox, browsers=[{"name": "firefox"}])
    lineage = start_lineage(config(*pools, queue={}))
    alice, bob = lineage.current.alice, lineage.current.bob
    metrics = Client(f"http://{lineage.current.address('metrics')}")
    session = alice.open_session()
    held_tunnels, waiters = [], []

    def connect_afresh():
        assert metrics.get("/metrics").status == 200
        assert alice.quit(alice.open_session()).status == 200
        assert_echoes(*held_tunnels)

    with posting(chrome, session, *[alice] * 4), repeating(connect_afresh, pause=0.05):
        for generation in range(20):
            tunnel, _ = alice.playwright()
            # Every other process stays to the end, so those that stay also outlive their own successors.
            if generation % 2 == 0:
                held_tunnels.append(tunnel)
                waiters.append(bob.begin_create(FIREFOX))
                eventually(lambda: lineage.current.metric("gridlane_queue_depth") == 1, "the create to wait")
                lineage.upgrade()
            else:
                old = lineage.upgrade()
                assert_echoes(tunnel)
                tunnel.close()
                assert old.wait() == 0

    wait_for_count(1 + len(held_tunnels), lineage.current)
    firefox.capacity = len(waiters)
    for waiter in waiters:
        assert bob.command(waiter.reply().session_id).status == 200
    for tunnel in held_tunnels:
        tunnel.close()

    assert [old.wait() for old in lineage.retired] == [0] * 20
    wait_for_count(1, lineage.current)
    wait_for_count(len(waiters), lineage.current, name="bob")
    assert (len(chrome.sessions), len(firefox.created)) == (1, len(waiters))


def test_a_chromium_session_lives_through_an_upgrade(start_lineage, chromedriver, page_url):
    driver_pool = pool("a", chromedriver, kind="driver", protocols=["webdriver"])
    chrome = browser("chrome", protocols=["webdriver"])
    lineage = start_lineage(config(driver_pool, browsers=[chrome], guest={"quota": {"max_sessions": 1}}))

    with open_chromium(lineage.current.url, bidi=True) as driver:
        console = []
        driver.script.add_console_message_handler(lambda entry: console.append(entry.text))
        driver.get(page_url)

        old = lineage.upgrade()

        driver.find_element(By.TAG_NAME, "button").click()
        assert driver.find_element(By.TAG_NAME, "output").text == CLICKED
        eventually(lambda: CLICKED in console, "an event on the tunnel that the old process holds")
        assert lineage.current.guest.active_sessions() == 1

    assert old.wait() == 0
    eventually(lambda: lineage.current.guest.active_sessions() == 0, "the slot to be freed")


def test_a_command_in_flight_is_answered_with_connection_close(lineage, backend):
    alice = lineage.current.alice
    session = alice.open_session()
    backend.intercept(gate := faults.Gate(), on=COMMAND)
    with alice.raw() as connection:
        connection.send_request("POST", f"/wd/hub/session/{session}/url", {})
        gate.wait_for()

        old = lineage.upgrade()
        gate.open()

        reply = connection.reply()
        assert (reply.status, reply.headers["Connection"]) == (200, "close")
        assert old.wait() == 0


@pytest.mark.parametrize("listener, path", [("main", "/ping"), ("metrics", "/metrics")])
def test_silent_connections_outlive_the_old_process(lineage, listener, path):
    client = Client(f"http://{lineage.current.address(listener)}")
    with client.raw() as unused, client.raw() as used:
        used.send_request("GET", path)
        assert used.reply().status == 200

        assert lineage.upgrade().wait() == 0

        for connection in unused, used:
            connection.send_request("GET", path)
            assert connection.reply().status == 200


def test_half_sent_requests_are_finished(lineage, backend):
    alice = lineage.current.alice
    session = alice.open_session()
    with alice.raw() as in_head, alice.raw() as in_body, alice.raw() as silent:
        in_head.send(b"GET /ping HTTP/1.1\r\nHo")
        in_body.send_head("POST", f"/wd/hub/session/{session}/url", {"Content-Length": "7"})
        in_body.send(b'{"a"')
        old = lineage.upgrade()
        # Only the silent connection may move to the successor.
        eventually(lambda: not holds(old, silent), "the silent connection to be passed on")

        in_head.send(b"st: localhost\r\n\r\n")
        in_body.send(b":1}")

        assert (in_head.reply().status, in_body.reply().status) == (200, 200)
    assert [request.body for request in backend.requests(COMMAND)] == [b'{"a":1}']
    assert old.wait() == 0


def test_the_upgrade_period_ends_the_old_tunnels(start_lineage, backend):
    lineage = start_lineage(config(pool("a", backend)), "-upgrade-period", "1s")
    tunnel, _ = lineage.current.alice.playwright()

    old = lineage.upgrade()

    assert close_code(tunnel) == 1001
    assert old.wait() == 0
    wait_for_count(0, lineage.current)


def test_sigterm_cuts_the_upgrade_period_short(start_lineage, backend):
    lineage = start_lineage(config(pool("a", backend)), "-graceful-period", "200ms")
    tunnel, _ = lineage.current.alice.playwright()

    assert lineage.upgrade().stop() == 0

    assert close_code(tunnel) == 1001
    assert lineage.current.alice.create().status == 200
