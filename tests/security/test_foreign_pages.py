"""Which web pages may start a browser or change something, by the headers that browsers send."""

import pytest
from modes import GUESTS, MODES
from page_headers import BROWSER, FOREIGN_LINK, FOREIGN_PAGE, ORIGIN, is_refusal, page_at, send, statuses

from harness import CREATE, capabilities, config, faults, pool
from harness.event_bus import SECRET_HEADER
from harness.load import assert_echoes

PLAYWRIGHT = "WS /playwright/chrome/stable"
STARTS = {"POST /session": 200, "POST /wd/hub/session": 200, PLAYWRIGHT: 101}
GRANT = "Access-Control-Allow-Origin"


def starts(client):
    return statuses(client, STARTS, capabilities())


def refused(requests):
    return dict.fromkeys(requests, 403)


def with_guests(deploy, mode, **fields):
    if mode == "ggr":
        return deploy(mode, "-guests-allowed", **fields)
    return deploy(mode, guest=GUESTS, **fields) if mode in ("router", "hub") else deploy(mode)


@pytest.mark.parametrize("mode", MODES)
def test_no_form_of_a_foreign_page_starts_a_browser(deploy, mode):
    grid = with_guests(deploy, mode)
    port = grid.router.port
    origins = [ORIGIN, "null", "", "file://", "chrome-extension://abc", "http://127.0.0.1", f"http://localhost:{port}"]
    origins += [f"http://127.0.0.1:{port}{more}" for more in ("0", ".other.test", "@other.test")]
    pages = [{"Origin": origin} for origin in origins]
    pages += [{"Sec-Fetch-Site": site} for site in ("cross-site", "same-site")]
    pages += [{"Origin": ORIGIN, "Sec-Fetch-Site": "same-origin"}, FOREIGN_PAGE | {"Content-Type": "text/plain"}]
    # A page whose name has been pointed at the router can set any header.
    pages += [page_at(f"other.test:{port}") | more for more in ({}, {"X-Forwarded-Host": "localhost"})]
    pages += [page_at(f"127.0.0.1:{port}"), BROWSER | {"Origin": ORIGIN, "X-Forwarded-Host": "other.test"}]

    for page in pages:
        for request in [*STARTS, "POST //wd/hub/wd/hub//session/", "WS /wd/hub/playwright"]:
            reply = send(grid.router.guest.with_headers(page), request, capabilities())
            assert is_refusal(reply), (page, request, reply)

    assert grid.traffic() == 0
    for not_a_page in {}, BROWSER, {"Sec-Fetch-Site": "none"}, {"Sec-Fetch-Mode": "cors"}:
        assert grid.router.guest.with_headers(not_a_page).create().status == 200


def test_a_page_at_the_routers_own_address_creates_only_with_a_password(deploy):
    grid = deploy("router", guest=GUESTS, public_url="https://grid.test")
    router = grid.router
    pages = [page_at("ui.test:8080"), BROWSER | {"Origin": "https://grid.test"}]
    pages += [BROWSER | {"Origin": "http://ui.test", "X-Forwarded-Host": "ui.test"}]

    for page in pages:
        for guest in router.guest, router.user("alice", "wrong"), router.user("nobody"):
            assert starts(guest.with_headers(page)) == refused(STARTS), page
    assert grid.traffic() == 0
    for page in pages:
        assert starts(router.alice.with_headers(page)) == starts(router.admin.with_headers(page)) == STARTS


@pytest.mark.parametrize(
    ("mode", "flags", "origins", "grant"),
    [
        ("router", [], [ORIGIN], ORIGIN),
        ("router", [], ["*"], "*"),
        ("ggr", [], [ORIGIN], ORIGIN),
        ("open hub", ["--allow-cors", "true"], None, "*"),
        ("open hub", ["--relax-checks", "true"], None, None),
    ],
)
def test_an_admitted_page_works(deploy, mode, flags, origins, grant):
    grid = with_guests(deploy, mode, cors={"allowed_origins": origins}) if origins else deploy(mode, *flags)

    for headers in FOREIGN_PAGE, page_at("other.test"):
        page = grid.router.guest.with_headers(headers)
        session = page.open_session()
        assert page.command(session, body={}).status == 200
        assert send(page, f"WS /session/{session}/se/bidi").status == 101
        assert page.quit(session).status == 200
        assert mode == "ggr" or send(page, PLAYWRIGHT).status == 101

    assert grid.router.guest.with_headers(FOREIGN_PAGE).create().headers[GRANT] == grant
    unlisted = grid.router.guest.with_headers({"Origin": f"{ORIGIN}:81"})
    assert unlisted.create().status == (403 if origins == [ORIGIN] else 200)


