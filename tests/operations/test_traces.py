"""Spans reach an OTLP collector, continue the caller's trace, and never hold up a request."""

from contextlib import closing

import pytest

from harness import COMMAND, CREATE, PLAYWRIGHT, config, eventually, faults, password, pool
from harness.collector import Collector

TRACE, CALLER = "0af7651916cd43dd8448eb211c80319c", "b7ad6b7169203331"
SAMPLED = {"traceparent": f"00-{TRACE}-{CALLER}-01"}
CREATE_SPAN = "POST /wd/hub/session/:session"


@pytest.fixture
def collector(cleanup):
    return cleanup.enter_context(closing(Collector()))


@pytest.fixture
def start_traced(start_router, backend, collector):
    return lambda **env: start_router(config(pool("a", backend)), env=collector.env | env)


def traceparent(span):
    return f"00-{span.trace}-{span.id}-01"


def test_each_attempt_is_a_child_of_the_request_and_the_parent_of_its_pool(start_router, start_backend, collector):
    broken, good = start_backend(), start_backend()
    broken.intercept(faults.reply(503), on=CREATE)
    router = start_router(config(pool("a", broken, weight=9), pool("b", good)), env=collector.env)

    router.alice.with_headers(SAMPLED | {"tracestate": "vendor=kept"}).open_session()

    request, first, second = collector.wait_for_spans(3, trace=TRACE)
    assert (request.name, request.kind, request.parent, request.failed) == (CREATE_SPAN, "server", CALLER, False)
    assert request.attributes["http.response.status_code"] == 200
    assert request.resource["service.name"] == "gridlane"
    for attempt, pool_id, backend in (first, "a", broken), (second, "b", good):
        assert (attempt.name, attempt.kind, attempt.parent) == ("attempt", "client", request.id)
        assert (attempt.attributes["gridlane.backend"], attempt.failed) == (pool_id, backend is broken)
        assert request.start <= attempt.start <= attempt.end <= request.end
        assert backend.last(CREATE).headers.get_all("traceparent") == [traceparent(attempt)]
        assert backend.last(CREATE).headers["tracestate"] == "vendor=kept"


def test_the_wait_in_the_queue_is_a_span_before_the_attempt(start_router, backend, collector):
    router = start_router(config(pool("a", backend, max_sessions=1), queue={}), env=collector.env)
    holder = router.bob.open_session()

    with router.alice.with_headers(SAMPLED).begin_create() as waiter:
        eventually(lambda: router.metric("gridlane_queue_depth") == 1, "a waiter")
        router.bob.quit(holder)
        assert waiter.reply().status == 200

    request, wait, attempt = collector.wait_for_spans(3, trace=TRACE)
    assert [span.name for span in (request, wait, attempt)] == [CREATE_SPAN, "queue wait", "attempt"]
    assert wait.parent == attempt.parent == request.id
    assert wait.end <= attempt.start


def test_a_command_continues_the_trace_and_its_span_holds_no_secret(start_traced, backend, collector):
    router = start_traced()
    session = router.alice.open_session()

    router.alice.with_headers(SAMPLED).command(session, "/url?key=query-secret")

    [request] = collector.wait_for_spans(trace=TRACE, kind="server")
    assert (request.name, request.parent) == ("GET /wd/hub/session/:session", CALLER)
    assert request.attributes["gridlane.backend"] == "a"
    assert backend.last(COMMAND).headers.get_all("traceparent") == [traceparent(request)]
    exported = b"".join(export.body for export in collector.requests())
    for secret in "query-secret", password("alice"), router.alice.headers["Authorization"]:
        assert secret.encode() not in exported


def test_a_playwright_upgrade_is_traced_like_a_create(start_traced, backend, collector):
    assert start_traced().alice.with_headers(SAMPLED).try_websocket().status == 101

    request, attempt = collector.wait_for_spans(2, trace=TRACE)
    assert (request.name, request.parent, attempt.parent) == ("GET /playwright/:browser/:version", CALLER, request.id)
    assert backend.last(PLAYWRIGHT).headers["traceparent"] == traceparent(attempt)


