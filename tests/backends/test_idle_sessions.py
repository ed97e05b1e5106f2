"""A session whose client has gone silent is ended, or else shown as abandoned."""

import time

import pytest

from harness import (
    COMMAND,
    QUIT,
    ROUTER_SECRET,
    STATUS,
    UPSTREAM_IDENTITY,
    background,
    config,
    consistently,
    eventually,
    faults,
    pool,
    upstream_id,
)
from harness.placement import wait_for_metric
from harness.redis import wait_for_store

ABANDONED = "gridlane_abandoned_sessions_total"
IDLE_SECONDS = 1
REPORTING = {"idle_timeout": f"{IDLE_SECONDS}s"}
ENDING = REPORTING | {"end_idle": True}
PATIENT = {"selenoid:options": {"sessionTimeout": "10m"}}
EACH_KIND = pytest.mark.parametrize("kind", ["selenwright", "selenium-grid", "driver"])


@pytest.fixture
def backend(start_backend):
    """With auth on, Selenwright's own idle timeout ends no WebDriver session."""
    return start_backend(secret=ROUTER_SECRET, idle_timeout=0.1)


@pytest.fixture
def start(start_router):
    def start(backend, sessions):
        router = start_router(config(pool("a", backend), sessions=sessions, upstream_identity=UPSTREAM_IDENTITY))
        wait_for_store(router)
        return router

    return start


def listed(client, path="/admin/sessions"):
    return {entry["id"]: entry for entry in client.get(path).json["sessions"]}


def wait_until_abandoned(session, *routers):
    def shown():
        return all(listed(router.admin).get(session, {}).get("abandoned") is True for router in routers)

    eventually(shown, "the session to be listed as abandoned")


def keep_busy(client, session, seconds):
    consistently(lambda: client.command(session).status == 200, "the session", duration=seconds)


@EACH_KIND
def test_end_idle_deletes_it_as_its_owner(start, start_backend, kind):
    backend = start_backend(kind, secret=ROUTER_SECRET)
    router = start(backend, ENDING)
    session = router.alice.open_session()

    router.wait_for_log("idle session ended", subject="alice", backend="a", session=session)

    assert not backend.sessions
    assert [request.headers["X-Forwarded-User"] for request in backend.requests(QUIT)] == ["alice"]
    wait_for_metric(router, ABANDONED, 1, backend="a", outcome="deleted")
    assert (router.metric(ABANDONED, outcome="reported"), listed(router.admin)) == (0, {})


def test_end_idle_spares_sessions_that_are_in_use(start, backend, ledger):
    backend.idle_timeout = None
    router = start(backend, ledger | ENDING)
    alice = router.alice
    alice.open_session(PATIENT)
    backend.intercept(gate := faults.Gate(), on=COMMAND)
    waiting = alice.open_session()
    command = background(lambda: alice.command(waiting))
    with alice.playwright()[0], alice.websocket(f"/vnc/{alice.open_session()}"):
        # Bob's is the youngest, so once it has ended the others have had their chance to.
        router.bob.open_session()
        router.wait_for_log("idle session ended", subject="bob")
        consistently(lambda: len(backend.sessions) == 4, "alice's sessions", duration=0.2)
    gate.open()
    assert command.result().status == 200


def test_a_delete_that_fails_is_reported_and_tried_again(start, backend):
    router = start(backend, ENDING)
    failing = backend.intercept(faults.reply(503), on=QUIT)
    session = router.alice.open_session()
    wait_until_abandoned(session, router)
    assert not router.logs("idle session ended")

    failing.remove()

    eventually(lambda: not backend.sessions and not listed(router.admin), "the session to end")
    assert len(router.logs("abandoned session", session=session)) == 1


@EACH_KIND
def test_by_default_it_is_reported_once_and_left_running(start, start_backend, kind):
    backend = start_backend(kind, secret=ROUTER_SECRET)
    router = start(backend, REPORTING)
    live, silent = router.alice.open_session(PATIENT), router.alice.open_session()

    wait_until_abandoned(silent, router)

    assert "abandoned" not in listed(router.admin)[live]
    assert listed(router.alice, "/sessions")[silent]["abandoned"] is True
    assert listed(router.bob, "/sessions") == {}
    assert router.alice.active_sessions() == 1
    router.wait_for_log("abandoned session", subject="alice", backend="a", session=silent)
    wait_until_abandoned(router.bob.open_session(), router)
    assert len(router.logs("abandoned session", session=silent)) == 1
    wait_for_metric(router, ABANDONED, 2, backend="a", outcome="reported")
    assert not backend.requests(QUIT)


