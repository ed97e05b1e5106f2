"""The dashboard, alert rules, autoscaler and manual name only what the binary really exports."""

import json
import re
import subprocess

import pytest
import yaml

from harness import CREATE, PLAYWRIGHT, ROOT, config, eventually, faults, pool
from harness.browsers import installed

MONITORING = ROOT / "conf/monitoring"
METRIC = re.compile(r"gridlane_\w+")
LABEL_LIST = re.compile(r"\b(?:by|on) \(([^)]*)\)")
MATCHER = re.compile(r'(\w+)=~?"([^"]*)"')
SCRAPE_LABELS = {"job", "instance"}
GRAFANA_VARIABLES = {"$fleet": "max", "$job": "gridlane", "$__rate_interval": "5m", "$__range": "3h"}


def read(name):
    return yaml.safe_load((MONITORING / name).read_text())


def rules():
    return [rule for group in read("alerts.yaml")["groups"] for rule in group["rules"]]


def dashboard_queries():
    panels = json.loads((MONITORING / "dashboard.json").read_text())["panels"]
    queries = [target["expr"] for panel in panels for target in panel.get("targets", [])]
    return [re.sub(r"\$\w+", lambda variable: GRAFANA_VARIABLES[variable[0]], query) for query in queries]


def autoscaler_query():
    return read("autoscaler.yaml")["spec"]["triggers"][0]["metadata"]["query"]


def promtool(*arguments):
    done = subprocess.run([installed("promtool"), *arguments], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture
def scrape(start_replicas, start_backend, backend):
    """The metrics of a replica that has failed over, runs two sessions on the pool `grid`, and queues a third."""
    broken = start_backend()
    broken.intercept(faults.reset, on=CREATE, times=1)
    broken.intercept(faults.reply(503), on=f"{CREATE}|{PLAYWRIGHT}")
    [router] = start_replicas(1, pool("broken", broken, weight=9), pool("grid", backend, max_sessions=2), queue={})
    router.alice.open_session()
    tunnel, _ = router.alice.playwright()
    with tunnel, router.bob.begin_create():
        eventually(lambda: router.metric("gridlane_queue_waiting", user="bob") == 1, "a waiter")
        return router.metrics()


def test_the_alert_rules_pass_their_tests_and_each_has_one():
    promtool("test", "rules", MONITORING / "alerts.test.yaml")

    cases = [case for test in read("alerts.test.yaml")["tests"] for case in test["alert_rule_test"]]
    assert {case["alertname"] for case in cases if case.get("exp_alerts")} == {rule["alert"] for rule in rules()}


def test_the_dashboard_s_queries_are_valid(tmp_path):
    records = [{"record": f"query{index}", "expr": query} for index, query in enumerate(dashboard_queries())]
    (tmp_path / "rules.yaml").write_text(yaml.safe_dump({"groups": [{"name": "dashboard", "rules": records}]}))

    promtool("check", "rules", tmp_path / "rules.yaml")


def test_every_metric_label_and_value_in_a_query_is_exported(scrape):
    for query in [*dashboard_queries(), *(rule["expr"] for rule in rules()), autoscaler_query()]:
        exported = {name: scrape.samples(name) for name in METRIC.findall(query)}
        assert exported and all(exported.values()), query
        pairs = {pair for samples in exported.values() for sample in samples for pair in sample.labels.items()}

        grouped = {label for labels in LABEL_LIST.findall(query) for label in labels.split(", ")}
        assert grouped <= {label for label, _ in pairs} | SCRAPE_LABELS, query
        for label, values in MATCHER.findall(query):
            assert label in SCRAPE_LABELS or any((label, value) in pairs for value in values.split("|")), query


def test_the_autoscaler_counts_shared_sessions_once_and_each_replica_s_queue(scrape, tmp_path):
    series = []
    for replica in "r1", "r2":
        for sample in (sample for name in METRIC.findall(autoscaler_query()) for sample in scrape.samples(name)):
            labels = ",".join(f'{label}="{value}"' for label, value in (sample.labels | {"instance": replica}).items())
            series.append({"series": f"{sample.name}{{{labels}}}", "values": str(sample.value)})
    case = {"expr": autoscaler_query(), "exp_samples": [{"labels": "{}", "value": 2 + 1 + 1}]}
    test = {"interval": "1m", "input_series": series, "promql_expr_test": [case]}
    (tmp_path / "test.yaml").write_text(yaml.safe_dump({"tests": [test]}))

    promtool("test", "rules", tmp_path / "test.yaml")


def test_the_manual_lists_exactly_the_exported_metrics_and_their_labels(scrape):
    manual = (ROOT / "docs/observability.md").read_text()
    rows = re.findall(r"^\| `(gridlane_\w+)` \| (\w+) \|([^|]*)\|", manual, re.MULTILINE)

    def labels_of(name):
        return {label for sample in scrape.samples(name) + scrape.samples(f"{name}_count") for label in sample.labels}

    assert {name: (kind, set(re.findall(r"\w+", labels))) for name, kind, labels in rows} == {
        name: (kind, labels_of(name)) for name, kind in re.findall(r"# TYPE (gridlane_\w+) (\w+)", scrape.text)
    }


def test_replicas_report_the_same_sessions_but_their_own_queues_and_counters(start_replicas, backend):
    first, second = start_replicas(2, pool("a", backend, max_sessions=1), queue={})
    first.alice.open_session()

    with first.bob.begin_create():
        eventually(lambda: first.metric("gridlane_queue_depth") == 1, "a waiter")
        eventually(lambda: second.metric("gridlane_sessions_active", user="alice") == 1, "the session to be shared")
        assert first.metric("gridlane_backend_sessions") == second.metric("gridlane_backend_sessions") == 1
        assert second.metric("gridlane_queue_depth") == second.metric("gridlane_proxy_requests_total") == 0


def test_counters_of_rare_events_start_at_zero_so_that_the_first_one_alerts(start_router, backend):
    metrics = start_router(config(pool("a", backend))).metrics()

    for name, labels in [
        ("gridlane_config_reloads_total", {"outcome": "failure"}),
        ("gridlane_orphans_total", {"backend": "a", "outcome": "lost"}),
        ("gridlane_abandoned_sessions_total", {"backend": "a", "outcome": "reported"}),
        ("gridlane_refusals_total", {"reason": "queue_timeout"}),
        ("gridlane_log_dropped_lines_total", {}),
    ]:
        assert [sample.value for sample in metrics.samples(name, **labels)] == [0], name
