"""Bodies of uploads: ZIP archives in base64."""

import base64
import io
import random
import struct
import zipfile
from pathlib import Path

from harness.machine import Session
from harness.resources import MIB

LARGEST_FILE = 256 * MIB


def _body(archive: bytes) -> bytes:
    return b'{"file":"%b"}' % base64.b64encode(archive)


def _of_zeros(size: int) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive, archive.open("a", "w") as file:
        for at in range(0, size, MIB):
            file.write(bytes(min(MIB, size - at)))
    return packed.getvalue()


def zeros(size: int) -> bytes:
    """It unpacks to over 200 times its size."""
    return _body(_of_zeros(size))


def understated(size: int) -> bytes:
    """It claims to unpack to 10 bytes."""
    return _body(_of_zeros(size).replace(struct.pack("<I", size), struct.pack("<I", 10)))


def contents(size: int) -> bytes:
    """No compression makes it smaller."""
    return (random.Random(0).randbytes(MIB) * (size // MIB + 1))[:size]


def stored(size: int) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("a", contents(size))
    return _body(packed.getvalue())


def entries(count: int) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for number in range(count):
            archive.writestr(f"{number:x}", b"")
    return _body(packed.getvalue())


def false_ends(size: int) -> bytes:
    """Nothing but the records that end an archive, each of which sends a reader to look for its directory."""
    end = struct.pack("<4s4H2IH", b"PK\x05\x06", 0, 0, 1, 1, 46, 0, 0)
    return _body(end * (size // len(end)))


def downloads_of(session: Session) -> Path:
    """Where its Chrome has been told to put them."""
    return Path(session.asked["goog:chromeOptions"]["prefs"]["download.default_directory"])
