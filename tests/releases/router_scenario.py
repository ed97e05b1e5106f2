"""The parts of the scenario that take a router with configured pools through its routes, metrics and log messages."""

import signal
from contextlib import ExitStack

from observer import NAMED

from costs.callers import elsewhere
from harness import CREATE, QUIT, UPSTREAM_IDENTITY, capabilities, config, eventually, faults, pool, upstream_id, user
from harness.collector import Collector
from harness.ggr import Site, chrome, host
from harness.lineage import Lineage
from harness.placement import FIRST, enqueue, wait_for_metric
from harness.private_network import PRIVATE_NETWORK
from harness.redis import Redis, wait_for_store


def sessions(run):
    backend = run.backend()
    backend.intercept(lambda exchange: exchange.echo_websocket(), on="/bidi/")
    router = run.start(config(pool("a", backend), upstream_identity=UPSTREAM_IDENTITY))
    alice = router.alice
    for prefix in "", "/wd/hub":
        session = run.call(alice, f"POST {prefix}/session", body=capabilities(NAMED)).session_id
        run.call(alice, f"POST {prefix}/session/<id>/url", session, {"url": "about:blank"})
        for route in f"WS {prefix}/session/<id>", "WS /bidi/<id>", f"DELETE {prefix}/session/<id>":
            run.call(alice, route, session)
        run.call(alice, f"GET {prefix}/session/<id>/url", session, case="ended")
    run.call(alice, "WS /playwright/chrome/stable?name=checkout&region=local")
    router.wait_for_log("tunnel closed", path="/playwright/chrome/stable")
    for path in "/playwright", "/playwright/chrome", "/wd/hub/playwright/chrome/stable":
        run.call(alice.with_headers({"x-playwright-browser": "chrome"}), f"WS {path}")
    tunnel, session = alice.playwright()
    with tunnel:
        run.call(alice, "DELETE /playwright/session/<id>", session)
    for path in "/", "/wd/hub", "/readyz", "/wd/hub/readyz":
        run.call(router.guest, f"GET {path}")

    session = alice.open_session()
    stored = upstream_id(session)
    backend.files |= {f"/video/{stored}.mp4": b"video", f"/download/{stored}/report": b"report"}
    backend.files[f"/downloads/{stored}/report"] = b"report"
    for path in "/vnc/<id>", "/devtools/<id>/page", "/logs/<id>":
        run.call(alice, f"WS {path}", session)
    for path in "/video/<id>", "/download/<id>/report", "/downloads/<id>/report", "/clipboard/<id>", "/host/<id>":
        run.call(alice, f"GET {path}", session)
    for path in "/history/settings", "/quota", "/ping", "/status", "/wd/hub/status", "/config", "/metrics", "/ui/":
        for caller in "guest", "alice", "admin":
            run.call(getattr(router, caller), f"GET {path}", case=caller)
    run.call(alice, "GET /session/malformed/url")
    run.call(alice, "GET /no/such/route")


def admin_api(run):
    users = [user("alice", 2), user("bob")]
    router = run.start(config(pool("a", run.backend(), max_sessions=2), users=users, queue={"max_waiting": 1}))
    alice, admin = router.alice, router.admin
    first, second = alice.open_session(NAMED), alice.open_session(NAMED)
    run.call(alice, "POST /session", body=capabilities(NAMED), case="over quota")
    run.call(alice, "POST /session", body=capabilities({"browserName": "lynx"}), case="no match")
    run.call(alice, "POST /session", body="{", case="invalid")
    with enqueue(router, router.bob) as waiter:
        run.call(router.bob, "POST /session", body=capabilities(), case="queue full")
        run.scrape(router)
        for name in "sessions", "sessions?user=alice&pool=a&q=build&limit=1", "pools", "queue", "users", "failures":
            for caller in "guest", "alice", "admin":
                run.call(getattr(router, caller), f"GET /admin/{name}", case=caller)
        run.call(admin, "DELETE /admin/queue")
        assert waiter.reply().status == 503
    run.call(admin, "GET /admin/sessions?after=<id>", admin.get("/admin/sessions?limit=1").json["next"])
    run.call(alice, "GET /sessions")
    run.call(router.bob, "DELETE /sessions/<id>", first, case="another user's")
    run.call(alice, "DELETE /sessions/<id>", first)
    run.call(admin, "DELETE /admin/sessions/<id>", second)
    for method in "POST", "DELETE":
        run.call(admin, f"{method} /admin/pools/<id>/drain", "a")
        run.call(admin, f"{method} /admin/pools/<id>/drain", "unknown", case="unknown")


def failures(run):
    broken, good = run.backend(), run.backend()
    router = run.start(config(pool("a", broken, weight=FIRST), pool("b", good)))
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
    run.call(router.alice, "POST /session", body=capabilities(), case="full")
    broken.kill()
    run.call(router.alice, "GET /session/<id>/url", session, case="pool down")
    router.wait_for_log("backend unhealthy")
    run.call(router.alice, "POST /session", body=capabilities(), case="unhealthy")
    run.call(router.admin, "GET /admin/pools")
    run.call(router.guest, "GET /status")

    router.reload(config(pool("d", broken)))
    run.call(router.alice, "POST /session", body=capabilities(), case="pool down")
    router.reload(config(pool("b", good, max_sessions=1), queue={"timeout": "50ms"}))
    router.alice.open_session()
    run.call(router.alice, "POST /session", body=capabilities(), case="queue timeout")


def orphans(run):
    gate, willing, unwilling = faults.Gate(), run.backend(), run.backend()
    for backend in willing, unwilling:
        backend.intercept(gate, on=CREATE)
    unwilling.intercept(faults.reply(503), on=QUIT)
    pools = pool("a", willing, weight=FIRST), pool("b", unwilling)
    router = run.start(config(*pools), "-session-attempt-timeout", "1s")
    run.call(router.alice, "POST /session", body=capabilities(), case="timeout")
    gate.open()
    for outcome in "deleted", "lost":
        wait_for_metric(router, "gridlane_orphans_total", 1, outcome=outcome)


