"""The ways in which `gridlane hub` differs from Selenium's on purpose. The manual's table is this list."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from harness.configs import Json

from .plan import WRONG_BINARY

ABSENT = "absent"
ONLY_FOR_THE_HUB = {"node-status", "node-heartbeat", "node-drain-started", "node-removed", "node-restarted"}
FAMILIES = {"unix": {"linux"}, "windows": {"windows 11"}, "any": {"linux", "windows 11", "mac", "android", "ios"}}
LINKS = {"se:cdp": "cdp", "webSocketUrl": "bidi", "se:vnc": "vnc"}
# The tour's requests, and the status that we give each in place of 500.
MALFORMED = {
    "a query with a wrong field": 200,
    "a query that is not JSON": 400,
    "a create that is not JSON": 400,
    "a create with a key in both halves": 200,
    "a create with a key that is not W3C's": 200,
}


class Found(NamedTuple):
    """A value that differs. `seen` is all that Selenium's hub showed at that step."""

    where: str
    path: tuple[str, ...]
    theirs: Any
    ours: Any
    seen: Json

    def __str__(self) -> str:
        return f"{self.where}: {' > '.join(self.path)}: Selenium has {self.theirs!r:.300}, we have {self.ours!r:.300}"


class Difference(NamedTuple):
    """A row of the table. One with no `allows` is about something that no scenario does."""

    topic: str
    theirs: str
    ours: str
    allows: Callable[[Found], bool] | None = None


def _starting(seen: Json) -> list[int]:
    """For each node, how many of its sessions are."""
    nodes = seen.get("status", {}).values()
    return [sum(each["sessionId"] == "reserved" for each in node["sessions"].values()) for node in nodes]


def _is_another_attempt(found: Found) -> bool:
    is_failing = WRONG_BINARY in str(found.seen.get("asked"))
    is_extra = found.path[0] == "asked" and found.theirs == ABSENT and WRONG_BINARY in str(found.ours)
    return is_failing and (is_extra or (found.path[-1] == "lastStarted" and found.theirs == "never"))


def _is_the_first_choice(found: Found) -> bool:
    if (found.path[0], found.path[-1]) == ("queue", "first"):
        return bool(found.ours == "choice 1")
    # KEDA is shown only the first.
    is_kedas = (found.path[0], found.path[-1]) == ("KEDA", "new nodes")
    return is_kedas and any(request["first"] != "choice 1" for request in found.seen["queue"].values())


def _is_the_slots_platform(found: Found) -> bool:
    if found.path[-1] != "platformName" or found.path[0] == "queue" or "stereotype" in found.path[-2]:
        return False
    return found.ours in FAMILIES.get(found.theirs, ())


def _is_ready_while_full(found: Found) -> bool:
    if found.path[-1] != "ready" or (found.theirs, found.ours) != (False, True):
        return False
    nodes = found.seen["body"]["value"]["nodes"] if "body" in found.seen else found.seen["status"].values()
    return any(node["availability"] == "UP" for node in nodes)


def _counts_a_start(found: Found) -> bool:
    if found.where == "KEDA's query while a browser starts":
        return (found.path[-2:], found.theirs, found.ours) == (("grid", "sessionCount"), 0, 1)
    if found.path == ("grid", "sessionCount"):
        return bool(found.ours == found.theirs + sum(_starting(found.seen)))
    is_a_count = found.path[0] == "KEDA" or (found.path[0], found.path[-1]) == ("nodesInfo", "sessionCount")
    return is_a_count and max(_starting(found.seen), default=0) > 1


def _is_malformed(found: Found) -> bool:
    return (found.path, found.theirs, found.ours) == (("status",), 500, MALFORMED.get(found.where))


def _is_kept_back(found: Found) -> bool:
    is_listing = found.path[0] in ("status", "distributor", "queue") or found.path[:2] == ("reply", "session")
    is_private = re.search(r"(Options|:options|[pP]assword)$", found.path[-1]) or (
        found.path[-1] in LINKS and str(found.theirs).startswith("ws")
    )
    return is_listing and bool(is_private) and found.ours == ABSENT


def _is_only_for_the_hub(found: Found) -> bool:
    return found.path[0] == "events" and found.path[1] in ONLY_FOR_THE_HUB and found.ours == ABSENT


