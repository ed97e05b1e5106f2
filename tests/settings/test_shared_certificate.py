"""A grid whose hub and nodes share one certificate, as Selenium's do."""

import shutil
import ssl
from base64 import b64encode
from contextlib import closing
from pathlib import Path

import pytest

from harness import eventually
from harness.certs import Identity, self_signed, serving
from harness.event_bus import NODE_CREATE, SECRET_HEADER, Node
from harness.hub import QUEUE, bus_of, nodes
from harness.machine import Session

LOGIN = ["--username", "ci", "--password", "pass-word"]


def tls_flags(identity):
    return ["--https-certificate", identity.cert_file, "--https-private-key", identity.key_file]


def secret_of(identity):
    """What Selenium takes for the secret when it has none."""
    return b64encode(Path(identity.cert_file).read_bytes()[:32]).decode()


@pytest.fixture
def shared(tmp_path):
    """It names no address that anything here has."""
    return self_signed(tmp_path, "grid.test")


@pytest.fixture
def start_hub(start, shared):
    unchecked = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    unchecked.check_hostname, unchecked.verify_mode = False, ssl.CERT_NONE
    return lambda *flags, **options: start("hub", *tls_flags(shared), *flags, tls=unchecked, **options)


@pytest.fixture
def stand_in(cleanup):
    """Takes a hub, the node's certificate and `Node`'s options."""

    def start(hub, identity, **options):
        node = cleanup.enter_context(closing(Node(bus_of(hub), **{"secret": secret_of(identity)} | options)))
        node.tls = serving(identity)
        return node

    return start


def test_nodes_join_at_any_address_with_the_secret_made_of_it(start_hub, stand_in, shared):
    hub = start_hub()
    fleet = [stand_in(hub, shared, host=host).join() for host in ("127.0.0.1", "127.0.0.2")]

    sessions = [hub.guest.open_session() for _ in fleet]

    assert [node.last(NODE_CREATE).headers[SECRET_HEADER] for node in fleet] == [secret_of(shared)] * 2
    assert [hub.guest.command(session).status for session in sessions] == [200, 200]


def test_a_node_with_another_certificate_is_not_trusted(start_hub, stand_in, tmp_path):
    hub = start_hub()
    node = stand_in(hub, self_signed(tmp_path, "127.0.0.1"))

    node.repeat("node-status", until=lambda: hub.logs("node refused"))

    assert "certificate" in hub.logs("node refused")[0]["error"]
    assert nodes(hub.guest) == {} and node.requests() == []


def test_with_a_secret_the_certificates_opens_nothing(start_hub, stand_in, shared):
    hub = start_hub("--registration-secret", "join-us")
    member, guesser = stand_in(hub, shared, secret="join-us").join(), stand_in(hub, shared)

    guesser.repeat("node-status", until=lambda: hub.logs("event bus fault"))

    assert list(nodes(hub.guest)) == [member.id] and guesser.requests() == []
    assert hub.guest.delete(QUEUE, {SECRET_HEADER: guesser.secret}).status == 401


def test_after_a_renewal_both_certificates_are_trusted(start_hub, stand_in, shared, tmp_path):
    earlier = Identity(*(shutil.copy(file, f"{file}.earlier") for file in shared))
    hub = start_hub()
    running = stand_in(hub, earlier).join()
    session = hub.guest.open_session()
    for renewed, file in zip(self_signed(tmp_path, "grid.test"), shared, strict=True):
        shutil.copy(renewed, file)

    hub.reload()

    running.drop_connections()
    late = [stand_in(hub, identity).join() for identity in (shared, earlier)]
    assert ssl.get_server_certificate(hub.guest.address) == Path(shared.cert_file).read_text()
    assert {hub.guest.open_session()[-32:] for _ in late} == {node.sessions[0] for node in late}
    assert eventually(lambda: hub.guest.command(session).status == 200, "the session to go on")


def test_a_gridlane_node_with_the_hubs_key_needs_no_password(start_hub, start, shared):
    hub = start_hub(*LOGIN)

    node = start("node", "--hub", hub.address(), *tls_flags(shared))

    assert node.wait_for_log("registered")["url"] == hub.url
    assert Session.open(hub.user("ci", "pass-word")).is_whole


def test_one_with_only_the_certificate_or_its_secret_does(start, authority):
    identity = authority.issue()
    hub = start("hub", *tls_flags(identity), *LOGIN, tls=authority.client_context())
    trusting = {"SSL_CERT_FILE": authority.ca_file}

    for flags in [], ["--registration-secret", secret_of(identity)], tls_flags(authority.issue()):
        node = start("node", "--hub", hub.url, *flags, env=trusting)

        assert "401" in node.wait_for_log("registration failed")["error"]
    start("node", "--hub", hub.url, *LOGIN, env=trusting).wait_for_log("registered")
    assert len(nodes(hub.user("ci", "pass-word"))) == 1
