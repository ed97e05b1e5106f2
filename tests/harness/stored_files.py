"""The videos, logs and downloads that Selenwright and Selenoid serve."""

import re
from urllib.parse import unquote

from .server import Exchange


def serve_file(exchange: Exchange, files: dict[str, bytes], path: str) -> None:
    """`files` maps paths, with or without their escapes, to contents."""
    request = exchange.request
    directory = path[: path.index("/", 1) + 1]
    path = path if path in files else unquote(path)
    content = files.get(path)
    headers = {"Content-Type": "video/mp4" if path.endswith(".mp4") else "application/octet-stream"}
    if "json" in request.query and request.method != "DELETE" and directory in ("/video/", "/logs/"):
        exchange.reply(200, [name.removeprefix(directory) for name in files if name.startswith(directory)])
    elif content is None:
        exchange.reply(404, "not found")
    elif request.method == "DELETE":
        del files[path]
        exchange.reply(200)
    elif span := re.fullmatch(r"bytes=(\d+)-(\d*)", request.headers.get("Range", "")):
        first, last = int(span[1]), int(span[2] or len(content) - 1)
        headers["Content-Range"] = f"bytes {first}-{last}/{len(content)}"
        exchange.reply(206, content[first : last + 1], headers)
    else:
        exchange.reply(200, content, headers)
