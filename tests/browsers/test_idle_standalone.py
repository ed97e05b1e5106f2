"""Standalone keeps a silent browser, which may be paused in a debugger, until its slot is needed or an hour is over."""

import pytest

from harness import consistently
from harness.machine import FIREFOX, Session
from harness.placement import assert_still_waiting, served


@pytest.fixture
def router(clock, stand_ins, start_standalone):
    return start_standalone("-max-sessions", "1")


@pytest.fixture
def session(router):
    session = Session.open(router.guest, FIREFOX)
    # Silence counts from the end of the create, which can be just after its client has the reply.
    router.wait_for_log("http request", method="POST")
    return session


def assert_kept(router, session):
    consistently(lambda: router.guest.active_sessions() == 1 and session.is_whole, "the session", duration=1.5)


def test_a_silent_session_is_ended_as_soon_as_a_create_waits_for_any_browser(router, session, clock):
    clock.set_ahead(minutes=6)
    assert_kept(router, session)

    router.guest.open_session({"browserName": "chrome"})

    router.wait_for_log("idle session ended", session=session.id)
    session.wait_until_gone()


def test_a_create_waits_for_a_session_that_is_not_silent(router, session, clock):
    clock.set_ahead(minutes=6)
    assert router.guest.command(session.id).status == 200

    waiter = router.guest.begin_create(FIREFOX)

    assert_kept(router, session)
    assert_still_waiting(waiter)
    router.guest.quit(session.id)
    served(waiter)


def test_otherwise_it_is_ended_after_an_hour(router, session, clock):
    clock.set_ahead(minutes=58)
    assert_kept(router, session)

    clock.set_ahead(minutes=61)

    router.wait_for_log("idle session ended", session=session.id)
    session.wait_until_gone()
    assert router.guest.active_sessions() == 0
