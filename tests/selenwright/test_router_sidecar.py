"""The sidecar registers the images that a Selenwright really has, in each of its auth modes."""

import json

import pytest
from sidecars import config_for_members, member_id, start_sidecar
from starts import CHROME, CHROME_120, CHROMIUM, LACKS_A_ROUTE, PLAYWRIGHT_PATH, assert_untouched, started_by

from harness import STATUS, consistently, eventually, faults, pool
from harness.clock import faster
from harness.creates import w3c
from harness.registration import catalog, states, wait_for_pools
from harness.selenwright import Image

RENEWAL = "^PUT /fleet/pools/"


@pytest.fixture
def join(start_router):
    """Starts a router, of which these are the members."""

    def start(*pools, **fields):
        router = start_router(config_for_members(**fields))
        for each in pools:
            start_sidecar(start_router, each, router).wait_for_log("registered")
        wait_for_pools(router, *map(member_id, pools))
        return router

    return start


def protocols(client):
    return {each["name"]: set(each["protocols"]) for each in client.get("/quota").json["catalog"]["browsers"]}


@pytest.mark.parametrize("auth", ["none", "trusted-proxy"])
def test_a_members_browsers_are_listed_under_their_true_protocols(start_selenwright, join, auth):
    selenwright = start_selenwright(auth=auth)
    alice = join(selenwright, **selenwright.config_fields).alice
    assert protocols(alice) == {"chrome": {"webdriver"}, "chromium": {"playwright"}}
    assert catalog(alice) == {"chrome": {"120.0", "119.0"}, "chromium": {"1.58.0"}}
    assert started_by(alice, selenwright, w3c(CHROME)).image == CHROME_120
    assert alice.try_websocket(PLAYWRIGHT_PATH).status == 101


@pytest.mark.parametrize("tells_its_images", [True, False])
def test_versions_that_sessions_asked_for_are_not_registered(
    start_selenwright, start_relay, start_router, tells_its_images
):
    selenwright, router = start_selenwright(), start_router(config_for_members())
    near, renewals = start_relay(selenwright), start_relay(router)
    if not tells_its_images:
        near.intercept(faults.reply(404), on="^GET /config$")
    start_sidecar(start_router, near, renewals, env=faster(5)).wait_for_log("registered")
    wait_for_pools(router, member_id(near))
    offered = catalog(router.alice)

    router.alice.open_session()
    selenwright.client.open_session({"browserVersion": "11"})
    # A status alone does not tell a Playwright version that was asked for from an image's.
    with selenwright.client.websocket("/playwright/chromium/1.58.7" if tells_its_images else PLAYWRIGHT_PATH):
        eventually(lambda: selenwright.status()["used"] == 3, "all three sessions")
        assert selenwright.status()["browsers"]["chrome"].keys() == {"120.0", "119.0", "", "11"}
        # The first may have read its status earlier, and the third shows that the second was answered.
        renewals.wait_for_requests(RENEWAL, len(renewals.requests(RENEWAL)) + 3)

        assert catalog(router.alice) == offered == {"chrome": {"120.0", "119.0"}, "chromium": {"1.58.0"}}
    assert not router.logs("http request", method="PUT", status=400)
    assert states(router) == {member_id(near): "serving"}


def test_an_image_that_is_in_use_stays_registered(start_selenwright, start_router):
    selenwright, router = start_selenwright(), start_router(config_for_members())
    selenwright.client.open_session()
    selenwright.client.open_session({"browserVersion": "119.0"})
    start_sidecar(start_router, selenwright, router)
    wait_for_pools(router, member_id(selenwright))
    assert catalog(router.alice) == {"chrome": {"120.0", "119.0"}, "chromium": {"1.58.0"}}


def test_a_create_starts_nothing_on_members_with_only_playwright(start_selenwright, join):
    pools = [start_selenwright([CHROMIUM]) for _ in range(2)]
    alice = join(*pools).alice
    for name in ("chrome", "chromium"):
        assert alice.create({"browserName": name}).status == 400
    assert_untouched(*pools)


def test_a_create_finds_the_member_with_a_webdriver_image(start_selenwright, join):
    wrong, right = start_selenwright([CHROMIUM]), start_selenwright([Image("chromium", "120.0")])
    alice = join(wrong, right).alice
    for _ in range(4):
        assert started_by(alice, right, w3c(CHROME)).image.version == "120.0"
    assert_untouched(wrong)


def test_a_backend_without_its_config_is_registered_with_one_warning(start_selenwright, start_relay, start_router):
    selenwright, router = start_selenwright(), start_router(config_for_members())
    near = start_relay(selenwright)
    near.intercept(faults.reply(200, "Welcome!"), on="^GET /config$")
    sidecar = start_sidecar(start_router, near, router, env=faster(5))
    wait_for_pools(router, member_id(near))
    near.wait_for_requests(STATUS, 4)
    assert started_by(router.alice, selenwright, w3c(CHROME)).image == CHROME_120
    assert [warning["path"] for warning in sidecar.logs(LACKS_A_ROUTE)] == ["/config"]


@pytest.mark.parametrize("source", ["env", "file"])
def test_two_tokens_serve_a_selenwright_in_its_default_auth_mode(start_selenwright, start_relay, start_router, source):
    selenwright = start_selenwright(auth="token")
    router = start_router(config_for_members(registration=selenwright.pool_fields), "-log-level", "debug")
    renewals = start_relay(router)
    reference = selenwright.token_ref if source == "file" else "env:POOL_TOKEN"
    flags = "-backend-token", reference, "-log-level", "debug"

    sidecar = start_sidecar(start_router, selenwright, renewals, *flags, env={"POOL_TOKEN": selenwright.token})

    wait_for_pools(router, member_id(selenwright))
    session = router.alice.open_session()
    assert router.alice.command(session).status == router.alice.quit(session).status == 200
    assert router.alice.try_websocket(PLAYWRIGHT_PATH).status == 101
    assert router.admin.get("/logs/?json").json == []
    selenwright.wait_until_empty()
    renewal = renewals.last(RENEWAL)
    shown = [sidecar.log_text, router.log_text, json.dumps(renewal.json), str(renewal.headers)]
    shown += [router.admin.get(path).text for path in ("/config", "/admin/pools")]
    assert not [text for text in shown if selenwright.token in text]


def test_without_its_token_the_sidecar_says_so_and_registers_nothing(start_selenwright, start_router):
    router = start_router(config_for_members())
    sidecar = start_sidecar(start_router, start_selenwright(auth="token"), router)
    eventually(lambda: "401" in "".join(each for each in sidecar.lines if "WARN" in each.upper()), "a warning")
    consistently(lambda: not states(router), "an empty fleet")


def test_without_credentials_the_router_blames_its_own(start_selenwright, start_router):
    selenwright, router = start_selenwright(auth="token"), start_router(config_for_members())
    start_sidecar(start_router, selenwright, router, "-backend-token", selenwright.token_ref)
    wait_for_pools(router, member_id(selenwright))
    reply = router.alice.create()
    assert reply.status == 502 and "refused the router's credentials" in reply.message


def test_a_configured_pool_is_not_sent_the_members_credentials(start_selenwright, start_router, backend):
    credentials = start_selenwright(auth="token").pool_fields
    start_router(config_for_members(pool("a", backend), registration=credentials)).alice.open_session()
    assert {request.headers["Authorization"] for request in backend.requests()} == {None}
