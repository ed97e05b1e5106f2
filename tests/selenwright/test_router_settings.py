"""PUT /history/settings is for the whole fleet."""

import pytest
from starts import CATALOG, LACKS_A_ROUTE

from harness import config, faults, pool
from harness.selenwright import AUTH_MODES

PATH = "/history/settings"
SETTINGS = {"enabled": True, "retentionDays": 3}


def has_them(selenwright):
    return selenwright.client.get(PATH).json.items() >= SETTINGS.items()


@pytest.fixture
def pools(start_selenwright):
    return [start_selenwright(), start_selenwright()]


@pytest.fixture
def relays(pools, start_relay):
    return [start_relay(each) for each in pools]


@pytest.fixture
def router(start_router, relays):
    return start_router(config(pool("north", relays[0]), pool("south", relays[1]), browsers=CATALOG))


@pytest.mark.parametrize("auth", AUTH_MODES)
def test_every_selenwright_changes(start_selenwright, front, auth):
    pools = [start_selenwright(auth=auth) for _ in range(3)]
    alice = front(*pools).alice
    assert not any(map(has_them, pools))

    reply = alice.request("PUT", PATH, SETTINGS)

    assert (reply.status, reply.json) == (200, pools[0].client.get(PATH).json)
    assert all(map(has_them, pools))
    assert alice.get(PATH).json == reply.json


def test_a_drained_pool_and_one_with_no_kind_change_and_other_kinds_are_not_asked(pools, start_backend, start_router):
    others = {kind: start_backend(kind) for kind in ("selenoid", "selenium-grid", "driver")}
    entries = [pool("a", pools[0], drain=True), pool("b", pools[1], kind=None)]
    router = start_router(config(*(pool(kind, each) for kind, each in others.items()), *entries))
    assert router.alice.request("PUT", PATH, SETTINGS).status == 200
    assert all(map(has_them, pools))
    assert not [request for each in others.values() for request in each.requests(PATH)]


@pytest.mark.parametrize(
    "fault",
    [faults.reply(409, {"reason": "no Docker"}), faults.reply(500), faults.reset],
    ids=["409", "500", "reset"],
)
def test_a_pool_that_refuses_is_named_and_the_other_changes(router, pools, relays, fault):
    relays[0].intercept(fault, on=PATH)
    reply = router.alice.request("PUT", PATH, SETTINGS)
    assert reply.status == 502 and "north" in reply.message and "south" not in reply.message, reply
    assert list(map(has_them, pools)) == [False, True]


def test_settings_that_every_pool_refuses_get_their_status(router):
    reply = router.alice.request("PUT", PATH, {"enabled": True, "retentionDays": 0})
    assert reply.status == 400 and "north" in reply.message and "south" in reply.message, reply


def test_different_refusals_are_a_502(router, relays):
    relays[0].intercept(faults.reply(409, {"reason": "no Docker"}), on=PATH)
    reply = router.alice.request("PUT", PATH, {"enabled": True, "retentionDays": 0})
    assert reply.status == 502 and "north" in reply.message and "south" in reply.message, reply


@pytest.mark.parametrize("answer", [faults.reply(404), faults.reply(200, "Welcome!")], ids=["404", "welcome page"])
def test_a_pool_without_the_route_is_passed_over_with_one_warning(router, pools, relays, answer):
    relays[0].intercept(answer, on=PATH)
    for _ in range(2):
        reply = router.alice.request("PUT", PATH, SETTINGS)
        assert (reply.status, reply.json) == (200, pools[1].client.get(PATH).json)
    assert has_them(pools[1])
    router.stop()
    assert [(each["backend"], each["path"]) for each in router.logs(LACKS_A_ROUTE)] == [("north", PATH)]


def test_a_caller_without_credentials_changes_nothing(router, pools):
    assert router.guest.request("PUT", PATH, SETTINGS).status == 401
    assert not any(map(has_them, pools))
