"""Whatever its shape, a create takes memory near its size, in every mode."""

import json

import pytest

from costs import creates, floods, registrations
from costs.callers import begin, send
from harness import CREATE, concurrently, config, eventually, faults, pool
from harness.hub import QUEUE
from harness.resources import MIB


def waiting(rig):
    return rig.sender.get(QUEUE).value


def enqueue(lab, rig, body, count):
    for _ in range(count):
        lab.keep(begin(rig.sender, creates.PATH, body))
    eventually(lambda: len(waiting(rig)) == count, "the creates to wait")


# tests/routing has the router's.
@pytest.mark.parametrize("mode", ["hub", "standalone"])
def test_a_64_mib_profile_reaches_the_browser(lab, mode):
    rig, _ = floods.create(mode, creates.profile, lab, 1024)
    before = rig.router.peak_memory()

    reply = send(rig.sender, creates.PATH, creates.shared_by_alternatives(creates.LARGEST, **floods.REFUSING))

    assert reply.status == 200 or "the browser did not start" in reply.message
    assert rig.router.peak_memory() - before < 3 * creates.LARGEST


@pytest.mark.parametrize("mode", floods.SERVED)
def test_many_small_values_are_not_parsed_one_by_one(lab, mode):
    rig, create = floods.create(mode, creates.zeros, lab, MIB)
    before = rig.router.peak_memory()

    assert create(0) == floods.SERVED[mode]
    assert rig.router.peak_memory() - before < 20 * MIB


def test_a_key_may_be_4096_bytes(router):
    assert router.alice.create({"test:".ljust(4096, "k"): 0}).status == 200
    refused = router.alice.create({"test:".ljust(4097, "k"): 0})
    assert refused.error == (400, "invalid argument") and "4096" in refused.message


def test_a_long_key_is_not_copied(lab):
    rig, _ = lab.hub()
    before = rig.router.peak_memory()

    reply = send(rig.sender, creates.PATH, creates.escaped_key(32 * MIB))

    assert reply.error == (400, "invalid argument")
    assert rig.router.peak_memory() - before < 56 * MIB


@pytest.mark.parametrize("first_match", [[{}] * 64, creates.distinct(64)], ids=["identical", "distinct"])
def test_waiting_alternatives_share_always_match(lab, first_match):
    rig, _ = lab.hub()
    before = rig.router.peak_memory()

    enqueue(lab, rig, creates.small_arrays(first_match, browserName="safari"), 40)

    assert rig.router.peak_memory() - before < 64 * MIB
    rig.check_bystander()


def test_a_waiter_holds_no_copy_of_the_fleet_for_each_alternative(lab, start_server):
    (rig, _), server = lab.hub(), start_server()
    for number in range(2):
        browsers = registrations.versions(1000, "opera", f"{number}.")
        assert registrations.put(rig.router, f"p{number}", server, browsers=browsers, drain=True).status == 200
    before = rig.router.peak_memory()

    enqueue(lab, rig, creates.around(b"", {"browserName": "opera"}, creates.distinct(64)), 10)

    assert rig.router.peak_memory() - before < 64 * MIB


def test_the_queue_shows_identical_alternatives_once_and_others_up_to_4_kib(lab):
    rig, _ = lab.hub()
    always_match = {"browserName": "safari", "test:note": "x" * 200}
    lab.keep(begin(rig.sender, creates.PATH, creates.around(b"", always_match, [{}] * 64)))
    [identical] = eventually(lambda: waiting(rig), "the first create to wait")
    lab.keep(begin(rig.sender, creates.PATH, creates.around(b"", always_match, creates.distinct(64))))
    eventually(lambda: len(waiting(rig)) == 2, "the second create to wait")

    [shown] = [entry["capabilities"] for entry in waiting(rig) if entry != identical]

    assert identical["capabilities"] == [always_match]
    assert shown == [always_match | choice for choice in creates.distinct(len(shown))]
    assert 3500 < len(json.dumps(shown, separators=(",", ":"))) < 4500


@pytest.mark.parametrize(
    ("first_match", "tries"), [([{}] * 64, 1), (creates.distinct(64), 8)], ids=["same", "distinct"]
)
def test_a_pool_is_asked_for_at_most_8_alternatives(start_backend, start_router, first_match, tries):
    backend = start_backend("selenoid")
    backend.intercept(faults.error(400, "invalid argument", "Requested environment is not available"), on=CREATE)
    router = start_router(config(pool("a", backend)))

    assert send(router.alice, creates.PATH, creates.around(b"", {}, first_match)).status >= 400

    assert len(backend.requests(CREATE)) == tries


def test_a_create_has_at_most_64_alternatives(router):
    assert send(router.alice, creates.PATH, creates.around(b"", {}, creates.distinct(64))).status == 200
    refused = send(router.alice, creates.PATH, creates.around(b"", {}, creates.distinct(65)))
    assert refused.error == (400, "invalid argument") and "64" in refused.message


def test_large_creates_take_turns_at_a_node(lab):
    rig, body = lab.node(), creates.too_deep(32 * MIB)
    before = rig.router.peak_memory()

    replies = concurrently(16, lambda: send(rig.sender, creates.PATH, body))

    assert {reply.error for reply in replies} == {(400, "invalid argument")}
    assert rig.router.peak_memory() - before < 300 * MIB
    rig.check_bystander()
