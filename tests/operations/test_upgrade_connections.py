"""After a hand-over, the successor answers every new request, also on a connection that the old process accepted."""

import pytest

from harness import COMMAND, CREATE, capabilities, config, pool, user
from harness.client import PLAYWRIGHT_PATH
from harness.load import assert_echoes
from harness.placement import wait_for_metric
from harness.redis import wait_for_count
from harness.resources import MIB

EITHER_TRANSPORT = pytest.mark.parametrize("tls", [False, True], ids=["plain", "TLS"])


@pytest.fixture
def start(start_lineage, backend, authority):
    def start(*flags, tls=True, **options):
        if tls:
            cert_file, key_file = authority.issue()
            flags += "-tls-cert", cert_file, "-tls-key", key_file
            options["tls"] = authority.client_context()
        return start_lineage(config(pool("a", backend)), *flags, **options)

    return start


@pytest.fixture
def connect(cleanup):
    def connect(client):
        """A connection that the process which now serves has answered once."""
        connection = cleanup.enter_context(client.raw())
        assert exchange(connection, "GET", "/ping").status == 200
        return connection

    return connect


def exchange(connection, method, path, body=None):
    connection.send_request(method, path, body)
    return connection.reply()


@EITHER_TRANSPORT
def test_new_pools_users_salts_and_endpoints_work_on_old_connections(start, connect, start_backend, backend, tls):
    lineage = start("-route-salt", "env:SALT", tls=tls, env={"SALT": "the first salt of this deployment"})
    moved, added = start_backend(), start_backend()
    carol = lineage.current.user("carol")
    tunnel, _ = lineage.current.alice.playwright()
    creating, *commanding = (connect(carol) for _ in range(3))
    as_removed_user = connect(lineage.current.bob)
    changed = config(pool("a", moved), pool("b", added), users=[user("alice"), user("carol")])

    old = lineage.upgrade(changed, env={"SALT": "the second salt of this deployment"})

    sessions = [carol.open_session() for _ in commanding]
    for connection, session in zip(commanding, sessions, strict=True):
        assert exchange(connection, "GET", f"/session/{session}/url").status == 200
    assert [len(each.requests(COMMAND)) for each in (backend, moved, added)] == [0, 1, 1]
    assert carol.command(exchange(creating, "POST", "/session", capabilities()).session_id).status == 200
    assert exchange(as_removed_user, "POST", "/session", capabilities()).status == 401
    assert_echoes(tunnel)
    tunnel.close()
    assert old.wait() == 0


def test_hundreds_of_idle_connections_move_at_once(start, connect):
    lineage = start(tls=False)
    connections = [connect(lineage.current.alice) for _ in range(300)]

    old = lineage.upgrade()

    replies = [exchange(connection, "GET", "/quota") for connection in connections]
    assert {(reply.status, reply.headers["Connection"] == "close") for reply in replies} == {(200, False)}
    assert old.wait() == 0
    assert not old.logs("http request", path="/quota")


def test_a_tls_connection_is_relayed_once_with_the_client_s_address_and_scheme(start, connect, backend):
    lineage = start()
    connection = connect(lineage.current.alice.with_headers({"X-Forwarded-For": "192.0.2.7"}))
    old = lineage.upgrade()

    reply = exchange(connection, "POST", "/session", capabilities())

    assert reply.value["capabilities"]["se:cdp"].startswith(f"wss://127.0.0.1:{old.port}/")
    assert backend.last(CREATE).headers["X-Forwarded-Proto"] == "https"
    assert backend.last(CREATE).headers["X-Forwarded-For"].startswith("192.0.2.7, 127.0.0.1")
    assert reply.headers["Connection"] == "close"
    assert connection.read_to_end() == b""
    connection.close()
    assert old.wait() == 0
    lineage.current.wait_for_log("session created")


def test_a_relayed_request_and_its_reply_may_be_large(start, connect, backend):
    lineage = start()
    session, connection = lineage.current.alice.open_session(), connect(lineage.current.alice)
    backend.intercept(lambda exchange: exchange.reply(200, {"value": exchange.request.json}), on=COMMAND)
    upload = {"file": "x" * 5 * MIB}
    lineage.upgrade()

    assert exchange(connection, "POST", f"/session/{session}/execute/sync", upload).value == upload


def test_a_tunnel_opens_on_a_relayed_connection(start, connect):
    lineage = start()
    connection = connect(lineage.current.alice)
    old = lineage.upgrade()
    handshake = {"Upgrade": "websocket", "Connection": "Upgrade", "Sec-WebSocket-Version": "13"}

    connection.send_head("GET", PLAYWRIGHT_PATH, handshake | {"Sec-WebSocket-Key": "A" * 22 + "=="})

    assert connection.read_head().startswith(b"HTTP/1.1 101 ")
    connection.send(b"\x81\x82\x00\x00\x00\x00hi")
    assert connection.socket.recv(4) == b"\x81\x02hi"
    assert lineage.current.alice.active_sessions() == 1
    connection.close()
    wait_for_count(0, lineage.current)
    assert old.wait() == 0


def test_a_relayed_create_whose_client_leaves_gives_up_its_place(start, connect, backend):
    lineage = start()
    connection = connect(lineage.current.alice)
    old = lineage.upgrade()
    backend.capacity = 0
    connection.send_request("POST", "/session", capabilities())
    wait_for_metric(lineage.current, "gridlane_backend_sessions", 1)

    connection.close()

    wait_for_metric(lineage.current, "gridlane_backend_sessions", 0)
    assert old.wait() == 0


def test_a_tls_connection_reaches_the_newest_of_several_successors(start, connect, backend):
    lineage = start()
    connection = connect(lineage.current.user("carol"))
    lineage.upgrade()

    assert lineage.upgrade(config(pool("a", backend), users=[user("carol")])).wait() == 0

    assert exchange(connection, "POST", "/session", capabilities()).status == 200


def test_without_its_successor_the_old_process_serves_what_it_still_has(start, connect):
    lineage = start()
    session, connection = lineage.current.alice.open_session(), connect(lineage.current.alice)
    old = lineage.upgrade()

    lineage.current.kill()

    assert exchange(connection, "GET", f"/session/{session}/url").status == 200
    connection.close()
    assert old.wait() == 0


def test_a_tls_connection_is_relayed_to_the_release(start, connect, backend, released):
    lineage = start()
    connection = connect(lineage.current.user("carol"))

    lineage.upgrade(config(pool("a", backend), users=[user("carol")]), binary=released)

    assert exchange(connection, "POST", "/session", capabilities()).status == 200
