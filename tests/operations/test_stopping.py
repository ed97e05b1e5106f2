"""SIGTERM and SIGINT: what is in flight finishes, and then the process exits 0."""

import signal
from contextlib import closing

import pytest

from harness import (
    COMMAND,
    CREATE,
    PLAYWRIGHT,
    background,
    close_code,
    config,
    consistently,
    eventually,
    faults,
    pool,
    user,
)
from harness.collector import Collector
from harness.metrics import Metrics
from harness.placement import enqueue

EITHER_SIGNAL = pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT], ids=lambda stop: stop.name)


@pytest.fixture
def patient(start_router, backend):
    """Its graceful period is longer than any test waits."""
    return start_router(config(pool("a", backend)), "-graceful-period", "1h")


def refuses_connections(client):
    try:
        client.raw().close()
    except ConnectionError:
        return True
    return False


@EITHER_SIGNAL
def test_idle_connections_do_not_delay_the_exit(stop, patient):
    with patient.guest.connect() as kept_alive, patient.guest.raw():
        assert kept_alive.request("GET", "/ping").status == 200
        patient.signal(stop)
        assert patient.wait(timeout=20) == 0
    assert patient.logs("gracefully stopping")
    assert patient.logs("http request", path="/ping")


@EITHER_SIGNAL
def test_requests_in_flight_finish(stop, patient, backend):
    alice = patient.alice
    session = alice.open_session()
    gate = faults.Gate()
    backend.intercept(gate, on=f"{COMMAND}|{CREATE}")
    requests = [background(lambda: alice.command(session)), background(alice.create)]
    gate.wait_for(2)

    patient.signal(stop)
    eventually(lambda: refuses_connections(alice), "the listener to close")
    consistently(lambda: patient.running, "the process")
    gate.open()
    assert [request.result().status for request in requests] == [200, 200]
    assert patient.wait() == 0
    assert len(patient.logs("http request", status=200)) == 3


def test_a_request_that_arrives_during_the_last_flush_finishes(start_router, backend, cleanup):
    collector = cleanup.enter_context(closing(Collector()))
    env = collector.env | {"OTEL_BSP_SCHEDULE_DELAY": "600000"}
    router = start_router(config(pool("a", backend)), "-graceful-period", "1h", env=env)
    url = f"/session/{router.alice.open_session()}/url"
    with router.alice.connect() as kept_alive:
        assert kept_alive.request("GET", url).status == 200
        collector.intercept(flush := faults.Gate())
        backend.intercept(command := faults.Gate(), on=COMMAND)

        router.signal(signal.SIGTERM)
        flush.wait_for()
        late = background(lambda: kept_alive.request("GET", url))
        command.wait_for()
        flush.open()

        consistently(lambda: router.running, "the process")
        command.open()
        assert late.result().status == 200
    assert router.wait() == 0


def test_a_tunnel_is_served_until_it_ends(patient):
    with patient.alice.playwright()[0] as tunnel:
        patient.signal(signal.SIGTERM)
        patient.wait_for_log("gracefully stopping")
        consistently(lambda: patient.running, "the process")
        tunnel.send("last words")
        assert tunnel.recv(30) == "last words"
    assert patient.wait() == 0


def test_the_graceful_period_ends_whatever_is_left(start_router, backend):
    router = start_router(config(pool("a", backend)), "-graceful-period", "500ms")
    session = router.alice.open_session()
    tunnels = [router.alice.playwright()[0], router.alice.websocket(f"/vnc/{session}")]
    backend.intercept(faults.stall, on=COMMAND)
    with router.alice.raw() as stuck:
        stuck.send_request("GET", f"/session/{session}/url")
        backend.wait_for_requests(COMMAND)
        assert router.stop() == 0
    assert [close_code(tunnel) for tunnel in tunnels] == [1001, 1001]


def assert_told_to_retry(reply):
    assert reply.error == (503, "session not created")
    assert "stopping" in reply.message


def test_creates_in_the_queue_are_answered_at_once(start_router, backend, cleanup):
    users = [user("alice", 1), user("bob")]
    settings = config(pool("a", backend, max_sessions=2), users=users, queue={"wait_for_quota": True})
    router = start_router(settings, "-graceful-period", "1h", metrics_listen=None)
    admin = cleanup.enter_context(router.admin.connect())
    router.alice.open_session()
    tunnel, _ = router.bob.playwright()
    waiters = [cleanup.enter_context(enqueue(router, client)) for client in (router.alice, router.bob)]
    playwright = background(router.bob.try_websocket)
    eventually(lambda: len(admin.request("GET", "/admin/queue").json["waiting"]) == 3, "the upgrade to wait")

    router.signal(signal.SIGTERM)

    for reply in *(waiter.reply() for waiter in waiters), playwright.result():
        assert_told_to_retry(reply)
    metrics = Metrics(admin.request("GET", "/metrics").text)
    assert metrics.total("gridlane_refusals_total", reason="stopping") == 3
    tunnel.close()
    assert router.wait() == 0
    assert len(backend.created) == 2


def test_creates_at_a_full_pool_are_answered_at_once_and_get_no_browser(start_router, start_backend):
    full = start_backend(capacity=0)
    router = start_router(config(pool("a", full)), "-graceful-period", "1h")
    waiters = [background(router.alice.try_websocket)]
    eventually(lambda: full.queued == 1, "the upgrade to wait at the pool")
    waiters.append(background(router.alice.create))
    eventually(lambda: full.requests(CREATE), "the create to find the pool full")

    assert router.stop() == 0

    for waiter in waiters:
        assert_told_to_retry(waiter.result())
    eventually(lambda: full.queued == 0, "the place at the pool to be given up")


def test_a_create_that_outlasts_the_graceful_period_is_answered(start_router, backend):
    router = start_router(config(pool("a", backend), queue={}), "-graceful-period", "300ms")
    backend.intercept(gate := faults.Gate(), on=f"{CREATE}|{PLAYWRIGHT}")
    creates = [background(router.alice.create), background(router.alice.try_websocket)]
    gate.wait_for(2)

    assert router.stop() == 0

    for create in creates:
        assert_told_to_retry(create.result())
    gate.open()


def test_an_old_process_answers_its_waiters_when_it_is_stopped(start_lineage, start_backend):
    lineage = start_lineage(config(pool("a", start_backend(capacity=0)), queue={}), "-graceful-period", "1h")
    with enqueue(lineage.current, lineage.current.alice) as waiter:
        assert lineage.upgrade().stop() == 0

        assert_told_to_retry(waiter.reply())
