"""Who may call a Selenwright, and the routes of a live session."""

import base64
import io
import zipfile

import pytest

from harness import DEADLINE, ROUTER_SECRET, Client, close_code
from harness.selenwright import AUTH_MODES


@pytest.fixture(params=AUTH_MODES)
def selenwright(request, start_selenwright):
    return start_selenwright(auth=request.param)


def echoes(client, target):
    with client.websocket(target) as tunnel:
        tunnel.send(b"\x00\xff")
        return tunnel.recv(DEADLINE) == b"\x00\xff"


def test_only_ping_is_open_with_auth_on(selenwright):
    stranger = Client(selenwright.url)
    paths = ["/status", "/wd/hub/status", "/config", "/history/settings", "/video/", "/logs/", "/downloads/?json"]

    assert stranger.get("/ping").status == 200
    assert {stranger.get(path).status for path in paths} == {200 if selenwright.auth == "none" else 401}
    assert {selenwright.client.get(path).status for path in paths} == {200}


def test_a_token_that_it_does_not_know_is_refused_with_auth_on(selenwright):
    client, refused = selenwright.client, selenwright.auth != "none"

    assert client.get("/status", {"Authorization": "Bearer other"}).status == (401 if refused else 200)
    # A good header is looked at first.
    assert client.get("/wd/hub/status?token=other").status == (401 if selenwright.auth == "trusted-proxy" else 200)
    assert client.get("/status?token=other").status == 200


def test_its_own_token_may_be_in_the_query_of_a_sessions_routes(start_selenwright):
    selenwright = start_selenwright(auth="token")
    stranger, query = Client(selenwright.url), f"?token={selenwright.token}"

    assert stranger.try_websocket(f"/playwright/chromium/1.58{query}").status == 101
    assert [stranger.get(path + query).status for path in ("/wd/hub/status", "/status")] == [200, 401]


def test_a_trusted_proxy_needs_the_secret_and_a_user(start_selenwright):
    stranger = Client(start_selenwright(auth="trusted-proxy").url)
    secret, user = {"X-Router-Secret": ROUTER_SECRET}, {"X-Forwarded-User": "alice"}

    assert [stranger.get("/status", each).status for each in (secret, user, secret | user)] == [401, 401, 200]


def test_a_live_session_is_for_its_owner_their_groups_and_the_admin(start_selenwright):
    selenwright = start_selenwright(auth="trusted-proxy")
    session = selenwright.user("alice").with_headers({"X-Groups": "qa, shop"}).open_session()
    bob = selenwright.user("bob").with_headers({"X-Groups": "other"})

    refused = [bob.command(session), bob.quit(session)]
    refused += [bob.get(f"/{route}/{session}") for route in ("vnc", "logs", "devtools", "download", "clipboard")]

    assert {(reply.status, reply.text.strip()) for reply in refused} == {(403, "Forbidden")}
    for headers in {"X-Groups": "shop"}, {"X-Admin": "TRUE"}, {"X-Forwarded-User": "alice"}:
        assert bob.with_headers(headers).command(session).status == 200


def test_webdriver_is_only_under_wd_hub(selenwright):
    client = selenwright.client

    reply = client.with_prefix("").create()

    assert (reply.status, reply.text.startswith("You are using Selenwright")) == (200, True)
    assert client.get("/wd/hub/session").status == 405
    assert client.command("unknown").error == client.quit("unknown").error == (404, "invalid session id")
    assert selenwright.started == []


def test_the_links_of_a_create(selenwright):
    client = selenwright.client

    reply = client.create({"webSocketUrl": True})

    session, granted = reply.session_id, reply.value["capabilities"]
    assert granted == {
        "browserName": "chrome",
        "browserVersion": "120.0",
        "se:cdp": f"{selenwright.url.replace('http', 'ws')}/devtools/{session}/",
        "se:cdpVersion": "120.0",
        "webSocketUrl": f"ws://localhost:9/session/{session}",
    }
    assert echoes(client, granted["se:cdp"]) and echoes(client, f"/wd/hub/session/{session}")
    assert "webSocketUrl" not in client.create().value["capabilities"]


def test_vnc_and_the_live_log_take_any_upgrade_and_close_those_they_cannot_serve(selenwright):
    client = selenwright.client
    watched, plain = client.open_session({"selenoid:options": {"enableVNC": True}}), client.open_session()

    assert echoes(client, f"/vnc/{watched}")
    for path in f"/vnc/{plain}", "/vnc/unknown", "/logs/unknown":
        with client.websocket(path) as tunnel:
            assert close_code(tunnel) is None
        assert client.get(path).status == 400
    with client.websocket(f"/logs/{plain}") as tunnel:
        assert tunnel.recv(DEADLINE) == f"log of {plain}".encode()
        client.quit(plain)
        assert close_code(tunnel) is None


def test_the_clipboard_and_downloads_of_a_live_session(selenwright):
    client = selenwright.client
    session = client.open_session()
    selenwright.add_download(session, "report.txt", b"report")

    assert client.post(f"/clipboard/{session}", "copied").status == 200
    assert client.get(f"/clipboard/{session}").text == "copied"
    assert client.get(f"/download/{session}/report.txt").body == b"report"
    client.quit(session)
    for path in f"/download/{session}/report.txt", f"/clipboard/{session}", f"/devtools/{session}/":
        assert client.get(path).error == (404, "invalid session id")


def test_aerokube_routes_fail_only_behind_a_trusted_proxy(selenwright):
    client = selenwright.client
    session = client.open_session()
    selenwright.add_download(session, "report.txt", b"report")
    selenwright.store("other", video=b"video")

    download, videos = (client.command(session, f"/aerokube/{rest}") for rest in ("download/report.txt", "video?json"))

    if selenwright.auth == "trusted-proxy":
        assert (download.status, videos.status) == (401, 401)
    else:
        assert download.body == b"report"
        assert [each["sessionId"] for each in videos.json] == ["other"]


@pytest.mark.parametrize("file_upload", [False, True])
@pytest.mark.parametrize("auth", AUTH_MODES)
def test_an_upload_goes_to_the_driver_unless_the_pool_takes_them(start_selenwright, auth, file_upload):
    client = start_selenwright(auth=auth, file_upload=file_upload).client
    session, packed = client.open_session(), io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("note.txt", "note")
    body = {"file": base64.b64encode(packed.getvalue()).decode()}

    selenium, legacy = (client.command(session, path, body) for path in ("/se/file", "/file"))

    assert selenium.value["target"].endswith(f"/session/{session}/file")
    if not file_upload:
        assert legacy.value == selenium.value
    elif auth == "trusted-proxy":
        assert legacy.status == 401
    else:
        assert legacy.value.endswith(f"/{session}/note.txt")
