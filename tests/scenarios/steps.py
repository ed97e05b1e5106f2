"""Draws the next step from those that are possible.

A step is not possible if its outcome on Selenium's hub is a race between threads, or if the hubs would part ways on
purpose, as all that follows would then differ. The second kind may end a scenario.
"""

from collections.abc import Iterator
from random import Random

from harness.configs import Json
from harness.event_bus import slot_matches

from .stage import Member, Stage, Step

STEPS = 30
MOST_WAITING = 4
WEIGHTS = {
    "create": 14,
    "join": 5,
    "quit": 5,
    "finish_start": 5,
    "heartbeat": 3,
    "command": 2,
    "look_up": 1.5,
    "time_out": 1.5,
    "report_failure": 1,
    "create_at_a_node_that_is_full_once": 1,
    "drain": 0.7,
    "drain_itself": 0.5,
    "remove": 0.5,
    "clear_queue": 0.5,
}
RESTART_SHARE = 0.2
PREFIXES = "", "/wd/hub"


def _takers(stage: Stage, slots: list[Json]) -> int:
    """How many different requests in the queue fit these slots. Selenium's hub tries them all at once."""
    choices = [choice for wish in set(stage.waiting()) for choice in stage.plan.wishes[wish].choices]
    return sum(any(slot_matches(slot, choice) for slot in slots) for choice in choices)


def _free_slots(member: Member) -> list[Json]:
    return [slot.stereotype for slot in member.node.slots if slot.is_free]


def _of_nodes(stage: Stage, random: Random) -> Iterator[Step]:
    for name, plan in stage.plan.nodes.items():
        member, takers = stage.members.get(name), _takers(stage, plan.slots)
        if not member or member.is_gone:
            if takers < 2:
                yield Step("join", (name,))
        elif member.is_removed:
            if _takers(stage, _free_slots(member)) < 2:
                yield Step("heartbeat", (name,))
        else:
            yield Step("heartbeat", (name,))
            # After a restart, Selenium's hub forgets the sessions at that address, and may take a new one along.
            if not member.starts and not takers and random.random() < RESTART_SHARE:
                yield Step("join", (name,))
            if not member.starts and member.is_up:
                yield from (Step(action, (name,)) for action in ("drain", "drain_itself", "remove"))


def _of_creates(stage: Stage) -> Iterator[Step]:
    waiting = stage.waiting()
    for name, wish in stage.plan.wishes.items():
        nodes = stage.with_room(name)
        up = [member.node for member in stage.members.values() if member.is_up]
        open_choices = sum(any(node.free_slot(choice) for node in up) for choice in wish.choices)
        parts_ways = open_choices > 1 or (wish.cannot_start and len(nodes) > 1)
        if (nodes or len(waiting) < MOST_WAITING) and not parts_ways:
            # More of those that start at once, so that the nodes fill.
            yield from [Step("create", (name, prefix)) for prefix in PREFIXES] * (3 if nodes else 1)
        if len(nodes) == len(wish.choices) == 1:
            yield Step("create_at_a_node_that_is_full_once", (name, *nodes))
    for name, member in stage.members.items():
        for starting in sorted({start.wish for start in member.starts}):
            yield from [Step("finish_start", (name, starting, "success"))] * 3
            is_only_hope = set(stage.with_room(starting)) <= {name} and len(stage.plan.wishes[starting].choices) == 1
            if is_only_hope and _takers(stage, member.plan.slots) < 2:
                yield Step("finish_start", (name, starting, "failure"))
    # Selenium's hub would also fail the creates that are starting.
    if waiting and not any(member.starts for member in stage.members.values()):
        yield Step("clear_queue", ())


def _of_sessions(stage: Stage) -> Iterator[Step]:
    for name, session in stage.sessions.items():
        member = session.member
        held = [slot for slot in member.node.slots if slot.session and slot.session["sessionId"] == session.own_id]
        may_end = held and _takers(stage, [*_free_slots(member), held[0].stereotype]) < 2
        if may_end:
            yield Step("time_out", (name,))
        for by in "ID", "ID", "own ID":
            yield from (Step(action, (name, by)) for action in ("command", "report_failure"))
            yield from (Step("look_up", (name, by, prefix)) for prefix in PREFIXES)
            if may_end:
                yield Step("quit", (name, by))


def draw(stage: Stage) -> Iterator[Step]:
    """The caller takes each step before it asks for the next."""
    random = Random(f"{stage.plan.seed} steps")
    # Most grids have nodes before their first create. The rest scale from zero.
    if random.random() < 0.75:
        yield from (Step("join", (name,)) for name in list(stage.plan.nodes)[: random.randint(2, 5)])
    for _ in range(STEPS):
        possible = [*_of_nodes(stage, random), *_of_creates(stage), *_of_sessions(stage)]
        actions = sorted({step.action for step in possible})
        [action] = random.choices(actions, [WEIGHTS[action] for action in actions])
        yield random.choice([step for step in possible if step.action == action])
    for name, wish in stage.plan.wishes.items():
        if wish.cannot_start and len(stage.with_room(name)) > 1:
            yield Step("create", (name, ""))
            return
