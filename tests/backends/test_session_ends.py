"""Every way in which a session ends frees its slot, at the router and at the pool."""

import pytest

from harness import (
    COMMAND,
    KINDS,
    QUIT,
    ROUTER_SECRET,
    UPSTREAM_IDENTITY,
    config,
    consistently,
    eventually,
    faults,
    pool,
    upstream_id,
)

HANDLES = r"^GET \S*/window/handles$"
PAGE_CRASH = "unknown error: session deleted because of page crash"

# Each answer to a quit, and whether it frees the slot.
QUIT_ANSWERS = {
    "200": (faults.reply(200, {"value": None}), True),
    "204": (lambda exchange: exchange.send_head(204, {}), True),
    "404": (faults.reply(404), True),
    "502": (faults.reply(502, ""), True),
    "the driver's 500": (faults.error(500), True),
    "a 500 in plain text": (faults.reply(500), False),
    **{str(status): (faults.reply(status), False) for status in (401, 403, 503, 504)},
    "a reset": (faults.reset, False),
}
OVER = {
    "invalid session id": faults.error(404, "invalid session id"),
    "no such session": faults.error(500, "no such session"),
    "JSON Wire's 6 in a 200": faults.reply(200, {"status": 6, "value": {"message": "gone"}}),
    "JSON Wire's 6 in a 404": faults.reply(404, {"status": 6, "value": {"message": "gone"}}),
    "a page crash": faults.error(500, message=f"{PAGE_CRASH}\nfrom tab crashed"),
    "a hub's timeout": faults.error(500, message="Session [1] was terminated due to TIMEOUT"),
}
NOT_OVER = {
    "a closed window": faults.error(404, "no such window"),
    "JSON Wire's 7": faults.reply(200, {"status": 7, "value": {"message": "no such element"}}),
    "a script's result": faults.reply(200, {"value": {"status": 6, "error": "invalid session id"}}),
    "no elements": faults.reply(200, {"value": []}),
    "a script that throws a crash's text": faults.error(500, "javascript error", PAGE_CRASH),
    "a script that throws the code": faults.error(500, "javascript error", "invalid session id"),
    "a crash's text on a later line": faults.error(500, message=f"cannot click\n{PAGE_CRASH}"),
    "a bare 502": faults.reply(502, ""),
}


@pytest.fixture
def backend(start_backend):
    """Lets only a session's owner, or an admin, reach it."""
    return start_backend(secret=ROUTER_SECRET)


@pytest.fixture
def router(start_router, backend):
    return start_router(config(pool("a", backend), upstream_identity=UPSTREAM_IDENTITY))


def counted(router):
    return {entry["id"] for entry in router.admin.get("/admin/sessions").json["sessions"]}


def close_window(client, session):
    return client.delete(f"/session/{session}/window")


def answered_once(router, backend, answer):
    """A new session whose first command got that answer."""
    session = router.alice.open_session()
    backend.intercept(answer, on=COMMAND, times=1)
    router.alice.command(session)
    return session


def wait_until_deleted(backend, *sessions):
    eventually(lambda: not backend.sessions.keys() & map(upstream_id, sessions), "the pool's slots to be freed")


def outlast_pending_deletes(router, backend):
    """Returns once the router has acted on every session that ended before the call."""
    last = router.bob.open_session()
    close_window(router.bob, last)
    wait_until_deleted(backend, last)


def test_a_quit_is_seen_through_after_its_client_left(router, backend):
    session = router.alice.open_session()
    backend.intercept(gate := faults.Gate(), on=QUIT)
    with router.alice.raw() as leaving:
        leaving.send_request("DELETE", f"/session/{session}")
    gate.wait_for()
    consistently(lambda: counted(router) and not gate.arrived[0].peer_left, "the wait for the pool", duration=0.3)

    gate.open()

    eventually(lambda: router.alice.active_sessions() == 0, "the slot to be freed")
    assert not backend.sessions


@pytest.mark.parametrize(("caller", "route"), [("alice", "/session"), ("admin", "/admin/sessions")])
def test_which_answers_to_a_quit_free_the_slot(router, backend, caller, route):
    freed = {}
    for name, (answer, _) in QUIT_ANSWERS.items():
        session = router.alice.open_session()
        interception = backend.intercept(answer, on=QUIT)
        getattr(router, caller).delete(f"{route}/{session}")
        interception.remove()
        freed[name] = session not in counted(router)
    assert freed == {name: frees for name, (_, frees) in QUIT_ANSWERS.items()}

    session = router.alice.open_session()
    backend.kill()
    assert getattr(router, caller).delete(f"{route}/{session}").status == 502
    assert session in counted(router)


