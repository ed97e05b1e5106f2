"""Usage against known traffic, on a clock that the test moves."""

import csv
import io
import re

import pytest
from past import FIREFOX, PATIENT, pick, rows, run, seconds, usage, wait_for_history

from harness import pool, user
from harness.placement import enqueue, served

HOUR, DAY = 60, 24 * 60
COUNTS = "sessions", "peak", "failed_creates"
FIELDS = ["key", "sessions", "browser_seconds", "peak", "queued_p95_ms", "failed_creates"]


def minutes(count):
    """In seconds, with room for the real time that the test takes."""
    return pytest.approx(60 * count, abs=25)


def total(series, field):
    return sum(step[field] for step in series)


@pytest.fixture
def router(start, start_backend, timetable):
    chromes = pool("a", start_backend(), max_sessions=2, browsers=[{"name": "chrome"}])
    foxes = pool("b", start_backend(), max_sessions=3, browsers=[{"name": "firefox"}])
    return start(chromes, foxes, users=[user("alice", 9), user("bob", 4)], env=timetable.env, **PATIENT)


@pytest.fixture
def advance(router, timetable):
    """Moves the clock to a minute. The router adds up its usage every 2 s and at each read, so each stride has one."""

    def advance(until, stride=1):
        usage(router.admin, since="1m")
        for minute in range(timetable.minute + stride, until + 1, stride):
            timetable.set(minute)
            usage(router.admin, since="1m")

    return advance


@pytest.fixture
def traffic(router, advance):
    """alice: chrome in minutes 0-10 and 0-30, firefox in 20-30. bob: waits for chrome in 5-10, and has it until 15."""
    alice, bob = router.alice, router.bob
    short, long = alice.open_session(), alice.open_session()
    advance(5)
    waiter = enqueue(router, bob)
    advance(10)
    alice.quit(short)
    bobs = served(waiter)
    advance(15)
    bob.quit(bobs)
    advance(20)
    fox = alice.open_session(FIREFOX)
    bob.create(FIREFOX | {"browserVersion": "1"})
    advance(30)
    alice.quit(long)
    alice.quit(fox)
    wait_for_history(router.admin, 5)
    advance(40)


@pytest.mark.usefixtures("traffic")
def test_rows_by_user_pool_and_browser(router):
    fields = *COUNTS, "browser_seconds", "queued_p95_ms"
    wait = pytest.approx(300_000, rel=0.15)
    for since in "1h", "24h", "7d":
        by_user, by_pool, by_browser = (
            rows(router.admin, *fields, by=by, since=since) for by in ("user", "pool", "browser")
        )
        assert by_user == {"alice": (3, 2, 0, minutes(50), 0), "bob": (1, 1, 1, minutes(5), wait)}
        assert by_pool == {"a": (3, 2, 0, minutes(45), wait), "b": (1, 1, 0, minutes(10), 0)}
        assert by_browser == {"chrome": (3, 2, 0, minutes(45), wait), "firefox": (1, 1, 1, minutes(10), 0)}
    assert usage(router.admin) == usage(router.admin, by="user", since="24h")
    assert rows(router.admin, "sessions", "peak", since="17m") == {"alice": (0, 2)}
    assert rows(router.admin, since="5m") == {}


@pytest.mark.usefixtures("traffic")
def test_the_series_of_the_fleet_and_of_one_row(router, timetable):
    def steps(**parameters):
        answer = usage(router.admin, since="1h", **parameters)
        assert answer["step_seconds"] == 60
        by_minute = {(seconds(step["at"]) - timetable.start) / 60: step for step in answer["series"]}
        assert list(by_minute) == list(range(-20, 41))
        return by_minute

    def where(field):
        return {minute: step[field] for minute, step in fleet.items() if step[field]}

    fleet = steps()
    assert (where("sessions"), where("failed_creates")) == ({0: 2, 10: 1, 20: 1}, {20: 1})
    assert where("queued_p95_ms") == {10: pytest.approx(300_000, rel=0.15)}
    assert total(fleet.values(), "browser_seconds") == minutes(55)
    busy = [pick(fleet[minute], "peak", "browser_seconds", "capacity") for minute in (3, 13, 18, 25, 35)]
    assert busy == [(count, minutes(count), 5) for count in (2, 2, 1, 2, 0)]
    for by, key, peaks, capacity in [
        ("user", "bob", [0, 1, 0], 4),
        ("pool", "b", [0, 0, 1], 3),
        ("browser", "chrome", [2, 2, 1], None),
        ("user", "nobody", [0, 0, 0], None),
    ]:
        own = [steps(by=by, key=key)[minute] for minute in (3, 13, 25)]
        assert [step["peak"] for step in own] == peaks, key
        assert max(own, key=lambda step: step["peak"])["capacity"] == capacity, key


