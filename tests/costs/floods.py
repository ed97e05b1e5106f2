"""The inputs that are sent 100 times at once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from harness import Reply, Server, faults
from harness.event_bus import Node
from harness.hub import KEDA_QUERY, bus_of
from harness.machine import Session
from harness.registration import offer
from harness.resources import MIB

from . import archives, bus, creates, queries, registrations, searches, statuses
from .callers import begin, send
from .lab import PATIENCE, Lab, Rig

COUNT = 100
# Sends the input with this number, and names what came of it.
Send = Callable[[int], str]
Ready = tuple[Rig, Send]
Shape = Callable[..., bytes]
# The driver answers at once, and does not repeat the capabilities.
REFUSING = {"test:fault": "refuse"}
# A large create that reaches the hub's node or the standalone's driver gets their own error.
SERVED = {"router": "200", "Ggr": "200", "hub": "500", "standalone": "500"}
SHORT_QUEUE = ("--session-request-timeout", "1")


@dataclass(frozen=True)
class Flood:
    kind: str
    name: str
    prepare: Callable[[Lab], Ready]
    # The first must come at least once, or the input did not reach what it is meant for. Others may.
    outcomes: tuple[str, ...]


def outcome(reply: Reply) -> str:
    return "errors" if reply.status == 200 and b'"errors":' in reply.body[:100] else str(reply.status)


def posting(rig: Rig, path: str, body: bytes) -> Ready:
    return rig, lambda _: outcome(send(rig.sender, path, body))


def query(text: str, lab: Lab, stereotypes: int = 1) -> Ready:
    """The hub's node has 1,000 slots."""
    rig, node = lab.hub()
    with bus.RawPeer(bus_of(rig.router)) as peer:
        peer.deliver(bus.message("node-heartbeat", bus.status(node, 1000, stereotypes, {"test:note": "x" * 150})))
    assert not rig.router.logs("event bus fault")
    return posting(rig, "/graphql", queries.body(text))


def create(mode: str, shape: Shape, lab: Lab, size: int = creates.LARGEST) -> Ready:
    starts: dict[str, Callable[[], Rig]] = {
        "router": lab.router,
        "Ggr": lab.ggr,
        "hub": lambda: lab.hub(*SHORT_QUEUE)[0],
        "standalone": lab.standalone,
    }
    return posting(starts[mode](), creates.PATH, shape(size, **REFUSING))


def create_at_node(lab: Lab) -> Ready:
    return posting(lab.node(), creates.PATH, creates.profile(16 * MIB, browserName="safari"))


def waiting_create(first_match: list[Any], lab: Lab) -> Ready:
    rig, _ = lab.hub(*SHORT_QUEUE)
    return posting(rig, creates.PATH, creates.small_arrays(first_match, browserName="safari"))


def create_in_large_fleet(lab: Lab) -> Ready:
    """The fleet has 10,000 offers, each of which fits every alternative, and no room."""
    rig, server = lab.router(queue={"timeout": "1s"}), lab.keep(Server())
    for number in range(10):
        browsers = registrations.versions(1000, "opera", f"{number}.")
        assert registrations.put(rig.router, f"p{number}", server, browsers=browsers, drain=True).status == 200
    return posting(rig, creates.PATH, creates.around(b"", {"browserName": "opera"}, creates.distinct(64)))


def heads_without_bodies(lab: Lab) -> Ready:
    rig = lab.router(flags=("-proxy-timeout", "2s"))

    def send_heads(_: int) -> str:
        heads = [lab.keep(rig.sender.raw()) for _ in range(6)]
        for head, length in zip(heads, [creates.LARGEST, *[64 << 10] * 5], strict=True):
            head.send_head("POST", creates.PATH, {"Content-Length": str(length)})
        return " ".join({outcome(head.reply()) for head in heads})

    return rig, send_heads


def unfinished_creates(lab: Lab) -> Ready:
    rig, body = lab.router(flags=("-proxy-timeout", "3s")), creates.profile(8 * MIB)
    return rig, lambda _: outcome(lab.keep(begin(rig.sender, creates.PATH, body, withheld=1)).reply())


def loop(lab: Lab) -> Ready:
    rig = lab.router(guest={"quota": {"max_sessions": 100_000}})
    assert registrations.put(rig.router, "itself", rig.router.url, browsers=[offer("opera")]).status == 200
    return rig, lambda _: outcome(rig.router.guest.create({"browserName": "opera"}))


def registration(fields: Callable[[int], dict[str, Any]], lab: Lab) -> Ready:
    """Each sender registers a pool of its own."""
    (rig, _), server = lab.hub(), lab.keep(Server())
    return rig, lambda number: outcome(registrations.put(rig.router, f"p{number}", server, **fields(number)))


