"""A pool's browser images, and what one was started with."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from .configs import Json


@dataclass(frozen=True)
class Image:
    """Of the images of one name, the first is that name's default."""

    name: str
    version: str
    protocol: str = "webdriver"


@dataclass
class Start:
    """One browser container. `body` is the create that its driver got, and `session_id` the ID that the driver gave."""

    image: Image
    env: Mapping[str, str]
    labels: Mapping[str, str]
    body: Json | None = field(default=None, repr=False)
    session_id: str | None = None

    @property
    def options(self) -> Json:
        """What took effect. The name travels as a label, so a label `name` wins over it."""
        return {
            "name": self.labels.get("name", ""),
            "labels": {key: value for key, value in self.labels.items() if key != "name"},
            "screenResolution": self.env["SCREEN_RESOLUTION"],
            "enableVNC": self.env["ENABLE_VNC"] == "true",
            "enableVideo": self.env["ENABLE_VIDEO"] == "true",
            "timeZone": self.env["TZ"],
        }


def variables(assignments: Iterable[str]) -> dict[str, str]:
    return dict(each.partition("=")[::2] for each in assignments)
