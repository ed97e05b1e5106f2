"""Starts the router in each mode, with one user who sends the inputs and another who has a session."""

import tempfile
import uuid
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol, TypeVar

from harness import CREATE, Backend, Client, Exchange, Router, config, eventually, pool, user
from harness.configs import Json
from harness.event_bus import CHROME, NODE_CREATE, NOT_CREATED, Node, exception
from harness.ggr import Site, chrome, host
from harness.hub import Hub, bus_of
from harness.machine import Machine
from harness.registration import REGISTRATION, SECRET, SECRET_HEADER, SECRET_REF

from .callers import elsewhere
from .cap import Cap

# Longer than a whole flood takes, as its last request may wait for all the others.
PATIENCE = 240.0
USUAL_CREATE = 1024


class Closable(Protocol):
    def close(self) -> None: ...


Part = TypeVar("Part", bound=Closable)


@dataclass
class Rig:
    router: Router
    sender: Client
    bystander: Client
    session: str = field(init=False)

    def __post_init__(self) -> None:
        self.sender = replace(self.sender, timeout=PATIENCE)
        self.session = self.bystander.open_session()

    def check_bystander(self) -> None:
        reply = self.bystander.command(self.session)
        assert reply.status == 200, reply


def _if_large(hook: Callable[[Exchange], None]) -> Callable[[Exchange], None]:
    """A stand-in would take longer to parse a large create than the router does."""
    return lambda exchange: hook(exchange) if len(exchange.request.body) > USUAL_CREATE else None


def _grant(exchange: Exchange) -> None:
    exchange.reply(200, {"value": {"sessionId": uuid.uuid4().hex, "capabilities": CHROME}})


class Lab:
    """With a `cap`, the process under test runs inside it."""

    def __init__(self, stack: ExitStack, directory: Path, cap: Cap | None = None) -> None:
        self._stack, self._directory, self._cap = stack, directory, cap

    def keep(self, part: Part) -> Part:
        return self._stack.enter_context(closing(part))

    def _folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self._directory))

    def _start(self, kind: type[Router], config: Json | None, *flags: str, **options: Any) -> Router:
        options.setdefault("wrapper", self._cap.wrapper if self._cap else ())
        router = self.keep(kind(self._folder(), config, *flags, **options))
        router.address()
        return router

    def _selenoid(self) -> Backend:
        backend = self.keep(Backend("selenoid"))
        backend.intercept(_if_large(_grant), on=CREATE)
        return backend

    def router(self, *pools: Json, flags: tuple[str, ...] = (), **fields: Any) -> Rig:
        """Chrome runs on a pool of the lab's own. Further pools may register."""
        own = pool("own", self._selenoid(), browsers=[{"name": "chrome"}])
        users = [user("alice", 10_000), user("bob")]
        router = self._start(Router, config(own, *pools, users=users, registration=REGISTRATION, **fields), *flags)
        return Rig(router, router.alice, router.bob)

    def ggr(self) -> Rig:
        site = Site(self._folder(), lambda *arguments: self._start(Router, *arguments))
        site.add_user("bob")
        browser = chrome(host(self._selenoid()))
        site.write_quota("bob", browser)
        router = site.serve(browser)
        return Rig(router, router.alice, router.bob)

    def hub(self, *flags: str, slots: int = 2, **options: Any) -> tuple[Rig, Node]:
        """Its one node runs Chrome, and turns a large create down."""
        settings = config(catalog=None, backend_pools=None, users=[user("alice", 10_000), user("bob")])
        hub = self._start(Hub, settings, *flags, secret=SECRET, **options)
        node = self.keep(Node(bus_of(hub), *[CHROME] * slots, secret=SECRET)).join()
        node.intercept(_if_large(exception(NOT_CREATED, "the browser did not start")), on=NODE_CREATE)
        return Rig(hub, hub.alice, hub.bob), node

    def _machine(self) -> Machine:
        machine = self.keep(Machine(self._folder()))
        machine.add_stand_ins("chromedriver")
        if self._cap:
            _, _, script = (machine.bin / "chromedriver").read_text().partition("\n")
            machine.script("chromedriver", f"{self._cap.leaving}\n{script}")
        return machine

    def standalone(self, **options: Any) -> Rig:
        """It has only guests, so the two users differ in their address."""
        # An unoptimised build on a busy machine takes long over the largest create.
        flags = "standalone", "-session-attempt-timeout", "3m"
        router = self._start(Router, None, *flags, env=self._machine().env, **options)
        return Rig(router, elsewhere(router.guest), router.guest)

    def node(self, **options: Any) -> Rig:
        """Both users call the node itself, as its routers do."""
        router = self._start(Router, config(catalog=None, backend_pools=None, registration=REGISTRATION), wrapper=())
        flags = ["node", "-join", router.url, "-secret", SECRET_REF]
        node = self._start(Router, None, *flags, env=self._machine().env, metrics_listen=None, **options)
        eventually(lambda: node.logs("registered"), "the node to register")
        caller = node.guest.with_headers({SECRET_HEADER: SECRET})
        return Rig(node, elsewhere(caller), caller)
