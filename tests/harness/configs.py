"""Builders for router.json, the secrets that they refer to, and session ID arithmetic."""

import hmac
from typing import Any, Protocol

Json = dict[str, Any]

ADMIN_TOKEN = "admin-token-value"
ROUTER_SECRET = "router-secret-value"
UPSTREAM_IDENTITY = {
    "user_header": "X-Forwarded-User",
    "admin_header": "X-Admin",
    "secret_ref": "env:GRIDLANE_ROUTER_SECRET",
}
# Every router gets this environment. Users other than alice and bob share one password.
SECRETS = {
    "GRIDLANE_ADMIN_TOKEN": ADMIN_TOKEN,
    "GRIDLANE_ROUTER_SECRET": ROUTER_SECRET,
    "GRIDLANE_ALICE_PASSWORD": "alice-password-value",
    "GRIDLANE_BOB_PASSWORD": "bob-password-value",
    "GRIDLANE_OTHER_PASSWORD": "other-password-value",
}
BOTH_PROTOCOLS = ["webdriver", "playwright"]


class HasUrl(Protocol):
    @property
    def url(self) -> str: ...


def _password_variable(name: str) -> str:
    return f"GRIDLANE_{name.upper() if name in ('alice', 'bob') else 'OTHER'}_PASSWORD"


def _present(fields: Json) -> Json:
    return {key: value for key, value in fields.items() if value is not None}


def password(name: str) -> str:
    return SECRETS[_password_variable(name)]


def user(name: str, max_sessions: int = 100, **fields: Any) -> Json:
    return {
        "name": name,
        "password_ref": f"env:{_password_variable(name)}",
        "quota": {"max_sessions": max_sessions},
    } | fields


def browser(name: str, *versions: str, **fields: Any) -> Json:
    return {"name": name, "versions": list(versions or ["stable"]), "protocols": list(BOTH_PROTOCOLS)} | fields


def pool(pool_id: str, backend: HasUrl | str, **fields: Any) -> Json:
    """A pool for a URL, or for a backend and of its kind. A field set to None is left out."""
    defaults = {
        "id": pool_id,
        "endpoint": backend if isinstance(backend, str) else backend.url,
        "region": "local",
        "weight": 1,
        "protocols": list(BOTH_PROTOCOLS),
        "kind": getattr(backend, "kind", "selenwright"),
    }
    return _present(defaults | fields)


def config(*pools: Json, browsers: list[Json] | None = None, **fields: Any) -> Json:
    """By default: alice, bob, an admin, no guests, and chrome and firefox `stable`. None leaves a field out."""
    defaults = {
        "version": 1,
        "users": [user("alice"), user("bob")],
        "catalog": {"browsers": [browser("chrome"), browser("firefox")] if browsers is None else browsers},
        "backend_pools": list(pools),
        "admin": {"token_ref": "env:GRIDLANE_ADMIN_TOKEN"},
    }
    return _present(defaults | fields)


def route_token(pool_id: str, length: int = 16) -> str:
    return hmac.new(b"gridlane-route-token-v1", pool_id.encode(), "sha256").hexdigest()[:length]


def public_id(pool_id: str, upstream: str, length: int = 16) -> str:
    return f"r1_{route_token(pool_id, length)}_{upstream}"


def upstream_id(public: str) -> str:
    return public.split("_", 2)[2]
