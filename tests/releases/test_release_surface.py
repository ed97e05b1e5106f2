"""The routes, metrics and log records that the release shows in one scenario, the binary under test shows too."""

import re

import fleet_scenario
import pytest
import router_scenario
from observer import Surface

from harness import BINARY, background
from harness.releases import code_spans, released_text, table_rows

# One worker runs these, so that the scenario runs once for each binary and format.
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("release surface")]

PARTS = router_scenario.PARTS + fleet_scenario.PARTS
LOG_FORMATS = ["json", "text"]
# These need the router to be short of memory, to be sent megabytes, or to stop at the right moment.
REFUSALS_NOT_REACHED = {"memory", "too_large", "stopping"}
PART_FOR_PAGE = {"ggr": "ggr", "selenium-grid": "hub"}


def run_in_each_format(binary):
    runs = {name: background(lambda name=name: Surface(PARTS, binary, name)) for name in LOG_FORMATS}
    return {name: run.result() for name, run in runs.items()}


@pytest.fixture(scope="module")
def old(released):
    return run_in_each_format(released)


@pytest.fixture(scope="module")
def new():
    return run_in_each_format(BINARY)


def test_each_route_keeps_its_status_headers_and_json_keys(old, new):
    assert sorted(old["json"].routes - new["json"].routes) == []


def test_each_metric_keeps_its_type_labels_and_label_values(old, new):
    assert sorted(old["json"].metrics - new["json"].metrics) == []


@pytest.mark.parametrize("log_format", LOG_FORMATS)
def test_each_log_message_keeps_its_level_fields_and_types(old, new, log_format):
    lost = old[log_format].logs - new[log_format].logs
    # Pingora's own, which every good upgrade logged as an error.
    assert sorted(fact for fact in lost if not fact[0].startswith("No incoming socket transfer")) == []


@pytest.mark.parametrize("page", ["routes", "console", "ggr", "selenium-grid"])
def test_the_scenario_reaches_every_route_of_the_manual(old, page):
    served = [
        route.partition("?")[0].replace("WS ", "GET ")
        for route, case, fact in old["json"].routes
        if re.fullmatch(r"status [123]..", fact) and case.startswith(PART_FOR_PAGE.get(page, ""))
    ]
    rows = table_rows(released_text(f"docs/{page}.md"), "Route")
    for route in [span for row in rows for span in code_spans(row[0]) if "/" in span]:
        pattern = re.sub(r"<\w+>|…|\.\.\.", ".+", route if " " in route else rf"\w+ {route}")
        pattern = pattern.replace("[", "(").replace("]", ")?")
        assert any(re.fullmatch(pattern, call) for call in served), route


def test_the_scenario_reaches_every_metric_of_the_manual(old):
    manual, reached = released_text("docs/observability.md"), old["json"].metrics
    for name, kind, labels, meaning in table_rows(manual, "Metric"):
        facts = {(label, value) for metric, label, value in reached if metric == name.strip("`")}
        assert ("type", kind) in facts, name
        assert set(code_spans(labels)) <= {label for label, _ in facts}, name
        assert set(code_spans(meaning)) <= {word for fact in facts for word in fact}, name

    reasons = {reason for row in table_rows(manual, "Refusal `reason`") for reason in code_spans(row[0])}
    assert reasons - {value for name, _, value in reached if name == "gridlane_refusals_total"} <= REFUSALS_NOT_REACHED


@pytest.mark.parametrize("log_format", LOG_FORMATS)
def test_the_scenario_reaches_every_log_message_of_the_manual(old, log_format):
    documented = {
        (message, field)
        for messages, fields in table_rows(released_text("docs/observability.md"), "`msg`")
        for message in code_spans(messages.replace("by `gridlane node`", ""))
        for field in ["time", "level", *code_spans(re.sub(r"\(.*?\)", "", fields))]
    }

    missed = documented - {(message, field) for message, field, _ in old[log_format].logs}

    # Each shares its row of the manual with a failure, and has no error itself.
    assert missed == {("config reloaded", "error"), ("registered", "error")}
