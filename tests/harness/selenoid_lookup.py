"""How Selenwright and Selenoid read a create or a Playwright upgrade, and which image they start for it."""

import re
from collections.abc import Callable, Mapping, Sequence
from urllib.parse import parse_qs
from zoneinfo import ZoneInfo

from . import go_duration, go_json
from .configs import Json
from .go_json import Struct
from .images import Image, Start, variables
from .lookup import Refusal, invalid

OPTIONS = "selenoid:options"
ADMIN_ONLY = ("env", "dnsServers", "hostsEntries", "additionalNetworks", "applicationContainers")
FIELDS: Json = {
    **dict.fromkeys(["browserName", "deviceName", "appium:deviceName", "version", "browserVersion"], str),
    **dict.fromkeys(["platform", "platformName", "name", "logName", "sessionTimeout", "s3KeyPattern"], str),
    **dict.fromkeys(["screenResolution", "timeZone", "skin", "containerHostname"], str),
    **dict.fromkeys(["videoName", "videoScreenSize", "videoCodec"], str),
    **dict.fromkeys(["enableVNC", "enableVideo", "enableLog"], bool),
    **{name: [str] for name in ADMIN_ONLY},
    "videoFrameRate": range(1 << 16),
    "labels": dict,
}
FIELDS[OPTIONS] = Struct(FIELDS, optional=True)
W3C = Struct({"alwaysMatch": Struct(FIELDS), "firstMatch": [Struct(FIELDS, optional=True)]})
CREATE = Struct({"desiredCapabilities": Struct(FIELDS), "capabilities": W3C})
LEGACY_NAMES = {"browserVersion": "version", "platformName": "platform", "appium:deviceName": "deviceName"}

LONGEST_LABEL = 128
LABEL, FILE_NAME = "[ -~]{0,128}", "[a-zA-Z0-9._-]{1,128}"
FORMATS = {"screenResolution": "[0-9]+x[0-9]+(x(8|16|24))?", "videoScreenSize": "[0-9]+x[0-9]+"}
SELENWRIGHT_FORMATS = {
    "name": LABEL,
    "videoName": FILE_NAME,
    "logName": FILE_NAME,
    "containerHostname": "[a-zA-Z0-9][a-zA-Z0-9-]{0,62}",
    "s3KeyPattern": "[^\r\n]*",
}

# May change the capabilities, or raise a `Refusal`.
Check = Callable[[Json], None]


class Panic(Exception):
    """The request gets no reply, and its slot is never freed."""


def browser_name(capabilities: Json) -> str:
    names = (capabilities.get(name) for name in ("browserName", "deviceName", "appium:deviceName"))
    return str(next(filter(None, names), ""))


def _merge(target: Json, source: Json, override: bool) -> None:
    """An empty value is an absent one. Labels and options are merged in place, wherever else they are in use."""
    for name, value in [(name, source[name]) for name in FIELDS if name in source]:
        if name == "labels":
            labels = target.setdefault(name, {})
            labels |= {key: each for key, each in value.items() if override or not labels.get(key)}
        elif name == OPTIONS and name in target:
            _merge(target[name], value, override)
        elif name == OPTIONS or (value and (override or not target.get(name))):
            target[name] = value


def _check_formats(capabilities: Json, formats: Mapping[str, str]) -> None:
    for name, pattern in formats.items():
        if capabilities.get(name) and not re.fullmatch(pattern, capabilities[name]):
            raise invalid(f"{name} is malformed")


def sanitize(capabilities: Json, is_admin: bool) -> None:
    """Selenwright's checks, which Selenoid lacks."""
    if not is_admin and (refused := [name for name in ADMIN_ONLY if capabilities.get(name)]):
        raise invalid(f"{refused[0]} is for the admin")
    if "name" in capabilities:
        capabilities["name"] = capabilities["name"][:LONGEST_LABEL]
    labels = capabilities.get("labels", {})
    labels |= {key: value[:LONGEST_LABEL] for key, value in labels.items()}
    if not all(re.fullmatch(LABEL, text) for text in (*labels, *labels.values())):
        raise invalid("a label is malformed")
    _check_formats(capabilities, SELENWRIGHT_FORMATS)