def test_the_quit_of_a_crashed_browser_frees_its_slot(router, backend):
    session = router.alice.open_session()
    backend.crash(session)
    assert router.alice.command(session).status == 502
    assert router.alice.quit(session).status == 502
    assert router.alice.active_sessions() == 0
    assert not backend.sessions


@pytest.mark.parametrize("slashes", ["/", "//"])
def test_a_quit_may_end_in_slashes(router, backend, slashes):
    assert router.alice.quit(router.alice.open_session() + slashes).status == 200
    assert router.alice.active_sessions() == 0
    assert not backend.sessions


def test_which_answers_to_a_command_end_the_session(router, backend):
    sessions = {name: answered_once(router, backend, answer) for name, answer in (NOT_OVER | OVER).items()}
    live = counted(router)
    assert [name for name, session in sessions.items() if session in live] == list(NOT_OVER)

    wait_until_deleted(backend, *(sessions[name] for name in OVER))

    assert [name for name, session in sessions.items() if upstream_id(session) in backend.sessions] == list(NOT_OVER)
    assert {request.headers["X-Forwarded-User"] for request in backend.requests(QUIT)} == {"alice"}


def test_closing_the_last_window_ends_the_session_and_a_late_quit_succeeds(start_router, start_backend):
    backends = [start_backend(kind) for kind in KINDS]
    alice = start_router(config(*(pool(each.kind, each) for each in backends))).alice
    sessions = [alice.open_session() for _ in backends]
    assert [len(each.sessions) for each in backends] == [1] * len(backends)
    for session in sessions:
        alice.command(session, "/window/new", {})
        assert len(close_window(alice, session).value) == 1
    assert alice.active_sessions() == len(sessions)

    assert [close_window(alice, session).value for session in sessions] == [[]] * len(sessions)

    assert alice.active_sessions() == 0
    for each in backends:
        wait_until_deleted(each, *sessions)
    for session in sessions:
        reply = alice.quit(session)
        assert (reply.status, reply.json) == (200, {"value": None})


def test_a_quit_or_a_working_command_calls_the_delete_off(router, backend):
    quitting = router.alice.open_session()
    close_window(router.alice, quitting)
    assert router.alice.quit(quitting).status == 200
    recovered = answered_once(router, backend, OVER["a page crash"])
    assert router.alice.command(recovered).status == 200

    outlast_pending_deletes(router, backend)

    assert len(backend.requests(f"^DELETE .*{upstream_id(quitting)}$")) == 1
    assert list(backend.sessions) == [upstream_id(recovered)]
    assert counted(router) == {recovered}


def test_a_late_quit_reaches_the_pool_if_the_routers_delete_failed(router, backend):
    session = router.alice.open_session()
    failing = backend.intercept(faults.reply(503), on=QUIT)
    close_window(router.alice, session)
    backend.wait_for_requests(QUIT)
    assert router.alice.quit(session).status == 503

    failing.remove()

    assert router.alice.quit(session).status == 200
    assert not backend.sessions


def test_a_browser_that_was_closed_over_a_websocket_is_found(router, backend):
    # Appium's route, which this stand-in lacks.
    backend.intercept(lambda exchange: exchange.echo_websocket(), on=r"^GET \S*/bidi/")
    for route in ("/session/{}", "/wd/hub/session/{}/se/cdp", "/devtools/{}/", "/bidi/{}"):
        session = router.alice.open_session()
        with router.alice.websocket(route.format(session)):
            backend.end_browser(session)
    windowless = router.alice.open_session()
    with router.alice.websocket(f"/devtools/{windowless}/"):
        backend.session(windowless).windows = 0

    eventually(lambda: not backend.sessions and not counted(router), "every slot to be freed")

    assert {request.headers["X-Forwarded-User"] for request in backend.requests(f"{HANDLES}|{QUIT}")} == {"alice"}


def test_a_closed_websocket_alone_ends_nothing(router, backend):
    busy, watched, quitting, quiet = (router.alice.open_session() for _ in range(4))
    for path in (f"/session/{busy}", f"/vnc/{watched}", f"/session/{quitting}"):
        router.alice.websocket(path).close()
    eventually(lambda: len(router.logs("http request", status=101)) == 3 and not backend.tunnels, "the tunnels to end")
    router.alice.quit(quitting)
    consistently(lambda: router.alice.command(busy).status == 200, "the commands", duration=0.2)
    router.alice.websocket(f"/session/{quiet}").close()

    backend.wait_for_requests(HANDLES)

    consistently(lambda: counted(router) == {busy, watched, quiet}, "the counts")
    assert [request.path for request in backend.requests(HANDLES)] == [
        f"/wd/hub/session/{upstream_id(quiet)}/window/handles"
    ]
    assert len(backend.sessions) == 3
