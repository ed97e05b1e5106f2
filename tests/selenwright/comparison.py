"""Sends a generated case to each pool of a fleet and through the router, and says what is wrong with the outcome."""

import json
from collections import Counter
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass

from generator import OPTIONS, PLAYWRIGHT, WEBDRIVER, Upgrade
from matching_rules import Catalog, alternatives, same_family, versions_match
from sidecars import config_for_members, member_id, sidecar_arguments
from websockets.exceptions import InvalidStatus

from harness import Router, eventually, pool, public_id
from harness.registration import wait_for_pools
from harness.selenwright import Selenwright

# A pool that has leaked never settles, and a run may meet many.
SETTLE_SECONDS = 10
UNSET = {"name": "", "labels": {}, "enableVNC": False, "enableVideo": False, "timeZone": "UTC"}
UNSET_SCREEN = {WEBDRIVER: "1920x1080x24", PLAYWRIGHT: ""}


class Leak(Exception):
    """The fleet is of no more use."""


@dataclass
class Answer:
    status: int
    text: str = ""
    session: str | None = None

    @property
    def accepted(self):
        return self.status in (101, 200)


@contextmanager
def session_for(case, client):
    """Sends the case, and ends on leaving whatever session it got."""
    if isinstance(case, Upgrade):
        headers = {**client.headers, **case.headers}
        try:
            tunnel = client.websocket(case.target, additional_headers=headers, user_agent_header=None)
        except InvalidStatus as refused:
            yield Answer(refused.response.status_code, bytes(refused.response.body or b"").decode())
            return
        with tunnel:
            # The pool counts the session only after its 101.
            tunnel.send("{}")
            tunnel.recv(client.timeout)
            yield Answer(101, session=tunnel.response.headers.get("X-Selenwright-Session-ID"))
        return
    reply = client.post("/wd/hub/session", str(case))
    if reply.status != 200:
        yield Answer(reply.status, reply.text)
        return
    yield Answer(200, session=reply.session_id)
    assert client.quit(reply.session_id).status == 200


def may_find_playwright(body, images):
    """Whether any name in a create, with any version in it or with none, leads Selenwright to a Playwright image."""

    def values(node, keys):
        if isinstance(node, list):
            return [value for each in node for value in values(each, keys)]
        members = node.items() if isinstance(node, dict) else []
        return [value for key, each in members for value in ([each] if key.lower() in keys else values(each, keys))]

    def finds(name, wanted):
        own = [image for image in images if image.name == name]
        found = [image for image in own if image.version == (wanted or own[0].version)]
        found = found or [image for image in own if image.protocol == WEBDRIVER and image.version.startswith(wanted)]
        found = found or [image for image in own if image.version.split(".")[:2] == wanted.split(".")[:2]]
        return any(image.protocol == PLAYWRIGHT for image in found)

    versions = ["", *map(str, values(body, ("version", "browserversion")))]
    return any(finds(name, version) for name in values(body, ("browsername",)) for version in versions)


def is_good(key, value):
    # By their text, as 1 == True.
    return key not in OPTIONS or repr(value) in map(repr, OPTIONS[key][0])


def has_good_options(wish):
    """Whether Selenwright takes all that it reads itself. It never reads selenwright:options."""
    return all(is_good(key, value) for key, value in (wish.top | wish.theirs).items())


def as_text(labels):
    scalars = {key: value for key, value in labels.items() if not isinstance(value, list | dict)}
    return {key: value if isinstance(value, str) else json.dumps(value) for key, value in scalars.items()}


def options_owed(wish, protocol):
    asked = wish.top | wish.theirs | wish.ours
    owed = UNSET | {"screenResolution": UNSET_SCREEN[protocol]}
    owed |= {key: asked[key] for key in owed.keys() & asked.keys() if is_good(key, asked[key])}
    if isinstance(asked.get("name"), int):
        owed["name"] = str(asked["name"])
    if isinstance(labels := asked.get("labels"), dict):
        owed["labels"] = {key: value for key, value in as_text(labels).items() if (key + value).isascii()}
    return owed


def listing_owed(wish):
    """The name and the labels, where they are of the right type."""
    asked = wish.top | wish.theirs | wish.ours
    name, labels = asked.get("name", ""), asked.get("labels", {})
    owed = {"name": name} if isinstance(name, str) and name.isprintable() else {}
    return owed | ({"labels": as_text(labels)} if isinstance(labels, dict) and "a" not in labels else {})