def operations(run):
    redis, collector = run.own(Redis(run.directory)), run.own(Collector())
    collector.kill()
    settings = config(pool("a", run.backend()), sessions=redis.sessions)
    env = collector.env | {"OTEL_BSP_SCHEDULE_DELAY": "100"}
    lineage = Lineage(run.start, run.directory / "upgrade", settings, env=env)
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
    run.scrape(router)
    lineage.upgrade().wait()


def ggr(run):
    hub, site = run.backend(), Site(run.directory, run.start)
    site.write_quota("alice", chrome(host(hub, vnc=f"ws://{hub.host}:{hub.port}/vnc")))
    (site.quota_dir / "broken.xml").write_text("<browsers")
    router = site.start()
    alice = router.alice
    session = run.call(alice, "POST /wd/hub/session", body=capabilities(NAMED)).session_id
    run.call(alice, "POST /wd/hub/session", body=capabilities({"browserName": "lynx"}), case="no match")
    stored = hub.created[0]
    hub.intercept(faults.reply(200, "log"), on=rf" /logs/{stored}\.log$")
    hub.files |= {f"/video/{stored}.mp4": b"video", f"/download/{stored}/report": b"report"}
    for route in "GET /wd/hub/session/<id>/url", "WS /vnc/<id>", "WS /devtools/<id>/page", "GET /ping":
        run.call(router.guest, route, session)
    for path in "/video/<id>", "/logs/<id>", "/download/<id>/report", "/clipboard/<id>", "/host/<id>", "/quota":
        run.call(router.guest, f"GET {path}", session, case="guest")
        run.call(alice, f"GET {path}", session)
    for path in "/video/<id>", "/logs/<id>", "/wd/hub/session/<id>":
        run.call(alice, f"DELETE {path}", session)
    site.add_user("bob")
    router.wait_for_log("config reloaded", path=str(site.users))
    router.signal(signal.SIGQUIT)
    router.wait_for_log("upgrade failed")


def silent_sessions(run):
    for ends, message, outcome in (False, "abandoned session", "reported"), (True, "idle session ended", "deleted"):
        router = run.start(config(pool("a", run.backend()), sessions={"idle_timeout": "500ms", "end_idle": ends}))
        router.alice.open_session(NAMED)
        router.wait_for_log(message)
        wait_for_metric(router, "gridlane_abandoned_sessions_total", 1, outcome=outcome)
        run.call(router.admin, "GET /admin/sessions", case=outcome)


def history(run):
    router = run.start(config(pool("a", run.backend(), max_sessions=1), queue={}, history={}))
    alice, admin = router.alice, router.admin
    first = alice.open_session(NAMED)
    for client, prefix in (alice, ""), (admin, "/admin"):
        run.call(client, f"GET {prefix}/sessions/<id>/watch", first)
    with enqueue(router, alice, NAMED) as waiter:
        alice.quit(first)
        session = waiter.reply().session_id
    assert alice.command(session).status == 200
    assert alice.try_websocket(f"/vnc/{session}").status == 101
    router.wait_for_log("tunnel closed")
    alice.quit(session)
    alice.create({"browserName": "lynx"})
    eventually(lambda: admin.get("/admin/history").json["total"] == 3, "the ends to be recorded")
    eventually(lambda: admin.get("/admin/usage?by=pool").json["rows"], "the usage to be added up")
    eventually(lambda: sum(row["failed_creates"] for row in admin.get("/admin/usage").json["rows"]), "the failure")

    for route in "/history/sessions", "/history/sessions?q=build%3D17&limit=1", "/sessions/<id>/timeline":
        run.call(alice, f"GET {route}", session)
    run.call(router.bob, "GET /sessions/<id>/timeline", session, case="another user's")
    for route in "history", "history?user=alice&pool=a&limit=1", "sessions/<id>/timeline", "usage":
        run.call(admin, f"GET /admin/{route}", session)
    for query in "by=user&since=7d", "by=pool&key=a&since=1h", "by=browser&wait=1ms", "format=csv":
        run.call(admin, f"GET /admin/usage?{query}")


def unstored_history(run):
    redis = run.own(Redis(run.directory))
    router = run.start(config(pool("a", run.backend()), sessions=redis.sessions, history={}))
    wait_for_store(router)
    session = router.alice.open_session()
    keys = eventually(lambda: [key for key in redis.stored_keys() if ":history:" in key], "history to be stored")
    for key in keys:
        redis.call("SET", key, "of the wrong type")
    router.alice.quit(session)
    router.wait_for_log("history not stored")


def failed_lookup(run):
    # In a network of its own, no name server answers.
    settings = config(pool("farm", "http://browsers.test:4444", discover="dns"))
    router = run.start(settings, wrapper=PRIVATE_NETWORK)
    router.wait_for_log("lookup failed")
    router.stop()


def no_descriptors(run):
    router = run.start(config(pool("a", run.backend())), wrapper=["prlimit", "--nofile=64"])
    with ExitStack() as crowd:
        # From many addresses, so that none has enough connections for them to be closed.
        for number in range(64):
            crowd.enter_context(elsewhere(router.guest, f"127.0.1.{number + 1}").raw())
        eventually(lambda: router.logs("accept failed"), "the descriptors to run out")
    router.stop()


PARTS = [
    operations,
    unstored_history,
    silent_sessions,
    history,
    orphans,
    sessions,
    admin_api,
    failures,
    ggr,
    failed_lookup,
    no_descriptors,
]
