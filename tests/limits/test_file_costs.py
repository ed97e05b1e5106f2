"""Standalone's uploads, downloads and commands take little memory, whatever their size."""

import base64
import io
import zipfile
from pathlib import Path

import pytest

from costs import archives
from costs.callers import send
from harness import concurrently
from harness.machine import Session
from harness.resources import MIB

SIZE = 24 * MIB


@pytest.fixture
def rig(lab):
    return lab.standalone()


@pytest.fixture
def session(rig):
    return Session.open(rig.sender, {"se:downloadsEnabled": True})


def upload(rig, session, body):
    return send(rig.sender, f"/session/{session.id}/se/file", body)


def test_uploads_do_not_pass_through_memory(rig, session):
    body, before = archives.stored(SIZE), rig.router.peak_memory()

    replies = concurrently(2, lambda: upload(rig, session, body))

    assert [Path(reply.value).read_bytes() == archives.contents(SIZE) for reply in replies] == [True, True]
    assert rig.router.peak_memory() - before < SIZE


def test_downloads_do_not_pass_through_memory(rig, session):
    contents, before = bytes(2 * SIZE), rig.router.peak_memory()
    (archives.downloads_of(session) / "a").write_bytes(contents)

    plain = rig.sender.command(session.id, "/se/files/a").body
    packed = rig.sender.command(session.id, "/se/files", {"name": "a"}).value["contents"]

    assert len({contents, plain, zipfile.ZipFile(io.BytesIO(base64.b64decode(packed))).read("a")}) == 1
    assert rig.router.peak_memory() - before < SIZE


def test_a_download_may_not_pass_256_mib(rig, session):
    with (archives.downloads_of(session) / "a").open("wb") as file:
        file.truncate(archives.LARGEST_FILE + 1)

    for reply in (
        rig.sender.command(session.id, "/se/files/a"),
        rig.sender.command(session.id, "/se/files", {"name": "a"}),
    ):
        assert reply.error == (400, "invalid argument") and "256 MiB" in reply.message


def test_a_command_streams_to_the_driver(rig, session):
    before = rig.router.peak_memory()

    assert send(rig.sender, f"/session/{session.id}/url", b"{}".ljust(4 * SIZE)).value["pid"] == session.driver

    assert rig.router.peak_memory() - before < SIZE


def test_values_beside_a_files_name_are_not_parsed(rig, session):
    body, before = b'{"padding":[%b0],"name":"a","file":""}' % (b"0," * 2 * MIB), rig.router.peak_memory()

    for path in "/se/file", "/se/files":
        assert 400 <= send(rig.sender, f"/session/{session.id}{path}", body).status < 500

    assert rig.router.peak_memory() - before < SIZE


def test_an_archives_directory_is_read_for_at_most_1_mib(rig, session):
    before = rig.router.peak_memory()

    many, endless = (upload(rig, session, body) for body in (archives.entries(40_000), archives.false_ends(2 * MIB)))

    assert many.error == endless.error == (400, "invalid argument")
    assert "1 MiB" in many.message
    assert rig.router.peak_memory() - before < SIZE


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_a_session_may_upload_2_gib(rig, session):
    largest = archives.zeros(archives.LARGEST_FILE)

    assert [upload(rig, session, largest).status for _ in range(8)] == [200] * 8

    refused = upload(rig, session, archives.zeros(MIB))
    assert refused.error == (400, "invalid argument") and "2 GiB" in refused.message
    assert upload(rig, Session.open(rig.sender), archives.zeros(MIB)).status == 200
