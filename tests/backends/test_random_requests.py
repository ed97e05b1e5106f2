"""Whatever one caller sends, and however badly the pool takes it, the pool stays in rotation."""

import json
import random
import re
import time
from contextlib import suppress
from dataclasses import dataclass, field

from harness import (
    CREATE,
    KINDS,
    PLAYWRIGHT,
    ROUTER_SECRET,
    STATUS,
    UPSTREAM_IDENTITY,
    background,
    capabilities,
    config,
    consistently,
    faults,
    pool,
    public_id,
    user,
)

# Each run has a router and a pool of its own, and its number as its seed.
RUNS = [*KINDS, *["selenwright"] * 4]
REQUESTS_PER_RUN = 50
PROXY_TIMEOUT = 0.2

HANDSHAKE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Key": "A" * 22 + "==",
    "Sec-WebSocket-Version": "13",
}
METHODS = ["GET"] * 5 + ["POST"] * 3 + ["DELETE", "DELETE", "PUT", "HEAD", "OPTIONS", "PATCH", "TRACE", "INVENTED"]
ORDINARY_COMMANDS = ["", "/url", "/title", "/cookie", "/window", "/window/handles", "/element/e1/text", "/screenshot"]
ODD_COMMANDS = ["/file", "/se/file", "/aerokube", "/aerokube/x", "/goog/cdp/execute", "/url/x", "//url", "/url;x"]
ODD_COMMANDS += ["/cookie/%00", "/cookie/%zz", "/cookie/%c0%af", "/element/{x}/text", f"/cookie/{'x' * 5000}"]
SIDE_ROUTES = ["/vnc/{}", "/logs/{}", "/video/{}", "/clipboard/{}", "/devtools/{}/page", "/download/{}/%00"]
SIDE_ROUTES += ["/downloads/{}", "/history/settings"]
QUERIES = ["?token=unknown", "?json", "?a=%zz", "?a;b", "?screenResolution=0x0", f"?x={'x' * 5000}"]
ODD_HEADERS = [
    ("Range", "bytes=9-1"),
    ("If-Match", '"'),
    ("Content-Encoding", "gzip"),
    ("Origin", "http://foreign.test"),
    ("Cookie", "x=" + "x" * 9000),
    ("User-Agent", "x" * 9000),
    ("Content-Type", "multipart/form-data"),
    ("X-HTTP-Method-Override", "DELETE"),
    ("X-Playwright-Launch-Options", "{"),
    ("Sec-WebSocket-Version", "7"),
    ("Sec-WebSocket-Key", "short"),
]
BODIES = [b"{}", b"{", b"\xff\x00", b"[" * 5000, b'{"script":"while(true);","args":[]}', b"x" * 200_000]
ODD_CAPABILITIES = [
    {"goog:chromeOptions": {"binary": "/no/such/chrome"}},
    {"goog:chromeOptions": {"args": ["--headless", "--crash-test"]}},
    {"goog:chromeOptions": {"extensions": ["AAAA"]}},
    {"goog:chromeOptions": {"debuggerAddress": "127.0.0.1:1"}},
    {"selenoid:options": {"screenResolution": "99999x99999x24"}},
    {"selenoid:options": {"env": ["LD_PRELOAD=missing"]}},
    {"selenoid:options": {"enableVNC": "yes"}},
    {"timeouts": {"script": -1}},
    {"proxy": {"proxyType": "pac"}},
    {"acme:thing": [None]},
]
REACTIONS = [faults.reply(status) for status in (401, 403, 408, 429, 500, 501, 502, 503, 504)]
REACTIONS += [faults.error(500), faults.reset, faults.reset, faults.garbage, faults.truncate, faults.stall]
REACTIONS += [faults.reply(200, "welcome"), lambda _: None, lambda _: None]
MANNERS = ["waits"] * 12 + ["leaves", "leaves halfway", "pauses halfway"]


@dataclass
class Call:
    method: str
    target: str
    manner: str
    headers: dict = field(default_factory=dict)
    body: bytes = b""

    def __str__(self):
        return f"{self.method} {self.target[:200]} {list(self.headers)} {self.body[:200]}, {self.manner}"


