"""A seed's fleet, and the creates that its clients may send."""

import uuid
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

from harness.configs import Json
from harness.event_bus import slot_matches

# The matcher ignores these, so they can name a kind of slot, a kind of create and its alternatives in what a hub shows.
KIND, WISH, CHOICE = "se:kind", "se:name", "se:choice"
WRONG_BINARY = "/no/such/browser"
# From the lowest to the highest, as the selectors rank them. Versions with the same first part have no steady order.
VERSIONS = ["beta", "119.0", "120.0.6099.109", "121", ""]
OPTIONS = {
    "chrome": "goog:chromeOptions",
    "firefox": "moz:firefoxOptions",
    "MicrosoftEdge": "ms:edgeOptions",
    "safari": "safari:options",
}
# Each platform, and other names that a client may ask for it by.
PLATFORMS = {"linux": ["LINUX", "unix"], "Windows 11": ["windows", "win11"], "mac": ["macOS"]}
CUSTOM: Json = {
    "acme:gpu": [True, False],
    "acme:zone": ["EU", "us"],
    "acme:cores": [4, 8],
    "acme:site": ["https://stage.test", "https://live.test"],
    "acme:tokenizer": ["v1", "v2"],
}
GRID_URLS = [None, "http://{hub}", "http://{hub}/lab", "https://{hub}/a/b", "https://grid.test/lab"]


class Settings(NamedTuple):
    """Those of the hub. Each needs its own JVM, so there are few."""

    is_greedy: bool = False
    rejects_unsupported: bool = False

    @classmethod
    def of(cls, seed: int) -> "Settings":
        return cls(is_greedy=seed % 5 == 3, rejects_unsupported=seed % 5 == 4)


@dataclass(frozen=True)
class NodePlan:
    slots: list[Json]
    max_sessions: int
    session_timeout: int
    is_old: bool
    is_slow: bool
    is_behind_proxy: bool
    drain_after: int | None
    grid_url: str | None

    @property
    def top_version(self) -> int:
        return max(VERSIONS.index(slot.get("browserVersion", "")) for slot in self.slots)


@dataclass(frozen=True)
class Wish:
    """A create's body, and the alternatives that it holds."""

    body: Json
    choices: list[Json]

    @property
    def cannot_start(self) -> bool:
        return WRONG_BINARY in str(self.body)


@dataclass(frozen=True)
class Plan:
    seed: int
    settings: Settings
    kinds: list[Json]
    nodes: dict[str, NodePlan]
    wishes: dict[str, Wish]

    def node_id(self, name: str, life: int) -> str:
        """The same in every run, as the last tie between nodes goes by ID."""
        return str(uuid.UUID(int=Random(f"{self.seed} {name} {life}").getrandbits(128), version=4))


def _desktop_kind(random: Random) -> Json:
    name = random.choices(list(OPTIONS), [6, 3, 1, 1])[0]
    kind: Json = {"browserName": name, "platformName": random.choices(list(PLATFORMS), [5, 1, 1])[0]}
    if random.random() < 0.7:
        kind["browserVersion"] = random.choice(VERSIONS)
    extras: Json = {
        "se:downloadsEnabled": True,
        "se:vncEnabled": True,
        "se:vncPassword": "node's own",
        OPTIONS[name]: {"binary": f"/usr/bin/{name}"},
        **{key: random.choice(values) for key, values in CUSTOM.items()},
    }
    return kind | {key: value for key, value in extras.items() if random.random() < 0.22}


def _appium_kind(random: Random) -> Json:
    platform, automation = random.choice([("ANDROID", "UiAutomator2"), ("iOS", "XCUITest")])
    kind = {"platformName": platform, "appium:automationName": automation}
    kind["appium:platformVersion"] = random.choice(["14", "17.2"])
    return kind | random.choice([{}, {"appium:deviceName": "Phone 8"}, {"browserName": "chrome"}])


