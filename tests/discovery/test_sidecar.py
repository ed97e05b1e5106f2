"""`gridlane node -join -backend` keeps a Selenwright or a Selenoid registered."""

import signal
import subprocess

import pytest

from harness import STATUS, consistently, eventually, faults, run_gridlane
from harness.clock import faster
from harness.dns import in_namespaces
from harness.registration import (
    SECRET,
    SECRET_HEADER,
    SECRET_REF,
    catalog,
    is_on,
    listed,
    open_config,
    states,
    wait_for_pools,
)

BROWSERS = {"chrome": ["121.0", "120.0"], "firefox": ["130.0"]}
PUT = "^PUT /fleet/pools/"


@pytest.fixture
def start_sidecar(start_router):
    def start(backend_url, *flags, join, secret=SECRET_REF, **options):
        flags = [*(word for each in join for word in ("-join", each.url)), "-secret", secret, *flags]
        unset = {"listen": None, "metrics_listen": None, "data_path": None}
        return start_router(None, "node", "-backend", backend_url, *flags, wait=False, **unset, **options)

    return start


@pytest.fixture
def empty(start_router):
    return start_router(open_config())


def id_of(backend):
    return f"{backend.host}:{backend.port}"


@pytest.mark.parametrize("kind", ["selenwright", "selenoid"])
def test_it_registers_the_browsers_and_capacity_with_every_router(start_sidecar, start_router, start_backend, kind):
    backend = start_backend(kind, browsers=BROWSERS, capacity=3)
    routers = [start_router(open_config()) for _ in range(2)]

    sidecar = start_sidecar(backend.url, join=routers)

    for router in routers:
        wait_for_pools(router, id_of(backend))
        assert {"source": "registration", "max_sessions": 3}.items() <= listed(router)[id_of(backend)].items()
        assert catalog(router.alice) == {name: set(versions) for name, versions in BROWSERS.items()}
        session = router.alice.open_session({"browserVersion": "120"})
        assert is_on(id_of(backend), session) and backend.session(session).version == "120.0"
        assert router.alice.try_websocket(f"/vnc/{session}").status == 101
        assert router.alice.quit(session).status == 200
        if kind == "selenwright":
            assert router.alice.try_websocket("/playwright/firefox/130.0").status == 101
    eventually(lambda: len(sidecar.logs("registered")) == 2, "both routers to be logged")
    assert {record["url"] for record in sidecar.logs("registered")} == {each.url for each in routers}
    assert not sidecar.logs("listening")

    assert sidecar.stop() == 0
    for router in routers:
        wait_for_pools(router)


def test_its_flags_set_the_address_the_capacity_and_the_secret(start_sidecar, start_router, start_backend, tmp_path):
    router = start_router(open_config(upstream_identity={"user_header": "X-Forwarded-User", "secret_ref": SECRET_REF}))
    # The two stand for one Selenwright in trusted-proxy mode, as the sidecar and as the router see it.
    near, far = start_backend(secret=SECRET), start_backend(secret=SECRET, host="127.0.1.1")
    (file := tmp_path / "secret").write_text(f"{SECRET}\n")
    flags = "-advertise", far.url, "-max-sessions", "7", "-log-level", "debug"

    sidecar = start_sidecar(near.url, *flags, join=[router], secret=f"file:{file}", log_format="text")

    wait_for_pools(router, id_of(far))
    assert listed(router)[id_of(far)]["max_sessions"] == 7
    assert router.alice.open_session().endswith(far.created[0])
    sidecar.wait_for_log("registered")
    assert SECRET not in sidecar.log_text


@in_namespaces
def test_a_loopback_host_is_replaced_unless_the_router_is_on_loopback(start_sidecar, start_router, start_backend):
    # The machine's own address, which exists only in this namespace.
    own = "10.20.0.7"
    subprocess.run(["ip", "address", "add", own, "dev", "lo"], check=True)
    near = start_backend(host="127.0.1.1")
    far = start_backend(host=own, port=near.port)
    local, remote = start_router(open_config()), start_router(open_config(), listen=":0")

    start_sidecar(near.url, "-join", f"http://{own}:{remote.port}", join=[local])

    for router, backend in (local, near), (remote, far):
        wait_for_pools(router, id_of(backend))
        assert router.alice.open_session().endswith(backend.created[0])


