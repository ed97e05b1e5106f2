"""What a request asks for and which images the catalog allows it, as docs/placement.md says."""

from dataclasses import dataclass, replace

from generator import OURS, PLAYWRIGHT, THEIRS, Upgrade, family_of

NO_VERSION = ("stable", "latest", "any", "*", "")


@dataclass(frozen=True)
class Alternative:
    name: str
    version: str
    # The options at the top level, in selenoid:options and in selenwright:options.
    top: dict
    theirs: dict
    ours: dict


@dataclass(frozen=True)
class Entry:
    name: str
    version: str
    protocol: str


def alternatives(case):
    if isinstance(case, Upgrade):
        options = case.query | ({"enableVNC": True} if "enableVNC" in case.query else {})
        return [Alternative(case.name, case.version, {}, options, {})]
    legacy, w3c = case.body.get("desiredCapabilities", {}), case.body.get("capabilities", {})
    if not w3c.keys() & {"alwaysMatch", "firstMatch"}:
        w3c = {"alwaysMatch": w3c}
    return [_merge(w3c.get("alwaysMatch", {}), entry, legacy) for entry in w3c.get("firstMatch", [{}])]


def _merge(always, entry, legacy):
    name = (always | entry).get("browserName") or legacy.get("browserName", "")
    lends = same_family(legacy.get("browserName", name), name)
    parts = [always, entry, legacy] if lends else [always, entry]
    version = next((part[key] for part in parts for key in ("browserVersion", "version") if part.get(key)), "")
    top, theirs, ours = {}, {}, {}
    for part in reversed(parts):
        top |= part
        theirs |= part.get(THEIRS, {})
        ours |= part.get(OURS, {})
    return Alternative(name, str(version), top, theirs, ours)


def same_family(one, other):
    return other.lower() in map(str.lower, family_of(one))


def versions_match(wanted, offered, protocol):
    wanted, offered = wanted.lower(), offered.lower()
    extends = f"{wanted}.".startswith(f"{offered}.")
    if protocol == PLAYWRIGHT:
        return extends or wanted.split(".")[:2] == offered.split(".")[:2]
    return extends or offered.startswith(f"{wanted}.")


class Catalog:
    """The configured catalog, with the images of the pools that registered."""

    def __init__(self, fleet):
        self._configured = [
            Entry(entry["name"], version, protocol)
            for entry in fleet.catalog
            for version in entry["versions"]
            for protocol in entry["protocols"]
        ]
        self._entries = self._configured + [
            entry for pool in fleet.pools if pool.by_sidecar for entry in self._served_by(pool)
        ]

    def owed(self, wish, protocol, pool):
        """The pool's images of which one must start, if no earlier alternative is served."""
        named = [replace(wish, name=name) for name in sorted(self._names(wish.name, self._entries))]
        return [
            image
            for each in named
            for entry in self._matches(each, protocol, self._served_by(pool))
            for image in self._images(entry, pool, self._entries)
            if self._stands_for(entry, image) and self.asks_for(each, image)
        ]

    def tolerated(self, wish, protocol, pool):
        """Those, and the images that may start where the manual leaves open what "the catalog" is.

        It may or may not have what members added to it, and what it lists only for the other protocol.
        """
        catalogs = [self._entries, self._served_by(pool) if pool.by_sidecar else self._configured]
        catalogs += [[entry for entry in each if entry.protocol == protocol] for each in catalogs]
        found = self.owed(wish, protocol, pool)
        for catalog in catalogs:
            for name in self._names(wish.name, catalog) if wish.name else {entry.name.lower() for entry in catalog}:
                found += self._images_for(replace(wish, name=name), protocol, pool, catalog)
        return found

    def _images_for(self, wish, protocol, pool, catalog):
        """For a wish that has a name of this catalog."""
        matches = self._matches(wish, protocol, self._served_by(pool, catalog), catalog)
        if not matches:
            return []
        images = self._images(matches[0], pool, catalog)
        if "latest" in {entry.version for entry in matches} - {image.version for image in images}:
            return images
        listed = [image for image in images if any(self._stands_for(entry, image) for entry in matches)]
        # A pool that has none of the matched versions decides for itself.
        others = images + self._aliases(matches[0], pool, catalog)
        return listed or [image for image in others if self.asks_for(wish, image, catalog)]

    def is_alias_of_several(self, wish):
        return len(self._names(wish.name, self._entries)) > 1

    def wanted_version(self, wish, catalog=None):
        """None if any will do."""
        catalog = catalog or self._entries
        names = self._names(wish.name, catalog)
        listed = {entry.version.lower() for entry in catalog if entry.name.lower() in names}
        return None if wish.version.lower() in set(NO_VERSION) - listed else wish.version

    def asks_for(self, wish, image, catalog=None):
        wanted = self.wanted_version(wish, catalog)
        return wanted is None or versions_match(wanted, image.version, image.protocol)

    def _served_by(self, pool, catalog=None):
        if pool.by_sidecar:
            return [Entry(image.name, image.version, image.protocol) for image in pool.images]
        return [
            entry
            for entry in catalog or self._configured
            for part in pool.share or [{"name": entry.name}]
            if part["name"].lower() == entry.name.lower() and entry.version in part.get("versions", [entry.version])
        ]

    def _matches(self, wish, protocol, entries, catalog=None):
        named = [entry for entry in entries if entry.protocol == protocol and entry.name.lower() == wish.name]
        wanted = self.wanted_version(wish, catalog)
        return [entry for entry in named if wanted is None or versions_match(wanted, entry.version, protocol)]

    @staticmethod
    def _names(name, entries):
        listed = {entry.name.lower() for entry in entries}
        return listed & {name.lower()} or {each for each in listed if same_family(name, each)}

    def _images(self, entry, pool, catalog):
        spoken = [image for image in pool.images if image.protocol == entry.protocol]
        own = [image for image in spoken if image.name.lower() == entry.name.lower()]
        return own or self._aliases(entry, pool, catalog)

    @staticmethod
    def _aliases(entry, pool, catalog):
        """The images under another name of the entry's, which is not a browser of its own in the catalog."""
        listed = {each.name.lower() for each in catalog}
        spoken = [image for image in pool.images if image.protocol == entry.protocol]
        return [image for image in spoken if same_family(entry.name, image.name) and image.name.lower() not in listed]

    @staticmethod
    def _stands_for(entry, image):
        """A catalog's `stable` is whatever the pool has."""
        return entry.version == "stable" or versions_match(image.version, entry.version, entry.protocol)