def test_one_that_its_pool_has_ended_is_not_reported(start, start_backend):
    backend = start_backend(idle_timeout=0.1)
    router = start(backend, REPORTING)
    router.alice.open_session()
    backend.wait_for_requests(STATUS)
    consistently(lambda: not router.logs("abandoned session"), "the silence of the log")
    assert listed(router.admin) == {}


def test_it_leaves_the_list_however_it_ends(start, backend, ledger):
    router = start(backend, ledger | REPORTING)
    sessions = by_admin, by_owner, by_quit, by_pool = [router.alice.open_session() for _ in range(4)]
    for session in sessions:
        wait_until_abandoned(session, router)

    assert router.bob.delete(f"/sessions/{by_owner}").status == 404
    assert router.admin.delete(f"/admin/sessions/{by_admin}").status == 200
    assert router.alice.delete(f"/sessions/{by_owner}").status == 200
    assert router.alice.quit(by_quit).status == 200
    assert list(listed(router.admin)) == [by_pool]
    assert list(backend.sessions) == [upstream_id(by_pool)]
    assert {request.headers["X-Forwarded-User"] for request in backend.requests(QUIT)} == {"alice"}

    backend.drop_session(by_pool)
    eventually(lambda: not listed(router.admin), "the list to empty")


def test_a_command_revives_it_with_its_name_labels_and_owner(start, backend, ledger):
    router = start(backend, ledger | REPORTING)
    session = router.alice.open_session({"se:name": "pays", "selenoid:options": {"labels": {"build": "17"}}})
    wait_until_abandoned(session, router)

    with router.admin.websocket(f"/vnc/{session}"):
        assert router.admin.command(session).status == 200
        [entry] = router.admin.get("/admin/sessions").json["sessions"]

    assert "abandoned" not in entry
    assert (entry["user"], entry["name"], entry["labels"]) == ("alice", "pays", {"build": "17"})


def test_every_replica_lists_it_and_any_can_end_it(start_replicas, start_backend):
    driver = start_backend("driver")
    first, second = start_replicas(2, pool("a", driver), sessions=REPORTING)
    session = first.alice.open_session()
    wait_until_abandoned(session, first, second)

    assert second.admin.delete(f"/admin/sessions/{session}").status == 200

    assert not driver.sessions
    eventually(lambda: not listed(first.admin), "the other replica's list to empty")


def test_commands_through_another_replica_are_not_silence(start_replicas, start_backend):
    backend = start_backend()
    first, second = start_replicas(2, pool("a", backend), sessions=ENDING | {"idle_timeout": "2s"})
    keep_busy(second.alice, first.alice.open_session(), 4)
    eventually(lambda: not backend.sessions, "the session to end once it is silent")


def test_silence_counts_only_from_when_the_store_came_back(start, backend, redis):
    router = start(backend, redis.sessions | ENDING)
    session = router.alice.open_session()
    with router.alice.websocket(f"/vnc/{session}"):
        redis.kill()
        wait_for_store(router, up=False)
    consistently(lambda: backend.sessions, "the session", duration=2.5 * IDLE_SECONDS)
    earliest = time.monotonic() + IDLE_SECONDS

    redis.start()

    eventually(lambda: not backend.sessions, "the session to end")
    assert time.monotonic() >= earliest


def test_it_is_still_listed_after_an_upgrade(start_lineage, start_backend):
    driver = start_backend("driver")
    lineage = start_lineage(config(pool("a", driver), sessions=REPORTING))
    session = lineage.current.alice.open_session({"se:name": "pays"})
    wait_until_abandoned(session, lineage.current)

    assert lineage.upgrade().wait() == 0

    entry = listed(lineage.current.admin)[session]
    assert (entry["abandoned"], entry["user"], entry["name"]) == (True, "alice", "pays")
    assert lineage.current.admin.delete(f"/admin/sessions/{session}").status == 200
    assert not driver.sessions
    assert not lineage.current.logs("abandoned session")


def test_a_process_that_has_handed_over_ends_nothing(start_lineage, start_backend):
    backend = start_backend()
    lineage = start_lineage(config(pool("a", backend), sessions=ENDING))
    alice = lineage.current.alice
    with alice.playwright()[0]:
        session = alice.open_session()
        with alice.websocket(f"/vnc/{session}"):
            old = lineage.upgrade()
        keep_busy(alice, session, 2.5 * IDLE_SECONDS)

        lineage.current.wait_for_log("idle session ended", session=session)

        assert old.running
        assert not old.logs("idle session ended")
