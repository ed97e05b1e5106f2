"""A node of the release serves a hub of the binary under test, and the reverse."""

import pytest

from harness import config, eventually
from harness.machine import Session
from harness.playwrights import as_playwright, launching
from harness.registration import SECRET_REF, catalog, is_on, listed, wait_for_pools


@pytest.fixture
def hub(start_hub, binaries):
    return start_hub(
        {"version": 1, "guest": {"quota": {"max_sessions": 9}}, "admin": config()["admin"]}, binary=binaries[0]
    )


@pytest.fixture
def start_node(start_router, hub, binaries):
    def start(*flags, **options):
        flags = "-join", hub.url, "-secret", SECRET_REF, *flags
        return start_router(None, "node", *flags, binary=binaries[1], metrics_listen=None, wait=False, **options)

    return start


def test_a_node_joins_serves_its_browsers_and_leaves(hub, start_node, machine):
    machine.add_playwright()
    node = start_node("-max-sessions=2", env=machine.env)
    member = node.address()
    wait_for_pools(hub, member, f"{member}-playwright")
    assert listed(hub)[member]["max_sessions"] == 2

    with launching(as_playwright(hub.guest)) as (_, tunnel_id):
        assert is_on(f"{member}-playwright", tunnel_id)
        machine.launch(0)
    session = Session.open(hub.guest, {"browserVersion": "130"})
    assert is_on(member, session.id)

    node.process.terminate()
    eventually(lambda: listed(hub)[member]["draining"], "the node to leave")
    assert hub.guest.command(session.id).status == 200
    assert hub.guest.quit(session.id).status == 200
    session.wait_until_gone()
    assert node.wait() == 0


def test_a_sidecar_registers_its_backend_and_leaves(hub, start_node, start_backend):
    backend = start_backend(browsers={"chrome": ["121.0", "120.0"]}, capacity=3)
    member = f"{backend.host}:{backend.port}"
    sidecar = start_node("-backend", backend.url, listen=None, data_path=None)
    wait_for_pools(hub, member)
    assert listed(hub)[member]["max_sessions"] == 3
    assert catalog(hub.guest) == {"chrome": {"121.0", "120.0"}}

    session = hub.guest.open_session({"browserVersion": "120"})
    assert backend.session(session).version == "120.0"
    assert hub.admin.try_websocket(f"/vnc/{session}").status == 101
    assert hub.guest.quit(session).status == 200

    assert sidecar.stop() == 0
    eventually(lambda: hub.logs("pool left", backend=member), "the backend to leave")
