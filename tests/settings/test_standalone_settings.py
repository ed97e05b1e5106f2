"""A standalone has a hub's settings for addresses, access, TLS and the sub-path."""

import pytest
from outcomes import LOGIN_TOML, needs_the_password

from harness import Client, basic
from harness.machine import Session
from harness.private_network import REFUSED, status_inside


@pytest.mark.parametrize(
    ("flags", "statuses", "warns"),
    [
        ([], [200, REFUSED], False),
        (["--host", "127.0.0.2"], [REFUSED, 200], False),
        (["--bind-host", "false"], [200, 200], True),
    ],
)
def test_it_stays_on_loopback_unless_told_otherwise(start_alone, flags, statuses, warns):
    standalone = start_alone("standalone", "--port", "4445", "--session-timeout", "600", *flags)

    assert [status_inside(standalone, f"http://127.0.0.{host}:4445/status") for host in (1, 2)] == statuses
    assert standalone.stop() == 0
    assert any("--password" in record["warning"] for record in standalone.logs("config warning")) == warns


def test_a_password_holds_on_loopback_too(start, write, machine):
    standalone = start("standalone", "--config", write("standalone.toml", LOGIN_TOML))
    user = standalone.user("ci", "pass-word")

    assert standalone.guest.create().status == 401 and machine.drivers == []
    session = Session.open(user)

    assert needs_the_password(standalone) and user.command(session.id).status == 200
    for path in "/config", "/metrics", "/admin/sessions", "/admin/pools", "/history/sessions":
        assert standalone.guest.get(path).status == 401, path
    assert session.id not in standalone.guest.get("/status").text
    assert standalone.guest.get("/readyz").status == 200


def test_tls_a_sub_path_and_pages(start, authority):
    certificate, key = authority.issue()
    flags = ["--https-certificate", certificate, "--https-private-key", key, "--sub-path", "team/grid/"]
    flags += ["--username", "ci", "--password", "pass-word", "--allow-cors", "true", "--disable-ui", "true"]
    standalone = start("standalone", *flags, tls=authority.client_context())
    headers = basic("ci", "pass-word") | {"Origin": "https://any.test"}
    page = Client(f"{standalone.url}/team/grid", headers, authority.client_context())

    created = page.create({"browserName": "chrome", "webSocketUrl": True})

    assert created.value["capabilities"]["webSocketUrl"].startswith(f"wss://{standalone.address()}/team/grid/")
    assert created.headers["Access-Control-Allow-Origin"] in ("*", "https://any.test")
    assert page.command(created.session_id).status == 200 and page.get("/ui/").status == 404
    assert f"https://{standalone.address()}/wd/hub" in standalone.stdout
