"""/metrics keeps the names and labels that existing dashboards use."""

import subprocess

from harness import Client, config, eventually, pool, public_id

BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, float("inf")]
REQUESTS = "gridlane_http_requests_total"


def run_a_session_of_each_protocol(router):
    session = router.alice.open_session()
    router.alice.command(session)
    router.alice.quit(session)
    router.alice.try_websocket()
    # A request is counted after its reply has gone.
    eventually(lambda: router.metric(REQUESTS) - router.metric(REQUESTS, route="/metrics") >= 4, "four requests")


def test_the_metrics_listener_serves_metrics_alone_and_to_anyone(router):
    anyone = Client(f"http://{router.address('metrics')}")
    for reply in (anyone.get("/metrics"), router.admin.get("/metrics")):
        assert reply.headers.get_content_type() == "text/plain"
        assert "gridlane_backend_available{" in reply.text
    for path in ("/config", "/quota", "/session", "/admin/sessions"):
        assert anyone.get(path, router.admin.headers).status == 404


def test_the_series_that_dashboards_use(router):
    run_a_session_of_each_protocol(router)
    metrics = router.metrics()
    health = {"backend": "a", "region": "local", "protocols": "webdriver,playwright"}
    for name, labels, value in [
        (REQUESTS, {"method": "POST", "route": "/wd/hub/session/:session", "status": "200"}, 1),
        (REQUESTS, {"method": "DELETE", "route": "/wd/hub/session/:session", "status": "200"}, 1),
        (REQUESTS, {"method": "GET", "route": "/playwright/:browser/:version", "status": "101"}, 1),
        ("gridlane_proxy_requests_total", {"protocol": "webdriver", "backend": "a", "outcome": "success"}, 3),
        ("gridlane_proxy_requests_total", {"protocol": "playwright", "backend": "a", "outcome": "success"}, 1),
        ("gridlane_websocket_sessions_total", {"backend": "a", "event": "started"}, 1),
        ("gridlane_websocket_sessions_total", {"backend": "a", "event": "upgraded"}, 1),
        ("gridlane_http_request_duration_seconds_count", {"method": "POST", "route": "/wd/hub/session/:session"}, 1),
        ("gridlane_proxy_request_duration_seconds_count", {"protocol": "webdriver", "backend": "a"}, 3),
        ("gridlane_backend_available", health, 1),
        ("gridlane_backend_failures_total", health, 0),
    ]:
        assert metrics.samples(name, **labels) == [(name, labels, value)]
    assert "# TYPE gridlane_backend_failures_total gauge" in metrics.text
    for name, labels in [("http", {"method": "POST"}), ("proxy", {"protocol": "webdriver"})]:
        buckets = metrics.samples(f"gridlane_{name}_request_duration_seconds_bucket", **labels)
        assert [float(bucket.labels["le"]) for bucket in buckets] == BUCKETS


def test_labels_are_bounded_templates(router):
    session = public_id("a", "any")
    routes = {path: path for path in ("/ping", "/status", "/config", "/quota", "/metrics", "/wd/hub/status")}
    routes |= {"/history/settings/x": "/history/settings", "/playwright/a/b": "/playwright/:browser/:version"}
    for name in (
        "session",
        "wd/hub/session",
        "host",
        "vnc",
        "devtools",
        "video",
        "logs",
        "download",
        "downloads",
        "clipboard",
    ):
        routes[f"/{name}/{session}{'/x' if name in ('session', 'devtools', 'download') else ''}"] = f"/{name}/:session"
    routes["/no/such/route"] = "other"
    for path in routes:
        router.admin.get(path)
    router.admin.request("INVENTED", "/ping")

    eventually(lambda: router.metric(REQUESTS, route="/ping") == 2, "the last request to be counted")
    metrics = router.metrics()
    assert {sample.labels["route"] for sample in metrics.samples(REQUESTS)} == set(routes.values())
    assert "INVENTED" not in metrics.text


def test_promtool_accepts_the_page(start_router, backend):
    router = start_router(config(pool('odd "pool" \\ ✓', backend, max_sessions=5), queue={}))
    run_a_session_of_each_protocol(router)
    router.alice.open_session()
    router.alice.create({"browserName": "opera"})
    router.reload()
    metrics = router.metrics()
    assert metrics.total("gridlane_backend_available", backend='odd "pool" \\ ✓') == 1
    result = subprocess.run(["promtool", "check", "metrics"], input=metrics.text, capture_output=True, text=True)
    # This gauge has a counter's name, which dashboards already use.
    (complaint,) = (result.stdout + result.stderr).strip().splitlines()
    assert complaint.startswith("gridlane_backend_failures_total ")
