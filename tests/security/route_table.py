"""What every route answers to each caller in each mode."""

from dataclasses import dataclass, field

from harness import capabilities
from harness.hub import KEDA_QUERY

KIB, MIB = 1 << 10, 1 << 20

# Each cell has a word for each of these. An operator holds only the registration secret.
CALLERS = ["stranger", "operator", "other user", "owner", "admin"]
# `ok` is the row's status. `key` is `ok` too, or 403 with `sessions.owner_only`.
ANYONE = "ok  ok  ok  ok  ok"
USERS = "401 401 ok  ok  ok"
ADMIN = "401 401 403 403 ok"
NOBODY = "403 403 403 403 403"
USER_WITH_ID = "401 401 key ok  ok"
ANYONE_WITH_ID = "key key key ok  ok"
OWNER = "401 401 404 ok  404"
NOT_THE_OWNER = "404 404 404 404 404"
SECRET = "401 ok  401 401 401"
SECRET_OR_ADMIN = "401 ok  401 401 ok"

# A standalone on loopback takes everyone for its admin, though its sessions are the guests'.
COLUMNS = ["router", "ggr", "hub", "open hub", "standalone"]
ACCESS = {
    "public": [ANYONE, ANYONE, ANYONE, ANYONE, ANYONE],
    "user": [USERS, USERS, USERS, ANYONE, ANYONE],
    "named": [USERS, USERS, USERS, NOBODY, ANYONE],
    "command": [USER_WITH_ID, ANYONE_WITH_ID, USER_WITH_ID, ANYONE, ANYONE],
    "ending": [USER_WITH_ID, USER_WITH_ID, USER_WITH_ID, ANYONE, ANYONE],
    "screen": [USER_WITH_ID, ANYONE_WITH_ID, USER_WITH_ID, NOBODY, ANYONE],
    "files": [USER_WITH_ID, USER_WITH_ID, USER_WITH_ID, NOBODY, ANYONE],
    "own": [OWNER, OWNER, OWNER, NOBODY, NOT_THE_OWNER],
    "grid": [ADMIN, ADMIN, USERS, ANYONE, ANYONE],
    "grid with ID": [ADMIN, ADMIN, USER_WITH_ID, ANYONE, ANYONE],
    "overview": [ADMIN, ADMIN, ADMIN, ANYONE, ANYONE],
    "admin": [ADMIN, ADMIN, ADMIN, NOBODY, ANYONE],
    "registration": [SECRET, ANYONE, SECRET, SECRET, ANYONE],
    "fleet": [SECRET_OR_ADMIN, ANYONE, SECRET_OR_ADMIN, SECRET, ANYONE],
}

# What a foreign page may do.
READ, REFUSED = "read", "refused"


@dataclass(frozen=True)
class Row:
    """In `request`, `{id}` is a session of the owner's, `{fresh}` and `{tunnel}` are a new WebDriver and a new
    Playwright one for each caller, and `{member}` is a newly registered pool. `but` replaces `status` in some modes.
    A `bound` of None is for a body that is never held.
    """

    label: str
    request: str
    access: str
    page: str
    status: int = 200
    but: dict[str, int] = field(default_factory=dict)
    body: object = None
    bound: int | None = 64 * KIB


def streamed(*columns, **more):
    return Row(*columns, bound=None, **more)


NO_REGISTRATION = {"ggr": 404, "standalone": 404}
NO_SELENWRIGHT = {"ggr": 503, "standalone": 503}
NO_SUCH_SERVICE = {"standalone": 404}
CREATE = {"body": capabilities(), "bound": 64 * MIB}
# Stands for the entry of a pool that the walk has started.
MEMBER = object()
SETTINGS = {"enabled": True, "retentionDays": 7}
SESSION, HUB_SESSION = "/session/:session", "/wd/hub/session/:session"
QUEUE, NODE = "/se/grid/newsessionqueue/queue", "/se/grid/distributor/node"
NODES, ON_NODE = "/se/grid/distributor/status", "/se/grid/session"
# The router's session is on a configured pool, which is no node.
ONLY_IN_HUB = NO_REGISTRATION | {"router": 404}