def random_call(rng, session):
    def sometimes(options, otherwise):
        return rng.choice(options) if rng.random() < 0.3 else otherwise

    call = Call(rng.choice(METHODS), "", rng.choice(MANNERS), body=sometimes(BODIES, b""))
    route = rng.choice(["command", "command", "side", "websocket", "create", "playwright"])
    command = f"/wd/hub/session/{session}{sometimes(ODD_COMMANDS, rng.choice(ORDINARY_COMMANDS))}"
    side = rng.choice(SIDE_ROUTES).format(session)
    if route == "create":
        call.method, call.target = "POST", "/wd/hub/session"
        call.body = json.dumps(capabilities(rng.choice([{}, *ODD_CAPABILITIES]))).encode()
    elif route in ("websocket", "playwright"):
        call.method, call.headers, call.body = "GET", dict(HANDSHAKE), b""
        call.target = rng.choice([command, side]) if route == "websocket" else "/playwright/chrome/stable"
    else:
        call.target = command if route == "command" else side
    call.target += sometimes(QUERIES, "")
    call.headers.update(sometimes([[header] for header in ODD_HEADERS], []))
    return call


def is_ordinary(request):
    """Judged by what arrives, since the router may have removed what was odd."""
    if "?" in request.target or any(request.headers[name] == value for name, value in ODD_HEADERS):
        return False
    if request.matches(CREATE):
        return request.json == capabilities()
    if request.matches(f"{STATUS}|{PLAYWRIGHT}"):
        return True
    command = re.fullmatch(r"(?:/wd/hub)?/session/\w+(.*)", request.path)
    is_bare = request.method in ("GET", "DELETE") and not request.body and not request.is_upgrade
    return bool(command) and command[1] in ORDINARY_COMMANDS and is_bare


def send(client, call):
    half = len(call.body) // 2
    # The router may answer and close before it has the whole request.
    with client.raw() as connection, suppress(ConnectionError):
        length = {"Content-Length": str(len(call.body))} if call.body else {}
        connection.send_head(call.method, call.target, call.headers | length)
        connection.send(call.body[:half])
        if call.manner == "leaves halfway":
            return
        if call.manner == "pauses halfway":
            time.sleep(1.5 * PROXY_TIMEOUT)
        connection.send(call.body[half:])
        if call.manner != "leaves":
            connection.read_head()


def run(seed, router, backend):
    """Returns how many odd requests reached the pool."""
    rng, odd = random.Random(seed), []

    def react(exchange):
        if not is_ordinary(exchange.request):
            odd.append(exchange.request)
            reaction(exchange)

    def is_healthy():
        return router.metric("gridlane_backend_available") == 1

    backend.intercept(react)
    for number in range(REQUESTS_PER_RUN):
        # Its first command makes the router count a session.
        session = public_id("a", backend.add_session("alice"))
        router.alice.command(session)
        call, reaction = random_call(rng, session), rng.choice(REACTIONS)
        send(router.alice, call)
        assert is_healthy(), f"seed {seed}, request {number}: {call}"
    consistently(is_healthy, f"the pool's health after seed {seed}")
    return len(odd)


def test_the_pool_stays_healthy_after_each_request(start_router, start_backend):
    health = {"enabled": True, "failure_threshold": 1, "cooldown": "1h"}
    flags = "-proxy-timeout", f"{PROXY_TIMEOUT}s", "-session-attempt-timeout", "2s"
    pairs = []
    for kind in RUNS:
        backend = start_backend(kind, secret=ROUTER_SECRET, capacity=200)
        fields = {"users": [user("alice", 1000)], "upstream_identity": UPSTREAM_IDENTITY}
        pairs.append((start_router(config(pool("a", backend, health=health), **fields), *flags), backend))

    runs = [background(lambda seed=seed: run(seed, *pairs[seed])) for seed in range(len(pairs))]

    assert sum(each.result() for each in runs) > len(RUNS) * REQUESTS_PER_RUN / 2
