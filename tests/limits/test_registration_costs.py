"""A registration is bounded, and so are the fleet that it joins and the pages that show it."""

import json

import pytest

from costs import registrations
from costs.callers import send
from costs.registrations import labels, long_names, put, versions
from harness.hub import data, nodes
from harness.registration import leave, listed, member_path, offer, registrar
from harness.resources import MIB


@pytest.fixture
def hub(lab):
    return lab.hub()[0].router


@pytest.fixture
def server(start_server):
    return start_server()


def slots_of(hub, server):
    return [node["slots"] for node in nodes(hub.alice).values() if node["uri"] == server.url]


EDGES = {
    "versions": (1000, lambda count: {"browsers": versions(count)}, "1000"),
    "name": (256, lambda size: {"browsers": [offer("x" * size)]}, "256"),
    "version": (256, lambda size: {"browsers": [offer("firefox", "x" * size)]}, "256"),
    "platform": (256, lambda size: {"browsers": [offer("firefox", platforms=["x" * size])]}, "256"),
    "region": (256, lambda size: {"region": "x" * size}, "256"),
    "keys": (64, lambda count: {"capabilities": labels(count, 2000)}, "64"),
    "capabilities": (4096, lambda size: {"capabilities": labels(4, size)}, "4096"),
}


def test_an_entry_may_reach_each_limit_and_not_pass_it(hub, server):
    for what, (limit, fields, named) in EDGES.items():
        assert put(hub, "at", server, **fields(limit)).status == 200, what
        refused = put(hub, "past", server, **fields(limit + 1))
        assert refused.error == (400, "invalid argument") and named in refused.message.replace(",", ""), what
    assert "past" not in listed(hub)


def test_an_endpoint_may_be_2048_bytes(hub, server):
    assert put(hub, "p", f"{server.url}/".ljust(2048, "x")).status == 200
    refused = put(hub, "p", f"{server.url}/".ljust(2049, "x"))
    assert refused.status == 400 and "2048" in refused.message


def test_capabilities_may_have_256_values(hub, server):
    assert put(hub, "p", server, capabilities={"test:list": [0] * 250}).status == 200
    refused = put(hub, "p", server, capabilities={"test:list": [0] * 257})
    assert refused.status == 400 and "256" in refused.message


def test_versions_count_once_for_each_platform(hub, server):
    [many] = versions(2000)

    refused = put(hub, "p", server, browsers=[many | {"platforms": many["versions"]}])

    assert refused.status == 400 and "1000" in refused.message.replace(",", "")
    assert hub.peak_memory() < 128 * MIB


def test_the_body_may_be_64_kib(hub, server):
    def padded(size):
        return send(registrar(hub), member_path("p"), registrations.body(server).ljust(size), "PUT")

    assert padded(registrations.LARGEST).status == 200
    refused = padded(registrations.LARGEST + 1)
    assert refused.status == 413 and "64 KiB" in refused.message


def test_many_browsers_and_a_large_capacity_make_no_large_status(hub, server):
    before = hub.peak_memory()

    for fields in {"browsers": versions(1000)}, {"browsers": long_names(), "capabilities": labels(64, 4096)}:
        assert put(hub, "p", server, max_sessions=1_000_000, **fields).status == 200

        [slots] = slots_of(hub, server)
        assert 0 < len(slots) <= 256 and len(json.dumps(slots)) < 256 << 10
        assert max(node["slotCount"] for node in data(hub.alice)["nodesInfo"]["nodes"]) == len(slots)
    assert hub.peak_memory() - before < 48 * MIB


def test_an_ordinary_pool_shows_a_slot_for_each_browser_and_session(hub, server):
    assert put(hub, "p", server, browsers=versions(3), max_sessions=20).status == 200

    [slots] = slots_of(hub, server)

    assert sorted(slot["stereotype"]["browserVersion"] for slot in slots) == sorted("012" * 20)


def test_every_session_of_a_pool_is_shown(hub, start_backend):
    backend = start_backend("selenoid")
    assert put(hub, "p", backend, browsers=[offer("firefox")], max_sessions=1000).status == 200

    sessions = {hub.alice.open_session({"browserName": "firefox"}) for _ in range(260)}

    [slots] = slots_of(hub, backend)
    assert {slot["session"]["sessionId"] for slot in slots if slot["session"]} == sessions


@pytest.mark.timeout(600)
def test_the_status_of_a_large_fleet_is_bounded(hub, server):
    for number in range(300):
        assert put(hub, f"p{number}", server, capabilities=labels(16, 4096), max_sessions=100).status == 200

    status = hub.alice.get("/status")

    assert len(json.dumps(status.json, separators=(",", ":"))) < 16 * MIB
    assert len(status.value["nodes"]) == 301 and all(node["slots"] for node in status.value["nodes"])


def test_a_fleet_with_10000_distinct_offers_takes_only_renewals(lab, server):
    router = lab.router().router

    def register(number):
        return put(router, f"p{number}", server, browsers=versions(1000, prefix=f"{number}."))

    assert [register(number).status for number in range(10)] == [200] * 10

    refused = register(10)
    assert refused.status == 429 and "10000" in refused.message.replace(",", "")
    assert register(0).status == 200
    leave(router, "p0")
    assert register(10).status == 200


@pytest.mark.timeout(600)
def test_a_fleet_takes_250000_offers_in_all(lab, server):
    router, browsers = lab.router().router, versions(1000)

    replies = [put(router, f"p{number}", server, browsers=browsers) for number in range(251)]

    assert [reply.status for reply in replies] == [200] * 250 + [429]
    assert "250000" in replies[-1].message.replace(",", "")
    assert router.peak_memory() < 256 * MIB


def test_long_names_are_not_copied_for_each_offer(hub, server):
    fields = {"browsers": long_names(), "capabilities": {f"{number:050}": 0 for number in range(64)}}
    assert put(hub, "first", server, **fields).status == 200
    before = hub.peak_memory()

    for number in range(20):
        assert put(hub, f"p{number}", server, **fields).status == 200

    assert hub.peak_memory() - before < 48 * MIB
