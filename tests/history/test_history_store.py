"""With a store, every replica shows the whole history, and no command waits for it."""

from contextlib import closing

import pytest
from past import (
    history,
    ids,
    kinds,
    numbered,
    paths,
    pick,
    rows,
    run,
    seconds,
    send,
    settle,
    timeline,
    usage,
    wait_for_end,
    wait_for_history,
)

from harness import COMMAND, close_code, config, faults, pool
from harness.redis import Cluster, wait_for_count, wait_for_store

COUNTS = "sessions", "peak", "failed_creates"


@pytest.fixture
def replicas(start, redis):
    return [start(sessions=redis.sessions) for _ in range(2)]


def test_one_timeline_from_commands_through_both(replicas, backend):
    first, second = replicas
    session = first.alice.open_session({"se:name": "pays"})
    send(second.alice, session, ["/one"])
    backend.intercept(faults.error(404, "no such element"), on=COMMAND, times=1)
    first.alice.command(session, "/two")
    send(second.alice, session, ["/three"])
    for each in replicas:
        settle(lambda each=each: sorted(paths(each.admin, session) or []), ["/one", "/three", "/two"])

    second.alice.quit(session)

    settle(lambda: kinds(first.admin, session), ["attempt", *["command"] * 4, "ended"])
    settle(lambda: timeline(second.admin, session), timeline(first.admin, session))
    assert paths(first.admin, session) == ["/one", "/two", "/three", "/"]
    for each in replicas:
        [entry] = history(each.alice, "/history/sessions")
        assert pick(entry, "name", "end", "commands", "errors") == ("pays", "quit", 4, 1)
        assert each.bob.get(f"/sessions/{session}/timeline").status == 404


def test_the_last_commands_are_the_last_of_both(start, redis):
    first, second = (start(history={"commands": 4}, sessions=redis.sessions) for _ in range(2))
    session = first.alice.open_session()

    send(first.alice, session, numbered(6))
    settle(lambda: paths(first.admin, session), numbered(2, 6))
    send(second.alice, session, numbered(6, 9))

    for each in first, second:
        settle(lambda each=each: paths(each.admin, session), numbered(5, 9))
        assert timeline(each.admin, session)["dropped"] == 5


def test_an_end_through_another_replica_is_listed_once_with_its_cause(replicas):
    first, second = replicas
    webdriver = first.alice.open_session()
    tunnel, playwright = first.alice.playwright()

    with tunnel:
        for session in webdriver, playwright:
            assert second.admin.delete(f"/admin/sessions/{session}").status == 200
        close_code(tunnel)
    first.alice.create({"browserName": "opera"})

    for each in replicas:
        settle(lambda each=each: sorted(entry["end"] for entry in history(each.admin)), ["admin", "admin", "failed"])
        assert kinds(each.admin, playwright).count("ended") == 1


def test_usage_counts_nothing_twice(start, backend, redis):
    replicas = first, second = [start(pool("a", backend, max_sessions=7), sessions=redis.sessions) for _ in range(2)]
    sessions = [each.alice.open_session() for each in (first, first, second)]
    wait_for_count(3, *replicas)
    second.bob.create({"browserName": "opera"})
    for each in replicas:
        settle(lambda each=each: rows(each.admin, "sessions", "peak", by="pool").get("a"), (3, 3))

    for each, session in zip((second, first, first), sessions, strict=True):
        each.alice.quit(session)

    for each in replicas:
        entries = [entry for entry in wait_for_history(each.admin, 4) if entry["id"] in sessions]
        lasted = sum(seconds(entry["ended_at"]) - seconds(entry["started_at"]) for entry in entries)
        settle(lambda each=each: rows(each.admin, *COUNTS), {"alice": (3, 3, 0), "bob": (0, 0, 1)})
        about = pytest.approx(lasted, rel=0.25, abs=1)
        settle(lambda each=each: rows(each.admin, "browser_seconds")["alice"][0], about)
        series = usage(each.admin, since="1h")["series"]
        assert sum(step["sessions"] for step in series) == max(step["peak"] for step in series) == 3
        assert series[-1]["capacity"] == 7