def page_of_fleet(path: str, pools: int, lab: Lab) -> Ready:
    (rig, _), server = lab.hub(), lab.keep(Server())
    for number in range(pools):
        browsers = registrations.versions(1000, prefix=f"{number % 9}.")
        assert registrations.put(rig.router, f"p{number}", server, browsers=browsers, max_sessions=1000).status == 200
    body = queries.body(KEDA_QUERY) if path == "/graphql" else b""
    return rig, lambda _: outcome(send(rig.sender, path, body, "POST" if body else "GET"))


def event(build: Callable[[Node], bytes], lab: Lab) -> Ready:
    rig, node = lab.hub()
    message = build(node)
    lab.keep(bus.RawPeer(bus_of(rig.router), subscribes=True)).deliver()

    def publish(_: int) -> str:
        with bus.RawPeer(bus_of(rig.router), timeout=PATIENCE) as peer:
            return "read" if peer.deliver(message) else "closed"

    return rig, publish


def status(kind: str, build: Callable[[], bytes], lab: Lab) -> Ready:
    """Each of 100 pools gives it once."""
    pools, body = lab.keep(statuses.Pools(kind)), build()
    rig = lab.router(*(pools.entry(f"p{number}", "1s") for number in range(COUNT)))

    def answer(number: int) -> str:
        pools.serve_once(f"p{number}", body)
        return "served"

    return rig, answer


