"""An upload is one file or one folder in a ZIP archive, and is written to the session's folder and nowhere else."""

import base64
import io
import stat
import struct
import zipfile
from pathlib import Path

import pytest

from harness import public_id
from harness.machine import FIREFOX, Session

LIMIT = 256 << 20


def archive(*entries, method=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method, compresslevel=1) as writer:
        for name, contents in entries:
            writer.writestr(name, contents)
    return packed.getvalue()


def link(name):
    entry = zipfile.ZipInfo(name)
    entry.external_attr = (stat.S_IFLNK | 0o777) << 16
    return entry


def upload(router, session, packed, path="/se/file"):
    # In lines, as Selenium for Python sends it.
    return router.guest.command(session.id, path, {"file": base64.encodebytes(packed).decode()})


def files(folder):
    return {path for path in folder.rglob("*") if path.is_symlink() or path.is_file()}


@pytest.fixture
def session(standalone):
    return Session.open(standalone.guest, FIREFOX)


def test_an_upload_keeps_its_name_and_its_bytes_until_the_session_ends(standalone, session):
    cases = [
        ("/se/file", "report.txt", b"first", zipfile.ZIP_DEFLATED),
        ("/se/file", "report.txt", b"the same name again", zipfile.ZIP_STORED),
        ("/file", "résumé 日本語..v2.pdf", bytes(range(256)) * 8192, zipfile.ZIP_STORED),
        ("/file", "empty", b"", zipfile.ZIP_DEFLATED),
    ]
    replies = [upload(standalone, session, archive((name, data), method=how), path) for path, name, data, how in cases]

    for reply, (_, name, data, _) in zip(replies, cases, strict=True):
        assert reply.status == 200, reply
        stored = Path(reply.value)
        assert stored.resolve().is_relative_to(session.folder)
        assert (stored.name, stored.read_bytes()) == (Path(name).name, data)
    standalone.guest.quit(session.id)
    session.wait_until_gone()
    assert upload(standalone, session, archive(("late", b""))).error == (404, "invalid session id")


@pytest.mark.parametrize(
    "entries",
    [
        {"site/": b"", "site/a.txt": b"a", "site/empty/": b"", "site/deep/er/é.bin": bytes(range(256))},
        {"site/a.txt": b"a", "site/deep/b.txt": b"b"},
        {"site/a.txt": b"a"},
        {"site/": b""},
    ],
    ids=["with entries for its folders", "with none", "of one file", "empty"],
)
def test_an_upload_of_a_folder_gives_the_path_of_the_folder(standalone, session, entries):
    reply = upload(standalone, session, archive(*entries.items()))

    assert reply.status == 200, reply
    stored = Path(reply.value)
    assert stored.name == "site" and stored.resolve().is_relative_to(session.folder)
    found = {str(path.relative_to(stored.parent)): path.read_bytes() for path in files(stored)}
    assert found == {name: contents for name, contents in entries.items() if not name.endswith("/")}
    assert all((stored.parent / name).is_dir() for name in entries if name.endswith("/"))
    standalone.guest.quit(session.id)
    session.wait_until_gone()


def test_a_bad_upload_is_refused_with_its_cause_and_writes_nothing(standalone, session, machine):
    before = files(machine.tmp)
    whole = archive(("a.txt", b"some contents"), method=zipfile.ZIP_STORED)
    cases = [
        (archive(("a.txt", b"a"), ("b.txt", b"b")), "one file"),
        (archive(), "entries"),
        (archive(("a/a.txt", b"a"), ("b/b.txt", b"b")), "one file"),
        (archive(("a/a.txt", b"a"), ("b.txt", b"b")), "one file"),
        (archive(("a/a.txt", b"a"), ("a/../../out.txt", b"b")), "a/../../out.txt"),
        (archive(("a/a.txt", b"a"), (link("a/link"), str(machine.directory)), ("a/link/out.txt", b"b")), "link"),
        (archive(("a/both", b"a file"), ("a/both/inside.txt", b"and a folder")), ""),
        (archive(("../out.txt", b"a")), "../out.txt"),
        (archive(("a/../../../out.txt", b"a")), "a/../../../out.txt"),
        (archive((f"{machine.tmp}/out.txt", b"a")), f"{machine.tmp}/out.txt"),
        (archive((link("link"), str(machine.directory))), "link"),
        (archive(("n" * 300, b"a")), "name"),
        (b"plain text", "ZIP"),
        (whole[:-10], "ZIP"),
        (whole.replace(b"some contents", b"other content"), ""),
    ]
    for packed, cause in cases:
        reply = upload(standalone, session, packed)
        assert reply.status == 400 and reply.error[1] == "invalid argument" and cause in reply.message, (packed, reply)
    for body in [{}, {"file": 1}, {"file": "*not base64*"}, [], b"{"]:
        assert standalone.guest.command(session.id, "/se/file", body).error == (400, "invalid argument"), body

    assert files(machine.tmp) == before
    assert standalone.guest.command(session.id).status == 200


def test_the_unpacked_size_is_limited_whatever_the_archive_claims(standalone, session, machine):
    before = files(machine.tmp)
    honest = archive(("zeros", bytes(LIMIT + 1)))
    understated = honest.replace(struct.pack("<I", LIMIT + 1), struct.pack("<I", 10))
    assert zipfile.ZipFile(io.BytesIO(understated)).getinfo("zeros").file_size == 10

    refused = upload(standalone, session, honest)

    assert refused.error == (400, "invalid argument") and "256 MiB" in refused.message
    assert upload(standalone, session, understated).error == (400, "invalid argument")
    assert files(machine.tmp) == before
    assert standalone.peak_memory() < LIMIT / 2


def test_the_limit_holds_for_the_files_of_a_folder_together(standalone, session, machine):
    before = files(machine.tmp)
    half = bytes(LIMIT // 2 + 1)

    refused = upload(standalone, session, archive(("site/a", half), ("site/b", half)))

    assert refused.error == (400, "invalid argument") and "256 MiB" in refused.message
    assert files(machine.tmp) == before


def test_an_upload_for_no_session_is_refused(standalone, machine):
    body = {"file": base64.b64encode(archive(("a.txt", b"a"))).decode()}
    reply = standalone.guest.command(public_id("geckodriver", "unknown"), "/se/file", body)
    assert (reply.error, machine.folders) == ((404, "invalid session id"), [])
