"""Makes fleets, and creates and Playwright upgrades for them, from a seed."""

import json
from dataclasses import dataclass, field
from random import Random
from urllib.parse import quote, urlencode

from harness.selenwright import Image

WEBDRIVER, PLAYWRIGHT = "webdriver", "playwright"
OURS, THEIRS, TOP = "selenwright:options", "selenoid:options", "top level"

FAMILIES = [
    ["chrome", "chromium", "googlechrome", "google-chrome"],
    ["firefox", "ff"],
    ["MicrosoftEdge", "msedge", "edge"],
    ["opera"],
    ["webkit"],
]
# Each begins as another does, so that a prefix can lead a pool to the wrong one.
VERSIONS = {
    WEBDRIVER: ["120.0", "119.0", "120.1", "12.0", "120.0.6099", "1.5", "latest"],
    PLAYWRIGHT: ["1.58.0", "1.58.2", "1.56.1", "1.5.0"],
}
IMAGE_NAMES = {
    WEBDRIVER: ["chrome"] * 5 + ["firefox"] * 3 + ["chromium", "Chrome", "MicrosoftEdge", "opera"],
    PLAYWRIGHT: ["chromium"] * 4 + ["firefox", "firefox", "chrome", "webkit"],
}
WORDS = ["latest", "stable", "any", "*", "Latest", ""]

# For each option: values that Selenwright takes from a user, and values that it refuses.
OPTIONS = {
    "name": (["cart", "pays by card", "a&b=c", 'a "b" \\ <c>'], ["Zoë pays", "支払い", "two\nlines", 17]),
    "labels": (
        [{"build": "17"}, {"team": "shop", "branch": "a/b"}],
        [{"build": 17}, {"ok": True, "team": "shop"}, {"by": "Zoë", "team": "shop"}, {"é": "a"}, {"a": [1]}, "build"],
    ),
    "enableVNC": ([True], ["true", 1]),
    "enableVideo": ([True], ["yes"]),
    "screenResolution": (["1280x720x24", "800x600x16"], ["large", "1280X720", 1280]),
    "timeZone": (["Europe/Oslo", "UTC"], [1]),
    "sessionTimeout": (["5m", "1h30m", "90.5s"], ["soon", "300", 300]),
    "videoName": (["cart.mp4", "a_b-1.mp4"], ["my video.mp4", "../up.mp4", "é.mp4"]),
    "videoFrameRate": ([12, 24], ["24", -1, 70000, 1.5]),
    "videoScreenSize": (["640x480"], ["640x480x24"]),
    "containerHostname": (["box-1"], ["box_1", "-box"]),
    "env": ([], [["LANG=de"], "LANG=de"]),
    "hostsEntries": ([], [["shop.test:127.0.0.1"]]),
    "dnsServers": ([], [["127.0.0.1"]]),
}


@dataclass
class Pool:
    id: str
    images: list[Image]
    by_sidecar: bool
    # Its `browsers` in the config.
    share: list[dict] | None = None


@dataclass
class Fleet:
    pools: list[Pool]
    catalog: list[dict]
    auth: str

    def __str__(self):
        lines = [f"auth {self.auth}, catalog {json.dumps(self.catalog)}"]
        for pool in self.pools:
            source = "by the sidecar" if pool.by_sidecar else f"by config, browsers {json.dumps(pool.share)}"
            images = ", ".join(f"{image.name} {image.version} {image.protocol}" for image in pool.images)
            lines.append(f"pool {pool.id} ({source}): {images}")
        return "\n".join(lines)


@dataclass
class Create:
    body: dict
    protocol = WEBDRIVER

    def __str__(self):
        return json.dumps(self.body, ensure_ascii=False)


@dataclass
class Upgrade:
    name: str
    version: str
    # How many of the two are in the path. The rest go in the headers that Playwright's clients send.
    in_path: int = 2
    query: dict = field(default_factory=dict)
    protocol = PLAYWRIGHT

    @property
    def target(self):
        path = "/".join(["/playwright", *map(quote, [self.name, self.version][: self.in_path])])
        return f"{path}?{urlencode(self.query)}" if self.query else path

    @property
    def headers(self):
        sent = {"x-playwright-browser": self.name, "User-Agent": f"Playwright/{self.version} (x64; debian 12) node/22"}
        return sent if self.in_path < 2 else {}

    def __str__(self):
        return f"{self.target} {self.headers or ''}"