def _minor(version: str) -> tuple[int, int] | None:
    parts = re.match(r"([-+]?[0-9]+)\.([-+]?[0-9]+)(\.|\Z)", version)
    return (int(parts[1]), int(parts[2])) if parts else None


def _find(images: Sequence[Image], name: str, wanted: str) -> Image | None:
    """Ignores the request's protocol. Where a prefix fits several, the real ones take any, and this the first."""
    named = [image for image in images if image.name == name]
    exact = [image for image in named if not wanted or image.version == wanted]
    longer = [image for image in named if image.protocol == "webdriver" and image.version.startswith(wanted)]
    alike = [image for image in named if image.protocol == "playwright" and _minor(image.version) == _minor(wanted)]
    return next(iter(exact or longer or (alike if _minor(wanted) and len(alike) == 1 else [])), None)


def _unavailable() -> Refusal:
    return invalid("Requested environment is not available")


def for_create(body: bytes, images: Sequence[Image], check: Check) -> tuple[Image, Json]:
    """alwaysMatch is read only if it names a browser and desiredCapabilities does not."""
    try:
        document = go_json.decode(body, CREATE)
    except ValueError as error:
        raise invalid(str(error)) from None
    desired, w3c = document.get("desiredCapabilities", {}), document.get("capabilities", {})
    always = w3c.get("alwaysMatch", {})
    base = always if browser_name(always) and not browser_name(desired) else desired
    for entry in w3c.get("firstMatch") or [{}]:
        if entry is None:
            raise Panic
        read = dict(base)
        _merge(read, entry, override=False)
        read |= {legacy: read[name] for name, legacy in LEGACY_NAMES.items() if read.get(name)}
        _merge(read, read.get(OPTIONS, {}), override=True)
        check(read)
        _check_formats(read, FORMATS)
        if read.get("sessionTimeout") and go_duration.parse(read["sessionTimeout"]) is None:
            raise invalid("sessionTimeout is malformed")
        if image := _find(images, browser_name(read), read.get("version", "")):
            return image, {name: value for name, value in read.items() if value}
    raise _unavailable()


def for_playwright(name: str, version: str, query: str, images: Sequence[Image], check: Check) -> tuple[Image, Json]:
    # Go takes the first of a repeated key, and drops a pair that has a semicolon.
    pairs = "&".join(pair for pair in query.split("&") if ";" not in pair)
    asked = {key: values[0] for key, values in parse_qs(pairs, keep_blank_values=True).items()}
    read: Json = {"browserName": name, "version": version} | {
        key: asked.get(key, "") for key in ("name", "screenResolution")
    }
    read["enableVNC"] = asked.get("enableVNC", "").lower() in ("true", "1")
    check(read)
    if image := _find(images, name, version):
        return image, {key: value for key, value in read.items() if value}
    raise _unavailable()


def _time_zone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        return "UTC"


def container(image: Image, capabilities: Json, protocol: str) -> Start:
    """What a container gets for a request in this protocol."""
    screen = capabilities.get("screenResolution", "")
    if protocol == "webdriver":
        screen = (screen or "1920x1080") + ("" if screen.count("x") == 2 else "x24")
    env = {
        "TZ": _time_zone(capabilities.get("timeZone", "UTC")),
        "SCREEN_RESOLUTION": screen,
        "ENABLE_VNC": str("enableVNC" in capabilities).lower(),
        "ENABLE_VIDEO": str("enableVideo" in capabilities).lower(),
    }
    env |= {
        key: capabilities[name] for key, name in (("SKIN", "skin"), ("CODEC", "videoCodec")) if name in capabilities
    }
    name = {"name": capabilities["name"]} if "name" in capabilities else {}
    return Start(
        image,
        env | variables(each or "" for each in capabilities.get("env", [])),
        name | capabilities.get("labels", {}),
    )


def body_for_driver(body: Json) -> Json:
    """Takes the pool's own options out of a create, and passes on the rest."""
    w3c = body.get("capabilities")
    w3c = w3c if isinstance(w3c, dict) else {}
    for half in body.get("desiredCapabilities"), w3c.get("alwaysMatch"), *(w3c.get("firstMatch") or []):
        if isinstance(half, dict):
            half.pop(OPTIONS, None)
    return body
