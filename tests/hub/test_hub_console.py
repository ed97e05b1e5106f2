"""The console of a hub, in real Chromium."""

import pytest

from harness import config
from harness.event_bus import FIREFOX
from harness.hub import enqueue

pytestmark = pytest.mark.xdist_group("console")


def test_without_a_config_the_console_shows_everything_and_offers_no_change(console, hub, start_node):
    node = start_node(hub)
    hub.guest.open_session({"se:name": "pays by card"})

    with enqueue(hub.guest, FIREFOX):
        console.driver.get(f"{hub.url}/ui")

        console.wait_for_sessions("pays by card")
        console.wait_for("#pools", node.pool)
        console.wait_for("#queue", "firefox")
        assert {"End", "Drain", "Clear"}.isdisjoint(console.texts("button:enabled"))


def test_the_one_user_signs_in_to_see_the_nodes(console, start_hub, start_node):
    hub = start_hub(None, "--username", "ci", "--password", "ci-password")
    node = start_node(hub)
    console.open(hub.url)

    console.sign_in("ci", "ci-password")

    assert console.wait_for("#pools", node.pool)


def test_with_a_config_the_admin_ends_a_session_and_drains_a_node(console, start_hub, start_node):
    hub = start_hub(config(catalog=None, backend_pools=None))
    node = start_node(hub)
    hub.alice.open_session({"se:name": "hangs"})
    console.enter(hub.url)

    console.click(f"Drain {node.pool}")
    console.click("Drain pool")
    console.wait_for("#pools", "Draining")
    console.click("End hangs")
    console.click("End session")

    console.wait_for_sessions()
    assert node.sessions == []
    enqueue(hub.alice).close()
