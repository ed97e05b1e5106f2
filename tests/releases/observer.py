"""Runs the parts of a scenario on one binary, and notes the routes, metrics and log records that it shows."""

import re
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

from harness import Backend, Router
from harness.hub import Hub
from harness.releases import json_type, members, shape
from harness.router import parse_log_line

NAMED = {"se:name": "checkout", "selenoid:options": {"labels": {"build": "17"}}, "webSocketUrl": True}
FRAMING_HEADERS = {"connection", "content-length", "date", "keep-alive", "transfer-encoding"}
# The parts mostly wait for timers.
PARTS_AT_ONCE = 3
# Fields whose values are names that a script may compare with.
NAMING_FIELDS = re.compile(r"\.(end|kind|source|via|outcome|availability)$")


class Surface:
    """`routes`, `metrics` and `logs` are sets of facts, each a tuple that starts with what it is about."""

    def __init__(self, parts, binary, log_format):
        self.routes, self.metrics, self.logs = set(), set(), set()
        with ThreadPoolExecutor(PARTS_AT_ONCE) as threads:
            for run in threads.map(lambda part: Run(part, binary, log_format), parts):
                self.routes |= run.routes
                self.metrics |= run.metrics
                self.logs |= run.logs


class Run:
    """What a part is given. It ends whatever the part started."""

    def __init__(self, part, binary, log_format):
        self.routes, self.metrics, self.logs = set(), set(), set()
        self._name, self._binary, self._log_format = part.__name__, binary, log_format
        self._routers = []
        with ExitStack() as self._stack:
            self.directory = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="gridlane-")))
            part(self)
            for router in self._routers:
                if router.running:
                    self.scrape(router)
                    router.stop()
                self._read_log(router)

    def own(self, part):
        return self._stack.enter_context(closing(part))

    def backend(self):
        return self.own(Backend())

    def start(self, settings, *flags, wait=True, process=Router, **options):
        directory = Path(tempfile.mkdtemp(dir=self.directory))
        flags = *flags, "-threads", "1"
        router = process(directory, settings, *flags, binary=self._binary, log_format=self._log_format, **options)
        self._routers.append(self.own(router))
        if wait:
            router.address()
        return router

    def start_hub(self, settings, *flags, **options):
        return self.start(settings, *flags, process=Hub, **options)

    def call(self, client, route, session="", body=None, case=""):
        """`route` is a method, or WS for an upgrade, and a path in which `<id>` stands for `session`."""
        method, path = route.replace("<id>", session).split()
        reply = client.try_websocket(path) if method == "WS" else client.request(method, path, body)
        media_type = reply.headers.get("Content-Type", "").partition(";")[0]
        facts = {f"status {reply.status}", f"type {media_type}"}
        facts |= {f"header {name.lower()}" for name in reply.headers if name.lower() not in FRAMING_HEADERS}
        if media_type == "application/json":
            facts |= shape(reply.json)
            facts |= {f"{at} is {name}" for at, name in members(reply.json) if name and NAMING_FIELDS.search(at)}
            if ".value.error" in facts:
                facts.add(f"error {reply.value['error']}")
        elif media_type == "text/csv":
            facts |= {f"column {at} is {name}" for at, name in enumerate(reply.text.splitlines()[0].split(","))}
        self.routes |= {(route, f"{self._name} {case}".strip(), fact) for fact in facts}
        return reply

    def scrape(self, router):
        # With one thread, this is answered only once the request before it has been counted.
        router.guest.get("/ping")
        metrics = router.metrics()
        for name, kind in re.findall(r"^# TYPE (\w+) (\w+)", metrics.text, re.MULTILINE):
            self.metrics.add((name, "type", kind))
            for suffix in "", "_bucket", "_sum", "_count":
                for sample in metrics.samples(name + suffix):
                    self.metrics.add((name, "series", sample.name))
                    # The ID of a Ggr host or a node has its port, which differs from run to run.
                    self.metrics |= {(name, label, re.sub(r":\d+$", "", text)) for label, text in sample.labels.items()}

    def _read_log(self, router):
        for record in map(parse_log_line, router.lines):
            if "msg" not in record:
                continue
            self.logs.add((record["msg"], "level", record["level"]))
            for field, value in record.items():
                is_number = self._log_format == "text" and re.fullmatch(r"\d+(\.\d+)?", value) and field != "version"
                self.logs.add((record["msg"], field, "number" if is_number else json_type(value)))
