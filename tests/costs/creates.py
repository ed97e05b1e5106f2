"""Bodies of creates. Each shape takes a size in bytes, and stays within it."""

import json
from collections.abc import Callable
from typing import Any

from harness.resources import MIB

PATH = "/wd/hub/session"
LARGEST = 64 * MIB
HOLE = "<hole>"


def around(value: bytes, always_match: dict[str, Any], first_match: list[Any] | None = None) -> bytes:
    """A create for chrome, with `value` in the place of HOLE."""
    halves = {"alwaysMatch": {"browserName": "chrome", **always_match}, "firstMatch": first_match or [{}]}
    return json.dumps({"capabilities": halves}).encode().replace(json.dumps(HOLE).encode(), value)


def _filled(size: int, build: Callable[[bytes], bytes], unit: bytes) -> bytes:
    return build(unit * ((size - len(build(b""))) // len(unit)))


def profile(size: int, **more: Any) -> bytes:
    """One long string, as a browser's profile or an extension is. It has exactly this size."""
    always_match = {**more, "goog:chromeOptions": {"extensions": [HOLE]}}
    return _filled(size, lambda text: around(b'"%b"' % text, always_match), b"A")


def zeros(size: int, **more: Any) -> bytes:
    """The most values that the size can hold."""
    return _filled(size, lambda items: around(b"[%b0]" % items, {**more, "test:padding": HOLE}), b"0,")


def escaped_key(size: int, **more: Any) -> bytes:
    """A key that cannot be read in place."""
    return _filled(size, lambda text: around(b'"\\n%b"' % text, {**more, HOLE: 0}), b"k")


def distinct(count: int) -> list[dict[str, Any]]:
    return [{"test:choice": number} for number in range(count)]


def shared_by_alternatives(size: int, **more: Any) -> bytes:
    """A profile in `alwaysMatch`, and 64 distinct alternatives."""
    always_match = {**more, "goog:chromeOptions": {"extensions": [HOLE]}}
    return _filled(size, lambda text: around(b'"%b"' % text, always_match, distinct(64)), b"A")


def small_arrays(first_match: list[Any], **more: Any) -> bytes:
    """59 KiB of values that are each small enough to be compared with a stereotype."""
    always_match = {"browserName": "chrome", **more, **{f"test:{number}": [0] * 500 for number in range(60)}}
    halves = {"alwaysMatch": always_match, "firstMatch": first_match}
    return json.dumps({"capabilities": halves}, separators=(",", ":")).encode()


def too_deep(size: int) -> bytes:
    """It is refused at its first bytes, but only once all of it is held."""
    return b"[" * size
