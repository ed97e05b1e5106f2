"""Which pools a request may go to: by browser, version, platform, label and user, and not when draining."""

import pytest

from harness import CREATE, browser, config, faults, pool, user
from harness.placement import FIRST, pool_of, spread

CATALOG = [
    browser("chrome", "120.0", "121.0", platforms=["linux", "windows"]),
    browser("firefox", "130.0", platforms=["linux"]),
]


@pytest.fixture
def start_fleet(start_router, backend):
    """Takes each pool's own fields by its ID. One backend stands behind them all."""

    def start(pools, **fields):
        return start_router(config(*(pool(name, backend, **own) for name, own in pools.items()), **fields))

    return start


def pools_used(client, always_match=None):
    return "".join(sorted(spread(client, 6, always_match)))


def test_by_browser_version_and_platform(start_fleet):
    pools = {
        "a": {"browsers": [{"name": "chrome", "versions": ["120.0"], "platforms": ["linux"]}]},
        "b": {"browsers": [{"name": "chrome", "platforms": ["windows"]}]},
        "c": {"browsers": [{"name": "chrome", "versions": ["121.0"]}, {"name": "firefox"}]},
    }
    router = start_fleet(pools, browsers=CATALOG)
    for wanted, expected in [
        ({}, "abc"),
        ({"platformName": "any", "browserVersion": ""}, "abc"),
        ({"browserName": "Firefox"}, "c"),
        ({"browserVersion": "120"}, "ab"),
        ({"browserVersion": "121.0.6167"}, "bc"),
        ({"platformName": "LINUX"}, "ac"),
        ({"browserVersion": "120.0", "platformName": "windows"}, "b"),
    ]:
        assert pools_used(router.alice, wanted) == expected, wanted


def test_a_pool_without_browsers_serves_the_whole_catalog(start_fleet):
    router = start_fleet({"a": {"browsers": [{"name": "firefox"}]}, "b": {}})
    assert pools_used(router.alice) == "b"
    assert pools_used(router.alice, {"browserName": "firefox"}) == "ab"


def test_playwright_goes_to_a_pool_with_its_browser_and_version(start_fleet):
    pools = {
        "a": {"browsers": [{"name": "chrome", "versions": ["120.0"]}], "weight": FIRST},
        "b": {"browsers": [{"name": "chrome", "versions": ["121.0"]}, {"name": "firefox"}]},
    }
    router = start_fleet(pools, browsers=CATALOG)
    for path, expected in [("chrome/120.0", "a"), ("chrome/121.0.1", "b"), ("firefox/130.0", "b")]:
        assert (
            pool_of(router.alice.try_websocket(f"/playwright/{path}").headers["X-Selenwright-Session-ID"]) == expected
        )


def test_a_browser_in_the_catalog_that_no_pool_serves_is_503(start_fleet, backend):
    router = start_fleet({"a": {"browsers": [{"name": "firefox"}]}})
    assert router.alice.create().error == (503, "session not created")
    assert not backend.requests(CREATE)


def test_a_later_first_match_entry_is_used_when_no_pool_serves_the_first(start_fleet):
    router = start_fleet({"a": {"browsers": [{"name": "firefox"}]}})
    body = {"capabilities": {"firstMatch": [{"browserName": "chrome"}, {"browserName": "firefox"}]}}
    assert pool_of(router.alice.post("/session", body).session_id) == "a"


def test_by_label(start_fleet):
    router = start_fleet(
        {
            "a": {"capabilities": {"acme:gpu": True, "acme:network": "lab"}},
            "b": {"capabilities": {"acme:gpu": False, "acme:network": "lab"}},
            "c": {},
        }
    )
    for wanted, expected in [
        ({}, "abc"),
        ({"acme:named-by-no-pool": 1}, "abc"),
        ({"acme:gpu": True}, "a"),
        ({"acme:gpu": False}, "b"),
        ({"acme:network": "lab"}, "ab"),
        ({"acme:network": "lab", "acme:gpu": True}, "a"),
    ]:
        assert pools_used(router.alice, wanted) == expected, wanted


@pytest.mark.parametrize(
    "body",
    [
        {"capabilities": {"alwaysMatch": {"browserName": "chrome"}, "firstMatch": [{"acme:gpu": True}]}},
        {"desiredCapabilities": {"browserName": "chrome", "acme:gpu": True}},
    ],
)
def test_a_label_counts_wherever_the_capabilities_are(start_fleet, body):
    router = start_fleet({"a": {"weight": FIRST}, "b": {"capabilities": {"acme:gpu": True}}})
    assert pool_of(router.alice.post("/session", body).session_id) == "b"


def test_a_label_value_that_no_pool_has_is_refused_even_with_a_queue(start_fleet, backend):
    router = start_fleet({"a": {"capabilities": {"acme:gpu": True}}}, queue={})
    assert router.alice.create({"acme:gpu": "true"}).error == (503, "session not created")
    assert not backend.requests(CREATE)


def test_by_user(start_fleet):
    router = start_fleet({"a": {}, "b": {}, "c": {}}, users=[user("alice", pools=["b", "c"]), user("bob")])
    assert pools_used(router.alice) == "bc"
    assert pools_used(router.bob) == "abc"
    assert pools_used(router.admin) == "abc"


def test_neither_a_region_nor_a_failure_leads_outside_the_users_pools(start_backend, start_router, backend):
    forbidden = start_backend()
    pools = pool("a", backend), pool("b", forbidden, region="west")
    router = start_router(config(*pools, users=[user("alice", pools=["a"])]))
    assert pools_used(router.alice, {"gridlane:region": "west"}) == "a"
    backend.intercept(faults.reply(502))
    assert router.alice.create().status == 502
    assert router.alice.try_websocket().status == 502
    assert not forbidden.requests()


def test_a_draining_pool_takes_no_new_sessions_and_serves_its_live_ones(start_router, backend):
    def fleet(drain):
        return config(pool("a", backend, weight=FIRST, drain=drain), pool("b", backend))

    router = start_router(fleet(drain=False))
    session = router.alice.open_session()
    router.reload(fleet(drain=True))
    assert pools_used(router.alice) == "b"
    assert pool_of(session) == "a"
    assert router.alice.command(session).status == 200
    assert router.alice.quit(session).status == 200
    router.reload(fleet(drain=False))
    assert "a" in pools_used(router.alice)


def test_with_every_pool_draining_the_answer_is_503(start_fleet):
    router = start_fleet({"a": {"drain": True}})
    assert router.alice.create().error == (503, "session not created")
    assert router.alice.try_websocket().status == 503
