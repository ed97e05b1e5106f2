"""Other clocks for a router, so that a test need not sit out its fixed periods."""

from pathlib import Path


def _faketime() -> dict[str, str]:
    libraries = sorted(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
    assert libraries, "libfaketime is not installed: run scripts/setup"
    return {"LD_PRELOAD": str(libraries[0]), "FAKETIME_DONT_FAKE_MONOTONIC": "0"}


def faster(times: int) -> dict[str, str]:
    """For `Router`'s `env`. Its timeouts shrink too, so keep to a factor that leaves them room on a busy machine."""
    return _faketime() | {"FAKETIME": f"+0 x{times}"}


class Clock:
    """Moves every clock of a process that runs with `env`."""

    def __init__(self, directory: Path) -> None:
        self._file = directory / "clock"
        self.env = _faketime() | {"FAKETIME_TIMESTAMP_FILE": str(self._file), "FAKETIME_NO_CACHE": "1"}
        self.set_ahead(minutes=0)

    def set_ahead(self, minutes: int) -> None:
        draft = self._file.with_suffix(".new")
        draft.write_text(f"+{minutes}m\n")
        draft.replace(self._file)