@pytest.mark.parametrize("headers", [{}, {"traceparent": "00-not-a-trace-01"}])
def test_without_a_valid_parent_a_trace_begins_here(start_traced, backend, collector, headers):
    backend.intercept(faults.reply(503), on=CREATE)

    start_traced().alice.with_headers(headers).create()

    [request] = collector.wait_for_spans(name=CREATE_SPAN)
    assert (request.parent, request.failed) == ("", True)
    assert request.trace in backend.last(CREATE).headers["traceparent"]


def test_a_trace_that_the_caller_does_not_sample_is_passed_on_but_not_exported(start_traced, backend, collector):
    router = start_traced()

    router.alice.with_headers({"traceparent": f"00-{TRACE}-{CALLER}-00"}).open_session()
    _, trace, _, flags = backend.last(CREATE).headers["traceparent"].split("-")
    router.alice.open_session()
    router.stop()

    assert (trace, flags) == (TRACE, "00")
    assert collector.spans(name=CREATE_SPAN)
    assert not collector.spans(trace=TRACE)


def test_the_standard_settings_apply(start_traced, collector):
    router = start_traced(
        OTEL_EXPORTER_OTLP_ENDPOINT=f"{collector.url}/otlp",
        OTEL_EXPORTER_OTLP_HEADERS="x-api-key=collector-secret",
        OTEL_SERVICE_NAME="grid-eu",
        OTEL_RESOURCE_ATTRIBUTES="deployment.environment.name=staging",
        OTEL_TRACES_SAMPLER="parentbased_always_off",
    )

    router.alice.open_session()
    router.alice.with_headers(SAMPLED).open_session()
    router.stop()

    assert {span.trace for span in collector.spans()} == {TRACE}
    resource = collector.spans()[0].resource
    assert (resource["service.name"], resource["deployment.environment.name"]) == ("grid-eu", "staging")
    export = collector.last()
    assert (export.path, export.headers["Content-Type"]) == ("/otlp/v1/traces", "application/x-protobuf")
    assert export.headers["x-api-key"] == "collector-secret"
    assert "collector-secret" not in router.log_text


def test_the_traces_endpoint_is_used_as_it_is_and_spans_are_flushed_at_exit(start_router, backend, collector):
    env = {"OTEL_EXPORTER_OTLP_TRACES_ENDPOINT": f"{collector.url}/spans", "OTEL_BSP_SCHEDULE_DELAY": "600000"}
    router = start_router(config(pool("a", backend)), env=env)
    router.alice.open_session()
    assert not collector.requests()

    assert router.stop() == 0

    assert collector.spans(name=CREATE_SPAN)
    assert collector.last().path == "/spans"


@pytest.mark.parametrize(
    "off", [{"OTEL_EXPORTER_OTLP_ENDPOINT": ""}, {"OTEL_SDK_DISABLED": "true"}, {"OTEL_TRACES_EXPORTER": "none"}]
)
def test_when_off_the_caller_s_traceparent_goes_through_untouched(start_traced, backend, collector, off):
    router = start_traced(**off)
    alice = router.alice.with_headers(SAMPLED)

    alice.command(alice.open_session())
    router.stop()

    assert [backend.last(kind).headers["traceparent"] for kind in (CREATE, COMMAND)] == [SAMPLED["traceparent"]] * 2
    assert not collector.requests()


def test_requests_go_on_while_the_collector_hangs_and_the_span_queue_is_full(start_traced, collector):
    gate = faults.Gate()
    collector.intercept(gate)
    router = start_traced(OTEL_EXPORTER_OTLP_TIMEOUT="600000", OTEL_BSP_MAX_QUEUE_SIZE="4")
    session = router.alice.open_session()
    gate.wait_for()

    assert {router.alice.command(session).status for _ in range(50)} == {200}

    assert router.stop() == 0
    gate.open()


def test_export_resumes_when_a_dead_collector_returns(start_traced, collector):
    collector.kill()
    router = start_traced()
    session = router.alice.open_session()
    router.wait_for_log("trace export failed")

    collector.restart()
    router.alice.with_headers(SAMPLED).command(session)

    collector.wait_for_spans(trace=TRACE)