def _node(random: Random, kinds: list[Json]) -> NodePlan:
    own = random.sample(kinds, min(len(kinds), random.choice([1, 1, 2, 2, 3])))
    slots = [kind for kind in own for _ in range(random.choice([1, 1, 2, 3]))]
    random.shuffle(slots)
    is_slow, is_old = random.random() < 0.25, random.random() < 0.25
    return NodePlan(
        slots=slots,
        max_sessions=random.choice([len(slots), random.randint(1, len(slots))]),
        session_timeout=300 if is_old else random.choice([300, 300, 900]),
        is_old=is_old,
        is_slow=is_slow,
        is_behind_proxy=random.random() < 0.2,
        drain_after=random.randint(1, 3) if not is_slow and random.random() < 0.2 else None,
        grid_url=random.choice(GRID_URLS),
    )


def _choice(random: Random, kind: Json) -> Json:
    """Capabilities that this kind of slot takes, mostly."""
    wanted = {key: kind[key] for key in ("browserName",) if key in kind}
    if not wanted or random.random() < 0.6:
        platform = kind["platformName"]
        wanted["platformName"] = random.choice([platform] * 4 + PLATFORMS.get(platform, []) + ["any"])
    if (version := kind.get("browserVersion")) and random.random() < 0.6:
        wanted["browserVersion"] = random.choice([version, version, version.partition(".")[0], "stable", "99"])
    for key, value in kind.items():
        if (key in CUSTOM or key.startswith("appium:") or key == "se:downloadsEnabled") and random.random() < 0.7:
            wanted[key] = random.choice(CUSTOM.get(key, [value])) if random.random() < 0.2 else value
    if "appium:automationName" in kind and random.random() < 0.5:
        wanted["appium:app"] = "shop.apk"
    elif "browserName" in wanted and "platformName" in wanted and random.random() < 0.1:
        del wanted["browserName"]
    return wanted


def _wish(random: Random, name: str, kinds: list[Json]) -> Wish:
    chosen = random.sample(kinds, 2 if random.random() < 0.2 else 1)
    choices = [_choice(random, kind) | {CHOICE: f"choice {number}"} for number, kind in enumerate(chosen, 1)]
    extras: Json = {"webSocketUrl": True, "acceptInsecureCerts": True, "acme:password": "client's own"}
    shared = {WISH: name} | {key: value for key, value in extras.items() if random.random() < 0.25}
    # Selenium's hub starts a browser that fails again and again, while another alternative has no free slot.
    if len(choices) == 1 and (options := OPTIONS.get(choices[0].get("browserName", ""))) and random.random() < 0.5:
        shared[options] = {"binary": WRONG_BINARY} if random.random() < 0.35 else {"args": ["--headless"]}
    forms: list[Json] = [
        {"alwaysMatch": shared, "firstMatch": choices},
        {"firstMatch": [shared | choice for choice in choices]},
    ]
    if len(choices) == 1:
        forms += [{"alwaysMatch": shared | choices[0]}, {"alwaysMatch": shared | choices[0], "firstMatch": [{}]}]
    return Wish({"capabilities": random.choice(forms)}, [shared | choice for choice in choices])


def _fits_one_kind_a_node(wish: Wish, nodes: list[NodePlan]) -> bool:
    """Among a node's slots that fit, Selenium's hub notes one by its hash, and the node may fill another."""
    return all(
        len({slot[KIND] for slot in node.slots if slot_matches(slot, choice)}) < 2
        for node in nodes
        for choice in wish.choices
    )


def plan(seed: int) -> Plan:
    random, settings = Random(seed), Settings.of(seed)
    makers = random.choices([_desktop_kind, _appium_kind], [5, 1], k=random.randint(2, 4))
    kinds = [make(random) | {KIND: f"kind {number}"} for number, make in enumerate(makers, 1)]
    while True:
        nodes = [_node(random, kinds) for _ in range(random.randint(2, 5))]
        if settings.is_greedy:
            # That selector leaves a tie between new nodes to chance.
            nodes = list({(len(node.slots), node.top_version): node for node in nodes}.values())
        drawn = {name: _wish(random, name, kinds) for name in (f"wish {number}" for number in range(1, 8))}
        wishes = {name: wish for name, wish in drawn.items() if _fits_one_kind_a_node(wish, nodes)}
        if len(wishes) >= 3:
            return Plan(seed, settings, kinds, dict(zip("ABCDE", nodes, strict=False)), wishes)