def test_a_restart_keeps_it_up_to_the_last_command(start, redis):
    old = start(sessions=redis.sessions)
    ended, live = run(old.alice, commands=["/url"]), old.alice.open_session()
    send(old.alice, live, ["/before"])

    assert old.stop() == 0
    new = start(sessions=redis.sessions)

    settle(lambda: (ids(new.admin), paths(new.admin, ended)), ([ended], ["/url", "/"]))
    send(new.alice, live, ["/after"])
    new.alice.quit(live)
    settle(lambda: paths(new.admin, live), ["/before", "/after", "/"])
    settle(lambda: rows(new.admin, "sessions"), {"alice": (2,)})


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["frozen", "down"])
def test_an_outage_stops_no_command_and_afterwards_nothing_is_missing_or_twice(replicas, redis, fault):
    first, second = replicas
    session = first.alice.open_session()
    send(first.alice, session, numbered(3))
    settle(lambda: paths(second.admin, session), numbered(3))

    if fault == "frozen":
        redis.freeze()
    else:
        redis.call("SAVE")
        redis.kill()
    send(first.alice, session, numbered(3, 6))
    wait_for_store(*replicas, up=False)
    during = run(first.alice, commands=["/url"])
    settle(lambda: paths(first.admin, session), numbered(6))
    assert wait_for_end(first.admin, during)["end"] == "quit"
    assert rows(first.admin, "sessions") == {"alice": (2,)}
    send(second.alice, session, numbered(6, 9))
    redis.thaw() if fault == "frozen" else redis.start()
    wait_for_store(*replicas)
    first.alice.quit(session)

    for each in replicas:
        settle(lambda each=each: paths(each.admin, session), [*numbered(9), "/"])
        settle(lambda each=each: ids(each.admin), [session, during])
        assert kinds(each.admin, during) == ["attempt", "command", "command", "ended"]
        assert [entry["commands"] for entry in history(each.admin)] == [10, 2]
        settle(lambda each=each: rows(each.admin, "sessions"), {"alice": (2,)})


def test_a_store_that_comes_back_empty_takes_new_records(replicas, redis):
    first, second = replicas
    wait_for_end(second.admin, run(first.alice))

    redis.restart()

    session = run(first.alice, commands=["/url"])
    settle(lambda: paths(second.admin, session), ["/url", "/"])
    assert session in ids(second.admin)


@pytest.mark.slow
def test_on_a_cluster_and_through_its_failover(start, cleanup, tmp_path):
    cluster = cleanup.enter_context(closing(Cluster(tmp_path)))
    first, second = (start(sessions=cluster.sessions) for _ in range(2))
    session = first.alice.open_session()
    send(first.alice, session, ["/before"])
    settle(lambda: paths(second.admin, session), ["/before"])

    cluster.switch_over()
    send(first.alice, session, ["/after"])
    first.alice.quit(session)

    settle(lambda: paths(second.admin, session), ["/before", "/after", "/"])
    settle(lambda: (ids(second.admin), rows(second.admin, "sessions")), ([session], {"alice": (1,)}))
    assert [node.stored_keys() for node in cluster.others] == [[], []]


@pytest.mark.slow
def test_beside_a_replica_of_the_release(start, start_router, backend, redis, released):
    new = start(sessions=redis.sessions)
    old = start_router(config(pool("a", backend), sessions=redis.sessions), binary=released)
    wait_for_store(old)
    ours, theirs = new.alice.open_session(), old.alice.open_session({"se:name": "from the release"})
    wait_for_count(2, old, new)
    send(new.alice, ours, ["/seen"])
    send(old.alice, ours, ["/unseen"])
    send(new.alice, theirs, ["/seen"])

    new.alice.quit(theirs)
    old.alice.quit(ours)

    wait_for_count(0, old, new)
    assert pick(wait_for_end(new.admin, theirs), "name", "end") == ("from the release", "quit")
    wait_for_end(new.admin, ours)
    settle(lambda: (paths(new.admin, ours), paths(new.admin, theirs)), (["/seen"], ["/seen", "/"]))
    assert old.metric("gridlane_store_errors_total") == 0
