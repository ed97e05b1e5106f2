"""A plan's nodes and clients at one hub. It takes a step, and waits until the hub has done all that follows."""

import json
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import partial
from random import Random
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from harness import Client, RawConnection, Reply, Server
from harness.configs import Json
from harness.event_bus import (
    NODE_CREATE,
    PROBE,
    RETRY,
    SECRET,
    SECRET_HEADER,
    Bus,
    DriverError,
    Node,
    Peer,
    exception,
    slot_matches,
)
from harness.hub import NODE, QUEUE, graphql, sessions
from harness.placement import answered
from harness.wait import POLL_INTERVAL

from . import views
from .plan import KIND, WISH, WRONG_BINARY, NodePlan, Plan

# Selenium's hub wants the charset.
JSON_TYPE = {"Content-Type": "application/json; charset=utf-8"}
RECORDER_HOST = "127.0.0.4"
A_DAY = 86_400


class Step(NamedTuple):
    """`action` names a method of `Stage`, which takes the rest."""

    action: str
    names: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.action}({', '.join(self.names)})"


@dataclass
class Start:
    """A browser that a slow node is starting."""

    wish: str
    fails: bool = False
    ended: threading.Event = field(default_factory=threading.Event)


@dataclass
class Member:
    """One life of a node."""

    plan: NodePlan
    node: Node
    is_removed: bool = False
    starts: list[Start] = field(default_factory=list)

    @property
    def is_gone(self) -> bool:
        return self.node.availability == "DRAINING" and not self.node.load

    @property
    def is_listed(self) -> bool:
        return not (self.is_removed or self.is_gone)

    @property
    def is_up(self) -> bool:
        return self.is_listed and self.node.availability == "UP"


@dataclass
class Session:
    id: str
    own_id: str
    member: Member

    @property
    def is_live(self) -> bool:
        return self.own_id in self.member.node.sessions


