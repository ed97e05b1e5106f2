"""History tells a Playwright session that its Selenwright ended from one whose Selenwright was lost."""

from starts import PLAYWRIGHT_PATH

from harness import DEADLINE, close_code, eventually


def open_tunnel(router):
    tunnel, session = router.alice.playwright(PLAYWRIGHT_PATH)
    tunnel.send("{}")
    assert tunnel.recv(DEADLINE) == "{}"
    return tunnel, session


def end_of(router, session):
    [entry] = eventually(lambda: router.admin.get(f"/admin/history?q={session}").json["sessions"], "the session's end")
    return entry["end"]


def test_a_session_that_the_pool_ends_after_its_idle_time_is_idle(start_selenwright, front):
    selenwright = start_selenwright(idle_timeout=2)
    router = front(selenwright, history={})
    tunnel, session = open_tunnel(router)
    close_code(tunnel)
    assert end_of(router, session) == "idle"
    selenwright.wait_until_empty()


def test_a_session_whose_pool_is_killed_is_lost(start_selenwright, front):
    selenwright = start_selenwright(idle_timeout=60)
    router = front(selenwright, history={})
    tunnel, session = open_tunnel(router)
    selenwright.close()
    assert close_code(tunnel) == 1011
    assert end_of(router, session) == "pool_lost"


def test_a_session_that_its_client_closes_is_closed(start_selenwright, front):
    router = front(start_selenwright(idle_timeout=60), history={})
    tunnel, session = open_tunnel(router)
    tunnel.close()
    assert end_of(router, session) == "closed"
