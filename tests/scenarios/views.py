"""What a hub shows, in words that are the same in every run."""

import json
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from harness import Client, Reply
from harness.configs import Json
from harness.hub import QUEUE, data

from .keda import DOWNLOADS, Trigger, platform_of
from .plan import CHOICE, CUSTOM, KIND, WISH, Plan

DRIVER_ERROR = "the driver found no browser"
MATCHED = {"browserName", "browserVersion", "platformName", DOWNLOADS, *CUSTOM}
INSTANT = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z")


class Names:
    """Stands a name in for each ID and address that differs from run to run."""

    def __init__(self, names: dict[str, str]) -> None:
        self._names = names

    def add(self, text: str, name: str) -> None:
        self._names[text] = name

    def put_in(self, value: Any) -> Any:
        longest_first = sorted(self._names, key=len, reverse=True)
        text = re.sub("|".join(map(re.escape, longest_first)), lambda found: self._names[found[0]], json.dumps(value))
        return json.loads(INSTANT.sub(lambda found: "never" if found[0].startswith("1970") else "an instant", text))


def _capabilities(members: Json) -> Json:
    """Selenium respells a platform, which means the same to a node and to KEDA."""
    return members | ({"platformName": platform_of(members)} if "platformName" in members else {})


def _numbered(entries: Iterable[tuple[str, Any]]) -> Json:
    """Keys a list whose order means nothing, so that a difference has a path."""
    keyed: Json = {}
    for name, value in sorted(entries, key=lambda entry: entry[0]):
        keyed[f"{name} #{sum(key.startswith(f'{name} #') for key in keyed) + 1}"] = value
    return keyed


def reply(got: Reply) -> Json:
    """Without its message, which each hub words in its own way."""
    if got.body and not got.body.startswith(b"{"):
        return {"status": got.status, "text": got.text}
    if got.status >= 400:
        return {"status": got.status, "error": got.error[1]}
    return {"status": got.status, "value": got.value if got.body else None}


def _session(shown: Json) -> Json:
    return shown | {key: _capabilities(shown[key]) for key in ("capabilities", "stereotype") if key in shown}


def session(got: Reply) -> Json:
    return reply(got) | ({"value": _session(got.value)} if got.status == 200 else {})


def answer(got: Reply) -> Json:
    """The reply to a create."""
    headers = {name: got.headers[name] for name in ("Content-Type", "Cache-Control")}
    return session(got) | headers | {"gives the driver's error": DRIVER_ERROR in got.text}


def asked(starts: list[tuple[str, Json]]) -> Json:
    """What the nodes' drivers were asked to start."""
    return _numbered((f"node {name}, {wanted[WISH]}", _capabilities(wanted)) for name, wanted in starts)


def events(heard: list[list[Any]]) -> Json:
    """By name, and by the session or node that each is about. An event that is repeated counts once."""
    described: Json = {}
    for name, content in heard:
        about = content if isinstance(content, str) else content.get("sessionId") or content["nodeId"]
        if isinstance(content, dict):
            content = "its status" if "slots" in content else _session(content)
        described.setdefault(name, {})[about] = content
    return described


def _node(shown: Json) -> Json:
    """Slots of one kind cannot be told apart, so only the busy ones are listed, and the node's last start."""
    kinds = {slot["stereotype"][KIND]: _capabilities(slot["stereotype"]) for slot in shown["slots"]}
    busy = [slot for slot in shown["slots"] if slot["session"]]
    return shown | {
        "stereotypes": kinds,
        "slots": {kind: sum(slot["stereotype"][KIND] == kind for slot in shown["slots"]) for kind in kinds},
        "lastStarted": max(slot["lastStarted"] for slot in shown["slots"]),
        "sessions": _numbered(
            (f"{slot['stereotype'][KIND]}, {slot['session']['sessionId']}", _session(slot["session"])) for slot in busy
        ),
    }


def _request(choices: list[Json]) -> tuple[str, Json]:
    return choices[0][WISH], {"first": choices[0][CHOICE]} | {each[CHOICE]: _capabilities(each) for each in choices}


def _triggers(plan: Plan) -> dict[str, Trigger]:
    """A scaler for each kind of slot, and one made for each wish, as those that scale from zero are."""
    wanted = {kind[KIND]: kind for kind in plan.kinds} | {name: wish.choices[0] for name, wish in plan.wishes.items()}
    return {
        name: Trigger({key: each[key] for key in each if key in MATCHED or key.startswith("appium:")}, 1 + number % 2)
        for number, (name, each) in enumerate(wanted.items())
    }


class Outline(NamedTuple):
    """Each node's availability and number of busy slots, and the length of the queue."""

    nodes: dict[str, tuple[str, int]]
    waiting: int


class Shown:
    """One reading of each route that describes the grid."""

    def __init__(self, client: Client) -> None:
        self._status = client.get("/status").value
        self._queue = client.get(QUEUE).value
        self._keda = data(client)
        self._distributor = client.get("/se/grid/distributor/status")

    def has(self, outline: Outline) -> bool:
        """Selenium's hub takes a request out of its queue while it looks for a slot, so each listing must be whole."""
        in_status = {
            node["id"]: (node["availability"], sum(bool(slot["session"]) for slot in node["slots"]))
            for node in self._status["nodes"]
        }
        lengths = {len(self._queue), len(self._keda["sessionsInfo"]["sessionQueueRequests"])}
        return in_status == outline.nodes and lengths == {outline.waiting}

    def describe(self, plan: Plan) -> Json:
        distributor = reply(self._distributor)
        if self._distributor.status == 200:
            distributor["value"] = {node["nodeId"]: _node(node) for node in self._distributor.value["nodes"]}
        counts = ("status", "sessionCount", "maxSession", "slotCount")
        return {
            "ready": self._status["ready"],
            "status": {node["id"]: _node(node) for node in self._status["nodes"]},
            "distributor": distributor,
            "queue": _numbered(_request(request["capabilities"]) for request in self._queue),
            "grid": self._keda["grid"],
            "nodesInfo": {node["id"]: {key: node[key] for key in counts} for node in self._keda["nodesInfo"]["nodes"]},
            "KEDA": {name: trigger.conclude(self._keda) for name, trigger in _triggers(plan).items()},
        }