class Stage:
    """`patience` is how long a hub may take over a step, in seconds."""

    def __init__(self, plan: Plan, url: str, bus: Bus, patience: float) -> None:
        self.plan, self._bus, self._patience = plan, bus, patience
        self.members: dict[str, Member] = {}
        self.sessions: dict[str, Session] = {}
        self._client = Client(url, JSON_TYPE, timeout=patience, prefix="")
        self._operator = self._client.with_headers({SECRET_HEADER: SECRET})
        self._names = views.Names({urlsplit(url).netloc: "HUB"})
        self._lives = Counter[str]()
        self._unanswered: dict[RawConnection, str] = {}
        self._answers: list[tuple[str, Reply]] = []
        self._asked: list[tuple[str, Json]] = []
        self._is_closing = False
        self._cleanup = ExitStack()
        self._proxy = self._cleanup.enter_context(closing(Server()))
        self._recorder = self._cleanup.enter_context(closing(Peer(bus, RECORDER_HOST, only_listens=True)))

    def waiting(self) -> list[str]:
        """The wishes of the creates that no node is working on."""
        starting = Counter(start.wish for member in self.members.values() for start in member.starts)
        return sorted((Counter(self._unanswered.values()) - starting).elements())

    def with_room(self, wish: str) -> list[str]:
        choices = self.plan.wishes[wish].choices
        up = {name: member.node for name, member in self.members.items() if member.is_up}
        return [name for name, node in up.items() if any(map(node.free_slot, choices))]

    def take(self, step: Step) -> Json:
        """Returns all that was seen of the step and after it."""
        reply = getattr(self, step.action)(*step.names)
        shown = self._settle()
        seen = {"answers": self._take_answers(), "asked": views.asked(self._asked), "reply": reply} | shown
        self._asked.clear()
        return dict(self._names.put_in(seen))

    def events(self) -> Json:
        """All that a listener with no node has heard."""
        for member in self.members.values():
            member.node.flush(self._recorder)
        heard = [event for event in self._recorder.heard if PROBE not in str(event.data)]
        return {"events": views.events(self._names.put_in([[event.name, event.data] for event in heard]))}

    def close(self) -> None:
        """Leaves the hub empty, for the next scenario."""
        with self._cleanup:
            self._is_closing = True
            self._operator.delete(QUEUE)
            for start in [start for member in self.members.values() for start in member.starts]:
                start.fails = True
                start.ended.set()
            # Selenium's hub loses a thread for each start whose node is removed before it has answered.
            self._wait(lambda: "reserved" not in sessions(self._client))
            for member in self.members.values():
                self._operator.delete(f"{NODE}/{member.node.id}")

    # The steps. Each returns what its own requests were answered.

    def join(self, name: str) -> None:
        """A node starts. If it ran before, it has the same address and a new ID."""
        plan, port = self.plan.nodes[name], 0
        if former := self.members.get(name):
            former.node.flush(self._recorder)
            port = former.node.port
            former.node.close()
            for slot in former.node.slots:
                slot.session = None
        self._lives[name] += 1
        node = Node(
            self._bus,
            *plan.slots,
            max_sessions=plan.max_sessions,
            heartbeat=A_DAY,
            session_timeout=plan.session_timeout,
            is_old=plan.is_old,
            grid_url=plan.grid_url and plan.grid_url.format(hub=urlsplit(self._client.url).netloc),
            drain_after=plan.drain_after,
            shuffle=Random(f"{self.plan.seed} {name}"),
            behind=(self._proxy, f"/nodes/{name.lower()}") if plan.is_behind_proxy else None,
            node_id=self.plan.node_id(name, self._lives[name]),
            port=port,
        )
        self._cleanup.callback(node.close)
        member = self.members[name] = Member(plan, node)
        node.driver = partial(self._start_browser, name, member)
        self._names.add(node.id, f"node {name}{self._lives[name]}")
        self._names.add(urlsplit(node.url).netloc, "PROXY" if plan.is_behind_proxy else f"NODE-{name}")
        if self._lives.total() == 1:
            node.flush(self._recorder)
        node.join_once()

    def heartbeat(self, name: str) -> None:
        member = self.members[name]
        member.is_removed = False
        member.node.fire("node-heartbeat", member.node.status())
        member.node.flush(self._recorder)

    def drain(self, name: str) -> Json:
        return views.reply(self._operator.post(f"{NODE}/{self.members[name].node.id}/drain"))

    def drain_itself(self, name: str) -> None:
        self.members[name].node.drain()

    def remove(self, name: str) -> Json:
        self.members[name].is_removed = True
        return views.reply(self._operator.delete(f"{NODE}/{self.members[name].node.id}"))

    def create(self, wish: str, prefix: str = "") -> None:
        connection = self._cleanup.enter_context(self._client.raw())
        connection.send_request("POST", f"{prefix}/session", self.plan.wishes[wish].body)
        self._unanswered[connection] = wish

    def create_at_a_node_that_is_full_once(self, wish: str, name: str) -> None:
        self.members[name].node.intercept(exception(RETRY), on=NODE_CREATE, times=1)
        self.create(wish)

    def finish_start(self, name: str, wish: str, outcome: str) -> None:
        starts = self.members[name].starts
        start = next(start for start in starts if start.wish == wish)
        start.fails = outcome == "failure"
        starts.remove(start)
        start.ended.set()

    def clear_queue(self) -> Json:
        # The count in the reply leaves out a request that Selenium's hub is just trying.
        return {"status": self._operator.delete(QUEUE).status}

    def command(self, name: str, by: str) -> Json:
        return views.reply(self._client.command(self._id(name, by), "/title"))

    def report_failure(self, name: str, by: str) -> Json:
        body = json.dumps({"eventType": "test:failed", "payload": {"test": "pays"}})
        return views.reply(self._client.command(self._id(name, by), "/se/event", body))

    def look_up(self, name: str, by: str, prefix: str) -> Json:
        session = self._id(name, by)
        found = graphql(self._client, f'{{ session(id: "{session}") {{ id nodeId nodeUri uri }} }}').json
        return {
            "session": views.session(self._client.get(f"{prefix}/se/grid/session/{session}")),
            "uri": views.reply(self._client.get(f"{prefix}/se/grid/session/{session}/uri")),
            "graphql": "errors" if "errors" in found else found["data"],
        }

    def quit(self, name: str, by: str) -> Json:
        reply = views.reply(self._client.quit(self._id(name, by)))
        self._wait_until_forgotten(self.sessions[name])
        return reply

    def time_out(self, name: str) -> None:
        session = self.sessions[name]
        session.member.node.end_session(session.own_id, "TIMEOUT")
        self._wait_until_forgotten(session)

    def _id(self, name: str, by: str) -> str:
        return self.sessions[name].own_id if by == "own ID" else self.sessions[name].id

    def _wait(self, condition: Callable[[], object]) -> bool:
        """A hub that never gets there is no error of the run: it shows in what is seen."""
        deadline = time.monotonic() + self._patience
        while not (holds := bool(condition())) and time.monotonic() < deadline:
            time.sleep(POLL_INTERVAL)
        return holds

    def _wait_until_forgotten(self, session: Session) -> None:
        if not session.is_live:
            session.member.node.flush(self._recorder)
            self._wait(lambda: self._client.get(f"/se/grid/session/{session.id}/uri").status == 404)

    def _start_browser(self, name: str, member: Member, wanted: Json) -> None:
        self._asked.append((name, wanted))
        start = Start(wanted[WISH], fails=WRONG_BINARY in str(wanted) or self._is_closing)
        if member.plan.is_slow and not start.fails:
            member.starts.append(start)
            start.ended.wait()
        if start.fails:
            raise DriverError(views.DRIVER_ERROR)

    def _is_due(self, wish: str) -> bool:
        """Whether the hub can do something about a create that waits."""
        offered = [slot for member in self.members.values() if member.is_up for slot in member.plan.slots]
        is_offered = any(slot_matches(slot, choice) for slot in offered for choice in self.plan.wishes[wish].choices)
        return bool(self.with_room(wish)) or (self.plan.settings.rejects_unsupported and not is_offered)

    def _expected(self) -> views.Outline | None:
        """What a hub that is up to date shows. None while something is yet to happen."""
        for connection in answered(*self._unanswered):
            self._answers.append((self._unanswered.pop(connection), connection.reply()))
        waiting, members = self.waiting(), self.members.values()
        if any(map(self._is_due, waiting)) or any(each.is_gone != each.node.exited.is_set() for each in members):
            return None
        listed = [member.node for member in members if member.is_listed]
        return views.Outline({node.id: (node.availability, node.load) for node in listed}, len(waiting))

    def _settle(self) -> Json:
        shown: list[views.Shown] = []

        def is_settled() -> bool:
            if not (expected := self._expected()):
                return False
            shown.append(views.Shown(self._client))
            return shown[-1].has(expected) and self._expected() == expected

        if self._wait(is_settled):
            return shown[-1].describe(self.plan) | {"settled": True}
        return views.Shown(self._client).describe(self.plan) | {"settled": False}

    def _take_answers(self) -> Json:
        """Creates of one wish cannot be told apart, so sessions are named by where they are."""
        places = {
            slot.session["sessionId"]: (name, slot.stereotype[KIND])
            for name, member in self.members.items()
            for slot in member.node.slots
            if slot.session
        }

        def own_id(reply: Reply) -> str:
            return next((each for each in places if reply.status == 200 and reply.session_id.endswith(each)), "")

        answers: dict[str, Any] = {}
        self._answers.sort(key=lambda answer: (answer[0], places.get(own_id(answer[1]), ())))
        for number, (wish, reply) in enumerate(self._answers, 1):
            answer = answers[f"{number}, to {wish}"] = views.answer(reply)
            if own := own_id(reply):
                name = f"session-{len(self.sessions) + 1}"
                self.sessions[name] = Session(reply.session_id, own, self.members[places[own][0]])
                self._names.add(reply.session_id, name)
                self._names.add(own, name)
                answer["place"] = "node {}, {}".format(*places[own])
        self._answers.clear()
        return answers
