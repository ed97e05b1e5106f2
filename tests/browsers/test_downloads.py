"""`/se/files` lists, fetches and deletes what a session's browser has downloaded. The tests play the browser."""

import base64
import io
import zipfile
from pathlib import Path
from urllib.parse import quote

import pytest

from harness.machine import FIREFOX, Session

ENABLED = {"se:downloadsEnabled": True}
NAME = "résumé 100%+1.bin"
CONTENTS = bytes(range(256)) * 4096


def download_folder(session):
    if options := session.asked.get("moz:firefoxOptions"):
        return Path(options["prefs"]["browser.download.dir"])
    return Path(session.asked["goog:chromeOptions"]["prefs"]["download.default_directory"])


def names(router, session):
    return sorted(router.guest.command(session.id, "/se/files").value["names"])


def fetch_both_ways(router, session, name):
    return [
        router.guest.command(session.id, "/se/files", {"name": name}),
        router.guest.command(session.id, f"/se/files/{quote(name, safe='')}"),
    ]


def test_a_download_is_listed_fetched_and_deleted(standalone):
    session, other = Session.open(standalone.guest, ENABLED), Session.open(standalone.guest, ENABLED)
    folder = download_folder(session)
    assert folder.is_relative_to(session.folder) and names(standalone, session) == []
    (folder / NAME).write_bytes(CONTENTS)
    (folder / "empty").touch()

    assert (names(standalone, session), names(standalone, other)) == (["empty", NAME], [])
    zipped, plain = fetch_both_ways(standalone, session, NAME)
    archive = zipfile.ZipFile(io.BytesIO(base64.b64decode(zipped.value["contents"])))
    assert (zipped.value["filename"], archive.namelist()) == (NAME, [NAME])
    assert archive.read(NAME) == plain.body == CONTENTS

    assert standalone.guest.delete(f"/session/{session.id}/se/files").status == 200
    assert names(standalone, session) == [] and list(folder.iterdir()) == []
    assert [reply.status for reply in fetch_both_ways(standalone, session, NAME)] == [404, 404]


def test_an_unfinished_download_is_not_listed(standalone):
    session = Session.open(standalone.guest, ENABLED)
    folder = download_folder(session)
    # Firefox keeps an empty file under the final name until the download is whole.
    for name in "done.txt", "a.zip.crdownload", ".org.chromium.Chromium.a1B2c3", "b.zip", "b.Xy3_k9Qz.zip.part":
        (folder / name).write_text("" if name == "b.zip" else "bytes")
    assert names(standalone, session) == ["done.txt"]


def test_only_a_file_of_that_folder_can_be_fetched(standalone, tmp_path):
    session = Session.open(standalone.guest, ENABLED)
    folder, outside = download_folder(session), tmp_path / "outside"
    for path in outside, folder.parent / "beside":
        path.write_text("private")
    (folder / "link").symlink_to(outside)
    (folder / "folder").mkdir()

    for name in "../beside", str(outside), "link", "folder", "..", "a\0b":
        assert {reply.status for reply in fetch_both_ways(standalone, session, name)} <= {400, 404}, name
    for body in {}, {"name": 1}, b"{":
        assert standalone.guest.command(session.id, "/se/files", body).error == (400, "invalid argument"), body
    assert names(standalone, session) == []
    assert standalone.guest.delete(f"/session/{session.id}/se/files").status == 200
    assert outside.exists()


@pytest.mark.parametrize(("browser", "key"), [({}, "goog:chromeOptions"), (FIREFOX, "moz:firefoxOptions")])
def test_the_client_keeps_its_own_options(standalone, browser, key):
    options = {"args": ["--headless"], "prefs": {"intl.accept_languages": "de"}}
    for place in "alwaysMatch", "firstMatch":
        match = {"browserName": "chrome"} | browser | ENABLED | {key: options}
        reply = standalone.guest.post(
            "/session", {"capabilities": {place: [match] if place == "firstMatch" else match}}
        )

        own = reply.value["capabilities"]["test:driver"]
        assert reply.value["capabilities"]["se:downloadsEnabled"] is True
        assert own["asked"][key]["args"] == options["args"]
        assert own["asked"][key]["prefs"]["intl.accept_languages"] == "de"
        assert own["folder"] in str(own["asked"][key]["prefs"])


@pytest.mark.parametrize("asked", [{}, {"se:downloadsEnabled": False}], ids=["absent", "false"])
def test_without_the_capability_the_refusal_names_it(standalone, asked):
    session = Session.open(standalone.guest, asked)
    path = f"/session/{session.id}/se/files"
    for reply in standalone.guest.get(path), standalone.guest.delete(path), *fetch_both_ways(standalone, session, "a"):
        assert reply.status == 400 and "se:downloadsEnabled" in reply.message
    assert "goog:chromeOptions" not in session.asked
