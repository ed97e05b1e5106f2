"""How a driver and Selenium Grid read a create and find a browser for it. Neither forgives a spelling."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .configs import Json

Browsers = Mapping[str, Sequence[str]]

W3C_TEXTS = ("browserName", "browserVersion", "platformName")
W3C_NAMES = {
    *W3C_TEXTS,
    *("acceptInsecureCerts", "pageLoadStrategy", "proxy", "setWindowRect", "timeouts", "strictFileInteractability"),
    *("unhandledPromptBehavior", "webSocketUrl"),
}
PLATFORM_SYNONYMS = {"windows 10": "win10", "windows 11": "win11", "darwin": "mac", "macos": "mac", "os x": "mac"}
PLATFORM_FAMILIES = {"win10": "windows", "win11": "windows", "sonoma": "mac", "linux": "unix"}


class Refusal(Exception):
    """Its arguments are the status, the W3C error code and the message of the reply."""


@dataclass(frozen=True)
class Choice:
    """The browser that a pool would start, and the capabilities as that pool has read them."""

    browser: str
    version: str
    capabilities: Json


def invalid(message: str) -> Refusal:
    return Refusal(400, "invalid argument", message)


def _member(parent: Json, name: str, kind: type) -> Any:
    value = parent.get(name)
    if value is not None and not isinstance(value, kind):
        raise invalid(f"{name} has the wrong type")
    return kind() if value is None else value


def _parts(body: bytes) -> tuple[Json, Json, list[Json]]:
    """desiredCapabilities, alwaysMatch, and at least one firstMatch entry."""
    try:
        document = json.loads(body.decode())
    except ValueError:
        raise invalid("the body is not JSON") from None
    if not isinstance(document, dict):
        raise invalid("the body is not an object")
    w3c = _member(document, "capabilities", dict)
    entries = _member(w3c, "firstMatch", list) or [{}]
    if not all(isinstance(entry, dict) for entry in entries):
        raise invalid("a firstMatch entry is not an object")
    return _member(document, "desiredCapabilities", dict), _member(w3c, "alwaysMatch", dict), entries


def wants_bidi(body: bytes) -> bool:
    desired, always, entries = _parts(body)
    return any(part.get("webSocketUrl") for part in (desired, always, *entries))


def w3c_candidates(body: bytes) -> list[Json]:
    """alwaysMatch merged with each firstMatch entry, checked as the standard asks."""
    _, always, entries = _parts(body)
    candidates = []
    for entry in entries:
        if repeated := always.keys() & entry.keys():
            raise invalid(f"both alwaysMatch and firstMatch have {min(repeated)}")
        candidates.append({name: value for name, value in (always | entry).items() if value is not None})
    for candidate in candidates:
        for name in W3C_TEXTS:
            _member(candidate, name, str)
        if unknown := [name for name in candidate if ":" not in name and name not in W3C_NAMES]:
            raise invalid(f"unrecognized capability: {unknown[0]}")
    return candidates


def for_driver(body: bytes, browsers: Browsers, platform: str) -> Choice:
    """As chromedriver, which checks the name and the platform but starts the one version that it has."""
    candidates = w3c_candidates(body)
    if empty := [name for candidate in candidates for name in W3C_TEXTS if candidate.get(name) == ""]:
        raise invalid(f"{empty[0]} cannot be empty")
    for candidate in candidates:
        name = candidate.get("browserName") or next(iter(browsers))
        if name in browsers and candidate.get("platformName", "any") in ("any", platform):
            return Choice(name, browsers[name][0], candidate)
    raise Refusal(500, "session not created", "session not created: No matching capabilities found")


def _is_platform(offered: str, wanted: str) -> bool:
    offered, wanted = (PLATFORM_SYNONYMS.get(name.lower(), name.lower()) for name in (offered, wanted))
    return bool(offered) and wanted in ("any", offered, PLATFORM_FAMILIES.get(offered))


def _is_version(offered: str, wanted: str) -> bool:
    parts = wanted.split(".")
    return bool(offered) and parts == (offered.split(".") + ["0"] * len(parts))[: len(parts)]


def fits_stereotype(stereotype: Json, wanted: Json) -> bool:
    """As Selenium Grid matches a slot."""
    name, version, platform = (wanted.get(key) for key in W3C_TEXTS)
    shared = stereotype.keys() & wanted.keys()
    custom = [key for key in shared if ":" in key and not key.startswith(("goog:", "moz:", "ms:", "safari:", "se:"))]
    return (
        bool(wanted)
        and (not name or name == stereotype.get("browserName"))
        and (not version or version == "stable" or _is_version(stereotype.get("browserVersion", ""), version))
        and (not platform or _is_platform(stereotype.get("platformName", ""), platform))
        and all(str(stereotype[key]).lower() == str(wanted[key]).lower() for key in custom)
    )
