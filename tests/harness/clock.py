"""A faster clock for a router, so that a test need not sit out its fixed periods."""

from pathlib import Path


def faster(times: int) -> dict[str, str]:
    """For `Router`'s `env`. Its timeouts shrink too, so keep to a factor that leaves them room on a busy machine."""
    libraries = sorted(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
    assert libraries, "libfaketime is not installed: run scripts/setup"
    return {"LD_PRELOAD": str(libraries[0]), "FAKETIME": f"+0 x{times}", "FAKETIME_DONT_FAKE_MONOTONIC": "0"}
