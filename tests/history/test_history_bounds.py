"""The config bounds what history holds, in memory and in Redis, whatever the traffic."""

import uuid

import pytest
from past import history, ids, numbered, paths, rows, run, send, settle, timeline, wait_for_end

from harness import capabilities, eventually, public_id
from harness.losses import frozen
from harness.resources import MIB, resident_memory

LARGEST_LABELS = {f"{number:02}{'k' * 254}": "v" * 256 for number in range(32)}


def refuse(client, wishes):
    with client.connect() as connection:
        for wish in wishes:
            assert connection.request("POST", "/session", capabilities(wish)).status == 400


def test_only_the_newest_sessions_are_kept_and_usage_counts_them_all(start):
    router = start(history={"sessions": 5})
    live = router.alice.open_session()
    send(router.alice, live, ["/early"])

    sessions = [wait_for_end(router.admin, run(router.alice))["id"] for _ in range(20)]

    assert set(ids(router.admin)) == set(sessions[-5:])
    assert router.admin.get(f"/admin/sessions/{sessions[0]}/timeline").status == 404
    assert paths(router.admin, live) == ["/early"]
    assert rows(router.admin, "sessions") == {"alice": (21,)}


def test_a_flood_of_failed_creates_takes_no_more_memory(start):
    router = start(history={"sessions": 10})
    wish = {"browserName": "opera", "labels": LARGEST_LABELS}
    refuse(router.alice, [wish] * 50)
    before = resident_memory(router)

    refuse(router.alice, [wish] * 400)

    # Their labels come to over 6 MiB.
    assert resident_memory(router) - before < 3 * MIB
    assert [entry["labels"] for entry in history(router.admin)] == [LARGEST_LABELS] * 10


def test_past_a_thousand_keys_the_rest_share_a_row(start, timetable):
    router = start(env=timetable.env)

    refuse(router.alice, [{"browserName": f"made-up-{number}"} for number in range(1050)])

    settle(lambda: rows(router.admin, "failed_creates", by="browser").get("(other)"), (50,))
    assert len(rows(router.admin, by="browser")) == 1001


def test_requests_for_sessions_that_never_were_leave_nothing(router):
    made_up = [public_id("a", uuid.uuid4().hex) for _ in range(20)]

    for session in made_up:
        assert router.alice.command(session).status == router.alice.quit(session).status == 404

    assert history(router.admin) == []
    assert {router.admin.get(f"/admin/sessions/{session}/timeline").status for session in made_up} == {404}


def footprint(redis):
    """The number of history's keys that never expire, and their bytes."""
    script = """
        local count, size = 0, 0
        for _, key in ipairs(redis.call("KEYS", "gridlane:v1:history:*")) do
          if redis.call("TTL", key) < 0 then
            count, size = count + 1, size + redis.call("MEMORY", "USAGE", key, "SAMPLES", 0)
          end
        end
        return {count, size}"""
    return map(int, redis.call("EVAL", script, "0").split())


@pytest.mark.slow
def test_a_replica_that_missed_an_ending_pushes_out_no_newer_one_with_a_guess(start, redis):
    writer, late, witness = (start(history={"sessions": 2}, sessions=redis.sessions) for _ in range(3))
    missed = writer.alice.open_session()
    page = f"/admin/sessions/{missed}/timeline"
    eventually(lambda: missed in ids(late.admin, "/admin/sessions"), "the replica to count the session")

    with frozen(late):
        writer.alice.quit(missed)
        newer = {run(writer.alice) for _ in range(2)}
        settle(lambda: set(ids(witness.admin)), newer)

    eventually(lambda: late.admin.get(page).status == 404, "the replica to give the session up")
    assert set(ids(late.admin)) == set(ids(witness.admin)) == newer


@pytest.mark.slow
def test_redis_does_not_grow_with_the_traffic(start, redis):
    writer, reader = (start(history={"sessions": 10, "commands": 5}, sessions=redis.sessions) for _ in range(2))
    live = writer.alice.open_session()

    def flood(size):
        send(writer.alice, live, numbered(10 * size))
        for _ in range(size):
            refuse(writer.alice, [{"browserName": "opera"}])
            run(writer.alice, commands=numbered(6))
        last = [run(writer.alice, commands=numbered(6)) for _ in range(10)]
        settle(lambda: set(ids(reader.admin)), set(last))
        settle(lambda: paths(reader.admin, live), numbered(10 * size - 5, 10 * size))
        return footprint(redis)

    keys, size = flood(1)
    later_keys, later_size = flood(25)

    # Redis may also hold as many timelines whose ending never reached it.
    assert 0 < later_keys <= 2 * keys
    assert later_size <= 2 * size
    assert timeline(reader.admin, live)["dropped"] == 255
    steps = [key for key in redis.stored_keys() if ":usage:" in key]
    assert steps and all(0 < int(redis.call("TTL", key)) <= 169 * 3600 for key in steps)