class RunningFleet:
    def __init__(self, fleet, directory):
        self.fleet, self.catalog, self.counts = fleet, Catalog(fleet), Counter()
        self.backends, self._ids = {}, {}
        with ExitStack() as stack:

            def start(name, *arguments, **options):
                (directory / name).mkdir(parents=True)
                router = Router(directory / name, *arguments, **options)
                stack.callback(self._end, router)
                return router

            for each in fleet.pools:
                backend = stack.enter_context(closing(Selenwright(each.images, auth=fleet.auth)))
                self.backends[each.id] = backend
                self._ids[each.id] = member_id(backend) if each.by_sidecar else each.id
            self.router = start("router", self._config(backend))
            for each in fleet.pools:
                if each.by_sidecar:
                    arguments, options = sidecar_arguments(self.backends[each.id], self.router)
                    start(each.id, *arguments, **options).wait_for_log("registered")
            wait_for_pools(self.router, *self._ids.values())
            self.close = stack.pop_all().close

    def _config(self, backend):
        configured = [each for each in self.fleet.pools if not each.by_sidecar]
        pools = [pool(each.id, self.backends[each.id], browsers=each.share) for each in configured]
        return config_for_members(*pools, browsers=self.fleet.catalog, **backend.config_fields)

    @staticmethod
    def _end(router):
        # Not `close`, which would print the logs of hundreds of routers.
        router.kill()
        assert "panicked at" not in router.log_text, router.log_text

    def faults(self, case):
        """Each as its kind and its details."""
        accepted_by = [each for each in self.fleet.pools if self._accepts_directly(each, case)]
        self._settle("directly")
        earlier = {key: len(backend.started) for key, backend in self.backends.items()}
        with session_for(case, self.router.alice) as answer:
            listed = self._listed()
            starts = [
                (each, start)
                for each in self.fleet.pools
                for start in self.backends[each.id].started[earlier[each.id] :]
            ]
        self._settle("through the router")
        self.counts.update({"cases": 1, "accepted directly": bool(accepted_by)})
        self.counts["accepted through the router" if answer.accepted else "refused"] += 1
        if answer.accepted:
            return self._faults_of_session(case, answer, starts, listed)
        return self._faults_of_refusal(case, answer, starts, accepted_by)

    def _accepts_directly(self, each, case):
        # The real one would keep the slot and the container for good.
        if case.protocol == WEBDRIVER and may_find_playwright(case.body, each.images):
            return False
        with session_for(case, self.backends[each.id].client) as answer:
            return answer.accepted

    def _listed(self):
        return self.router.admin.get("/admin/sessions").json["sessions"]

    def _settle(self, way):
        def left():
            counts = {key: backend.counts() for key, backend in self.backends.items()}
            return {key: each for key, each in counts.items() if any(each.values())} or self._listed()

        try:
            eventually(lambda: not left(), timeout=SETTLE_SECONDS)
        except AssertionError:
            raise Leak(f"something is left of a case sent {way}", left()) from None

    def _owed(self, wish, case):
        return [each for each in self.fleet.pools if self.catalog.owed(wish, case.protocol, each)]

    def _faults_of_refusal(self, case, answer, starts, accepted_by):
        said = f"{answer.status} {answer.text}"
        if starts:
            yield "a refused request started a container", f"{[start.image for _, start in starts]}; {said}"
        # The catalog may have what is in no pool's `browsers`, and that is a 503.
        is_unserved = answer.status == 503 and "no backend pool matches" in answer.text
        if answer.status != 400 and not (is_unserved and any(each.share for each in self.fleet.pools)):
            yield "a refusal is not a 400", said
        wishes = alternatives(case)
        able = [each for wish in wishes for each in self._owed(wish, case)]
        is_accepted = any(each in accepted_by for each in able)
        bad = self._first_with_bad_option(wishes, case)
        if is_accepted and bad in (None, 0):
            yield "refused what a pool accepts directly", said
        elif is_accepted:
            yield "refused for a bad option in a later entry", said
        elif able and all(self.catalog.is_alias_of_several(wish) for wish in wishes if self._owed(wish, case)):
            yield "refused an alias of two listed browsers", said
        elif able and bad is None:
            yield "refused what the manual promises", said

    def _first_with_bad_option(self, wishes, case):
        """The place of an alternative that the router may choose, and whose own options Selenwright refuses."""
        for place, wish in enumerate(wishes):
            may_be_chosen = any(self.catalog.tolerated(wish, case.protocol, each) for each in self.fleet.pools)
            if may_be_chosen and not has_good_options(wish):
                return place
            if self._owed(wish, case):
                break
        return None

    def _faults_of_session(self, case, answer, starts, listed):
        if len(starts) != 1 or [session["id"] for session in listed] != [answer.session]:
            return [("not one container and one listed session", f"{starts}; {listed}")]
        [(where, start)], [session] = starts, listed
        image, faults = start.image, []
        said = f"{image} started on {where.id}"
        if not answer.session.startswith(public_id(self._ids[where.id], "")):
            faults.append(("the ID names another pool", said))
        if not self._is_listed_as(session, image):
            faults.append(("listed as another image", f"{said}; {session}"))
        readings = []
        for wish in alternatives(case):
            if image in self.catalog.tolerated(wish, case.protocol, where):
                readings.append([*self._faults_as(wish, case, where, start, session)])
            if self._owed(wish, case):
                break
        return faults + min(readings, key=len, default=[("another image started than was matched", said)])

    @staticmethod
    def _is_listed_as(session, image):
        if image.protocol == WEBDRIVER:
            same_version = session["version"] == image.version
        else:
            same_version = session["version"] == "stable" or versions_match(
                image.version, session["version"], PLAYWRIGHT
            )
        return same_version and same_family(session["browser"], image.name) and session["protocol"] == image.protocol

    def _faults_as(self, wish, case, where, start, session):
        """What is wrong, if the router chose this alternative."""
        owed, wanted = self.catalog.owed(wish, case.protocol, where), self.catalog.wanted_version(wish)
        namesakes = [image for image in where.images if image.name == start.image.name]
        if wanted is None:
            best = [image for image in namesakes[:1] if image in owed and case.protocol == WEBDRIVER]
        else:
            best = [image for image in namesakes if image in owed and image.version == wanted]
            best = best or ([] if self.catalog.asks_for(wish, start.image) else owed)
        if best and start.image not in best:
            yield "a worse image started than the pool has", f"{start.image} on {where.id}, and not {best}"
        if start.options != (options := options_owed(wish, case.protocol)):
            wrong = {key: (start.options[key], value) for key, value in options.items() if start.options[key] != value}
            yield "other options took effect than were matched", f"(got, owed) {wrong}"
        shown = {"name": session["name"] or "", "labels": session["labels"] or {}}
        if not listing_owed(wish).items() <= shown.items():
            yield "listed with another name or other labels", f"{shown}, and not {listing_owed(wish)}"