def family_of(name):
    return next((family for family in FAMILIES if name.lower() in map(str.lower, family)), [name])


class Generator:
    def __init__(self, seed):
        self.random = Random(seed)
        self.fleet = self._fleet()

    def case(self):
        return self._upgrade() if self._chance(0.2) else self._create()

    def _chance(self, share):
        return self.random.random() < share

    def _some(self, items, keep):
        return [item for item in items if self._chance(keep)] or [self.random.choice(items)]

    # Fleets

    def _fleet(self):
        count, by_sidecar = self.random.choice([1, 1, 2, 2, 3]), self.random.choice([0, 0, 0.5, 1])
        pools = [Pool(letter, self._images(), self._chance(by_sidecar)) for letter in "abc"[:count]]
        configured = [pool for pool in pools if not pool.by_sidecar]
        catalog = self._catalog([image for pool in configured for image in pool.images]) if configured else []
        for pool in configured:
            if self._chance(0.3):
                pool.share = [self._share(entry) for entry in self._some(catalog, 0.8)]
        return Fleet(pools, catalog, self.random.choice(["none", "trusted-proxy"]))

    def _images(self):
        images = {}
        for _ in range(self.random.randint(1, 7)):
            protocol = PLAYWRIGHT if self._chance(0.3) else WEBDRIVER
            name, version = self.random.choice(IMAGE_NAMES[protocol]), self.random.choice(VERSIONS[protocol])
            images[name, version] = Image(name, version, protocol)
        return list(images.values())

    def _catalog(self, images):
        entries = {}
        for name in self._some(sorted({image.name.lower() for image in images}), 0.85):
            own = [image for image in images if image.name.lower() == name]
            listed = self._spelling(own[0].name) if self._chance(0.2) else own[0].name
            versions = [self._listed_version(image) for image in self._some(own, 0.75)]
            protocols = {WEBDRIVER, PLAYWRIGHT} if self._chance(0.4) else {image.protocol for image in own}
            versions = ["stable"] if self._chance(0.05) else list(dict.fromkeys(versions))
            entries[listed.lower()] = {"name": listed, "versions": versions, "protocols": sorted(protocols)}
        if self._chance(0.3):
            entries.setdefault("firefox", {"name": "firefox", "versions": ["120.0"], "protocols": [WEBDRIVER]})
        return list(entries.values())

    def _listed_version(self, image):
        shorter = image.version.rpartition(".")[0]
        return shorter if shorter and self._chance(0.15) else image.version

    def _share(self, entry):
        return {"name": entry["name"]} | ({"versions": self._some(entry["versions"], 0.7)} if self._chance(0.5) else {})

    # Names and versions

    def _spelling(self, name):
        return self.random.choice([name.upper(), name.title(), name.lower(), *family_of(name)])

    def _wish(self, protocol):
        """A name and a version or None, mostly near an image of the fleet, which may be of the other protocol."""
        images = [image for pool in self.fleet.pools for image in pool.images]
        own = [image for image in images if image.protocol == protocol]
        image = self.random.choice(own if own and self._chance(0.8) else images)
        name = self._spelling(image.name) if self._chance(0.25) else image.name
        if self._chance(0.08):
            name = self.random.choice(self.random.choice(FAMILIES))
        major = image.version.partition(".")[0]
        weights = {
            "none": (None, 25),
            "exact": (image.version, 35),
            "shorter": (image.version.rpartition(".")[0] or major, 12),
            "cut": (image.version[: self.random.randint(1, len(image.version))], 4),
            "longer": (f"{image.version}.71", 5),
            "sibling": (f"{image.version[:-1]}3", 5),
            "other": (self.random.choice(VERSIONS[protocol]), 4),
            "word": (self.random.choice(WORDS), 8),
            "number": (int(major) if major.isdecimal() else None, 2),
        }
        return name, self.random.choices(*zip(*weights.values(), strict=True))[0]

    # Playwright

    def _upgrade(self):
        name, version = self._wish(PLAYWRIGHT)
        version = str(version or "latest")
        query = {
            "name": self.random.choice(["cart", "pays by card", "a&b=c", "Zoë pays"]),
            "enableVNC": "true",
            "screenResolution": "1280x720x24",
        }
        # A client's User-Agent always has a whole version.
        in_path = self.random.choice([0, 1, 2, 2]) if version.count(".") == 2 and version[-1] != "." else 2
        return Upgrade(name, version, in_path, {key: value for key, value in query.items() if self._chance(0.3)})

    # WebDriver

    def _create(self):
        count = self.random.choice([1, 1, 1, 1, 2, 2, 3])
        entries = [self._members(*self._wish(WEBDRIVER)) for _ in range(count)]
        if self._chance(0.03):
            del entries[0]["browserName"]
        always = {}
        for key in ("browserName", "browserVersion"):
            if key in entries[0] and self._chance(0.55 if count == 1 else 0.25):
                always[key] = entries[0][key]
                for entry in entries:
                    entry.pop(key, None)
        self._add_options(always, entries)
        body = self._body(always, entries)
        if self._chance(0.06):
            self._add_decoy(body)
        return Create(body)

    def _members(self, name, version):
        return {"browserName": name} | ({} if version is None else {"browserVersion": version})

    def _add_options(self, always, entries):
        """An option is in one place of each alternative, with its own value in each, so that a mix-up shows."""
        keys = self.random.sample(sorted(OPTIONS), self.random.choice([0, 0, 1, 2, 3, 5]))
        keys += [key for key in ("name", "labels") if key not in keys and self._chance(0.2)]
        # The standard forbids a member in both halves. Selenwright takes its own out before the driver sees it.
        homes = {holder: self.random.choice([[always], entries]) for holder in (OURS, THEIRS, TOP)}
        for key in keys:
            holder = self.random.choice([OURS, OURS, THEIRS, THEIRS, TOP])
            is_loose = holder == THEIRS and self._chance(0.15)
            for part in self.random.choice([[always], entries]) if is_loose else homes[holder]:
                good, bad = OPTIONS[key]
                wants_bad = self._chance(0.4 if holder == OURS else 0.06)
                if (good or wants_bad) and self._chance(0.9):
                    members = part if holder == TOP else part.setdefault(holder, {})
                    members[key] = self.random.choice(bad if wants_bad else good)

    def _body(self, always, entries):
        w3c = {"alwaysMatch": always} if always or self._chance(0.5) else {}
        if entries != [{}] or not w3c or self._chance(0.5):
            w3c["firstMatch"] = entries
        body = {"capabilities": w3c}
        legacy = self._legacy(always, entries[0])
        form = self.random.choices(
            ["w3c", "legacy", "both", "bare", "other", "lends", "flat"], [55, 12, 15, 5, 4, 6, 3]
        )
        match form[0]:
            case "legacy":
                return {"desiredCapabilities": legacy}
            case "both" if len(entries) == 1:
                body["desiredCapabilities"] = legacy
            case "bare":
                body["desiredCapabilities"] = {key: legacy[key] for key in legacy.keys() & {"browserName"}}
            case "other":
                names = [family_of(part.get("browserName", "")) for part in (always, *entries)]
                name = self._wish(WEBDRIVER)[0]
                if family_of(name) not in names and "browserName" in legacy:
                    body["desiredCapabilities"] = {"browserName": name}
            case "lends" if len(entries) == 1 and "browserName" in legacy:
                lent = self.random.choice(["browserName", "browserVersion"])
                for part in (always, *entries):
                    part.pop(lent, None)
                named = ("browserName", "version", "browserVersion")
                body["desiredCapabilities"] = {key: legacy[key] for key in named if key in legacy}
            case "flat":
                return {"capabilities": always | entries[0]}
        return dict(self.random.sample(list(body.items()), len(body)))

    def _legacy(self, always, entry):
        members = json.loads(json.dumps(always | entry))
        if THEIRS in members:
            members[THEIRS] = always.get(THEIRS, {}) | entry.get(THEIRS, {})
        if "browserVersion" in members and self._chance(0.7):
            members["version"] = members.pop("browserVersion")
        return members

    def _add_decoy(self, body):
        """Names another image where Go's JSON reader, which ignores letter case, would take it."""
        w3c = body.get("capabilities", {})
        parts = [body.get("desiredCapabilities", {}), w3c.get("alwaysMatch", {}), *w3c.get("firstMatch", [])]
        if not (named := [part for part in parts if "browserName" in part]):
            return
        part, image = self.random.choice(named), self.random.choice(self.random.choice(self.fleet.pools).images)
        match self.random.choice(["name", "version", "options", "body"]):
            case "name":
                part["BrowserName"] = image.name
            case "version":
                part["BROWSERVERSION"] = image.version
            case "options":
                part.setdefault(THEIRS, {})["browserName"] = image.name
            case "body":
                body["DesiredCapabilities"] = {"browserName": image.name, "version": image.version}
