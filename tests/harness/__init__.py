"""Runs the real binary against stand-in backends. The fixtures are in `conftest.py`.

    def test_failover(start_backend, start_router):
        broken, good = start_backend(), start_backend("selenoid", capacity=2)
        broken.intercept(faults.reply(503), on=CREATE, times=1)
        router = start_router(config(pool("a", broken), pool("b", good), queue={}), "-proxy-timeout", "5s")
        session = router.alice.open_session()                 # or .create(caps), for the whole reply
        assert router.alice.command(session).status == 200
        assert good.requests(CREATE)[0].headers["X-Selenoid-No-Wait"]
        assert router.metric("gridlane_failovers_total", backend="a") == 1
        router.wait_for_log("session created", backend="b")

router   `Router`: the process, its log, metrics and reloads; `.alice`, `.bob`, `.admin` and `.guest` are clients.
client   `Client` (HTTP, WebDriver and WebSocket calls), `Connection` (keep-alive), `RawConnection` (bytes).
configs  `config`, `pool`, `user`, `browser`, the secrets they refer to, and session ID arithmetic.
backend  `Backend`: a stand-in for each pool kind, which records requests and sessions.
lookup   How a driver and a Grid read a create, and what they refuse. `selenoid_lookup` has the other two kinds.
selenwright  `Selenwright`: the real one on a mock Docker engine if SELENWRIGHT_BIN is set, or else its stand-in.
server   `Server`, under `Backend`: records, intercepts, `kill()` and `restart()`. Alone, it is any HTTP peer.
faults   What `intercept` takes: `Gate`, `reply`, `error`, `reset`, `stall`, `truncate`, `garbage`, or any function.
machine  `Machine`: the drivers, real or stand-ins, that `standalone` and `node` find, and what they leave behind.
certs    `Authority`: a private CA.
proxy    An HTTP proxy in front of a pool.
playwrights  The two real Playwrights, and the headers of their clients.
releases The binary of an earlier release.
wait     `eventually`, `consistently`, `background`, `concurrently`, `free_port`.
"""

from . import faults
from .backend import COMMAND, CONFIG, CREATE, KINDS, PLAYWRIGHT, QUIT, STATUS, Backend
from .certs import Authority
from .client import Client, Connection, RawConnection, Reply, basic, capabilities, close_code
from .configs import (
    ADMIN_TOKEN,
    ROUTER_SECRET,
    UPSTREAM_IDENTITY,
    browser,
    config,
    password,
    pool,
    public_id,
    route_token,
    upstream_id,
    user,
)
from .router import BINARY, ROOT, Router, run_gridlane
from .server import Exchange, Request, Server
from .wait import DEADLINE, background, concurrently, consistently, eventually, free_port

__all__ = [
    "ADMIN_TOKEN",
    "BINARY",
    "COMMAND",
    "CONFIG",
    "CREATE",
    "DEADLINE",
    "KINDS",
    "PLAYWRIGHT",
    "QUIT",
    "ROOT",
    "ROUTER_SECRET",
    "STATUS",
    "UPSTREAM_IDENTITY",
    "Authority",
    "Backend",
    "Client",
    "Connection",
    "Exchange",
    "RawConnection",
    "Reply",
    "Request",
    "Router",
    "Server",
    "background",
    "basic",
    "browser",
    "capabilities",
    "close_code",
    "concurrently",
    "config",
    "consistently",
    "eventually",
    "faults",
    "free_port",
    "password",
    "pool",
    "public_id",
    "route_token",
    "run_gridlane",
    "upstream_id",
    "user",
]
