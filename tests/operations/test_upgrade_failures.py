"""An upgrade that cannot happen leaves the old process serving, and able to upgrade later."""

import json
import signal
import socket
import stat

import pytest

from harness import config, pool
from harness.load import assert_echoes, posting


def never_started(lineage):
    """The operator sends the signal alone."""


def has_a_bad_config(lineage):
    successor = lineage.start_successor({"version": 1, "userz": []})
    assert successor.wait() == 1
    assert "userz" in successor.log_text


def was_killed(lineage):
    lineage.ready_successor().kill()


@pytest.mark.slow
@pytest.mark.parametrize("successor", [never_started, has_a_bad_config, was_killed])
def test_the_old_process_serves_on_without_a_successor(lineage, backend, successor):
    old = lineage.current
    tunnel, _ = old.alice.playwright()

    with posting(backend, old.alice.open_session(), old.alice):
        successor(lineage)
        old.signal(signal.SIGQUIT)
        old.wait_for_log("upgrade failed")

        assert old.alice.create().status == 200
        assert old.guest.get("/ping").headers["Connection"] != "close"
        lineage.upgrade()

    assert_echoes(tunnel)
    assert lineage.current.alice.active_sessions() == 3


def test_sigquit_without_an_upgrade_socket_is_only_logged(router):
    router.signal(signal.SIGQUIT)

    router.wait_for_log("upgrade failed")
    assert router.alice.create().status == 200


def test_the_signal_may_come_before_the_successor(lineage):
    old = lineage.current
    old.signal(signal.SIGQUIT)

    successor = lineage.start_successor()

    assert successor.address() == old.address()
    assert old.wait() == 0


def test_no_other_user_can_reach_the_socket(start_lineage, backend):
    without_umask = ["sh", "-c", 'umask 0 && exec "$@"', "sh"]
    lineage = start_lineage(config(pool("a", backend)), wrapper=without_umask)

    lineage.ready_successor()

    modes = {path: stat.S_IMODE(path.stat().st_mode) for path in lineage.socket.parent.iterdir()}
    assert modes[lineage.socket] == 0o600
    assert all(mode & 0o077 == 0 for mode in modes.values()), modes


def test_a_successor_that_cannot_bind_a_changed_listener_gives_its_reason(lineage, start_router, backend):
    taken = f"127.0.0.1:{backend.port}"
    flags = "-upgrade", "-upgrade-socket", lineage.socket
    successor = start_router(config(pool("a", backend)), *flags, metrics_listen=taken, wait=False)
    successor.wait_for_log("waiting for hand-over")

    lineage.current.signal(signal.SIGQUIT)

    assert taken in lineage.current.wait_for_log("upgrade failed")["error"]
    assert successor.wait() == 1
    assert lineage.current.alice.create().status == 200


def test_state_of_a_later_version_is_refused(lineage):
    successor = lineage.ready_successor()

    with socket.socket(socket.AF_UNIX) as predecessor:
        predecessor.connect(str(lineage.socket))
        predecessor.sendall(b'{"version": 2, "hosts": []}\n')

        assert "version 2" in json.loads(predecessor.makefile().readline())["refused"]
    assert successor.wait() == 1


def test_a_successor_that_dies_holding_the_state_leaves_the_counts_with_the_old_process(lineage):
    old = lineage.current
    old.alice.open_session()
    private = lineage.socket.with_name(f"{lineage.socket.name}.d")
    with socket.socket(socket.AF_UNIX) as channel, socket.socket(socket.AF_UNIX) as listeners:
        for listening, path in (channel, lineage.socket), (listeners, private / "fds"):
            listening.bind(str(path))
            listening.listen()
        old.signal(signal.SIGQUIT)
        with channel.accept()[0] as successor, successor.makefile() as lines:
            assert json.loads(lines.readline())["version"] == 1
            successor.sendall(b'"expecting"\n"ready"\n')
            assert len(json.loads(lines.readline())["ledger"]) == 1

        old.wait_for_log("upgrade failed")

    old.alice.open_session()
    assert lineage.upgrade().wait() == 0
    assert lineage.current.alice.active_sessions() == 2


def test_a_socket_in_a_missing_directory_is_refused_at_start(start_router, backend, tmp_path):
    router = start_router(config(pool("a", backend)), "-upgrade-socket", tmp_path / "missing/socket", wait=False)

    assert router.wait() == 1
    assert "missing/socket" in router.log_text
