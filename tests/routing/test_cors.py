"""cors.allowed_origins decides which web pages may call the router."""

import pytest

from harness import COMMAND, config, faults, pool

ALLOWED = "https://dashboard.example"
FOREIGN = ["https://evil.example", "http://dashboard.example", f"{ALLOWED}:8443", f"{ALLOWED}.evil.example", "null"]
ALLOW_ORIGIN = "Access-Control-Allow-Origin"


@pytest.fixture
def guarded(start_router, backend):
    return start_router(config(pool("a", backend), cors={"allowed_origins": [ALLOWED]}))


def page(client, origin=ALLOWED):
    return client.with_headers({"Origin": origin})


def preflight(client, path="/wd/hub/session"):
    asked = {"Access-Control-Request-Method": "DELETE", "Access-Control-Request-Headers": "authorization,content-type"}
    return client.request("OPTIONS", path, headers=asked)


def test_a_preflight_needs_no_credentials_and_stays_at_the_router(guarded, backend):
    session = guarded.alice.open_session()

    reply = preflight(page(guarded.guest), f"/wd/hub/session/{session}")

    assert reply.status in (200, 204)
    assert reply.headers[ALLOW_ORIGIN] == ALLOWED
    assert "DELETE" in reply.headers["Access-Control-Allow-Methods"]
    assert "authorization" in reply.headers["Access-Control-Allow-Headers"].lower()
    assert backend.requests("^OPTIONS") == []


def test_an_allowed_origin_can_read_every_kind_of_reply(guarded):
    alice = page(guarded.alice)
    created = alice.create()
    replies = [created, alice.command(created.session_id), alice.get("/quota"), alice.create({"browserName": "lynx"})]
    replies.append(page(guarded.guest).get("/quota"))

    assert [reply.status for reply in replies] == [200, 200, 200, 400, 401]
    for reply in replies:
        assert reply.headers.get_all(ALLOW_ORIGIN) == [ALLOWED]
        assert "origin" in reply.headers["Vary"].lower()


def test_other_origins_get_no_permission(guarded):
    for origin in FOREIGN:
        assert ALLOW_ORIGIN not in preflight(page(guarded.guest, origin)).headers
        assert ALLOW_ORIGIN not in page(guarded.alice, origin).get("/quota").headers


def test_a_backend_cannot_widen_the_list(guarded, backend):
    session = guarded.alice.open_session()
    backend.intercept(faults.reply(200, {"value": None}, {ALLOW_ORIGIN: "*"}), on=COMMAND)

    assert page(guarded.alice).command(session).headers.get_all(ALLOW_ORIGIN) == [ALLOWED]
    assert ALLOW_ORIGIN not in page(guarded.alice, FOREIGN[0]).command(session).headers


def test_a_foreign_page_cannot_open_a_websocket_on_basic_credentials(guarded):
    session = guarded.alice.open_session()

    for path in f"/vnc/{session}", f"/wd/hub/session/{session}", "/playwright/chrome/stable":
        assert {page(guarded.alice, origin).try_websocket(path).status for origin in FOREIGN} == {403}
        for client in guarded.alice, page(guarded.alice), page(guarded.alice, guarded.url):
            assert client.try_websocket(path).status == 101


def test_a_ticket_works_from_any_origin(guarded):
    link = guarded.alice.create().value["capabilities"]["se:cdp"]

    assert page(guarded.guest, FOREIGN[0]).try_websocket(link).status == 101


def test_without_the_list_nothing_is_granted(router):
    assert ALLOW_ORIGIN not in preflight(page(router.guest)).headers
    assert ALLOW_ORIGIN not in page(router.alice).get("/quota").headers
    assert page(router.alice).try_websocket().status == 403