@pytest.mark.slow
def test_it_waits_for_a_router_and_a_backend_that_are_down(start_sidecar, start_router, start_server, empty, backend):
    absent, stalled = start_server(), start_server()
    absent.kill()
    stalled.intercept(faults.stall)
    outage = backend.intercept(faults.reset, on=STATUS)

    sidecar = start_sidecar(backend.url, join=[stalled, absent, empty])

    assert "backend" in sidecar.wait_for_log("registration failed", url=empty.url)["error"]
    outage.remove()
    wait_for_pools(empty, id_of(backend))
    eventually(lambda: "refused" in str(sidecar.logs("registration failed", url=absent.url)), "the cause")
    late = start_router(open_config(), listen=f"127.0.0.1:{absent.port}")
    wait_for_pools(late, id_of(backend))
    assert late.alice.create().status == 200


def test_it_renews_only_while_the_backend_answers(start_sidecar, start_server, empty, backend):
    recorder = start_server()
    recorder.intercept(faults.reply(200, {}))
    start_sidecar(backend.url, join=[empty, recorder], env=faster(3))
    wait_for_pools(empty, id_of(backend))
    [first, *_] = recorder.wait_for_requests(PUT)
    assert first.headers[SECRET_HEADER] == SECRET

    outage = backend.intercept(faults.reset, on=STATUS)
    reads, renewals = len(backend.requests(STATUS)), len(recorder.requests(PUT))
    backend.wait_for_requests(STATUS, reads + 1)
    consistently(lambda: len(recorder.requests(PUT)) == renewals, "no renewal")

    backend.capacity, backend.browsers = 4, {"edge": ["stable"]}
    outage.remove()
    recorder.wait_for_requests(PUT, renewals + 1)
    eventually(lambda: listed(empty)[id_of(backend)]["max_sessions"] == 4, "the new capacity")
    assert catalog(empty.alice) == {"edge": {"stable"}}


def test_a_wrong_secret_is_logged_without_its_value(start_sidecar, empty, backend):
    sidecar = start_sidecar(backend.url, join=[empty], secret="env:WRONG", env={"WRONG": "a-wrong-secret"})

    record = sidecar.wait_for_log("registration failed")

    assert empty.url in record["url"] and "401" in record["error"]
    assert listed(empty) == {}
    assert sidecar.running and not sidecar.logs("registered")
    assert sidecar.stop() == 0
    assert "a-wrong-secret" not in sidecar.log_text


@pytest.mark.parametrize("end", ["the session's", "the graceful period's"])
def test_on_sigterm_it_leaves_and_waits_for_the_sessions(start_sidecar, empty, backend, end):
    flags = ["-graceful-period", "2s"] if end == "the graceful period's" else []
    sidecar = start_sidecar(backend.url, *flags, join=[empty])
    wait_for_pools(empty, id_of(backend))
    session = empty.alice.open_session()

    sidecar.signal(signal.SIGTERM)

    sidecar.wait_for_log("gracefully stopping")
    wait_for_pools(empty, draining=(id_of(backend),))
    assert empty.alice.create().status in (400, 503)
    if flags:
        assert sidecar.wait() == 0
        assert empty.alice.command(session).status == 200
    else:
        consistently(lambda: sidecar.running and states(empty) == {id_of(backend): "draining"}, "the wait", 1.5)
        assert empty.alice.quit(session).status == 200
        assert sidecar.wait() == 0


def test_a_bad_command_line_is_refused_by_its_flag(backend, start_server):
    router = start_server()
    good = {"-join": router.url, "-backend": backend.url, "-secret": SECRET_REF}
    bad = {
        "-join": [None, "ftp://127.0.0.1"],
        "-backend": ["ftp://127.0.0.1"],
        "-advertise": ["ftp://127.0.0.1"],
        "-secret": ["a-plain-secret", "env:GRIDLANE_UNSET"],
        "-max-sessions": ["many"],
        "-graceful-period": ["soon"],
    }
    for flag, values in bad.items():
        for value in values:
            result = run_gridlane("node", *(f"{key}={each}" for key, each in (good | {flag: value}).items() if each))
            assert result.returncode in (1, 2), (flag, value)
            assert flag in result.stderr.partition("Usage:")[0], (flag, value, result.stderr)
            assert "a-plain-secret" not in result.stderr
    assert router.requests() == []
