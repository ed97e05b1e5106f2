"""No request reaches an image of the other protocol: a create would cost Selenwright a slot for good."""

import pytest
from starts import (
    CATALOG,
    CHROME,
    CHROME_120,
    CHROMIUM,
    LACKS_A_ROUTE,
    PLAYWRIGHT_PATH,
    assert_untouched,
    started_by,
)

from harness import CREATE, browser, config, eventually, faults, pool
from harness.clock import Clock
from harness.creates import desired, probed, w3c, wait_for_status
from harness.placement import FIRST, pool_of
from harness.selenwright import AUTH_MODES, Image

CONFIG = "^GET /config$"
NO_CONFIG = {
    "404": faults.reply(404, "404 page not found"),
    "welcome page": faults.reply(200, "You are using Selenwright!"),
    "other JSON": faults.reply(200, {"raw": {"browserCatalog": 7}}),
}


@pytest.mark.parametrize("auth", AUTH_MODES)
@pytest.mark.parametrize("catalog", [CATALOG, CATALOG[:1], CATALOG[1:]], ids=["both", "chrome", "chromium"])
def test_a_create_starts_nothing_on_a_pool_with_only_playwright(start_selenwright, front, auth, catalog):
    pools = [start_selenwright([CHROMIUM], auth=auth) for _ in range(2)]
    router = front(*pools, browsers=catalog)
    for body in [
        w3c(CHROME),
        w3c({"browserName": "chromium"}),
        w3c({"browserName": "Chromium", "browserVersion": "1.58.0"}),
        w3c({"browserVersion": "1.58"}, CHROME, {"browserName": "chromium"}),
        desired({"browserName": "chromium", "version": "1.58.3"}),
        w3c({}),
    ]:
        assert router.alice.post("/session", body).status == 400, body
        assert_untouched(*pools)


def test_a_status_that_lists_chromium_does_not_respell_chrome(start_selenwright, start_relay, start_router):
    selenwright = start_selenwright([CHROMIUM])
    relay = start_relay(selenwright)
    router = start_router(config(probed("a", relay), browsers=[browser("chrome")]))
    wait_for_status(relay)
    assert router.alice.create().status == 400
    assert_untouched(selenwright)


def test_a_create_goes_on_to_the_pool_that_has_a_webdriver_image(start_selenwright, start_router):
    wrong, right = start_selenwright([CHROMIUM]), start_selenwright([CHROME_120])
    router = start_router(config(pool("a", wrong, weight=FIRST), pool("b", right), browsers=CATALOG))
    assert {pool_of(router.alice.open_session()) for _ in range(3)} == {"b"}
    assert_untouched(wrong)
    assert router.alice.try_websocket(PLAYWRIGHT_PATH).status == 101


def test_an_upgrade_starts_nothing_on_a_pool_with_only_webdriver(start_selenwright, front):
    selenwright = start_selenwright([CHROME_120, Image("chromium", "1.58.0")])
    router = front(selenwright)
    for path in (PLAYWRIGHT_PATH, "/playwright/chrome/120.0", "/playwright/chromium/latest", "/playwright/chrome"):
        assert router.alice.try_websocket(path).status == 400, path
        assert_untouched(selenwright)


def test_one_name_with_images_of_both_protocols_serves_each_its_own(start_selenwright, front):
    webdriver = Image("chromium", "120.0")
    selenwright = start_selenwright([CHROMIUM, webdriver])
    alice = front(selenwright, browsers=[browser("chromium", "1.58.0", "120.0")]).alice
    for members in (CHROME, {"browserName": "chromium"}, CHROME | {"browserVersion": "latest"}):
        assert started_by(alice, selenwright, w3c(members)).image == webdriver
    assert alice.create({"browserVersion": "1.58.0"}).status == 400
    assert alice.try_websocket("/playwright/chromium/120.0").status == 400
    assert alice.try_websocket("/playwright/chromium/1.58.1").status == 101
    assert [start.image for start in selenwright.started[3:]] == [CHROMIUM]
    selenwright.wait_until_empty()


def test_a_playwright_version_that_begins_a_webdriver_one_finds_its_own_image(start_selenwright, front):
    selenwright = start_selenwright([Image("chromium", "1.58.9"), CHROMIUM])
    assert front(selenwright).alice.try_websocket("/playwright/chromium/1.58").status == 101
    assert [start.image for start in selenwright.started] == [CHROMIUM]


def test_a_name_is_respelled_to_an_alias_that_the_pool_has_for_webdriver(start_selenwright, front):
    selenwright = start_selenwright([Image("chrome", "1.58.0", "playwright"), Image("chromium", "120.0")])
    alice = front(selenwright, browsers=CATALOG[:1]).alice
    assert started_by(alice, selenwright, w3c(CHROME)).image == Image("chromium", "120.0")