def _is_our_link(found: Found) -> bool:
    if found.path[0] != "answers" or found.path[-1] not in LINKS:
        return False
    start, _, rest = found.theirs.partition("/session/")
    start = start if re.match("wss?://HUB", start) else "ws://HUB"
    return bool(re.fullmatch(rf"{start}(/wd/hub)?/session/{rest}(\?ticket=[\w.-]+)?", found.ours))


def _is_for_a_part(found: Found) -> bool:
    return found.where == "a session's removal from the map" and found.ours in (404, 405)


DIFFERENCES = [
    Difference(
        "Session IDs",
        "The node's",
        "[Ours](routes.md#session-ids), which end with the node's. The node's own works too, while the hub knows the "
        "session",
    ),
    Difference(
        "Other users' sessions in `/status` and GraphQL", "Show their IDs", "Show a stand-in that opens nothing"
    ),
    Difference(
        "Links for BiDi, CDP and VNC",
        "Start with the node's `--grid-url`, or else with its own address",
        "Name the address that the client called, and carry a ticket. Where the node's link names that host too, its "
        "scheme and path are kept",
        _is_our_link,
    ),
    Difference(
        "A restart",
        "Sessions are lost",
        "They go on. Without a store, a command waits for its node's next heartbeat, which by default comes within a "
        "minute. With one, it does not wait. While a connected node has yet to report, for up to 130 s after the "
        "start, an unknown session ID waits too",
    ),
    Difference(
        "An upgrade", "A restart", "[No request is lost](operations.md#upgrade), and nodes reconnect by themselves"
    ),
    Difference(
        "Matching",
        "Selenium's matcher",
        "The same, and it also takes `latest`, another case or alias of the browser's name, and empty capabilities. "
        "With no `browserName`, options such as `goog:chromeOptions` name the browser",
    ),
    Difference(
        "Alternatives in `firstMatch`",
        "Tried and listed in the order of their hashes",
        "In the client's order",
        _is_the_first_choice,
    ),
    Difference(
        "A `platformName` such as `unix`",
        "Goes to the node as it is",
        "Becomes that of the slot that was chosen",
        _is_the_slots_platform,
    ),
    Difference(
        "A node fails to start the browser",
        "The create fails",
        "Up to three nodes that have room are tried",
        _is_another_attempt,
    ),
    Difference("The queue", "Roughly first come, first served", "Users take turns, each in order. It holds 10,000"),
    Difference(
        "`ready` in `/status`",
        "False while every slot is taken",
        "True while some node takes sessions, even if it is full",
        _is_ready_while_full,
    ),
    Difference(
        "Sessions that are starting, in GraphQL",
        "`grid.sessionCount` leaves them out, and a node counts all of its own as one",
        "Each one counts, so KEDA sees every busy slot",
        _counts_a_start,
    ),
    Difference(
        "A malformed request",
        "500",
        "400, or for a wrong GraphQL query 200 with `errors`. A create may repeat a key of `alwaysMatch` in "
        "`firstMatch`, and hold keys that are not W3C's",
        _is_malformed,
    ),
    Difference(
        "Capabilities in the routes that list them",
        "Whole",
        "Without nested options, a session's links, URLs that could hold a key, and values whose names say that they "
        "are secrets",
        _is_kept_back,
    ),
    Difference(
        "A node that dies",
        "Down after two missed heartbeats",
        "Checked as soon as its bus connection closes, and leaves after three missed heartbeats",
    ),
    Difference(
        "Events on the bus",
        "All go to every subscriber",
        "Only `node-added`, `node-drain-complete` and the three `session-*` events are published, and only to "
        "subscribers at that node's address or at one with no node",
        _is_only_for_the_hub,
    ),
    Difference(
        "Routes by which the parts of a distributed Grid change each other, such as `DELETE /se/grid/session/<id>`",
        "Served, some without the secret",
        "Not served",
        _is_for_a_part,
    ),
    Difference(
        "The page at `/ui`",
        "Grid's",
        "The [console](console.md). Without `-config`, whoever may create a session may look, and nobody may change "
        "anything",
    ),
    Difference("Pools registered over HTTP", "None", "They show as nodes, with a slot for each browser and session"),
    Difference("Traces", "On", "Off unless [configured](observability.md#traces)"),
]


def allowing(found: Found) -> Difference | None:
    return next((row for row in DIFFERENCES if row.allows and row.allows(found)), None)


def table() -> str:
    rows = [f"| {row.topic} | {row.theirs} | {row.ours} |" for row in DIFFERENCES]
    return "\n".join(["| | Selenium's hub | `gridlane hub` |", "|---|---|---|", *rows])
