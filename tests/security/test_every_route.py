"""Walks every route in every mode as each kind of caller. The outcomes are in `route_table.py`."""

import itertools
import re

import pytest
from modes import MODES
from page_headers import FOREIGN_LINK, FOREIGN_PAGE, is_refusal, send
from route_table import ACCESS, CALLERS, COLUMNS, MEMBER, NODE_ROWS, READ, ROWS

from harness import ROOT, eventually
from harness.playwrights import as_playwright
from harness.registration import SECRET_REF, entry, member_path, offer, registrar

PAGES = {"foreign page": FOREIGN_PAGE, "foreign link": FOREIGN_LINK}
NO_NODE_ROUTE = "no such route"


def source(path):
    """Without its unit tests."""
    return re.split(r"^#\[cfg\((?:any\()?test", (ROOT / "src" / path).read_text(), flags=re.MULTILINE)[0]


def labels_in_source():
    """Every text that looks like a path, less those that are only compared with a part of one."""
    code = source("proxy/route/table.rs") + "".join(re.findall(r'=> "/\S*",', source("proxy/target.rs")))
    compared = r'strip_\w+\("[^"]*"\)|== "[^"]*"|matches!\([^)]*\)|const \w+: &str = "[^"]*"|^\s*[("].*? =>|//.*'
    return set(re.findall(r'"(/[^"]*)"', re.sub(compared, "", code, flags=re.MULTILINE))) | {"other"}


def arms_in_source():
    code = source("browsers/routes.rs")
    return {*re.findall(r'path\(\) != ("[^"]*")', code), *re.findall(r"(?:^ +|\| )\((\[.*?\]),", code, re.MULTILINE)}


class Walk:
    """`faults` collects what differs from the table, so that one run shows it all."""

    def __init__(self, router):
        self.router, self.faults = router, []
        self.callers = dict(
            zip(CALLERS, [router.guest, registrar(router), router.bob, router.alice, router.admin], strict=True)
        )

    def check(self, holds, row, fault):
        self.faults += [] if holds else [f"{row.request}: {fault}"]

    def visit(self, row):
        outcomes = dict(zip(CALLERS, self.cell(row).split(), strict=True))
        # A page gets the credentials that open the route, so that only its origin can stop it.
        best = next((name for name in reversed(CALLERS) if outcomes[name] == "ok"), "admin")
        clients = self.callers | {name: self.callers[best].with_headers(page) for name, page in PAGES.items()}
        outcomes |= {name: "403" if self.refuses(row, name) else outcomes[best] for name in PAGES}
        outcomes = {name: self.key if word == "key" else word for name, word in outcomes.items()}
        refused = [name for name, word in outcomes.items() if word != "ok"]

        # A request that is refused uses nothing up, so the refused ones share a subject with the first that is served.
        served = [name for name in outcomes if name not in refused]
        requests = [self.fill_in(row.request) for _ in served or [None]]
        hits, asked = self.hits(row), len(served)

        def reaches_pool():
            nonlocal asked
            traffic, asked = self.traffic(), asked + len(refused)
            for name in refused:
                reply = self.ask(row, name, clients[name], requests[0], int(outcomes[name]))
                self.check(reply.status != 403 or is_refusal(reply), row, f"the 403 to the {name} is no W3C error")
            return self.traffic() != traffic

        # The router's own upkeep can reach the pool at any moment, but a request that gets through does so each time.
        self.check(not all(reaches_pool() for _ in range(3)), row, "a refused request reached the pool")
        for name, request in zip(served, requests, strict=False):
            self.ask(row, name, clients[name], request, self.status(row))
        self.check_route(row, hits + asked)
        if row.bound is not None and served:
            self.check_bound(row, clients[best], requests[0])

    def ask(self, row, name, client, request, status):
        if "playwright" in request:
            client = as_playwright(client).with_headers(client.headers)
        reply = send(client, request, self.member if row.body is MEMBER else row.body)
        self.check(reply.status == status, row, f"the {name} got {reply.status}, not {status}: {reply.body[:150]}")
        self.read(row, name, reply)
        return reply

    def check_bound(self, row, client, request):
        """Only the head is sent, so the answer cannot have waited for the body."""
        method, path = request.replace("WS ", "GET ").split(" ")
        with client.raw() as connection:
            connection.socket.settimeout(10)
            connection.send_head(method, path, {"Content-Length": str(row.bound + 1)})
            try:
                status = connection.reply().status
            except TimeoutError:
                status = "no answer"
        self.check(status == 413, row, f"a body of {row.bound + 1} bytes got {status}")


