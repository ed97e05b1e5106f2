"""The videos, logs and downloads that Selenwright and Selenoid serve."""

import html
import re
from collections.abc import Mapping
from urllib.parse import quote, unquote

from .configs import Json
from .server import Exchange

SUFFIXES = {"/video/": ".mp4", "/logs/": ".log"}
CREATED_AT = "2026-01-01T00:00:00Z"


def serve_file(exchange: Exchange, files: dict[str, bytes], path: str) -> None:
    """`files` maps paths, with or without their escapes, to contents."""
    request = exchange.request
    path = path if path in files else unquote(path)
    content = files.get(path)
    headers = {"Content-Type": "video/mp4" if path.endswith(".mp4") else "application/octet-stream"}
    if content is None:
        exchange.reply(404, "not found")
    elif request.method == "DELETE" and not path.startswith("/downloads/"):
        del files[path]
        exchange.reply(200)
    elif span := re.fullmatch(r"bytes=(\d+)-(\d*)", request.headers.get("Range", "")):
        first, last = int(span[1]), int(span[2] or len(content) - 1)
        headers["Content-Range"] = f"bytes {first}-{last}/{len(content)}"
        exchange.reply(206, content[first : last + 1], headers)
    else:
        exchange.reply(200, content, headers)


def serve_folder(exchange: Exchange, files: dict[str, bytes], path: str) -> None:
    """As Go's file server, which also shows what a folder holds."""
    folder = unquote(path).removesuffix("/") + "/"
    inside = sorted(
        {"".join(name.removeprefix(folder).partition("/")[:2]) for name in files if name.startswith(folder)}
    )
    if not inside and path not in (*SUFFIXES, "/downloads/"):
        serve_file(exchange, files, path)
    elif not path.endswith("/"):
        query = "".join(exchange.request.target.partition("?")[1:])
        exchange.reply(301, b"", {"Location": f"{path.rpartition('/')[2]}/{query}"})
    else:
        links = "".join(f'<a href="{quote(name)}">{html.escape(name)}</a>\n' for name in inside)
        exchange.reply(200, f"<pre>\n{links}</pre>\n", {"Content-Type": "text/html; charset=utf-8"})


def names(files: Mapping[str, bytes], folder: str) -> list[str]:
    """Selenoid's answer to `?json`."""
    return [path.removeprefix(folder) for path in files if path.startswith(folder)]


def listing(files: Mapping[str, bytes], folder: str, history: Mapping[str, Json]) -> list[Json]:
    """Selenwright's answer to `?json`. `history` has, by a file's path, what is known of its session."""
    entries = []
    for name in names(files, folder):
        path = folder + name
        entry: Json = {"filename": name.rpartition("/")[2], "createdAt": CREATED_AT}
        if folder == "/downloads/":
            session_id, _, relative = name.partition("/")
            entry |= {"sessionId": session_id, "browser": "chrome", "browserVersion": "", "protocol": "webdriver"}
            entry |= {"relativePath": relative, "sizeBytes": len(files[path]), "downloadUrl": path}
            entries.append(entry | history.get(path, {}))
        elif name.endswith(SUFFIXES[folder]):
            entry |= {"sessionId": name.removesuffix(SUFFIXES[folder]), "size": len(files[path])}
            entries.append(entry | {key: value for key, value in history.get(path, {}).items() if value})
    return entries
