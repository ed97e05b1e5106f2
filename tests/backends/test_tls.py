"""TLS on the main listener, and toward pools."""

import shutil
import ssl
from dataclasses import replace
from pathlib import Path

import pytest

from harness import CREATE, STATUS, Authority, Client, config, pool, run_gridlane
from harness.load import assert_echoes


@pytest.fixture
def identity(authority):
    return authority.issue()


@pytest.fixture
def secure(start_router, backend, authority, identity):
    flags = "-tls-cert", identity.cert_file, "-tls-key", identity.key_file
    return start_router(config(pool("a", backend)), *flags, tls=authority.client_context())


def replace_files(old, new):
    for target, source in zip(old, new, strict=True):
        shutil.copy(source, target)


def test_the_main_listener_serves_sessions_and_tunnels(secure, backend):
    created = secure.alice.create({"webSocketUrl": True})

    assert secure.alice.command(created.session_id, body={}).status == 200
    assert backend.last().headers["X-Forwarded-Proto"] == "https"
    link = created.value["capabilities"]["webSocketUrl"]
    assert link.startswith(f"wss://127.0.0.1:{secure.port}/")
    assert_echoes(secure.guest.websocket(link), secure.alice.playwright()[0])


def test_the_metrics_listener_stays_plain(secure):
    assert Client(f"http://{secure.address('metrics')}").get("/metrics").status == 200


def test_a_connection_that_never_shakes_hands_does_not_hold_up_a_stop(start_router, backend, authority, identity):
    flags = "-tls-cert", identity.cert_file, "-tls-key", identity.key_file, "-graceful-period", "1h"
    router = start_router(config(pool("a", backend)), *flags, tls=authority.client_context())
    with replace(router.guest, tls=None).raw():
        assert router.guest.get("/ping").status == 200
        router.process.terminate()

        # The handshake's own limit is 30 s.
        assert router.process.wait(20) == 0


def test_plain_http_and_abandoned_handshakes_disturb_no_one(secure):
    plain = replace(secure.guest, tls=None)
    with plain.raw() as stalled, plain.raw() as confused:
        stalled.send(b"\x16\x03\x01")
        confused.send_request("GET", "/ping")

        assert b"200" not in confused.read_head()
        assert secure.guest.get("/ping").status == 200


def test_the_ping_command_speaks_tls_when_told_to(secure):
    assert run_gridlane("ping", "-listen", secure.address(), "-tls").returncode == 0
    assert run_gridlane("ping", "-listen", secure.address()).returncode == 1


def test_sighup_swaps_the_certificate_and_keeps_connections(secure, identity, tmp_path):
    tunnel, _ = secure.alice.playwright()
    successor = Authority(tmp_path)

    replace_files(identity, successor.issue())
    secure.reload()

    assert replace(secure.guest, tls=successor.client_context()).get("/ping").status == 200
    with pytest.raises(ssl.SSLCertVerificationError):
        secure.guest.get("/ping")
    assert_echoes(tunnel)


FLAWS = {
    "missing key": lambda files, _: Path(files.key_file).unlink(),
    "not PEM": lambda files, _: Path(files.cert_file).write_text("not a certificate"),
    "another key": lambda files, authority: shutil.copy(authority.issue().key_file, files.key_file),
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_bad_certificate_fails_a_reload_or_a_start(secure, identity, authority, flaw):
    FLAWS[flaw](identity, authority)

    secure.reload(succeeds=False)

    assert secure.guest.get("/ping").status == 200
    for mode in ["-check"], ["-listen", "127.0.0.1:0"]:
        flags = "-config", secure.config_path, "-tls-cert", identity.cert_file, "-tls-key", identity.key_file
        result = run_gridlane(*mode, *flags)
        assert result.returncode == 1
        assert identity.cert_file in result.stderr or identity.key_file in result.stderr


def test_a_certificate_without_a_key_is_a_usage_error(identity):
    result = run_gridlane("-listen", "127.0.0.1:0", "-tls-cert", identity.cert_file)

    assert result.returncode == 2
    assert "tls-key" in result.stderr


def test_a_private_authority_is_trusted_for_its_pool_alone(start_backend, start_router, authority):
    backend = start_backend(tls=authority.server_context())
    trusting = pool("a", backend, tls={"ca_file": authority.ca_file}, browsers=[{"name": "chrome"}])
    router = start_router(config(trusting, pool("b", backend, browsers=[{"name": "firefox"}])))

    assert router.alice.command(router.alice.open_session()).status == 200
    assert_echoes(router.alice.playwright()[0])

    # The same address, so a pooled connection must not stand in for verification.
    assert router.alice.create({"browserName": "firefox"}).status == 502
    assert len(backend.requests(CREATE)) == 1


def test_a_private_authority_does_not_excuse_a_wrong_name(start_backend, start_router, authority):
    backend = start_backend(tls=authority.server_context("other.example"))
    router = start_router(config(pool("a", backend, tls={"ca_file": authority.ca_file})))

    assert router.alice.create().status == 502
    assert backend.requests() == []


def test_a_client_certificate_goes_with_every_request_to_its_pool(start_backend, start_router, authority):
    backend = start_backend(tls=authority.server_context(require_client_cert=True))
    trust = {"ca_file": authority.ca_file}
    known = pool("a", backend, tls=trust | authority.issue("gridlane")._asdict(), health={"probe_interval": "1s"})
    anonymous = pool("b", backend, tls=trust, browsers=[{"name": "firefox"}])
    router = start_router(config(known | {"browsers": [{"name": "chrome"}]}, anonymous))

    assert router.alice.command(router.alice.open_session()).status == 200
    assert_echoes(router.alice.playwright()[0])
    backend.wait_for_requests(STATUS)

    assert router.alice.create({"browserName": "firefox"}).status == 502


def test_sighup_rereads_the_files_of_a_pool(start_backend, start_router, authority, tmp_path):
    backend = start_backend(tls=authority.server_context(require_client_cert=True))
    files = Authority(tmp_path).issue("gridlane")
    router = start_router(config(pool("a", backend, tls={"ca_file": authority.ca_file} | files._asdict())))
    assert router.alice.create().status == 502

    replace_files(files, authority.issue("gridlane"))
    router.reload()

    assert router.alice.create().status == 200