class RouterWalk(Walk):
    def __init__(self, deployment, owner_only, spare, cleanup):
        super().__init__(deployment.router)
        self.deployment, self.cleanup, self.traffic = deployment, cleanup, deployment.traffic
        self.key = "403" if owner_only else "ok"
        self.member, self.numbers = entry(spare, browsers=[offer("safari")]), itertools.count()
        if deployment.backend:
            deployment.backend.intercept(lambda exchange: exchange.echo_websocket(), on="^GET /bidi/")
        self.session = self.open_session()
        # No request names these two, so a reply that holds one has given it away.
        self.private = [self.open_session(), self.open_session()]
        assert deployment.owner.quit(self.private[1]).status == 200
        self.readers = set()

    def open_session(self):
        session, backend = self.deployment.owner.open_session(), self.deployment.backend
        if backend:
            backend.store(backend.created[-1], b"log", b"video", {"a.txt": b"kept"})
            backend.add_download(backend.created[-1], "a.txt", b"downloaded")
        return session

    def fill_in(self, request):
        mode = self.deployment.mode
        path = "/playwright/chromium" if mode == "standalone" else "/playwright/chrome/stable"
        names = {"id": self.session, "pool": self.deployment.pool_id, "playwright": path}
        if "{fresh}" in request:
            names["fresh"] = self.open_session()
        if "{tunnel}" in request and mode == "ggr":
            names["tunnel"] = self.session
        elif "{tunnel}" in request:
            tunnel, names["tunnel"] = as_playwright(self.deployment.owner).playwright(path)
            self.cleanup.enter_context(tunnel)
        if "{member}" in request:
            names["member"] = f"spare-{next(self.numbers)}"
            registrar(self.router).request("PUT", member_path(names["member"]), self.member)
        return request.format(**names)

    def cell(self, row):
        return ACCESS[row.access][COLUMNS.index(self.deployment.mode)]

    def status(self, row):
        return row.but.get(self.deployment.mode, row.status)

    def refuses(self, row, page):
        if self.deployment.mode == "standalone" and (page == "foreign page" or row.access != "public"):
            return True
        return row.page != READ

    def hits(self, row):
        method = row.request.split(" ")[0].replace("WS", "GET")
        return self.router.metric("gridlane_http_requests_total", route=row.label, method=method)

    def check_route(self, row, hits):
        eventually(lambda: self.hits(row) >= hits, f"{row.request} to be counted as {row.label}")

    def read(self, row, name, reply):
        # The end of an ID is the pool's own, which is as good a key.
        if any(session[-24:] in f"{reply.headers}{reply.body}" for session in self.private):
            self.readers.add(name)
            is_entitled = name in ("owner", "admin", *PAGES) or not self.deployment.has_users
            self.check(is_entitled, row, f"the {name} was shown the owner's session ID")


class NodeWalk(Walk):
    key = "ok"

    def __init__(self, node, machine):
        super().__init__(node)
        self.machine, self.operator = machine, self.callers["operator"]
        self.session = self.operator.open_session()

    def fill_in(self, request):
        return request.format(id=self.session, fresh="{fresh}" in request and self.operator.open_session())

    def cell(self, row):
        return ACCESS[row.access][0]

    def status(self, row):
        return row.status

    def refuses(self, row, page):
        return page == "foreign page"

    def traffic(self):
        return len(self.machine.browsers), self.operator.command(self.session).status

    def hits(self, row):
        return 0

    def check_route(self, row, hits):
        """A node has no metrics. `read` sees whether a request fell through its match."""

    def read(self, row, name, reply):
        self.check(NO_NODE_ROUTE not in reply.text, row, "the node has no such route")
        self.check(name in ("operator", *PAGES) or self.session not in reply.text, row, f"the {name} was shown an ID")


@pytest.mark.timeout(600)
@pytest.mark.parametrize("mode", [*MODES, "node", "router, owner_only", "ggr, owner_only", "hub, owner_only"])
def test_every_route_answers_each_caller_as_the_table_says(mode, deploy, machine, start_node, start_backend, cleanup):
    mode, _, owner_only = mode.partition(", ")
    machine.add_playwright()
    if mode == "node":
        rows, known = NODE_ROWS, arms_in_source()
        walk = NodeWalk(start_node(deploy("router").router.url, "-secret", SECRET_REF, "-max-sessions", "20"), machine)
    else:
        rows, known = ROWS, labels_in_source()
        fields = {} if mode == "open hub" else {"history": {}, "sessions": {"owner_only": bool(owner_only)}}
        walk = RouterWalk(deploy(mode, **fields), owner_only, start_backend(), cleanup)
    assert {row.label for row in rows} == known, "each route of the source needs a row in route_table.py"

    for row in rows:
        walk.visit(row)

    assert not walk.faults, "\n".join(walk.faults)
    assert mode == "node" or {"owner", "admin"} <= walk.readers
