"""A hub with a password and no registration secret takes pools only from those who have the password."""

from urllib.parse import quote

import pytest
from modes import GUESTS

from harness import CREATE, basic, config, eventually
from harness.hub import nodes
from harness.registration import SECRET, SECRET_HEADER, entry

PASSWORD = "p@ss:w/rd-value"
FLAGS = ["--username", "ci", "--password", PASSWORD]
PATH = "/fleet/pools/p"


def joining(hub, password=PASSWORD):
    return f"http://ci:{quote(password, safe='')}@{hub.address()}"


def test_a_stranger_neither_adds_nor_removes_a_pool(start_hub, backend):
    hub = start_hub(None, *FLAGS, secret=None)
    user = hub.user("ci", PASSWORD)
    strangers = [hub.guest, hub.user("ci", "wrong"), hub.guest.with_headers({SECRET_HEADER: ""})]
    strangers += [hub.guest.with_headers({SECRET_HEADER: PASSWORD})]

    assert {each.request("PUT", PATH, entry(backend)).status for each in strangers} == {401}
    assert (nodes(user), backend.requests()) == ({}, [])

    assert user.request("PUT", PATH, entry(backend)).status == 200
    assert {each.delete(PATH).status for each in strangers} == {401}
    assert user.quit(user.open_session()).status == 200
    assert backend.last(CREATE).headers["Authorization"] is None
    assert user.delete(PATH).status == 200


def test_with_a_config_a_user_or_the_admin_may_but_no_guest(start_hub, backend):
    hub = start_hub(config(catalog=None, backend_pools=None, guest=GUESTS), secret=None)
    callers = [hub.guest, hub.user("alice", "wrong"), hub.alice, hub.admin]

    assert [each.request("PUT", PATH, entry(backend)).status for each in callers] == [401, 401, 200, 200]


def test_with_a_secret_the_password_is_neither_needed_nor_enough(start_hub, backend):
    hub = start_hub(None, *FLAGS, secret=SECRET)
    callers = [hub.user("ci", PASSWORD), hub.guest.with_headers({SECRET_HEADER: SECRET})]

    assert [each.request("PUT", PATH, entry(backend)).status for each in callers] == [401, 200]


def test_a_hub_with_neither_takes_any_pool(start_hub, backend):
    assert start_hub(secret=None).guest.request("PUT", PATH, entry(backend)).status == 200


@pytest.mark.parametrize("kind", ["browsers", "sidecar"])
def test_a_node_joins_and_leaves_with_the_password_of_its_url(start_hub, start_node, backend, kind):
    hub = start_hub(None, *FLAGS, secret=None)
    user = hub.user("ci", PASSWORD)
    node = start_node(joining(hub), "-log-level", "debug", *(["-backend", backend.url] if kind == "sidecar" else []))

    assert user.quit(user.open_session()).status == 200
    assert node.stop() == 0

    assert hub.wait_for_log("http request", method="DELETE", scope="public")["status"] == 200
    assert all(request.headers["Authorization"] is None for request in backend.requests())
    said = node.log_text + node.stdout + hub.log_text
    assert "rd-value" not in said and basic("ci", PASSWORD)["Authorization"].split()[1] not in said


@pytest.mark.parametrize("fault", ["wrong password", "hub down", "bad URL"])
def test_a_node_that_cannot_join_says_so_without_the_password(start_hub, start_router, start_server, machine, fault):
    hub, gone = start_hub(None, *FLAGS, secret=None), start_server()
    gone.kill()
    address = {"wrong password": hub.address(), "hub down": f"{gone.host}:{gone.port}", "bad URL": "127.0.0.1:port"}
    url = f"http://ci:another-value@{address[fault]}"
    node = start_router(None, "node", "-join", url, env=machine.env, metrics_listen=None, wait=False)

    eventually(lambda: address[fault] in node.log_text or not node.running, "the node to complain")
    node.stop()

    assert node.log_text and "another-value" not in node.log_text + node.stdout
    assert nodes(hub.user("ci", PASSWORD)) == {}
