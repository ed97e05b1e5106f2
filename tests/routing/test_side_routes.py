"""VNC, DevTools, logs, video, downloads, the clipboard, history and /host."""

import pytest

from harness import config, pool, public_id, upstream_id


@pytest.fixture(params=["webdriver", "playwright"])
def ids(request, router, cleanup):
    """A live session's public ID, and the ID under which its backend keeps it."""
    if request.param == "webdriver":
        session = router.alice.open_session()
        return session, upstream_id(session)
    tunnel, session = router.alice.playwright()
    cleanup.enter_context(tunnel)
    return session, session


def test_websocket_routes(ids, router, backend):
    public, stored = ids
    for template in ("/vnc/{}", "/logs/{}", "/devtools/{}", "/devtools/{}/", "/devtools/{}/page/a%2Fb?x=1"):
        with router.alice.websocket(template.format(public)) as tunnel:
            tunnel.send(b"\x00\xff")
            assert tunnel.recv(30) == b"\x00\xff"
        assert backend.last().target == template.format(stored)
    router.alice.get(f"/logs/{public}")
    assert backend.last().target == f"/logs/{stored}.log"


def test_video_gets_its_suffix_and_serves_ranges(ids, router, backend):
    public, stored = ids
    content = stored.encode() + bytes(range(256))
    backend.files[f"/video/{stored}.mp4"] = content
    for path in (f"/video/{public}", f"/video/{public}.mp4", f"/video/{public}?t=1"):
        reply = router.alice.get(path)
        assert (reply.body, reply.headers["Content-Type"]) == (content, "video/mp4")
    part = router.alice.get(f"/video/{public}", {"Range": "bytes=10-19"})
    assert (part.status, part.body) == (206, content[10:20])
    assert part.headers["Content-Range"] == f"bytes 10-19/{len(content)}"
    head = router.alice.request("HEAD", f"/video/{public}")
    assert head.headers["Content-Length"] == str(len(content))


def test_downloads(ids, router, backend):
    public, stored = ids
    content = f'{{"sessionId":"{stored}"}}'.encode()
    backend.files[f"/download/{stored}/my%20report.json"] = content
    assert router.alice.get(f"/download/{public}/my%20report.json").body == content
    assert router.alice.get(f"/download/{public}/other").status == 404
    backend.files[f"/downloads/{stored}/kept.json"] = content
    assert router.alice.get(f"/downloads/{public}/kept.json").body == content


def test_the_clipboard_is_written_and_read(ids, router):
    assert router.alice.post(f"/clipboard/{ids[0]}", "copied ✓").status == 200
    assert router.alice.get(f"/clipboard/{ids[0]}").text == "copied ✓"


def test_history_settings_pass_to_a_pool(router, backend):
    assert router.alice.get("/history/settings").json["retentionDays"] == 7
    settings = {"enabled": True, "retentionDays": 3}
    assert router.alice.request("PUT", "/history/settings", settings).status == 200
    assert backend.history_settings == settings


def test_host_describes_the_pool_without_its_credentials(start_router, backend):
    credentials = dict.fromkeys(["username_ref", "password_ref"], "env:GRIDLANE_BOB_PASSWORD")
    router = start_router(config(pool("a", backend, region="eu", weight=3, credentials=credentials)))
    assert router.alice.get(f"/host/{public_id('a', 'any')}").json == {
        "Name": "127.0.0.1",
        "Port": backend.port,
        "Count": 3,
        "Username": "",
        "Password": "",
        "backend": "a",
        "region": "eu",
    }
    assert router.alice.get(f"/host/{public_id('gone', 'any')}").status == 404
    assert router.alice.get("/host/malformed").status == 400
    assert backend.requests() == []


# Without an ID, these are the admin's lists.
LISTED = ("logs", "video", "downloads")


def test_a_route_without_an_id_reaches_no_pool(router, backend):
    for route in ("vnc", "devtools", "logs", "video", "download", "downloads", "clipboard", "host"):
        assert router.alice.get(f"/{route}/").status in ((403,) if route in LISTED else (400, 404))
    assert backend.requests() == []
