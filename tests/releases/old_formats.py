"""What release 2.0.0 stored and issued, and the setups in which `record_formats.py` had it do so."""

import json
from pathlib import Path

from harness import ROUTER_SECRET, UPSTREAM_IDENTITY, Router, config, pool, user
from harness.ggr import chrome, host

FORMATS = Path(__file__).parent / "2.0.0"
# Addresses are part of the hand-over state and of Ggr's IDs, so they are fixed, in a network of the test's own.
PORTS = {"a": 5001, "drained": 5002, "broken": 5003, "grid": 5004}
SALT = {"SALT": "salt-value"}
SALTED = ["-route-salt", "env:SALT"]
LONG = ["-route-token-length", "32"]
# Between them, these use each form of ID and each secret that can key a ticket.
ID_SETUPS = {
    "keyed by the admin token": ([], {}),
    "keyed by the router secret, long": (LONG, {"upstream_identity": UPSTREAM_IDENTITY}),
    "keyed by the password": ([], {"admin": None}),
    "salted": (SALTED, {}),
    "salted, long": (SALTED + LONG, {}),
}


def recorded(name):
    return json.loads((FORMATS / name).read_text())


def fixed_pool(pool_id, **fields):
    return pool(pool_id, f"http://127.0.0.1:{PORTS[pool_id]}", **fields)


def ledger_config(redis):
    return config(
        fixed_pool("a"), fixed_pool("drained"), users=[user("alice", 2), user("bob")], sessions=redis.sessions
    )


def hand_over_config():
    broken = fixed_pool("broken", weight=1000, health={"enabled": True, "cooldown": "1h"})
    return config(fixed_pool("a"), fixed_pool("drained"), broken, users=[user("alice", 2), user("bob")])


def keyless_config():
    """With no secret at all, the key of the links is random and only the hand-over can pass it on."""
    return config(fixed_pool("a"), users=None, admin=None, guest={"quota": {"max_sessions": 1}})


def ggr_flags(site, backend):
    # The hash keys the links, so it must have no random salt.
    site.add_user("alice", scheme="-s")
    site.write_quota("alice", chrome(host(backend)))
    return site.flags


def id_setups(site, backend):
    """The config and the flags of each router whose IDs are kept."""
    setups = {name: (config(fixed_pool("a"), **fields), flags) for name, (flags, fields) in ID_SETUPS.items()}
    return setups | {
        "grid": (config(fixed_pool("grid", kind="selenium-grid")), []),
        "ggr": (None, ggr_flags(site, backend)),
    }


def start_with_every_field(directory, authority, redis, **options):
    """Puts in place the files and variables that every-field.json names."""
    cert_file, key_file = authority.issue("gridlane")
    for name, source in ("ca.pem", authority.ca_file), ("cert.pem", cert_file), ("key.pem", key_file):
        (directory / name).write_bytes(Path(source).read_bytes())
    env = {"STORE_URL": redis.url_file.read_text(), "POOL_USERNAME": "hub", "POOL_PASSWORD": ROUTER_SECRET}
    return Router(directory, None, "-config", FORMATS / "every-field.json", env=env, **options)


def settings_shown(router):
    shown = {path: router.admin.get(path).json for path in ("/config", "/admin/pools", "/admin/users")}
    shown |= {caller: getattr(router, caller).get("/grid/quota").json for caller in ("alice", "guest")}
    # Nothing answers at these pools, which a router may or may not have found out.
    for each in shown["/admin/pools"]["pools"]:
        del each["healthy"], each["last_error"]
    return shown


def state_shown(router):
    sessions = router.admin.get("/admin/sessions").json["sessions"]
    pools = router.admin.get("/admin/pools").json["pools"]
    return {
        "sessions": {each["id"]: {key: each[key] for key in each if key != "last_seen_at"} for each in sessions},
        "pools": {each["id"]: {key: each[key] for key in ("healthy", "draining", "last_error")} for each in pools},
    }
