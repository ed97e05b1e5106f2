"""What some kinds of pool need of a request: an Origin, another upload path, a bearer token."""

import base64
import io
import json
import zipfile
from pathlib import Path

import pytest

from harness import STATUS, browser, config, faults, pool, run_gridlane, upstream_id
from harness.browsers import CHROMIUM_FLAGS
from harness.ggr import chrome, host
from harness.load import assert_echoes

ORIGIN = "http://localhost/"
TOKEN = {"token_ref": "env:POOL_TOKEN"}


def origins(backend, route):
    return [request.headers["Origin"] for request in backend.requests(f"/{route}/")]


@pytest.mark.parametrize("route", ["vnc", "logs"])
def test_selenoid_gets_an_origin_and_never_the_clients(start_backend, start_router, route):
    backend = start_backend("selenoid")
    router = start_router(config(pool("a", backend)))
    session = router.alice.open_session()

    for origin in None, router.url:
        with router.alice.websocket(f"/{route}/{session}", origin=origin) as tunnel:
            assert_echoes(tunnel)

    assert origins(backend, route) == [ORIGIN, ORIGIN]


@pytest.mark.parametrize("route", ["vnc", "logs"])
def test_a_selenoid_without_a_kind_gets_it_on_the_second_try(start_backend, start_router, route):
    backend = start_backend("selenoid")
    alice = start_router(config(pool("a", backend, kind=None))).alice

    assert alice.try_websocket(f"/{route}/{alice.open_session()}").status == 101

    assert origins(backend, route) == [None, ORIGIN]


@pytest.mark.parametrize("kind", [None, "selenwright"])
def test_only_a_pool_of_no_stated_kind_gets_an_origin_after_a_403(start_router, backend, kind):
    router = start_router(config(pool("a", backend, kind=kind)))
    session = router.alice.open_session()
    assert router.alice.try_websocket(f"/vnc/{session}").status == 101
    assert origins(backend, "vnc") == [None]

    backend.intercept(faults.reply(403), on="/(logs|devtools)/")

    for route, sent in ("logs", [None] if kind else [None, ORIGIN]), ("devtools", [None]):
        assert router.alice.try_websocket(f"/{route}/{session}").status == 403
        assert origins(backend, route) == sent


def test_a_ggr_host_gets_an_origin(site, start_backend):
    hub = start_backend("selenoid")
    alice = site.serve(chrome(host(hub, vnc=f"ws://{hub.host}:{hub.port}/vnc"))).alice

    assert alice.try_websocket(f"/vnc/{alice.open_session()}").status == 101

    assert origins(hub, "vnc") == [ORIGIN]


@pytest.mark.parametrize(
    ("kind", "path"), [("driver", "/file"), ("selenium-grid", "/se/file"), ("selenoid", "/se/file")]
)
def test_an_upload_goes_where_the_kind_takes_it(start_backend, start_router, kind, path):
    backend = start_backend(kind)
    alice = start_router(config(pool("a", backend))).alice
    session, body = alice.open_session(), {"file": "A" * 1_000_000}

    assert alice.command(session, "/se/file", body).status == 200

    assert backend.last().path.endswith(f"/session/{upstream_id(session)}{path}")
    assert backend.last().json == body
    assert alice.command(session, "/se/files").value["target"].endswith("/se/files")


def test_chromedriver_stores_an_upload(start_router, chromedriver):
    driver_pool = pool("a", chromedriver, kind="driver", protocols=["webdriver"])
    alice = start_router(config(driver_pool, browsers=[browser("chrome", protocols=["webdriver"])])).alice
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as files:
        files.writestr("report.txt", "uploaded")
    session = alice.open_session({"goog:chromeOptions": {"args": CHROMIUM_FLAGS}})
    try:
        reply = alice.command(session, "/se/file", {"file": base64.b64encode(archive.getvalue()).decode()})

        assert reply.status == 200
        assert Path(reply.value).read_text() == "uploaded"
    finally:
        alice.quit(session)


def test_a_bearer_token_goes_with_every_request_and_is_shown_nowhere(start_backend, start_router):
    backend = start_backend(token="pool-token-value")
    guarded = pool("a", backend, kind=None, credentials=TOKEN, health={"probe_interval": "1s"})
    router = start_router(config(guarded), env={"POOL_TOKEN": "pool-token-value"})

    session = router.alice.open_session()
    assert router.alice.command(session).status == 200
    assert router.alice.get(f"/clipboard/{session}").status == 200
    assert_echoes(router.alice.playwright()[0], router.alice.websocket(f"/session/{session}"))
    assert router.admin.delete(f"/admin/sessions/{session}").status == 200
    backend.wait_for_requests(STATUS)

    assert {request.headers["Authorization"] for request in backend.requests()} == {"Bearer pool-token-value"}
    shown = [router.admin.get(path).text for path in ("/config", "/admin/pools", f"/host/{session}")]
    assert "pool-token-value" not in "".join([*shown, router.log_text])


def test_a_reload_reads_the_token_again(start_backend, start_router, tmp_path):
    backend, token_file = start_backend(token="first"), tmp_path / "token"
    token_file.write_text("first\n")
    router = start_router(config(pool("a", backend, credentials={"token_ref": f"file:{token_file}"})))
    session = router.alice.open_session()

    backend.token = "second"
    token_file.write_text("second\n")
    router.reload()

    assert router.alice.command(session).status == 200


@pytest.mark.parametrize(
    ("credentials", "token"),
    [
        (TOKEN | {"username_ref": "env:POOL_TOKEN", "password_ref": "env:POOL_TOKEN"}, "pool-token-value"),
        (TOKEN | {"password_ref": "env:POOL_TOKEN"}, "pool-token-value"),
        ({"token_ref": "pool-token-value"}, "unused"),
        (TOKEN, "pool-token-value\nX-Admin: true"),
    ],
    ids=["beside a user", "beside a password", "not a reference", "two lines"],
)
def test_a_bad_token_fails_the_check(backend, tmp_path, credentials, token):
    (tmp_path / "router.json").write_text(json.dumps(config(pool("a", backend, credentials=credentials))))

    result = run_gridlane("-check", cwd=tmp_path, env={"POOL_TOKEN": token})

    assert result.returncode == 1
    assert "token_ref" in result.stderr
    assert "unknown field" not in result.stderr
    assert "pool-token-value" not in result.stderr