ROWS = [
    Row("/", "GET /", "public", READ, 302),
    Row("/grid/console", "GET /grid/console", "public", READ, 302),
    Row("/ui", "GET /ui/", "public", READ),
    Row("/ping", "GET /ping", "public", READ),
    Row("/readyz", "GET /readyz", "public", READ),
    Row("/status", "GET /status", "public", READ),
    Row("/wd/hub/status", "GET /wd/hub/status", "public", READ),
    Row("other", "GET /no/such/route", "public", READ, 404, bound=None),
    Row("/quota", "GET /quota", "user", READ),
    # Starting and driving a browser
    Row(SESSION, "POST /session", "user", REFUSED, **CREATE),
    Row(HUB_SESSION, "POST /wd/hub/session", "user", REFUSED, **CREATE),
    Row("/playwright/:browser/:version", "WS {playwright}", "user", REFUSED, 101, {"ggr": 404}),
    Row("/playwright/session/:session", "DELETE /playwright/session/{tunnel}", "ending", REFUSED, 204, {"ggr": 404}),
    streamed(SESSION, "GET /session/{id}/url", "command", REFUSED),
    streamed(HUB_SESSION, "POST /wd/hub/session/{id}/url", "command", REFUSED, body={"url": "about:blank"}),
    streamed(HUB_SESSION, "DELETE /wd/hub/session/{fresh}", "command", REFUSED),
    streamed(SESSION, "WS /session/{id}/se/bidi", "command", REFUSED, 101, NO_SUCH_SERVICE),
    streamed("/bidi/:session", "WS /bidi/{id}", "command", REFUSED, 101, NO_SUCH_SERVICE),
    # Beside the browser
    streamed("/devtools/:session", "WS /devtools/{id}/", "screen", REFUSED, 101, NO_SUCH_SERVICE),
    streamed("/vnc/:session", "WS /vnc/{id}", "screen", REFUSED, 101, NO_SUCH_SERVICE),
    streamed("/logs/:session", "WS /logs/{id}", "files", REFUSED, 101, NO_SUCH_SERVICE),
    streamed("/logs/:session", "GET /logs/{id}.log", "files", READ, 200, NO_SUCH_SERVICE),
    streamed("/logs/:session", "DELETE /logs/{fresh}.log", "files", REFUSED, 200, NO_SUCH_SERVICE),
    streamed("/video/:session", "GET /video/{id}", "files", READ, 200, NO_SUCH_SERVICE),
    streamed("/video/:session", "DELETE /video/{fresh}.mp4", "files", REFUSED, 200, NO_SUCH_SERVICE),
    streamed("/download/:session", "GET /download/{id}/a.txt", "files", READ, 200, NO_SUCH_SERVICE),
    streamed("/downloads/:session", "GET /downloads/{id}/a.txt?json", "files", READ, 200, NO_SUCH_SERVICE),
    streamed("/clipboard/:session", "GET /clipboard/{id}", "files", READ, 200, NO_SUCH_SERVICE),
    streamed("/clipboard/:session", "POST /clipboard/{id}", "files", REFUSED, 200, NO_SUCH_SERVICE, body="copied"),
    Row("/host/:session", "GET /host/{id}", "files", READ),
    streamed("/history/settings", "GET /history/settings", "named", READ, 200, NO_SUCH_SERVICE),
    Row("/history/settings", "PUT /history/settings", "named", REFUSED, 200, NO_SELENWRIGHT, body=SETTINGS),
    # A user's own
    Row("/sessions", "GET /sessions", "named", READ),
    Row("/history/sessions", "GET /history/sessions", "named", READ),
    Row("/sessions/:session", "DELETE /sessions/{fresh}", "own", REFUSED),
    Row("/sessions/:session/timeline", "GET /sessions/{id}/timeline", "own", READ),
    Row("/sessions/:session/watch", "GET /sessions/{id}/watch", "own", READ),
    # Everyone's
    Row("/admin/sessions", "GET /admin/sessions", "overview", READ),
    Row("/admin/sessions/:session/timeline", "GET /admin/sessions/{id}/timeline", "overview", READ),
    Row("/admin/sessions/:session/watch", "GET /admin/sessions/{id}/watch", "overview", READ),
    Row("/admin/history", "GET /admin/history", "overview", READ),
    Row("/admin/usage", "GET /admin/usage", "overview", READ),
    Row("/admin/queue", "GET /admin/queue", "overview", READ),
    Row("/admin/users", "GET /admin/users", "overview", READ),
    Row("/admin/failures", "GET /admin/failures", "overview", READ),
    Row("/admin/pools", "GET /admin/pools", "overview", READ),
    Row("/config", "GET /config", "admin", READ),
    Row("/metrics", "GET /metrics", "admin", READ),
    Row("/video", "GET /video/?json", "admin", READ),
    Row("/logs", "GET /logs/?json", "admin", READ),
    Row("/downloads", "GET /downloads/?json", "admin", READ),
    Row("/admin/sessions/:session", "DELETE /admin/sessions/{fresh}", "admin", REFUSED),
    Row("/admin/queue", "DELETE /admin/queue", "admin", REFUSED),
    Row("/admin/pools/:pool/drain", "POST /admin/pools/{pool}/drain", "admin", REFUSED),
    Row("/admin/pools/:pool/drain", "DELETE /admin/pools/{pool}/drain", "admin", REFUSED),
    # The fleet
    Row("/graphql", "POST /graphql", "grid", REFUSED, 200, NO_REGISTRATION, body={"query": KEDA_QUERY}),
    Row(QUEUE, f"GET {QUEUE}", "grid", READ, 200, NO_REGISTRATION),
    Row(NODES, f"GET {NODES}", "grid", READ, 200, NO_REGISTRATION),
    Row(f"{ON_NODE}/:session", f"GET {ON_NODE}/{{id}}", "grid with ID", READ, 200, ONLY_IN_HUB),
    Row(f"{ON_NODE}/:session/uri", f"GET /wd/hub{ON_NODE}/{{id}}/uri", "grid with ID", READ, 200, ONLY_IN_HUB),
    Row(QUEUE, f"DELETE {QUEUE}", "fleet", REFUSED, 200, NO_REGISTRATION),
    Row(f"{NODE}/:node/drain", f"POST {NODE}/none/drain", "fleet", REFUSED, 200, NO_REGISTRATION),
    Row(f"{NODE}/:node", f"DELETE {NODE}/none", "fleet", REFUSED, 200, NO_REGISTRATION),
    Row("/fleet/pools/:pool", "PUT /fleet/pools/spare", "registration", REFUSED, 200, NO_REGISTRATION, body=MEMBER),
    Row("/fleet/pools/:pool", "DELETE /fleet/pools/{member}", "registration", REFUSED, 200, NO_REGISTRATION),
]

