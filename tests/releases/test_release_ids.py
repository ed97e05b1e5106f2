"""The session IDs and links that one binary issues work on the other."""

import pytest
from old_formats import ID_SETUPS, SALT

from harness import config, pool


def assert_each_serves_the_other(routers, backend, link_names):
    for issuer, other in routers, routers[::-1]:
        created = issuer.alice.create({"webSocketUrl": True})
        for name in link_names:
            link = created.value["capabilities"][name].replace(issuer.address(), other.address())
            assert other.guest.try_websocket(link).status == 101, name
        assert other.alice.command(created.session_id).status == 200
        assert other.alice.quit(created.session_id).status == 200
    assert backend.sessions == {}


@pytest.fixture
def start_both(start_router, released):
    def start(settings, *flags):
        return [start_router(settings, *flags, env=SALT, binary=released), start_router(settings, *flags, env=SALT)]

    return start


@pytest.mark.parametrize("setup", ID_SETUPS)
def test_with_router_json(start_both, backend, setup):
    flags, fields = ID_SETUPS[setup]
    routers = start_both(config(pool("a", backend), **fields), *flags)

    assert_each_serves_the_other(routers, backend, ["webSocketUrl", "se:cdp"])

    old_id, new_id = (router.alice.open_session() for router in routers)
    assert old_id.rpartition("_")[0] == new_id.rpartition("_")[0]


def test_the_links_of_a_grid(start_both, start_backend):
    grid = start_backend("selenium-grid")
    assert_each_serves_the_other(start_both(config(pool("a", grid))), grid, ["webSocketUrl", "se:cdp", "se:vnc"])


def test_with_ggrs_files(start_both, site, hub):
    assert_each_serves_the_other(start_both(None, *site.flags), hub, ["webSocketUrl", "se:cdp"])


def test_a_playwright_id(start_both, backend):
    routers = start_both(config(pool("a", backend)))
    for issuer, other in routers, routers[::-1]:
        tunnel, session = issuer.alice.playwright()
        with tunnel:
            assert other.alice.get(f"/clipboard/{session}").status == 200
