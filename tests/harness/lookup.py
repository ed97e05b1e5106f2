"""How each kind of pool reads a create and finds a browser for it. None of them forgives a spelling."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .configs import Json

Browsers = Mapping[str, Sequence[str]]

OPTIONS = "selenoid:options"
SELENOID_TYPES: dict[str, type] = {
    **dict.fromkeys(["browserName", "deviceName", "appium:deviceName", "version", "browserVersion"], str),
    **dict.fromkeys(["platform", "platformName", "name", "videoName", "logName", "sessionTimeout"], str),
    **dict.fromkeys(["screenResolution", "timeZone"], str),
    **dict.fromkeys(["enableVNC", "enableVideo", "enableLog"], bool),
    **dict.fromkeys(["labels", OPTIONS], dict),
    **dict.fromkeys(["env", "hostsEntries"], list),
}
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


def _invalid(message: str) -> Refusal:
    return Refusal(400, "invalid argument", message)


def _member(parent: Json, name: str, kind: type) -> Any:
    value = parent.get(name)
    if value is not None and not isinstance(value, kind):
        raise _invalid(f"{name} has the wrong type")
    return kind() if value is None else value


def _parts(body: bytes) -> tuple[Json, Json, list[Json]]:
    """desiredCapabilities, alwaysMatch, and at least one firstMatch entry."""
    try:
        document = json.loads(body.decode())
    except ValueError:
        raise _invalid("the body is not JSON") from None
    if not isinstance(document, dict):
        raise _invalid("the body is not an object")
    w3c = _member(document, "capabilities", dict)
    entries = _member(w3c, "firstMatch", list) or [{}]
    if not all(isinstance(entry, dict) for entry in entries):
        raise _invalid("a firstMatch entry is not an object")
    return _member(document, "desiredCapabilities", dict), _member(w3c, "alwaysMatch", dict), entries


def wants_bidi(body: bytes) -> bool:
    desired, always, entries = _parts(body)
    return any(part.get("webSocketUrl") for part in (desired, always, *entries))


def _known_to_selenoid(capabilities: Json) -> Json:
    """To Go, an empty value and an absent one are the same."""
    known = {name: _member(capabilities, name, kind) for name, kind in SELENOID_TYPES.items()}
    if known[OPTIONS]:
        known[OPTIONS] = _known_to_selenoid(known[OPTIONS])
    return {name: value for name, value in known.items() if value}


def _selenoid_name(capabilities: Json) -> str:
    names = (capabilities.get(name) for name in ("browserName", "deviceName", "appium:deviceName"))
    return str(next(filter(None, names), ""))


def _unavailable() -> Refusal:
    return _invalid("Requested environment is not available")


def for_selenoid(body: bytes, browsers: Browsers) -> Choice:
    """Selenwright's way too. alwaysMatch is read only if it names a browser and desiredCapabilities does not."""
    desired, always, entries = _parts(body)
    desired, always, *entries = map(_known_to_selenoid, [desired, always, *entries])
    base = always if _selenoid_name(always) and not _selenoid_name(desired) else desired
    for entry in entries:
        read = entry | base
        for w3c, legacy in ("browserVersion", "version"), ("appium:deviceName", "deviceName"):
            if w3c in read:
                read[legacy] = read[w3c]
        read |= entry.get(OPTIONS, {}) | base.get(OPTIONS, {})
        name, wanted = _selenoid_name(read), read.get("version", "")
        versions = browsers.get(name, ())
        if found := [wanted] if wanted in versions else [each for each in versions if each.startswith(wanted)]:
            return Choice(name, found[0], read)
    raise _unavailable()


def for_playwright(name: str, wanted: str, query: Mapping[str, str], browsers: Browsers) -> Choice:
    def minor(version: str) -> list[str] | None:
        parts = version.split(".")[:2]
        return parts if len(parts) == 2 and all(part.isdecimal() for part in parts) else None

    versions = browsers.get(name, ())
    found = [wanted] if wanted in versions else [each for each in versions if minor(wanted) == (minor(each) or [])]
    if len(found) != 1:
        raise _unavailable()
    switches = {key: value in ("true", "1") for key, value in query.items() if key.startswith("enable")}
    return Choice(name, found[0], {**query, **switches})


def w3c_candidates(body: bytes) -> list[Json]:
    """alwaysMatch merged with each firstMatch entry, checked as the standard asks."""
    _, always, entries = _parts(body)
    candidates = []
    for entry in entries:
        if repeated := always.keys() & entry.keys():
            raise _invalid(f"both alwaysMatch and firstMatch have {min(repeated)}")
        candidates.append({name: value for name, value in (always | entry).items() if value is not None})
    for candidate in candidates:
        for name in W3C_TEXTS:
            _member(candidate, name, str)
        if unknown := [name for name in candidate if ":" not in name and name not in W3C_NAMES]:
            raise _invalid(f"unrecognized capability: {unknown[0]}")
    return candidates


def for_driver(body: bytes, browsers: Browsers, platform: str) -> Choice:
    """As chromedriver, which checks the name and the platform but starts the one version that it has."""
    candidates = w3c_candidates(body)
    if empty := [name for candidate in candidates for name in W3C_TEXTS if candidate.get(name) == ""]:
        raise _invalid(f"{empty[0]} cannot be empty")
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