@pytest.mark.parametrize("flag", ["--allow-cors", "--relax-checks"])
def test_a_flag_that_is_false_admits_no_page(deploy, flag):
    assert starts(deploy("open hub", flag, "false").router.guest.with_headers(FOREIGN_PAGE)) == refused(STARTS)


def test_a_reload_changes_who_is_admitted(deploy):
    router = deploy("router", cors={"allowed_origins": [ORIGIN]}).router
    page = router.alice.with_headers(FOREIGN_PAGE)
    session = page.open_session()

    router.reload(router.config_path.read_text().replace(ORIGIN, "http://another.test"))

    assert (page.create().status, page.command(session).status) == (403, 403)


@pytest.mark.parametrize("mode", ["router", "ggr", "open hub"])
def test_a_command_is_refused_with_any_method_and_on_a_connection_in_use(deploy, mode):
    grid = deploy(mode)
    path = f"/wd/hub/session/{grid.owner.open_session()}/url"

    for method in "GET", "HEAD", "POST", "PUT", "PATCH", "DELETE":
        for page in FOREIGN_PAGE, FOREIGN_LINK, {"Origin": "null"}:
            with grid.owner.connect() as connection:
                assert connection.request("GET", path).status == 200
                traffic = grid.traffic()
                assert connection.request(method, path, None, page).status == 403, (method, page)
            assert grid.traffic() == traffic


@pytest.mark.parametrize("mode", ["router", "ggr", "open hub"])
def test_a_ticket_opens_its_websockets_from_anywhere_and_nothing_else(deploy, mode):
    grid = deploy(mode)
    created, other = grid.owner.create(), grid.owner.open_session()
    link = created.value["capabilities"]["se:cdp"]
    query, page = link.partition("?")[2], grid.router.guest.with_headers(FOREIGN_PAGE)
    assert query.startswith("ticket=")

    with page.websocket(link, user_agent_header=None) as tunnel:
        assert_echoes(tunnel)

    traffic = grid.traffic()
    requests = [f"GET /session/{created.session_id}/url?{query}", f"{PLAYWRIGHT}?{query}"]
    requests += [f"WS /session/{other}/se/bidi?{query}", f"WS /session/{created.session_id}/se/bidi?ticket=wrong"]
    assert set(statuses(page, requests).values()) <= {401, 403}
    assert grid.traffic() == traffic


@pytest.mark.parametrize("mode", ["open hub", "hub", "standalone"])
def test_where_guests_can_list_sessions_a_page_at_a_pointed_name_changes_none(deploy, mode):
    grid = with_guests(deploy, mode)
    guest, port = grid.router.guest, grid.router.port
    session = guest.open_session()
    changes = [f"POST /session/{session}/url", f"DELETE /session/{session}"]

    traffic = grid.traffic()
    for more in {}, {"X-Forwarded-Host": f"localhost:{port}"}:
        assert statuses(guest.with_headers(page_at(f"other.test:{port}") | more), changes) == refused(changes)
    assert grid.traffic() == traffic

    for host in "127.0.0.1", "localhost", "[::1]":
        assert guest.with_headers(page_at(f"{host}:{port}")).command(session, body={}).status == 200


def test_a_client_that_names_the_hub_as_its_origin_opens_a_websocket(deploy):
    """websocket-client does so by default."""
    hub = deploy("open hub").router
    client = hub.guest.with_headers({"Host": "hub.test:4444", "Origin": "http://hub.test:4444"})

    assert send(client, f"WS /session/{hub.guest.open_session()}/se/bidi").status == 101


def test_a_library_that_names_the_router_as_its_origin_is_no_page(deploy):
    guest = deploy("router", guest=GUESTS).router.guest
    socket = f"WS /session/{guest.open_session()}/se/cdp"

    for host, origin in ("grid.test:80", "http://grid.test"), ("grid.test", "https://grid.test:4444"):
        library = guest.with_headers({"Host": host, "Origin": origin})
        assert send(library, socket).status == 101
        assert is_refusal(send(library.with_headers(BROWSER), socket))
    library = guest.with_headers({"Host": "grid.test", "Origin": "http://grid.test"})
    assert send(library, PLAYWRIGHT).status == 101
    assert is_refusal(send(library.with_headers(BROWSER), PLAYWRIGHT))