def test_a_live_session_counts_in_every_hour_that_it_spans(router, advance):
    router.alice.open_session()

    advance(4 * HOUR, stride=20)

    assert rows(router.admin, "sessions", "peak", "browser_seconds") == {"alice": (1, 1, minutes(4 * HOUR))}
    answer = usage(router.admin)
    assert (answer["step_seconds"], len(answer["series"])) == (3600, 25)
    hours = answer["series"][-6:-1]
    assert [pick(step, "sessions", "peak") for step in hours] == [(0, 0), (1, 1), (0, 1), (0, 1), (0, 1)]
    assert [step["browser_seconds"] for step in hours[2:]] == [minutes(HOUR)] * 3


def test_days_pass_and_the_eighth_is_forgotten(router, advance):
    def counted():
        return [total(usage(router.admin, since=since)["series"], "sessions") for since in ("2h", "24h", "4d", "7d")]

    for day, count in (0, 1), (3, 2), (6, 3):
        advance(day * DAY, stride=DAY)
        for _ in range(count):
            run(router.alice)
    assert counted() == [3, 3, 5, 6]
    assert len(usage(router.admin, since="168h")["series"]) == 169

    advance(7 * DAY + 2 * HOUR, stride=2 * HOUR)

    assert counted() == [0, 0, 3, 5]
    assert rows(router.admin, "sessions", since="7d") == {"alice": (5,)}


def test_one_long_wait_among_many_is_past_the_95th_percentile(router, advance):
    for _ in range(20):
        run(router.alice)
    held = [router.bob.open_session() for _ in range(2)]
    waiter = enqueue(router, router.alice)
    advance(2)
    router.bob.quit(held[0])
    served(waiter)

    assert rows(router.admin, "sessions", "queued_p95_ms")["alice"] == (21, 0)


def test_capacity_is_unknown_while_a_pool_has_no_limit(start, start_backend, standalone):
    router = start(pool("a", start_backend("driver")), users=[user("alice", 9), user("bob", 4)])
    run(router.alice)

    def capacities(client, **parameters):
        return {step["capacity"] for step in usage(client, since="5m", **parameters)["series"]} - {None}

    assert capacities(router.admin) == set()
    assert capacities(router.admin, by="pool", key="a") == capacities(standalone.guest) == set()


def test_bad_parameters_are_refused(router):
    for query in (
        "by=region",
        "since=8d",
        "since=169h",
        "since=0s",
        "since=-1h",
        "since=soon",
        "wait=soon",
        "format=xml",
    ):
        assert router.admin.get(f"/admin/usage?{query}").error == (400, "invalid argument"), query


FORMULAS = ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "\t=1+1", "\r=1+1", " =1+1", '=HYPERLINK("x","y")']
AWKWARD = ["a,b", 'a "b"', "a\n=1+1", "a\r\nb", 'a",=1+1,"', "a;=1+1", "é€<b>"]


def test_no_cell_of_the_csv_can_become_a_formula(start):
    router = start()
    for name in *FORMULAS, *AWKWARD:
        assert router.alice.create({"browserName": name}).status == 400
    run(router.alice)
    wait_for_history(router.admin, len(FORMULAS + AWKWARD) + 1)
    expected = usage(router.admin, by="browser")["rows"]

    reply = router.admin.get("/admin/usage?by=browser&format=csv")

    assert reply.headers["Content-Type"].startswith("text/csv")
    header, *lines = csv.reader(io.StringIO(reply.text, newline=""), strict=True)
    assert header == FIELDS
    assert [(line[0].replace("'", ""), *map(float, line[1:])) for line in lines] == [
        pick(row, *FIELDS) for row in expected
    ]
    assert {row["key"].lower() for row in expected} >= {"chrome", "=1+1", "@sum(a1)", "a,b", 'a "b"'}
    # Some spreadsheets split at semicolons or tabs, and some take no notice of quotes.
    cells = [line[0] for line in lines] + re.split(r"[,;\t\r\n]", reply.text)
    assert [cell for cell in cells if cell.lstrip(' \t\r"').startswith(tuple("=+-@"))] == []
