"""The ways in which `gridlane hub` differs from Selenium's on purpose. The manual's table is this list."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from harness.configs import Json
from harness.event_bus import DRIVER_URL

from .plan import WRONG_BINARY

ABSENT = "absent"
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


def _is_made_exact(found: Found) -> bool:
    """In what the node is asked, and so in the session's capabilities."""
    if found.path[0] == "queue" or any(part.startswith("stereotype") for part in found.path):
        return False
    is_asked, key = found.path[0] == "asked", found.path[-1]
    if found.ours == ABSENT:
        return is_asked and (key, found.theirs) in (("platformName", "any"), ("browserVersion", "stable"))
    if key == "browserName":
        return is_asked and found.theirs == ABSENT
    return key == "platformName" and found.ours in FAMILIES.get(found.theirs, ())


def _is_of_a_node_that_returned(found: Found) -> bool:
    shown: Any = found.seen
    for depth, key in enumerate(found.path):
        if not isinstance(shown, dict):
            break
        if shown.get("uri") == DRIVER_URL:
            return found.path[depth:] == ("uri",) or (key == "capabilities" and found.theirs == ABSENT)
        shown = shown.get(key)
    return False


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


def _is_a_restart_event(found: Found) -> bool:
    return found.path == ("events", "node-restarted") and found.ours == ABSENT


def _is_our_link(found: Found) -> bool:
    if found.path[0] != "answers" or found.path[-1] not in LINKS:
        return False
    start, _, rest = found.theirs.partition("/session/")
    start = start if re.match("wss?://HUB", start) else "ws://HUB"
    return bool(re.fullmatch(rf"{start}(/wd/hub)?/session/{rest}(\?ticket=[\w.-]+)?", found.ours))


def _is_a_bare_options(found: Found) -> bool:
    return found.where.startswith("OPTIONS ") and (found.path, found.ours) == (("status",), 405)


def _is_a_count_of_none(found: Found) -> bool:
    return (found.path[-1], found.theirs, found.ours) == ("cleared_requests", ABSENT, 0)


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
        "The same, and it also takes `latest`, another case or alias of the browser's name, empty capabilities, and "
        "`desiredCapabilities` alone. With no `browserName`, options such as `goog:chromeOptions` name the browser",
    ),
    Difference(
        "Alternatives in `firstMatch`",
        "Tried and listed in the order of their hashes",
        "In the client's order",
        _is_the_first_choice,
    ),
    Difference(
        "A create that leaves the browser or the platform open",
        "Goes to the node as it is",
        "The node is asked for the chosen slot's browser, and for its platform in place of a family such as `unix`. "
        "`any` and `stable` are left out",
        _is_made_exact,
    ),
    Difference(
        "A node fails to start the browser",
        "The create fails",
        "Up to three nodes that have room are tried. One that gives no proper answer is left out for a few seconds, "
        "and the create may wait for it",
        _is_another_attempt,
    ),
    Difference(
        "A browser that is starting",
        "Its create fails at `--session-request-timeout`, or when the queue is cleared",
        "Those end only a wait in the queue. The node's `sessionTimeout` bounds the start",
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
        "The sessions of a node that was removed and has returned",
        "Show their drivers' addresses and capabilities",
        "Show as they did before",
        _is_of_a_node_that_returned,
    ),
    Difference(
        "A node that dies",
        "Down after two missed heartbeats. Its commands get 500",
        "Checked as soon as its bus connection closes, and leaves after three missed heartbeats. Its commands get 502",
    ),
    Difference(
        "Events on the bus",
        "All go to every subscriber",
        "A node hears only those about the nodes at its own address. A subscriber that is no node hears all, but there "
        "is no `node-restarted`",
        _is_a_restart_event,
    ),
    Difference(
        "Routes by which the parts of a distributed Grid change each other, such as `DELETE /se/grid/session/<id>`",
        "Served, some without the secret",
        "Not served",
        _is_for_a_part,
    ),
    Difference("An `OPTIONS` request that is no CORS preflight", "200", "405", _is_a_bare_options),
    Difference(
        "Clearing an empty queue", "The reply has no `cleared_requests`", "It always has one", _is_a_count_of_none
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