def test_a_hubs_own_pages_change_things_by_its_public_name_or_with_a_password(deploy):
    hub = deploy("hub", guest=GUESTS, public_url="http://grid.test").router
    session = hub.guest.open_session()

    assert hub.guest.with_headers(page_at("grid.test")).command(session, body={}).status == 200
    assert hub.alice.with_headers(page_at("alias.test")).command(session, body={}).status == 200
    assert hub.admin.with_headers(page_at("alias.test")).delete(f"/admin/sessions/{session}").status == 200


def test_a_page_at_a_pointed_name_changes_no_fleet_of_a_hub_without_a_secret(start_hub):
    hub = start_hub(secret=None)
    page = hub.guest.with_headers(page_at("other.test") | {SECRET_HEADER: ""})
    changes = ["PUT /fleet/pools/p", "DELETE /fleet/pools/p", "DELETE /se/grid/newsessionqueue/queue"]
    changes += ["POST /se/grid/distributor/node/none/drain", "DELETE /se/grid/distributor/node/none"]

    assert statuses(page, changes, {}) == refused(changes)


def test_a_foreign_page_cannot_read_what_it_may_fetch(deploy):
    grid = deploy("router")
    page = grid.owner.with_headers(FOREIGN_PAGE)
    session = grid.owner.open_session()
    grid.backend.store(grid.backend.created[0], b"log", b"video", {})

    for path in "/status", "/quota", "/sessions", f"/video/{session}", f"/logs/{session}.log":
        reply = page.get(path)
        assert (reply.status, reply.headers[GRANT]) == (200, None), path


@pytest.mark.parametrize(
    ("mode", "cors", "status"),
    [("router", None, 101), ("ggr", None, 101), ("hub", None, 403), ("router", {"allowed_origins": ["http://a"]}, 403)],
)
def test_selenoid_uis_proxy_opens_the_screen_and_the_log_but_a_browser_does_not(deploy, mode, cors, status):
    grid = deploy(mode, cors=cors)
    session = grid.owner.open_session()
    proxy = grid.owner.with_headers({"Origin": ORIGIN, "User-Agent": "Go-http-client/1.1"})
    screens = [f"WS /vnc/{session}", f"WS /logs/{session}"]
    others = [f"WS /devtools/{session}/", f"WS /session/{session}/se/bidi", f"WS /bidi/{session}", PLAYWRIGHT]

    assert statuses(proxy, others) == refused(others)
    for sign in BROWSER, {"Sec-Fetch-Site": "cross-site"}:
        assert statuses(proxy.with_headers(sign), screens) == refused(screens)
    assert statuses(proxy, screens) == dict.fromkeys(screens, status)


@pytest.mark.parametrize(("mode", "status"), [("ggr", 200), ("router", 403)])
def test_selenoid_uis_proxy_quits_a_session_of_ggr_and_sends_no_other_command(deploy, mode, status):
    grid = deploy(mode)
    session, proxy = grid.owner.open_session(), grid.owner.with_headers({"Origin": ORIGIN})

    assert proxy.command(session, body={}).status == proxy.delete(f"/wd/hub/session/{session}/window").status == 403
    assert proxy.with_headers(FOREIGN_PAGE).quit(session).status == 403
    assert proxy.quit(session).status == status


def test_a_pool_cannot_grant_a_preflight_that_the_router_has_not(deploy):
    grid = deploy("ggr", "-guests-allowed")
    session = grid.owner.open_session()
    grid.backend.intercept(faults.reply(200, {}, {GRANT: "*", "Access-Control-Allow-Methods": "*"}), on="^OPTIONS")
    page = grid.router.guest.with_headers(FOREIGN_PAGE | {"Access-Control-Request-Method": "DELETE"})

    assert page.request("OPTIONS", f"/wd/hub/session/{session}").headers[GRANT] is None


def test_a_node_refuses_every_origin_but_serves_a_page_that_its_hub_admits(start_hub, start_node, machine):
    hub = start_hub(None, "--allow-cors", "true", secret=None)
    node = start_node(hub.url)
    direct = node.guest.with_headers({SECRET_HEADER: ""})

    for page in FOREIGN_PAGE, page_at(node.address()), page_at("other.test"), {"Origin": "null"}:
        assert starts(direct.with_headers(page)) == refused(STARTS)
    assert machine.browsers == []

    page = hub.guest.with_headers(FOREIGN_PAGE)
    assert page.command(page.open_session(), body={}).status == 200


def test_a_driver_is_not_left_to_judge_a_pointed_name(start_router, start_backend):
    driver = start_backend("driver")
    router = start_router(config(pool("a", driver), guest=GUESTS))

    assert is_refusal(router.guest.with_headers(page_at(f"other.test:{router.port}")).create())
    assert driver.requests(CREATE) == []
