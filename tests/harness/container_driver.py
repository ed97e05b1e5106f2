"""How the driver in a browser image answers a create: on the mock Docker engine, and inside the stand-in."""

from typing import Any

from .configs import Json
from .images import Image
from .lookup import Refusal


def _halves(body: Json) -> tuple[Json, list[Json]]:
    def an_object(value: Any) -> Json:
        return value if isinstance(value, dict) else {}

    w3c = an_object(body.get("capabilities"))
    entries = w3c.get("firstMatch")
    return an_object(w3c.get("alwaysMatch")), [*map(an_object, entries)] if isinstance(entries, list) else []


def granted(image: Image, body: Json, session_id: str) -> Json:
    """The capabilities of the reply. The BiDi link names a port inside the container, as a real driver's does."""
    always, entries = _halves(body)
    if repeated := [key for entry in entries for key in entry if key in always]:
        raise Refusal(400, "invalid argument", f"both alwaysMatch and firstMatch have {repeated[0]}")
    capabilities: Json = {"browserName": image.name, "browserVersion": image.version}
    if any(half.get("webSocketUrl") for half in (always, *entries, body.get("desiredCapabilities") or {})):
        capabilities["webSocketUrl"] = f"ws://localhost:9/session/{session_id}"
    return capabilities
