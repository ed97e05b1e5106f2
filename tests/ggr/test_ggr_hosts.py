"""Choosing among the hosts of a quota file, and talking to them."""

import hashlib

import pytest

from harness import COMMAND, CREATE, QUIT, background, basic, eventually, faults
from harness.ggr import chrome, chrome_in, host, host_sum, region
from harness.placement import FIRST, wait_for_metric


def test_the_id_is_the_sum_of_the_host_and_then_its_own(ggr, hub):
    assert ggr.alice.open_session() == host_sum(hub) + hub.created[0]
    assert hub.last(CREATE).target == "/wd/hub/session"


def test_the_sum_is_of_the_name_as_written(site, hub):
    router = site.serve(chrome(host(hub, name="LocalHost")))
    assert router.alice.open_session()[:32] == hashlib.md5(f"http://LocalHost:{hub.port}".encode()).hexdigest()


def test_a_session_of_another_replica_is_served_without_credentials(ggr, hub):
    upstream = hub.add_session()
    assert ggr.guest.command(host_sum(hub) + upstream).value["target"] == f"/wd/hub/session/{upstream}/url"
    assert ggr.guest.quit(host_sum(hub) + upstream).status == 200
    assert not hub.sessions


def test_an_id_of_no_known_host_is_404(ggr, hub):
    for session in ("0" * 32 + hub.add_session(), "short"):
        reply = ggr.guest.command(session)
        assert (reply.status, reply.json["status"]) == (404, 13), session


def test_count_is_the_weight(site, start_backend):
    hubs = {count: start_backend() for count in (0, 1, 3)}
    router = site.serve(chrome(*(host(hub, count) for count, hub in hubs.items())))
    for _ in range(12):
        router.alice.open_session()
    assert [len(hub.created) for hub in hubs.values()] == [0, 3, 9]


@pytest.mark.parametrize("fault", [faults.reset, faults.error(500), faults.reply(503)], ids=["reset", "500", "503"])
def test_a_failure_moves_on_to_another_region_first(site, start_backend, fault):
    broken, neighbour, remote = start_backend(), start_backend(), start_backend()
    broken.intercept(fault, on=CREATE)
    router = site.serve(
        chrome_in(region("eu", host(broken, 2 * FIRST), host(neighbour, FIRST)), region("us", host(remote)))
    )
    assert router.alice.open_session().startswith(host_sum(remote))
    assert len(broken.requests(CREATE)) == 1
    assert not neighbour.requests(CREATE)


def test_when_every_host_fails_the_answer_is_500(site, start_backend):
    down, refusing = start_backend(), start_backend()
    down.kill()
    refusing.intercept(faults.error(500, message="no such image"), on=CREATE)
    router = site.serve(chrome(host(down), host(refusing)))
    reply = router.alice.create()
    assert (reply.status, reply.json["status"]) == (500, 13)
    assert "no such image" in reply.message

    down.restart()
    assert router.alice.open_session().startswith(host_sum(down))


def test_timeout_bounds_each_attempt(site, hub, start_backend):
    silent = start_backend()
    silent.intercept(faults.stall, on=CREATE)
    site.write_quota("alice", chrome(host(silent, FIRST), host(hub)))
    router = site.start("-timeout", "1s")
    assert router.alice.open_session().startswith(host_sum(hub))
    assert silent.requests(CREATE)


@pytest.mark.parametrize("kind", ["selenoid", "selenwright"])
def test_a_full_host_of_either_kind_is_asked_not_to_wait(site, hub, start_backend, kind):
    full = start_backend(kind, capacity=0)
    router = site.serve(chrome(host(full, FIRST), host(hub)))
    assert router.alice.open_session().startswith(host_sum(hub))
    assert full.requests(CREATE)


def test_the_last_host_is_waited_for(ggr, hub):
    hub.capacity = 1
    first = ggr.alice.open_session()
    second = background(ggr.alice.create)
    eventually(lambda: len(hub.requests(CREATE)) > 1, "the host to say that it is full")
    wait_for_metric(ggr, "gridlane_backend_sessions", 2)
    ggr.alice.quit(first)
    assert second.result().status == 200


def test_the_clients_credentials_go_upstream(ggr, hub):
    ggr.alice.command(ggr.alice.open_session())
    assert [request.headers["Authorization"] for request in hub.requests()] == [ggr.alice.headers["Authorization"]] * 2


def test_a_vendor_gets_https_and_its_credentials_on_the_create_alone(site, start_backend, authority):
    vendor = start_backend(tls=authority.server_context(), host="localhost")
    site.write_quota("alice", chrome(host(vendor, scheme="https", username="team", password="key&<value>")))
    router = site.start(env={"SSL_CERT_FILE": authority.ca_file})
    session = router.alice.open_session()
    assert session == host_sum(vendor) + vendor.created[0]
    assert router.alice.command(session).status == router.guest.quit(session).status == 200
    assert vendor.last(CREATE).headers["Authorization"] == basic("team", "key&<value>")["Authorization"]
    assert vendor.last(COMMAND).headers["Authorization"] == router.alice.headers["Authorization"]
    assert "Authorization" not in vendor.last(QUIT).headers


def test_an_untrusted_vendor_gets_no_credentials(site, start_backend, authority):
    vendor = start_backend(tls=authority.server_context(), host="localhost")
    router = site.serve(chrome(host(vendor, scheme="https", username="team", password="access-key")))
    assert router.alice.create().status == 500
    assert not vendor.requests()


def test_a_shared_host_keeps_each_users_own_credentials(site, hub):
    site.add_user("bob")
    for name in ("alice", "bob"):
        site.write_quota(name, chrome(host(hub, username=name, password=f"{name}-key")))
    router = site.start()
    for name in ("alice", "bob"):
        router.user(name).open_session()
        assert hub.last(CREATE).headers["Authorization"] == basic(name, f"{name}-key")["Authorization"]
