"""A pool's own certificate as its `ca_file`, and what a failed handshake says."""

import re
import socket
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from harness import Authority, background, config, pool
from harness.certs import self_signed, serving
from harness.load import assert_echoes


@pytest.fixture
def start_trusting(start_backend, start_router):
    """A router that has `ca_file`, and its pool, which shows `identity`."""

    def start(identity, ca_file, host="127.0.0.1"):
        backend = start_backend(tls=serving(identity))
        return start_router(config(pool("a", f"https://{host}:{backend.port}", tls={"ca_file": ca_file}))), backend

    return start


def assert_refused(router, backend, cause):
    for reply in router.alice.create(), router.alice.try_websocket():
        assert reply.status == 502
        assert cause in reply.message.lower()
    assert cause in router.wait_for_log("session attempt failed")["error"].lower()
    assert backend.requests() == []


@pytest.mark.parametrize(("name", "is_ca"), [("127.0.0.1", True), ("localhost", True), ("127.0.0.1", False)])
def test_a_certificate_in_ca_file_is_trusted(start_trusting, tmp_path, name, is_ca):
    identity = self_signed(tmp_path, name, is_ca=is_ca)
    router, _ = start_trusting(identity, identity.cert_file, host=name)

    session = router.alice.open_session()

    assert router.alice.command(session).status == 200
    assert_echoes(router.alice.playwright()[0], router.alice.websocket(f"/session/{session}"))


def test_it_may_be_one_of_several_in_the_file(start_trusting, authority, tmp_path):
    identity, bundle = self_signed(tmp_path), tmp_path / "bundle.pem"
    bundle.write_text(Path(authority.ca_file).read_text() + Path(identity.cert_file).read_text())

    for shown in identity, authority.issue():
        assert start_trusting(shown, str(bundle))[0].alice.create().status == 200


@pytest.mark.parametrize(
    ("flaw", "cause"), [({"name": "other.test"}, "name"), ({"days": (-2, -1)}, "expired"), ({"days": (1, 2)}, "yet")]
)
def test_its_name_and_dates_are_still_checked(start_trusting, tmp_path, flaw, cause):
    identity = self_signed(tmp_path, **flaw)
    assert_refused(*start_trusting(identity, identity.cert_file), cause)


def test_another_self_signed_certificate_of_that_name_is_refused(start_trusting, tmp_path):
    assert_refused(*start_trusting(self_signed(tmp_path), self_signed(tmp_path).cert_file), "issuer")


FLAWS = {
    "issuer": lambda _, directory: Authority(directory).issue(),
    "name": lambda authority, _: authority.issue("other.test"),
    "expired": lambda authority, _: authority.issue(not_after=datetime.now(UTC) - timedelta(days=1)),
}


@pytest.mark.parametrize("cause", FLAWS)
def test_the_flaw_of_an_issued_certificate_is_named(start_trusting, authority, tmp_path, cause):
    assert_refused(*start_trusting(FLAWS[cause](authority, tmp_path), authority.ca_file), cause)


def test_a_port_without_tls_is_named(start_router, cleanup):
    listener = cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
    router = start_router(config(pool("a", f"https://127.0.0.1:{listener.getsockname()[1]}")))

    def answer_as_go_does():
        with suppress(OSError):
            while True:
                connection = cleanup.enter_context(listener.accept()[0])
                connection.sendall(b"HTTP/1.1 400 Bad Request\r\nConnection: close\r\n\r\n")

    cleanup.callback(listener.shutdown, socket.SHUT_RDWR)
    background(answer_as_go_does)

    reply = router.alice.create()

    assert reply.status == 502
    assert re.search(r"not (speak )?TLS", reply.message)
