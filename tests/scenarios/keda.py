"""What KEDA's Selenium Grid scaler concludes from a hub's answer to its query."""

import json
from dataclasses import dataclass, field
from math import ceil

from harness.configs import Json

DOWNLOADS = "se:downloadsEnabled"
NOT_COMPARED = ("goog:", "moz:", "ms:", "se:")
# Of the scaler's names for platforms, those that the scenarios use.
ALIASES = {"": "any", "win11": "windows 11", "macos": "mac"}


def platform_of(capabilities: Json) -> str:
    name = str(capabilities.get("platformName", "")).lower()
    return ALIASES.get(name, name)


@dataclass(frozen=True)
class Trigger:
    """One scaler's settings. `wanted` holds its browser, version and platform, and its `capabilities`."""

    wanted: Json = field(default_factory=dict)
    node_max_sessions: int = 1

    def _fits(self, other: Json) -> bool:
        """It asks the same of a request and of a slot."""
        own_version, version = (each.get("browserVersion", "") for each in (self.wanted, other))
        custom = [key for key in self.wanted if ":" in key and not key.startswith(NOT_COMPARED)]
        return (
            self.wanted.get("browserName", "").lower() == other.get("browserName", "").lower()
            and (own_version.startswith(version) if version else not own_version)
            and platform_of(self.wanted) == platform_of(other)
            and bool(self.wanted.get(DOWNLOADS)) >= bool(other.get(DOWNLOADS))
            and all(key in other and other[key] == self.wanted[key] for key in custom)
        )

    def conclude(self, answer: Json) -> dict[str, int]:
        """The scaler's metric is the sum of the two."""
        requests = sum(self._fits(json.loads(each)) for each in answer["sessionsInfo"]["sessionQueueRequests"])
        sessions = room = 0
        for node in answer["nodesInfo"]["nodes"]:
            busy = sum(self._fits(json.loads(session["slot"]["stereotype"])) for session in node["sessions"])
            slots = sum(each["slots"] for each in json.loads(node["stereotypes"]) if self._fits(each["stereotype"]))
            sessions += busy
            # With one such slot free, it counts on all the room that the node has.
            if node["status"] == "UP" and slots > busy:
                room += max(0, node["maxSession"] - node["sessionCount"])
        return {"new nodes": ceil(max(0, requests - room) / self.node_max_sessions), "sessions": sessions}