NODE_COMMAND = '["session", id, rest @ ..]'
# A node's rows are labelled with the patterns of its match. It serves only routers, which hold the secret.
NODE_ROWS = [
    streamed('"/ping"', "GET /ping", "public", REFUSED),
    streamed('["status"]', "GET /status", "registration", REFUSED),
    streamed('["config"]', "GET /config", "registration", REFUSED),
    Row('["session"]', "POST /wd/hub/session", "registration", REFUSED, body=capabilities(), bound=65 * MIB),
    streamed(NODE_COMMAND, "POST /session/{id}/url", "registration", REFUSED, body={}),
    Row(NODE_COMMAND, "POST /session/{id}/se/file", "registration", REFUSED, 400, body={}, bound=384 * MIB),
    streamed('["session", id]', "DELETE /session/{fresh}", "registration", REFUSED),
    streamed('["devtools", id, ""]', "WS /devtools/{id}/", "registration", REFUSED, 404),
    streamed('[""]', "WS /playwright/", "registration", REFUSED, 101),
    streamed("[browser, _]", "WS /playwright/chromium/any", "registration", REFUSED, 101),
    streamed("[PLAYWRIGHT, browser, _]", "WS /playwright/playwright/chromium/any", "registration", REFUSED, 101),
    # Last, as the node then starts no more.
    streamed('["se", "grid", "node", "drain"]', "POST /se/grid/node/drain", "registration", REFUSED),
]
