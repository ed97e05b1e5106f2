"""`webSocketUrl`, `se:cdp` and `se:vnc` lead through the router."""

from urllib.parse import parse_qs, urlsplit

import pytest

from harness import CREATE, KINDS, config, faults, pool, upstream_id

BIDI = {"webSocketUrl": True}

# Where each link of each kind must arrive upstream.
UPSTREAM_PATHS = {
    "selenwright": {"webSocketUrl": "/wd/hub/session/{}", "se:cdp": "/devtools/{}/"},
    "selenoid": {"webSocketUrl": "/wd/hub/session/{}", "se:cdp": "/devtools/{}/"},
    "selenium-grid": {
        "webSocketUrl": "/session/{}/se/bidi",
        "se:cdp": "/session/{}/se/cdp",
        "se:vnc": "/session/{}/se/vnc",
    },
    "driver": {"webSocketUrl": "/session/{}"},
}


def bidi_link(client):
    return client.create(BIDI).value["capabilities"]["webSocketUrl"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("prefix", ["/wd/hub", ""])
def test_each_link_opens_as_returned_with_no_credentials(start_backend, start_router, kind, prefix):
    backend = start_backend(kind)
    router = start_router(config(pool("a", backend)))
    reply = router.alice.with_prefix(prefix).create(BIDI)
    for name, upstream_path in UPSTREAM_PATHS[kind].items():
        link = urlsplit(reply.value["capabilities"][name])
        assert (link.scheme, link.netloc) == ("ws", router.address())
        assert reply.session_id in link.path.split("/")
        assert list(parse_qs(link.query)) == ["ticket"]
        with router.guest.websocket(link.geturl()) as tunnel:
            tunnel.send(name)
            assert tunnel.recv() == name
        assert backend.last().target == upstream_path.format(upstream_id(reply.session_id))


@pytest.mark.parametrize("prefix", ["/wd/hub", ""])
def test_a_link_keeps_the_prefix_that_the_client_used(router, prefix):
    assert urlsplit(bidi_link(router.alice.with_prefix(prefix))).path.startswith(f"{prefix}/session/r1_")


def test_a_path_in_the_endpoint_stays_out_of_the_link(start_backend, start_router):
    backend = start_backend("selenium-grid", base_path="/farm")
    created = {"sessionId": "s1", "capabilities": {"se:cdp": "ws://grid.test/farm/session/s1/se/cdp"}}
    backend.intercept(faults.reply(200, {"value": created}), on=CREATE)
    backend.add_session(session_id="s1")
    router = start_router(config(pool("a", backend)))
    link = router.alice.create().value["capabilities"]["se:cdp"]
    assert "farm" not in link
    assert router.guest.try_websocket(link).status == 101
    assert backend.last().target == "/farm/session/s1/se/cdp"


def test_the_address_comes_from_the_request(router):
    assert bidi_link(router.alice.with_headers({"Host": "grid.test:8080"})).startswith("ws://grid.test:8080/wd/hub/")


def test_the_address_follows_a_proxy_in_front(router):
    proxied = router.alice.with_headers({"X-Forwarded-Host": "grid.test", "X-Forwarded-Proto": "https"})
    assert bidi_link(proxied).startswith("wss://grid.test/wd/hub/")


@pytest.mark.parametrize(
    ("public_url", "start"),
    [("http://grid.test:8080", "ws://grid.test:8080/wd/hub/"), ("https://ci.test/grid/", "wss://ci.test/grid/wd/hub/")],
)
def test_public_url_wins_over_the_request(start_router, backend, public_url, start):
    router = start_router(config(pool("a", backend), public_url=public_url))
    assert bidi_link(router.alice.with_headers({"X-Forwarded-Host": "other.test"})).startswith(start)


def test_nothing_else_in_the_reply_is_taken_for_a_link(start_backend, start_router):
    untouched = {
        "webSocketUrl": True,
        "se:vnc": None,
        "se:cdpVersion": "120.0",
        "acme:options": {"se:cdp": "ws://node.internal/session/s1"},
    }
    router = start_router(config(pool("a", start_backend("driver", reply_capabilities=untouched))))
    assert (
        router.alice.create().value["capabilities"] == {"browserName": "chrome", "browserVersion": "stable"} | untouched
    )


def test_links_in_a_legacy_reply_are_rewritten(router, backend):
    legacy = {"status": 0, "sessionId": "s1", "value": {"se:vnc": "ws://node.internal/vnc/s1"}}
    backend.intercept(faults.reply(200, legacy), on=CREATE)
    reply = router.alice.create().json
    assert reply["value"]["se:vnc"].startswith(f"ws://{router.address()}/vnc/{reply['sessionId']}?ticket=")