def test_the_images_are_read_before_the_first_create_and_again_when_old(
    start_selenwright, start_relay, start_router, tmp_path
):
    before, after = start_selenwright([Image("chromium", "120.0")]), start_selenwright([CHROMIUM])
    relay, clock = start_relay(before), Clock(tmp_path)
    alice = start_router(config(pool("a", relay), browsers=[browser("chromium")]), env=clock.env).alice
    for _ in range(3):
        started_by(alice, before, w3c(CHROME))
    order = [request.path for request in relay.requests(f"{CONFIG}|{CREATE}")]
    assert order[0] == "/config" and order.count("/config") < 3

    relay.lead_to(after)
    clock.set_ahead(minutes=1)

    assert alice.create().status == 400
    assert_untouched(after)


@pytest.mark.parametrize("answer", NO_CONFIG.values(), ids=NO_CONFIG)
def test_a_pool_without_its_config_is_named_once_and_still_serves(
    start_selenwright, start_relay, start_router, tmp_path, answer
):
    selenwright = start_selenwright()
    relay, clock = start_relay(selenwright), Clock(tmp_path)
    relay.intercept(answer, on=CONFIG)
    router = start_router(config(pool("a", relay), browsers=CATALOG), env=clock.env)
    for minutes in range(3):
        clock.set_ahead(minutes=minutes)
        assert started_by(router.alice, selenwright, w3c(CHROME)).image == CHROME_120
        assert router.alice.try_websocket(PLAYWRIGHT_PATH).status == 101
    eventually(lambda: len(router.logs("session created")) == 6, "the log to catch up")
    [warning] = router.logs(LACKS_A_ROUTE)
    assert (warning["level"].lower(), warning["backend"], warning["path"]) == ("warn", "a", "/config")
    assert warning["error"]


@pytest.mark.parametrize("listed", ["chrome", "chromium"])
def test_a_pool_without_its_config_gets_no_other_name(start_selenwright, start_relay, start_router, listed):
    selenwright = start_selenwright([CHROMIUM])
    relay = start_relay(selenwright)
    relay.intercept(NO_CONFIG["404"], on=CONFIG)
    router = start_router(config(probed("a", relay), browsers=[browser(listed)]))
    wait_for_status(relay)
    assert router.alice.create().status == 400
    assert not [request for request in relay.requests(CREATE) if b"chromium" in request.body]
    assert_untouched(selenwright)


@pytest.mark.parametrize("narrowed", ["browser", "pool"])
def test_it_gets_another_name_that_is_listed_for_one_protocol(start_selenwright, start_relay, start_router, narrowed):
    selenwright = start_selenwright([Image("chromium", "120.0")])
    relay = start_relay(selenwright)
    relay.intercept(NO_CONFIG["404"], on=CONFIG)
    fields = {"browser": {}, "pool": {}, narrowed: {"protocols": ["webdriver"]}}
    only, entry = pool("a", relay, **fields["pool"]), browser("chromium", **fields["browser"])
    alice = start_router(config(only, browsers=[entry])).alice
    assert started_by(alice, selenwright, w3c(CHROME)).image.name == "chromium"


def test_a_config_that_fails_later_does_not_open_the_way(start_selenwright, start_relay, start_router, tmp_path):
    selenwright = start_selenwright([CHROMIUM])
    relay, clock = start_relay(selenwright), Clock(tmp_path)
    alice = start_router(config(pool("a", relay), browsers=CATALOG), env=clock.env).alice
    assert alice.create({"browserName": "chromium"}).status == 400

    relay.intercept(faults.reply(503), on=CONFIG)
    clock.set_ahead(minutes=1)

    assert alice.create({"browserName": "chromium"}).status >= 400
    assert_untouched(selenwright)


@pytest.mark.parametrize("fault", [faults.reply(503), faults.reset], ids=["503", "reset"])
def test_a_first_read_that_fails_does_not_open_the_way(start_selenwright, start_relay, front, fault):
    selenwright = start_selenwright([CHROMIUM])
    relay = start_relay(selenwright)
    relay.intercept(fault, on=CONFIG, times=1)
    alice = front(relay).alice
    for _ in range(2):
        assert alice.create({"browserName": "chromium"}).status >= 400
        assert_untouched(selenwright)


def test_a_pool_that_was_down_is_read_as_soon_as_it_is_up(start_selenwright, start_relay, front):
    selenwright = start_selenwright([CHROMIUM])
    relay = start_relay(selenwright)
    relay.kill()
    router = front(relay)
    assert router.alice.create({"browserName": "chromium"}).status == 502

    relay.restart()

    assert router.alice.create({"browserName": "chromium"}).status == 400
    assert_untouched(selenwright)
    assert not router.logs(LACKS_A_ROUTE)