def reply_to_create(lab: Lab) -> Ready:
    rig, server = lab.router(), lab.keep(Server())
    zeros = b"0," * (statuses.LARGEST // 2 - 100)
    reply = b'{"value":{"sessionId":"0123456789","capabilities":{"test:padding":[%b0]}}}' % zeros
    server.intercept(faults.reply(200, reply), on="/session$")
    assert registrations.put(rig.router, "p", server, kind="driver", browsers=[offer("opera")]).status == 200
    return rig, lambda _: outcome(rig.sender.create({"browserName": "opera"}))


def upload(build: Callable[[], bytes], lab: Lab) -> Ready:
    rig = lab.standalone()
    return posting(rig, f"/session/{rig.sender.open_session()}/se/file", build())


def download(lab: Lab, size: int = 8 * MIB) -> Ready:
    rig = lab.standalone()
    session = Session.open(rig.sender, {"se:downloadsEnabled": True})
    (archives.downloads_of(session) / "a").write_bytes(archives.contents(size))
    return posting(rig, f"/session/{session.id}/se/files", b'{"name":"a"}')


def history(path: str, lab: Lab) -> Ready:
    """The history is full, and each entry has the most labels of the greatest length."""
    rig = lab.router(history={})
    searches.fill_history(rig.sender, searches.LARGEST_HISTORY, labels=32, label_size=256)
    caller = replace(rig.router.admin, timeout=PATIENCE) if path.startswith("/admin") else rig.sender
    return rig, lambda _: outcome(caller.get(path))


def _queries() -> Iterator[Flood]:
    for name, text, expected in [
        ("3,000 nested lists behind comments", queries.hidden_nesting(), "errors"),
        ("25 fragments that each spread the next 4 times", queries.fragment_bomb(), "errors"),
        ("Introspection 18 levels deep", queries.introspection_bomb(), "errors"),
        ("500 unknown fields", queries.wrong_fields(499), "errors"),
        ("4,096 tokens", queries.of_tokens(4096), "200"),
        ("2,000 selections", queries.of_selections(2000), "200"),
        ("The standard introspection", queries.INTROSPECTION, "200"),
        ("Over 64 KiB", KEDA_QUERY.ljust(MIB), "413"),
    ]:
        yield Flood("GraphQL", name, partial(query, text), (expected,))
    for count, expected in (8, "200"), (450, "errors"):
        aliases = partial(query, queries.of_nodes("stereotypes", count), stereotypes=1000)
        yield Flood("GraphQL", f"{count} aliases of 1,000 stereotypes", aliases, (expected,))


def _creates() -> Iterator[Flood]:
    for mode, served in SERVED.items():
        kind = f"Create, {mode}"
        yield Flood(kind, "A 64 MiB profile", partial(create, mode, creates.shared_by_alternatives), (served, "503"))
        yield Flood(kind, "64 MiB of zeros", partial(create, mode, creates.zeros), (served, "503"))
        yield Flood(kind, "A key of 64 MiB", partial(create, mode, creates.escaped_key), ("400", "503"))
        yield Flood(kind, "Over 64 MiB", partial(create, mode, creates.profile, size=creates.LARGEST + 1), ("413",))
    yield Flood("Create, hub", "60 arrays, 64 empty alternatives", partial(waiting_create, [{}] * 64), ("500",))
    distinct = partial(waiting_create, creates.distinct(64))
    yield Flood("Create, hub", "60 arrays, 64 distinct alternatives", distinct, ("500",))
    downloading = partial(create, "standalone", partial(creates.profile, **{"se:downloadsEnabled": True}))
    yield Flood("Create, standalone", "A 64 MiB profile, with downloads", downloading, ("500", "503"))
    yield Flood("Create, node", "A 16 MiB profile", create_at_node, ("400",))
    yield Flood("Create, router", "64 alternatives for 10,000 offers", create_in_large_fleet, ("503",))
    yield Flood("Create, router", "6 heads with no body", heads_without_bodies, ("408",))
    yield Flood("Create, router", "8 MiB without the last byte", unfinished_creates, ("408", "503"))
    yield Flood("Create, router", "For a pool that is the router", loop, ("508",))


def _registrations() -> Iterator[Flood]:
    largest = {"capabilities": registrations.labels(64, 4096), "max_sessions": 1_000_000}
    cases: list[tuple[str, Callable[[int], dict[str, Any]], tuple[str, ...]]] = [
        ("1,000 offers with long names", lambda _: largest | {"browsers": registrations.long_names()}, ("200", "429")),
        ("1,000 new offers each", lambda number: {"browsers": registrations.long_names(f"{number}.")}, ("429", "200")),
        ("A region of 55 KB", lambda _: {"browsers": registrations.versions(1000), "region": "x" * 55_000}, ("400",)),
        ("Over 64 KiB", lambda _: {"region": "x" * MIB}, ("413",)),
    ]
    for name, fields, outcomes in cases:
        yield Flood("Registration", name, partial(registration, fields), outcomes)
    for name, path, pools in [
        ("`/status` of one pool with 1,000 offers", "/status", 1),
        ("`/status` of 200 such pools", "/status", 200),
        ("KEDA's query of those", "/graphql", 200),
        ("`/quota` of those", "/quota", 200),
    ]:
        yield Flood("Registration", name, partial(page_of_fleet, path, pools), ("200", "503"))


def _events() -> Iterator[Flood]:
    beat, nearly_all = "node-heartbeat", bus.LARGEST - 4096
    cases: list[tuple[str, Callable[[Node], bytes], str]] = [
        ("10,000 slots of 1,000 stereotypes", lambda node: bus.message(beat, bus.status(node, 10_000, 1000)), "read"),
        ("16 MiB of zeros", lambda node: bus.message(beat, bus.with_zeros(node.status(), nearly_all // 2)), "read"),
        ("16 MiB for a subscriber that stalls", lambda _: bus.padded("session-created", {}, bus.LARGEST), "read"),
        ("A node's ID of 16 MiB", lambda _: bus.message("node-drain-complete", "x" * nearly_all), "read"),
        ("16 MiB with a wrong secret", lambda _: bus.message(beat, "x" * nearly_all, "wrong"), "read"),
        ("Over 16 MiB", lambda node: bus.padded(beat, node.status(), bus.LARGEST + 1), "closed"),
    ]
    for name, build, expected in cases:
        yield Flood("Event bus", name, partial(event, build), (expected,))


def _statuses() -> Iterator[Flood]:
    for name, kind, build in [
        ("150,000 slots", "selenium-grid", partial(statuses.grid, 150_000, 150_000)),
        ("16 MiB of zeros", "selenium-grid", partial(statuses.grid_with_zeros, statuses.LARGEST // 2 - 200)),
        ("300,000 sessions", "selenoid", partial(statuses.selenoid, 300_000)),
        ("1,000 versions of 16 KB", "selenoid", partial(statuses.selenoid, versions=1000, version_size=16_000)),
        ("Over 16 MiB", "selenoid", partial(statuses.padded, 2 * statuses.LARGEST)),
    ]:
        yield Flood("Pool's status", name, partial(status, kind, build), ("served",))
    yield Flood("Pool's reply", "A create's, with 16 MiB of zeros", reply_to_create, ("200",))


def _archives() -> Iterator[Flood]:
    for name, build, outcomes in [
        ("256 MiB of zeros in 1 MiB", partial(archives.zeros, archives.LARGEST_FILE), ("200", "400")),
        ("The same, said to be 10 bytes", partial(archives.understated, archives.LARGEST_FILE), ("400",)),
        ("Over 256 MiB", partial(archives.zeros, archives.LARGEST_FILE + 1), ("400",)),
        ("8 MiB that do not compress", partial(archives.stored, 8 * MIB), ("200",)),
        ("60,000 entries", partial(archives.entries, 60_000), ("400",)),
        ("4 MiB of false ends", partial(archives.false_ends, 4 * MIB), ("400",)),
    ]:
        yield Flood("Upload", name, partial(upload, build), outcomes)
    yield Flood("Download", "8 MiB that do not compress", download, ("200",))


def _searches() -> Iterator[Flood]:
    for kind, name, path, outcomes in [
        ("Search", "1,024 bytes, in a full history", searches.search(searches.LONGEST_TEXT), ("200",)),
        ("Search", "A page of 1,000", "/history/sessions", ("200", "503")),
        ("Search", "60,000 bytes", searches.search(60_000), ("400",)),
        ("Usage", "7 days of 1,000 browsers, with advice", searches.USAGE, ("200",)),
    ]:
        yield Flood(kind, name, partial(history, path), outcomes)


FLOODS = [*_queries(), *_creates(), *_registrations(), *_events(), *_statuses(), *_archives(), *_searches()]
