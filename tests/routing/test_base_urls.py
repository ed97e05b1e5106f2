"""Base URLs as people write them, and as clients then join them to a path."""

from urllib.parse import urljoin, urlsplit

import pytest
from selenium import webdriver

from harness import COMMAND, CREATE, PLAYWRIGHT, capabilities, config, password, pool, upstream_id
from harness.ggr import host_sum

SLOPPY_BASES = ["/", "//", "/wd/hub/", "//wd/hub", "//wd//hub//", "/wd/hub/wd/hub", "/wd/hub//wd/hub/"]


@pytest.mark.parametrize("base", SLOPPY_BASES)
def test_a_session_lives_and_ends_under_it(router, backend, base):
    alice = router.alice.with_prefix(base)
    session = alice.open_session()
    assert alice.command(session).status == alice.quit(session).status == 200
    path = f"/wd/hub/session/{upstream_id(session)}"
    assert [request.target for request in backend.requests("/session")] == ["/wd/hub/session", f"{path}/url", path]
    assert alice.active_sessions() == 0


@pytest.mark.parametrize("base", ["/", "/wd/hub/", "/wd/hub/wd/hub"])
@pytest.mark.filterwarnings("ignore:Embedding username")
def test_selenium_for_python_takes_it(router, backend, base):
    url = f"http://alice:{password('alice')}@{router.address()}{base}"
    with webdriver.Remote(url, options=webdriver.ChromeOptions()):
        assert router.alice.active_sessions() == 1
    assert not backend.sessions


def test_it_works_with_ggrs_files(ggr, hub):
    for base in SLOPPY_BASES:
        session = ggr.alice.with_prefix(base).open_session()
        assert session == host_sum(hub) + hub.created[-1]
        assert ggr.guest.with_prefix(base).quit(session).status == 200
    assert not hub.sessions


def test_it_works_under_a_sub_path(start_router, backend):
    alice = start_router(config(pool("a", backend), public_url="https://tests.example/grid")).alice
    for base in SLOPPY_BASES:
        assert alice.with_prefix(f"/grid{base}").create().status == 200, base


def test_slashes_after_the_session_id_are_the_commands_own(router, backend):
    session = router.alice.open_session()
    router.alice.command(session, "/cookie//wd/hub//a?next=//wd/hub")
    assert backend.last(COMMAND).target.endswith(f"{upstream_id(session)}/cookie//wd/hub//a?next=//wd/hub")


def test_a_doubled_slash_just_before_the_session_id(router):
    session = router.alice.open_session()
    assert router.alice.get(f"/session//{session}/url").value["target"].endswith(f"/{upstream_id(session)}/url")


@pytest.mark.parametrize("base", ["/wd/hub", "/wd/hub/", "/"])
def test_playwright_takes_the_webdriver_base(router, backend, base):
    assert router.alice.try_websocket(f"{base}/playwright/chrome/stable").status == 101
    assert backend.last(PLAYWRIGHT).target == "/playwright/chrome/stable"


def test_probes_take_it_and_a_trailing_slash(router):
    paths = [f"{base}/{route}" for base in ("", "/wd/hub", *SLOPPY_BASES) for route in ("status", "status/", "readyz")]
    paths += ["/ping/", "//ping", "/readyz/"]
    assert {path: router.guest.get(path).status for path in paths} == dict.fromkeys(paths, 200)


def test_it_opens_nothing_that_needs_credentials(router, backend):
    for base in SLOPPY_BASES:
        assert router.guest.with_prefix(base).create().status == 401, base
        for path in ("/config", "/metrics", "/admin/pools"):
            assert router.alice.get(base + path).status in (403, 404), (base, path)
    assert not backend.requests(CREATE)


def test_other_bases_are_not_found(router, backend):
    for base in ("/wd", "/hub", "/wd/hubs", "/wd/hub/wd", "/selenium/wd/hub"):
        assert router.alice.post(f"{base}/session", capabilities()).status == 404, base
    assert not backend.requests(CREATE)


@pytest.mark.parametrize("path", ["/", "/wd/hub", "/wd/hub/"])
@pytest.mark.parametrize("sub_path", ["", "/grid"])
def test_a_base_url_opened_in_a_browser_leads_to_the_console(start_router, backend, sub_path, path):
    public_url = f"https://tests.example{sub_path}" if sub_path else None
    guest = start_router(config(pool("a", backend), public_url=public_url)).guest
    reply = guest.get(sub_path + path)
    assert reply.status == 302
    console = urlsplit(urljoin(guest.url + sub_path + path, reply.headers["Location"])).path
    assert console == f"{sub_path}/ui/"
    assert guest.get(console).headers.get_content_type() == "text/html"
