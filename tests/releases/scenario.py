"""Takes one binary through each route, metric and log message of the release, and notes what it shows."""

import os
import re
import signal
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

from harness import (
    CREATE,
    QUIT,
    UPSTREAM_IDENTITY,
    Backend,
    Router,
    capabilities,
    config,
    eventually,
    faults,
    pool,
    upstream_id,
    user,
)
from harness.collector import Collector
from harness.ggr import Site, chrome, host
from harness.lineage import Lineage
from harness.machine import Machine, Session
from harness.placement import FIRST, enqueue, wait_for_metric
from harness.redis import Redis, wait_for_store
from harness.releases import json_type, shape
from harness.router import parse_log_line

NAMED = {"se:name": "checkout", "selenoid:options": {"labels": {"build": "17"}}, "webSocketUrl": True}
FRAMING_HEADERS = {"connection", "content-length", "date", "keep-alive", "transfer-encoding"}


class Scenario:
    """`routes`, `metrics` and `logs` are sets of facts, each a tuple that starts with what it is about."""

    def __init__(self, binary, log_format):
        self.routes, self.metrics, self.logs = set(), set(), set()
        self._binary, self._log_format = binary, log_format
        for part in (
            self._sessions,
            self._admin,
            self._failures,
            self._orphans,
            self._operations,
            self._ggr,
            self._standalone,
            self._no_descriptors,
        ):
            with ExitStack() as self._stack:
                self._directory = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="gridlane-")))
                self._routers, self._part = [], part.__name__.strip("_")
                part()
                for router in self._routers:
                    if router.running:
                        self._scrape(router)
                        router.stop()
                    self._read_log(router)

    def _own(self, part):
        return self._stack.enter_context(closing(part))

    def _backend(self):
        return self._own(Backend())

    def _start(self, settings, *flags, wait=True, **options):
        directory = Path(tempfile.mkdtemp(dir=self._directory))
        flags = *flags, "-threads", "1"
        router = Router(directory, settings, *flags, binary=self._binary, log_format=self._log_format, **options)
        self._routers.append(self._own(router))
        if wait:
            router.address()
        return router

    def _call(self, client, route, session="", body=None, case=""):
        """`route` is a method, or WS for an upgrade, and a path in which `<id>` stands for `session`."""
        method, path = route.replace("<id>", session).split()
        reply = client.try_websocket(path) if method == "WS" else client.request(method, path, body)
        media_type = reply.headers.get("Content-Type", "").partition(";")[0]
        facts = {f"status {reply.status}", f"type {media_type}"}
        facts |= {f"header {name.lower()}" for name in reply.headers if name.lower() not in FRAMING_HEADERS}
        if media_type == "application/json":
            facts |= shape(reply.json)
            if ".value.error" in facts:
                facts.add(f"error {reply.value['error']}")
        self.routes |= {(route, f"{self._part} {case}".strip(), fact) for fact in facts}
        return reply

    def _scrape(self, router):
        # With one thread, this is answered only once the request before it has been counted.
        router.guest.get("/ping")
        metrics = router.metrics()
        for name, kind in re.findall(r"^# TYPE (\w+) (\w+)", metrics.text, re.MULTILINE):
            self.metrics.add((name, "type", kind))
            for suffix in "", "_bucket", "_sum", "_count":
                for sample in metrics.samples(name + suffix):
                    self.metrics.add((name, "series", sample.name))
                    # The ID of a Ggr host has its port, which differs from run to run.
                    self.metrics |= {(name, label, re.sub(r":\d+$", "", text)) for label, text in sample.labels.items()}

    def _read_log(self, router):
        for record in map(parse_log_line, router.lines):
            if "msg" not in record:
                continue
            self.logs.add((record["msg"], "level", record["level"]))
            for field, value in record.items():
                is_number = self._log_format == "text" and re.fullmatch(r"\d+(\.\d+)?", value) and field != "version"
                self.logs.add((record["msg"], field, "number" if is_number else json_type(value)))

    def _sessions(self):
        backend = self._backend()
        router = self._start(config(pool("a", backend), upstream_identity=UPSTREAM_IDENTITY))
        alice = router.alice
        for prefix in "", "/wd/hub":
            session = self._call(alice, f"POST {prefix}/session", body=capabilities(NAMED)).session_id
            self._call(alice, f"POST {prefix}/session/<id>/url", session, {"url": "about:blank"})
            for route in f"WS {prefix}/session/<id>", f"DELETE {prefix}/session/<id>":
                self._call(alice, route, session)
            self._call(alice, f"GET {prefix}/session/<id>/url", session, case="ended")
        self._call(alice, "WS /playwright/chrome/stable?name=checkout&region=local")
        router.wait_for_log("tunnel closed", path="/playwright/chrome/stable")

        session = alice.open_session()
        stored = upstream_id(session)
        backend.files |= {f"/video/{stored}.mp4": b"video", f"/download/{stored}/report": b"report"}
        for path in "/vnc/<id>", "/devtools/<id>/page", "/logs/<id>":
            self._call(alice, f"WS {path}", session)
        for path in "/video/<id>", "/download/<id>/report", "/downloads/<id>/report", "/clipboard/<id>", "/host/<id>":
            self._call(alice, f"GET {path}", session)
        for path in "/history/settings", "/quota", "/ping", "/status", "/wd/hub/status", "/config", "/metrics", "/ui/":
            for caller in "guest", "alice", "admin":
                self._call(getattr(router, caller), f"GET {path}", case=caller)
        self._call(alice, "GET /session/malformed/url")
        self._call(alice, "GET /no/such/route")

    def _admin(self):
        users = [user("alice", 2), user("bob")]
        router = self._start(config(pool("a", self._backend(), max_sessions=2), users=users, queue={"max_waiting": 1}))
        alice, admin = router.alice, router.admin
        first, second = alice.open_session(NAMED), alice.open_session(NAMED)
        self._call(alice, "POST /session", body=capabilities(NAMED), case="over quota")
        self._call(alice, "POST /session", body=capabilities({"browserName": "lynx"}), case="no match")
        self._call(alice, "POST /session", body="{", case="invalid")
        with enqueue(router, router.bob) as waiter:
            self._call(router.bob, "POST /session", body=capabilities(), case="queue full")
            self._scrape(router)
            for name in "sessions", "sessions?user=alice&pool=a&q=build&limit=1", "pools", "queue", "users", "failures":
                for caller in "guest", "alice", "admin":
                    self._call(getattr(router, caller), f"GET /admin/{name}", case=caller)
            self._call(admin, "DELETE /admin/queue")
            assert waiter.reply().status == 503
        self._call(admin, "GET /admin/sessions?after=<id>", admin.get("/admin/sessions?limit=1").json["next"])
        self._call(alice, "GET /sessions")
        self._call(router.bob, "DELETE /sessions/<id>", first, case="another user's")
        self._call(alice, "DELETE /sessions/<id>", first)
        self._call(admin, "DELETE /admin/sessions/<id>", second)
        for method in "POST", "DELETE":
            self._call(admin, f"{method} /admin/pools/<id>/drain", "a")
            self._call(admin, f"{method} /admin/pools/<id>/drain", "unknown", case="unknown")

    def _failures(self):
        broken, good = self._backend(), self._backend()
        router = self._start(config(pool("a", broken, weight=FIRST), pool("b", good)))
        for fault in (
            faults.reset,
            faults.reply(503),
            faults.error(500, "session not created"),
            faults.error(400, "invalid argument", "Requested environment is not available"),
            faults.error(500, message="Too Many Requests"),
        ):
            broken.intercept(fault, on=CREATE, times=1)
            router.alice.quit(router.alice.open_session())

        router.reload(config(pool("c", broken, max_sessions=1, health={"enabled": True, "cooldown": "1h"})))
        session = router.alice.open_session()
        self._call(router.alice, "POST /session", body=capabilities(), case="full")
        broken.kill()
        self._call(router.alice, "GET /session/<id>/url", session, case="pool down")
        router.wait_for_log("backend unhealthy")
        self._call(router.alice, "POST /session", body=capabilities(), case="unhealthy")
        self._call(router.admin, "GET /admin/pools")
        self._call(router.guest, "GET /status")

        router.reload(config(pool("d", broken)))
        self._call(router.alice, "POST /session", body=capabilities(), case="pool down")
        router.reload(config(pool("b", good, max_sessions=1), queue={"timeout": "50ms"}))
        router.alice.open_session()
        self._call(router.alice, "POST /session", body=capabilities(), case="queue timeout")

    def _orphans(self):
        gate, willing, unwilling = faults.Gate(), self._backend(), self._backend()
        for backend in willing, unwilling:
            backend.intercept(gate, on=CREATE)
        unwilling.intercept(faults.reply(503), on=QUIT)
        pools = pool("a", willing, weight=FIRST), pool("b", unwilling)
        router = self._start(config(*pools), "-session-attempt-timeout", "1s")
        self._call(router.alice, "POST /session", body=capabilities(), case="timeout")
        gate.open()
        for outcome in "deleted", "lost":
            wait_for_metric(router, "gridlane_orphans_total", 1, outcome=outcome)

    def _operations(self):
        redis, collector = self._own(Redis(self._directory)), self._own(Collector())
        collector.kill()
        settings = config(pool("a", self._backend()), sessions=redis.sessions)
        lineage = Lineage(self._start, self._directory / "upgrade", settings, env=collector.env)
        router = lineage.current
        wait_for_store(router)
        router.alice.open_session()
        router.wait_for_log("trace export failed")
        router.reload("{", succeeds=False)
        router.reload(settings)
        redis.kill()
        router.wait_for_log("store unavailable")
        redis.start()
        router.wait_for_log("store lost its data")
        router.wait_for_log("store available")
        self._scrape(router)
        lineage.upgrade().wait()

    def _ggr(self):
        hub, site = self._backend(), Site(self._directory, self._start)
        site.write_quota("alice", chrome(host(hub, vnc=f"ws://{hub.host}:{hub.port}/vnc")))
        (site.quota_dir / "broken.xml").write_text("<browsers")
        router = site.start()
        alice = router.alice
        session = self._call(alice, "POST /wd/hub/session", body=capabilities(NAMED)).session_id
        self._call(alice, "POST /wd/hub/session", body=capabilities({"browserName": "lynx"}), case="no match")
        stored = hub.created[0]
        hub.intercept(faults.reply(200, "log"), on=rf" /logs/{stored}\.log$")
        hub.files |= {f"/video/{stored}.mp4": b"video", f"/download/{stored}/report": b"report"}
        for route in "GET /wd/hub/session/<id>/url", "WS /vnc/<id>", "WS /devtools/<id>/page", "GET /ping":
            self._call(router.guest, route, session)
        for path in "/video/<id>", "/logs/<id>", "/download/<id>/report", "/clipboard/<id>", "/host/<id>", "/quota":
            self._call(router.guest, f"GET {path}", session, case="guest")
            self._call(alice, f"GET {path}", session)
        for path in "/video/<id>", "/logs/<id>", "/wd/hub/session/<id>":
            self._call(alice, f"DELETE {path}", session)
        site.add_user("bob")
        router.wait_for_log("config reloaded", path=str(site.users))
        router.signal(signal.SIGQUIT)
        router.wait_for_log("upgrade failed")

    def _standalone(self):
        machine = self._own(Machine(self._directory / "machine"))
        machine.add_stand_ins("chromedriver")
        router = self._start(None, "standalone", env=machine.env)
        for path in "/quota", "/wd/hub/status", "/admin/pools":
            self._call(router.guest, f"GET {path}")
        session = Session.open(router.guest)
        for process in session.browser, session.driver:
            os.kill(process, signal.SIGKILL)
        router.wait_for_log("driver exited")
        # The other parts show its metrics.
        router.stop()

    def _no_descriptors(self):
        router = self._start(config(pool("a", self._backend())), wrapper=["prlimit", "--nofile=64"])
        with ExitStack() as crowd:
            for _ in range(64):
                crowd.enter_context(router.guest.raw())
            eventually(lambda: router.logs("accept failed"), "the descriptors to run out")
        router.stop()
