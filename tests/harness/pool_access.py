"""Who may call a stand-in pool, and whom it takes them for."""

from dataclasses import dataclass

from .client import basic
from .server import Request

TOKEN_IN_QUERY = ("/playwright/", "/wd/hub/", "/devtools/", "/vnc/", "/logs/")


@dataclass(frozen=True)
class Caller:
    name: str | None
    is_admin: bool = False
    groups: frozenset[str] = frozenset()


def _as_forwarded(request: Request) -> Caller:
    groups = frozenset(filter(None, map(str.strip, request.headers.get("X-Groups", "").split(","))))
    return Caller(request.headers["X-Forwarded-User"], request.headers.get("X-Admin", "").lower() == "true", groups)


def at_selenwright(
    request: Request, path: str, secret: str | None, credentials: tuple[str, str] | None, token: str | None
) -> Caller | None:
    """None is a 401. A token that it does not know is refused, whatever else the request has."""
    if not (secret or credentials or token):
        return Caller("unknown")
    if secret and request.headers["X-Router-Secret"] != secret:
        return None
    scheme, _, shown = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not shown:
        shown = request.query.get("token", "") if path.startswith(TOKEN_IN_QUERY) else ""
    if shown:
        return Caller("admin", is_admin=True) if shown == token else None
    if credentials and request.headers["Authorization"] != basic(*credentials)["Authorization"]:
        return None
    if secret:
        return _as_forwarded(request) if request.headers["X-Forwarded-User"] else None
    return Caller(credentials[0]) if credentials else None


def at_another_kind(
    request: Request, secret: str | None, credentials: tuple[str, str] | None, token: str | None
) -> Caller | None:
    """They have no auth of their own, so this is a proxy in front."""
    caller = _as_forwarded(request)
    if secret and not (request.headers["X-Router-Secret"] == secret and caller.name):
        return None
    accepted = [basic(*credentials)["Authorization"]] if credentials else []
    accepted += [f"Bearer {token}"] if token else []
    return caller if not accepted or request.headers["Authorization"] in accepted else None
