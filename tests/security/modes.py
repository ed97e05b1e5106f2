"""Each mode that serves tests, with one pool whose traffic a test can count."""

from collections.abc import Callable
from dataclasses import dataclass

from harness import Backend, Router, config, pool
from harness.ggr import chrome, host
from harness.registration import SECRET, offer, open_config, register

# An open hub has no router.json, as in the README, so its callers are all guests.
MODES = ["router", "ggr", "hub", "open hub", "standalone"]
GUESTS = {"quota": {"max_sessions": 100}}


@dataclass(frozen=True)
class Deployment:
    """A standalone has drivers in the place of a `backend`. `traffic` counts the requests that callers got through."""

    mode: str
    router: Router
    backend: Backend | None
    pool_id: str
    traffic: Callable[[], float]

    @property
    def has_users(self):
        return self.mode not in ("open hub", "standalone")

    @property
    def owner(self):
        return self.router.alice if self.has_users else self.router.guest


def callers_requests(backend):
    """Leaves out the reads that a router makes in its own time."""
    return [request for request in backend.requests() if not request.matches(r"^GET (/wd/hub)?/(status|ping)$")]


class Deployments:
    def __init__(self, fixture):
        self._fixture = fixture

    def start(self, mode, *flags, **fields):
        if mode == "standalone":
            return self._standalone(flags)
        backend = self._fixture("start_backend")()
        start = {"router": self._router, "ggr": self._ggr, "hub": self._hub, "open hub": self._open_hub}[mode]
        router = start(backend, flags, fields)
        pool_id = f"{backend.host}:{backend.port}" if mode == "ggr" else "a"
        return Deployment(mode, router, backend, pool_id, lambda: len(callers_requests(backend)))

    def _router(self, backend, flags, fields):
        return self._fixture("start_router")(open_config(pool("a", backend), **fields), *flags)

    def _ggr(self, backend, flags, fields):
        site = self._fixture("site")
        site.add_user("bob")
        for name in "alice", "bob", "guest":
            site.write_quota(name, chrome(host(backend, vnc=f"ws://{backend.host}:{backend.port}/vnc")))
        return site.start(*flags, config=config(users=None, catalog=None, backend_pools=None, **fields))

    def _hub(self, backend, flags, fields):
        return self._hub_with(config(catalog=None, backend_pools=None, **fields), backend, flags)

    def _open_hub(self, backend, flags, fields):
        assert not fields
        return self._hub_with(None, backend, flags)

    def _hub_with(self, settings, backend, flags):
        hub = self._fixture("start_hub")(settings, *flags, secret=SECRET)
        register(hub, "a", backend, browsers=[offer("chrome")], max_sessions=100)
        return hub

    def _standalone(self, flags):
        machine = self._fixture("machine")
        router = self._fixture("start_router")(None, "standalone", *flags, env=machine.env)

        def traffic():
            return len(machine.browsers) + router.metric("gridlane_proxy_requests_total")

        return Deployment("standalone", router, None, "chromedriver", traffic)
