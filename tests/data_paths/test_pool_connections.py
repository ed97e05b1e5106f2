"""When a connection to a pool is used again, and when a request is sent again."""

import pytest
from odd_messages import LAST_ON_CONNECTION, REQUESTS, WHOLE
from raw_http import DATA_PATHS, UPSTREAM_ID, Answer, read_reply, reply, request, start_pair

pytestmark = [
    pytest.mark.parametrize("data_path", DATA_PATHS),
    pytest.mark.parametrize("tls", [False, True], ids=["plain", "TLS"]),
]


class Rig:
    def __init__(self, server, router):
        self.pool, self.router = server, router

    def ask(self, data, *answers):
        """The reply that the client gets. `pool.received` then holds only what came of this request."""
        self.pool.answers, self.pool.received = list(answers), []
        with self.router.guest.raw() as connection, connection.socket.makefile("rb") as reader:
            connection.send(data)
            while (message := read_reply(reader, data.startswith(b"HEAD"))).status < 200:
                pass
            return message

    def reuses(self):
        """Whether the next command goes over an old connection. Either way it must get its own reply."""
        assert self.ask(request("POST", "/next", body=b"{}")).body.endswith(f'{UPSTREAM_ID}/next"}}'.encode())
        return self.pool.received[-1].is_on_reused_connection

    def tries(self):
        return [received.is_on_reused_connection for received in self.pool.received]


@pytest.fixture
def rig(start_router, cleanup, data_path, tls, authority):
    return Rig(*start_pair(start_router, cleanup, data_path, authority if tls else None))


def test_a_connection_is_reused_after_a_whole_reply(rig):
    not_reused = []
    for name, data in WHOLE.items():
        for cuts in (), (len(data) - 1,):
            rig.ask(request(), Answer(data, cuts=cuts))
            if not rig.reuses():
                not_reused.append((name, cuts))
    assert not_reused == []


def test_a_connection_is_reused_after_any_request(rig):
    for name, data in REQUESTS.items():
        if not name.startswith("pipelined"):
            assert rig.ask(data, Answer(reply(b""))).status == 200, name
            assert rig.reuses(), name


def test_a_connection_is_not_reused_after_a_close_a_fault_or_leftover_bytes(rig):
    reused = []
    for name, data in LAST_ON_CONNECTION.items():
        rig.ask(request(), Answer(data))
        if rig.reuses():
            reused.append(name)
    assert reused == []


def test_a_body_sent_for_a_head_is_not_the_next_reply(rig):
    assert rig.ask(request("HEAD"), Answer(reply(reply()))).status == 200
    assert not rig.reuses()


def test_a_connection_that_the_pool_closed_while_idle_costs_no_post(rig):
    rig.reuses()
    rig.pool.drop_connections()
    assert rig.ask(REQUESTS["POST"]).status == 200
    assert rig.tries() == [False]


@pytest.mark.parametrize("ending", ["close", "reset"])
def test_only_a_get_is_sent_again_when_a_reused_connection_ends(rig, ending):
    rig.reuses()
    assert rig.ask(request(), Answer(b"", ending)).status == 200
    assert rig.tries() == [True, False]
    assert rig.pool.received[0].message == rig.pool.received[1].message

    for name in "POST", "empty POST", "chunked POST", "POST of 200000", "Expect", "GET with a body", "quit":
        rig.reuses()
        assert rig.ask(REQUESTS[name], Answer(b"", ending)).status == 502, name
        assert rig.tries() == [True], name


def test_a_get_is_not_sent_again_when_a_new_connection_ends(rig):
    assert rig.ask(request(), Answer(b"", "close")).status == 502
    assert rig.tries() == [False]
