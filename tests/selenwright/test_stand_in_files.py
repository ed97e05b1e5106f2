"""What a Selenwright keeps of a session that has ended, and its settings for that."""

import pytest

from harness import eventually
from harness.selenwright import AUTH_MODES

SETTINGS = "/history/settings"


@pytest.fixture(params=AUTH_MODES)
def selenwright(request, start_selenwright):
    return start_selenwright(auth=request.param)


def listed(client, path):
    """Without the time of each file, which it must have, or the type of a download, which the stand-in leaves out."""
    entries = client.get(path).json
    assert all(entry.pop("createdAt").endswith("Z") for entry in entries)
    return [{key: value for key, value in entry.items() if key != "mimeType"} for entry in entries]


def wait_for_file(client, path):
    eventually(lambda: client.get(path).status == 200, path)
    return client.get(path).text


@pytest.mark.parametrize("name", ["", "cart"])
def test_a_video_and_a_log_appear_when_the_session_ends(selenwright, name):
    client = selenwright.client
    names = {"videoName": f"{name}.mp4", "logName": f"{name}.log"} if name else {}
    session = client.open_session({"selenoid:options": {"enableVideo": True, "enableLog": True} | names})
    stem = name or session
    assert client.get(f"/video/{stem}.mp4").status == client.get(f"/logs/{stem}.log").status == 404

    client.quit(client.open_session())
    client.quit(session)

    assert wait_for_file(client, f"/video/{stem}.mp4") == f"video of {session}"
    assert wait_for_file(client, f"/logs/{stem}.log") == f"log of {session}"
    assert listed(client, "/video/?json") == [{"filename": f"{stem}.mp4", "sessionId": stem, "size": 41}]
    assert listed(client, "/logs/?json") == [{"filename": f"{stem}.log", "sessionId": stem, "size": 39}]


def test_a_stored_file_needs_its_suffix(selenwright):
    selenwright.store("one", log=b"log", video=b"video")

    statuses = [selenwright.client.get(path).status for path in ("/logs/one", "/logs/one?json", "/video/one")]

    assert statuses == [400, 400, 404]


def test_any_user_reads_and_deletes_any_file_but_a_download_stays(selenwright):
    selenwright.store("one", log=b"0123", video=b"0123", downloads={"my report.txt": b"0123"})
    bob = selenwright.user("bob")

    for path, after in ("/logs/one.log", 404), ("/video/one.mp4", 404), ("/downloads/one/my%20report.txt", 200):
        part = bob.get(path, {"Range": "bytes=1-2"})
        assert (part.status, part.body) == (206, b"12")
        assert (bob.delete(path).status, bob.get(path).status) == (200, after)


def test_json_lists_every_file_whatever_the_path(selenwright):
    client = selenwright.client
    assert [listed(client, f"/{folder}/?json") for folder in ("video", "logs", "downloads")] == [[], [], []]

    selenwright.store("one", log=b"log", video=b"video", downloads={"in/report.txt": b"report"})

    assert listed(client, "/video/other?json") == [{"filename": "one.mp4", "sessionId": "one", "size": 5}]
    assert listed(client, "/logs/other.log?json=0") == [{"filename": "one.log", "sessionId": "one", "size": 3}]
    assert listed(client, "/downloads/other/?json") == [
        {
            "filename": "report.txt",
            "sessionId": "one",
            "browser": "chrome",
            "browserVersion": "",
            "protocol": "webdriver",
            "relativePath": "in/report.txt",
            "sizeBytes": 6,
            "downloadUrl": "/downloads/one/in/report.txt",
        }
    ]


def test_a_folder_is_listed_as_a_page(selenwright):
    selenwright.store("one", log=b"log", video=b"video", downloads={"report.txt": b"report"})
    client = selenwright.client
    links = {"/video/": "one.mp4", "/logs/": "one.log", "/downloads/": "one/", "/downloads/one/": "report.txt"}

    for path, link in links.items():
        assert f'<a href="{link}">' in client.get(path).text
    moved = client.get("/downloads/one?a=b")
    assert (moved.status, moved.headers["Location"]) == (301, "one/?a=b")
    assert client.get("/downloads/other/").status == 404


def test_with_history_on_it_keeps_logs_and_downloads_and_knows_whose_they_are_unless_renamed(selenwright):
    client = selenwright.client
    earlier = client.open_session()
    client.request("PUT", SETTINGS, {"enabled": True, "retentionDays": 3})
    options = {"enableVideo": True, "videoName": "cart.mp4"}
    session = client.open_session({"browserVersion": "119", "selenoid:options": options})

    for each in earlier, session:
        selenwright.add_download(each, "report.txt", b"report")
        client.quit(each)

    known = {"sessionId": session, "browser": "chrome", "browserVersion": "119", "protocol": "webdriver"}
    [download] = eventually(lambda: listed(client, "/downloads/?json"), "the download")
    assert known.items() <= download.items()
    assert client.get(download["downloadUrl"]).body == b"report"
    assert listed(client, "/logs/?json") == [known | {"filename": f"{session}.log", "size": 39}]
    assert listed(client, "/video/?json") == [{"filename": "cart.mp4", "sessionId": "cart", "size": 41}]


def test_any_user_changes_the_settings(selenwright):
    bob, always = selenwright.user("bob"), {"available": True, "reason": ""}
    assert bob.get(SETTINGS).json == always | {"enabled": False, "retentionDays": 7}

    reply = bob.request("PUT", f"{SETTINGS}/", {"enabled": True, "retentionDays": " 365"})

    assert reply.json == bob.get(SETTINGS).json == always | {"enabled": True, "retentionDays": 365}


def test_settings_that_are_not_whole_and_valid_change_nothing(selenwright):
    client = selenwright.client
    bodies = ["{", [], {"enabled": True}, {"retentionDays": 3}, {"enabled": "true", "retentionDays": 3}]
    bodies += [{"enabled": True, "retentionDays": days} for days in (0, 366, 1.5, True, "soon")]

    for body in bodies:
        reply = client.request("PUT", SETTINGS, body)
        assert (reply.status, list(reply.json)) == (400, ["message"]), body

    assert (client.post(SETTINGS, {}).status, client.get(f"{SETTINGS}/retention").status) == (405, 404)
    assert not client.get(SETTINGS).json["enabled"]
