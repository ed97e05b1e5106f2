"""Selenwright's `/config` and `/history/settings`."""

import json
import re
from collections.abc import Sequence

from . import go_duration
from .configs import Json
from .images import Image
from .server import Exchange

HISTORY_PATH = "/history/settings"
DEFAULT_HISTORY = {"enabled": False, "retentionDays": 7}


def config(images: Sequence[Image], limit: int, idle_timeout: float, disable_queue: bool) -> Json:
    """Only the part that is meant for programs."""
    catalog = []
    for name in sorted({image.name for image in images}):
        named = [image for image in images if image.name == name]
        versions = [
            {"version": image.version, "image": f"{name}:{image.version}", "protocol": image.protocol}
            for image in sorted(named, key=lambda image: image.version)
        ]
        catalog.append({"name": name, "defaultVersion": named[0].version, "versions": versions})
    flags = {"limit": limit, "timeout": go_duration.show(idle_timeout), "maxTimeout": "1h0m0s"}
    return {
        "raw": {"browserCatalog": catalog, "flags": flags | {"disableQueue": disable_queue, "disableDocker": False}}
    }


def _read_history(body: bytes) -> Json:
    asked, _ = json.JSONDecoder().raw_decode(body.decode().lstrip())
    asked = asked if isinstance(asked, dict) else {}
    enabled, days = asked.get("enabled"), asked.get("retentionDays", 0)
    if isinstance(days, str) and re.fullmatch(r"\+?[0-9]+", days.strip()):
        days = int(days)
    if type(days) not in (int, float) or days not in range(1, 366) or not isinstance(enabled, bool):
        raise ValueError("give enabled, and retentionDays from 1 to 365")
    return {"enabled": enabled, "retentionDays": int(days)}


def serve_history(exchange: Exchange, settings: Json, path: str) -> None:
    method = exchange.request.method
    if path.removesuffix("/") != HISTORY_PATH:
        return exchange.reply(404, {"message": "no such setting"})
    if method not in ("GET", "PUT"):
        return exchange.reply(405, {"message": "use GET or PUT"}, {"Allow": "GET, PUT"})
    try:
        settings |= _read_history(exchange.request.body) if method == "PUT" else {}
    except ValueError as error:
        return exchange.reply(400, {"message": str(error)})
    exchange.reply(200, settings | {"available": True, "reason": ""})
