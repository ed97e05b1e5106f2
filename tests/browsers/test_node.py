"""`gridlane node` offers this machine's browsers to a hub or a router."""

import os
import signal

import pytest

from harness import consistently, eventually, public_id, run_gridlane
from harness.machine import FIREFOX, Session, descendants, wait_until_ended
from harness.placement import assert_still_waiting, enqueue, served
from harness.playwrights import PYPI_VERSION, as_playwright, launching, minor
from harness.private_network import inside, status_inside
from harness.registration import SECRET, SECRET_HEADER, catalog, is_on, listed, open_config, wait_for_pools

pytestmark = pytest.mark.usefixtures("stand_ins")


@pytest.fixture
def router(start_router):
    return start_router(open_config(queue={}))


def test_it_registers_its_browsers_and_as_many_slots_as_it_has_cores(router, start_node):
    node = start_node(router, wrapper=["/usr/bin/taskset", "--cpu-list", str(min(os.sched_getaffinity(0)))])

    wait_for_pools(router, node.address())
    assert {"source": "registration", "max_sessions": 1}.items() <= listed(router)[node.address()].items()
    assert {"chrome", "firefox"} <= set(catalog(router.alice))
    for asked in FIREFOX, {"browserVersion": "130"}, {"browserVersion": "stable", "platformName": "linux"}:
        session = Session.open(router.alice, asked)
        assert is_on(node.address(), session.id)
        assert not any(SECRET in value for value in router.alice.command(session.id).value["headers"].values())
        assert router.alice.quit(session.id).status == 200
        session.wait_until_gone()
    assert router.alice.create({"browserVersion": "99"}).status == 400


def test_it_serves_only_callers_that_hold_the_secret(router, start_node, machine):
    node = start_node(router)
    session = Session.open(router.alice, FIREFOX)
    own_id = session.id.removeprefix(public_id(node.address(), ""))

    for stranger in node.guest, node.guest.with_headers({SECRET_HEADER: "wrong"}), node.alice:
        paths = ["/", "/status", "/wd/hub/status", "/readyz", "/quota", "/sessions", "/metrics", "/admin/pools", "/ui/"]
        replies = {path: stranger.get(path) for path in paths}
        replies |= {"create": stranger.create(), "quit": stranger.quit(own_id), "command": stranger.command(own_id)}
        replies |= {path: stranger.try_websocket(path) for path in ("/playwright/chromium", f"/session/{own_id}")}
        assert {what: reply.status for what, reply in replies.items()} == dict.fromkeys(replies, 401)
        assert stranger.get("/ping").status == 200
    assert machine.browsers == [session.browser]
    assert node.guest.with_headers({SECRET_HEADER: SECRET}).command(own_id).status == 200


def test_webdriver_and_playwright_share_its_slots(router, start_node, machine):
    machine.add_playwright()
    node = start_node(router, "-max-sessions", "1")
    wait_for_pools(router, node.address(), f"{node.address()}-playwright")
    assert any(version.startswith(minor(PYPI_VERSION)) for version in catalog(router.alice)["chromium"])

    with launching(as_playwright(router.alice)) as (_, session):
        assert is_on(f"{node.address()}-playwright", session)
        assert machine.launch(0).program == machine.bin / "chromium"
        waiter = router.alice.begin_create(FIREFOX)
        assert_still_waiting(waiter)
        assert not machine.browsers
    assert router.alice.quit(served(waiter)).status == 200

    assert node.stop() == 0
    wait_for_pools(router)
    machine.wait_until_tidy()


def test_a_full_node_is_passed_over_also_when_another_router_filled_it(router, start_router, start_node):
    other = start_router(open_config())
    full = start_node(router, "-max-sessions", "1", "-join", other.url)
    wait_for_pools(other, full.address())
    other.alice.open_session(FIREFOX)
    free = start_node(router, "-max-sessions", "4")

    assert all(is_on(free.address(), router.alice.open_session(FIREFOX)) for _ in range(4))


def test_a_slot_is_free_by_the_time_that_a_quit_is_answered(start_router, start_node):
    without_queue = start_router(open_config())
    start_node(without_queue, "-max-sessions", "1")
    for _ in range(10):
        assert without_queue.alice.quit(without_queue.alice.open_session(FIREFOX)).status == 200


