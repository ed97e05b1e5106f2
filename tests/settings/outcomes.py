"""What a running command shows of the settings that it was given."""

from harness.hub import data

COMMANDS = ("hub", "standalone", "node")
REGISTER = "^PUT /fleet/pools/"
LOGIN_TOML = '[router]\nusername = "ci"\npassword = "pass-word"\n'


def ignored(process):
    """The settings in the one warning. It stops the process, so that the log is whole."""
    assert process.stop() == 0
    warnings = [record["warning"] for record in process.logs("config warning") if "do nothing" in record["warning"]]
    assert len(warnings) <= 1, warnings
    return {name for warning in warnings for name in warning.partition(": ")[2].split(", ")}


def needs_the_password(process, password="pass-word"):
    """Whether the user `ci` gets in with it, and nobody else does."""
    callers = process.guest, process.user("ci", "wrong"), process.user("ci", password)
    return [caller.get("/quota").status for caller in callers] == [401, 401, 200]


def public_url(hub):
    return data(hub.guest, "{ grid { uri } }")["grid"]["uri"]
