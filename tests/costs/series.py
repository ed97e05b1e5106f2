"""The inputs whose cost is measured at several sizes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from harness import Server
from harness.hub import KEDA_QUERY, bus_of

from . import archives, bus, creates, floods, queries, registrations, searches, statuses
from .callers import send
from .floods import Ready, outcome, posting
from .lab import Lab


@dataclass(frozen=True)
class Series:
    kind: str
    unit: str
    usual: int
    largest: int
    prepare: Callable[[int, Lab], Ready]
    outcome: str = "200"

    @property
    def sizes(self) -> list[int]:
        """Two pairs, in each of which the second is ten times the first."""
        return [self.usual, 10 * self.usual, self.largest // 10, self.largest]


def query(build: Callable[[int], str], size: int, lab: Lab) -> Ready:
    return posting(lab.hub()[0], "/graphql", queries.body(build(size)))


def create(mode: str, shape: floods.Shape, size: int, lab: Lab) -> Ready:
    return floods.create(mode, shape, lab, size)


def create_in_fleet(offers: int, lab: Lab) -> Ready:
    """Each offer is compared, none fits, and the refusal lists them."""
    rig, server = lab.router(), lab.keep(Server())
    for start in range(0, offers, 1000):
        [opera] = registrations.versions(min(1000, offers - start), "opera", f"{start}.")
        browsers = [opera | {"platforms": ["linux"]}]
        assert registrations.put(rig.router, f"p{start}", server, browsers=browsers).status == 200
    wanted = {"browserName": "opera", "browserVersion": "stable", "platformName": "windows"}
    return rig, lambda _: outcome(rig.sender.create(wanted))


def registration(offers: int, lab: Lab) -> Ready:
    """A pool registers with offers that are new, and is shown."""
    (rig, _), server = lab.hub(), lab.keep(Server())

    def register(number: int) -> str:
        browsers = registrations.versions(offers, prefix=f"{number}.")
        reply = registrations.put(rig.router, "p", server, browsers=browsers, max_sessions=1000)
        pages = [rig.sender.get("/status"), rig.sender.get("/quota")]
        pages.append(send(rig.sender, "/graphql", queries.body(KEDA_QUERY)))
        return " ".join({outcome(each) for each in [reply, *pages]})

    return rig, register


def heartbeat(slots: int, lab: Lab) -> Ready:
    """One slot in ten has a stereotype of its own, and all change with each message."""
    rig, node = lab.hub()
    peer = lab.keep(bus.RawPeer(bus_of(rig.router)))

    def publish(number: int) -> str:
        status = bus.status(node, slots, slots // 10, {"test:round": number})
        is_read = peer.deliver(bus.message("node-heartbeat", status))
        return "read" if is_read and not rig.router.logs("event bus fault") else "refused"

    return rig, publish


def status(kind: str, build: Callable[[int], bytes], size: int, lab: Lab) -> Ready:
    pools, body = lab.keep(statuses.Pools(kind)), build(size)
    rig = lab.router(pools.entry("p"))

    def answer(_: int) -> str:
        pools.serve_once("p", body)
        return "refused" if rig.router.logs("backend unhealthy") else "read"

    return rig, answer


def upload(build: Callable[[int], bytes], size: int, lab: Lab) -> Ready:
    return floods.upload(partial(build, size), lab)


def download(size: int, lab: Lab) -> Ready:
    return floods.download(lab, size)


def history(path: str, entries: int, lab: Lab) -> Ready:
    rig = lab.router(history={})
    searches.fill_history(rig.sender, entries)
    caller = rig.router.admin if path.startswith("/admin") else rig.sender
    return rig, lambda _: outcome(caller.get(path))


SERIES = [
    Series("GraphQL", "tokens", 50, 4096, partial(query, queries.of_tokens)),
    Series("GraphQL", "selections", 20, 2000, partial(query, queries.of_selections)),
    *(
        Series(f"Create, {mode}", "bytes of zeros", 2048, creates.LARGEST, partial(create, mode, creates.zeros), served)
        for mode, served in floods.SERVED.items()
    ),
    Series("Create, router", "bytes of profile", 2048, creates.LARGEST, partial(create, "router", creates.profile)),
    Series("Create, router", "offers in the fleet", 10, 10_000, create_in_fleet, "400"),
    Series("Registration", "offers", 5, 1000, registration),
    Series("Event bus", "slots", 10, 10_000, heartbeat, "read"),
    Series("Pool's status", "slots", 100, 150_000, partial(status, "selenium-grid", statuses.grid), "read"),
    Series("Pool's status", "sessions", 100, 300_000, partial(status, "selenoid", statuses.selenoid), "read"),
    Series("Upload", "bytes", 100_000, archives.LARGEST_FILE, partial(upload, archives.stored)),
    Series("Download", "bytes", 100_000, archives.LARGEST_FILE, download),
    Series("Search", "sessions", 100, searches.LARGEST_HISTORY, partial(history, searches.search(1024))),
    Series("Usage", "sessions", 100, searches.LARGEST_HISTORY, partial(history, searches.USAGE)),
]