def test_a_crashed_driver_frees_its_slot_at_the_router(router, start_node):
    node = start_node(router, "-max-sessions", "1")
    session = Session.open(router.alice, FIREFOX)
    waiter = enqueue(router, router.alice, FIREFOX)

    os.kill(session.driver, signal.SIGKILL)

    node.wait_for_log("driver exited", backend="geckodriver")
    assert router.alice.command(session.id).error == (404, "invalid session id")
    served(waiter)


def test_on_sigterm_it_leaves_and_waits_for_its_sessions(router, start_node):
    node = start_node(router)
    session = Session.open(router.alice)

    node.signal(signal.SIGTERM)

    wait_for_pools(router, draining=(node.address(),))
    consistently(lambda: router.alice.command(session.id).status == 200, "the session", duration=1)
    assert router.alice.quit(session.id).status == 200
    assert node.wait() == 0
    session.wait_until_gone()
    wait_for_pools(router)


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL], ids=["the graceful period is over", "SIGKILL"])
def test_nothing_outlives_it(router, start_node, machine, stop):
    node = start_node(router, "-graceful-period", "500ms")
    session = Session.open(router.alice, FIREFOX)
    processes = descendants(node.process.pid)

    node.signal(stop)

    node.wait()
    wait_until_ended(session.browser, *processes)
    machine.wait_until_tidy()


def test_a_full_node_ends_a_silent_session_unless_it_asked_for_longer(clock, router, start_node):
    node = start_node(router, "-max-sessions", "2")
    patient = Session.open(router.alice, FIREFOX | {"selenoid:options": {"sessionTimeout": "30m"}})
    silent = Session.open(router.alice, FIREFOX)

    clock.set_ahead(minutes=6)

    silent.wait_until_gone()
    node.wait_for_log("idle session ended")
    assert router.alice.command(silent.id).error == (404, "invalid session id")
    assert router.alice.command(patient.id).status == 200


@pytest.mark.parametrize("end", ["an hour", "a stop"])
def test_a_node_with_room_keeps_a_silent_session_until(clock, router, start_node, end):
    node = start_node(router, "-max-sessions", "2")
    session = Session.open(router.alice, FIREFOX)
    clock.set_ahead(minutes=58)
    consistently(lambda: session.is_whole, "the session", duration=1.5)

    if end == "a stop":
        assert node.stop() == 0
    else:
        clock.set_ahead(minutes=61)

    session.wait_until_gone()
    node.wait_for_log("idle session ended")


def test_a_grid_is_two_commands_with_no_flag_but_join(start_router, machine, private_network):
    bare = {"listen": None, "metrics_listen": None, "env": machine.env}
    hub = start_router(None, "hub", wrapper=private_network, **bare)
    node = start_router(None, "node", "-join", "http://localhost:4444", wrapper=inside(hub), **bare)

    eventually(lambda: node.logs("registered"), "the node to register")
    assert node.port == 5555
    assert status_inside(hub, "http://127.0.0.2:5555/ping") == 200
    create = '{"capabilities": {"alwaysMatch": {"browserName": "firefox"}}}'
    assert status_inside(hub, "http://localhost:4444/session", "Content-Type: application/json", body=create) == 200
    assert len(machine.browsers) == 1


@pytest.mark.parametrize("form", ["http://{}", "{}"])
def test_seleniums_flags_join_it_to_a_hub(hub, start_router, machine, addresses, form):
    host, port = addresses["listen"].split(":")
    flags = ["--hub", form.format(hub.address()), "--registration-secret", SECRET, "--host", host, "--port", port]

    node = start_router(None, "node", *flags, env=machine.env, listen=None, metrics_listen=None)

    assert node.address() == addresses["listen"]
    assert is_on(node.address(), hub.guest.open_session(FIREFOX))


def test_with_no_browser_it_exits_and_says_what_to_install(router, tmp_path):
    result = run_gridlane(
        "node", "-join", router.url, "-listen", "127.0.0.1:0", env={"PATH": str(tmp_path)}, cwd=tmp_path
    )
    assert (result.returncode, "chromedriver" in result.stderr, listed(router)) == (1, True, {})
