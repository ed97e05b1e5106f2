"""Which requests wait for a password's hash, and which never do."""

import os
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path

import pytest

from harness import COMMAND, UPSTREAM_IDENTITY, consistently, eventually
from harness.ggr import host_sum

# No password hashes to this, and at this cost the check outlasts the test.
ENDLESS_HASH = f"$2y$24${'.' * 53}"
# Long enough to be seen running.
BRIEF_HASH = f"$2y$10${'.' * 53}"


@pytest.fixture
def guessable(site, hub):
    """A router with one thread, on which every password for bob takes for ever to refuse."""
    site.users.write_text(f"{site.users.read_text()}bob:{ENDLESS_HASH}\n")
    return site.start("-threads", "1")


def hash_threads(router):
    """The fields of each one's status file."""
    found = []
    for task in Path(f"/proc/{router.process.pid}/task").iterdir():
        try:
            fields = dict(line.partition(":\t")[::2] for line in (task / "status").read_text().splitlines())
        except (FileNotFoundError, ProcessLookupError):
            continue
        if fields["Name"] == "hash":
            found.append(fields)
    return found


def test_guesses_hold_up_no_other_user(guessable):
    session = guessable.alice.open_session()
    with ExitStack() as guesses:
        for number in range(8):
            guesses.enter_context(guessable.user("bob", f"guess{number}").begin_create())
        consistently(lambda: guessable.alice.command(session).status == 200, "alice's commands")
        assert guessable.alice.create().status == 200
        eventually(lambda: len(hash_threads(guessable)) == 1, "the guesses to have one thread")


def test_a_hash_keeps_giving_up_its_core(guessable):
    def rests():
        return sum(int(thread["voluntary_ctxt_switches"]) for thread in hash_threads(guessable))

    with guessable.user("bob", "guess").begin_create():
        eventually(lambda: rests() > 1000, "the hash to rest")


def test_a_refused_users_guesses_run_at_the_lowest_priority(site, hub):
    site.users.write_text(f"bob:{BRIEF_HASH}\n")
    router = site.start()
    numbers = count()

    def a_guess_is_lowest():
        with suppress(ProcessLookupError):
            if any(os.getpriority(os.PRIO_PROCESS, int(thread["Pid"])) == 19 for thread in hash_threads(router)):
                return True
        guesses.enter_context(router.user("bob", f"guess{next(numbers)}").begin_create())
        return False

    with ExitStack() as guesses:
        eventually(a_guess_is_lowest, "a guess at niceness 19")


def test_a_command_for_a_counted_session_waits_for_no_hash(guessable):
    session = guessable.alice.open_session()
    for number in range(8):
        assert guessable.user("bob", f"guess{number}").command(session).status == 200
    guessable.wait_for_log("http request", path=f"/wd/hub/session/{session}/url", subject="-")
    eventually(lambda: len(hash_threads(guessable)) == 1, "the guesses to have one thread")


def test_after_an_upgrade_commands_alone_make_a_password_known(site, hub, start_lineage):
    lineage = start_lineage(None, *site.flags)
    alice = lineage.current.alice
    session = alice.open_session()
    lineage.upgrade()

    def is_named():
        assert alice.command(session).status == 200
        return lineage.current.logs("http request", subject="alice")

    eventually(is_named, "the successor to know alice")
    assert lineage.current.logs("http request", subject="-", status=200)


def test_a_command_waits_to_find_an_uncounted_sessions_owner(site, hub):
    router = site.start(config={"version": 1, "users": [{"name": "alice", "quota": {"max_sessions": 1}}]})
    assert router.alice.command(host_sum(hub) + hub.add_session()).status == 200
    assert router.alice.create().status == 429


def test_a_command_waits_where_the_pool_is_told_who_calls(site, hub):
    site.add_user("bob")
    router = site.start(config={"version": 1, "upstream_identity": UPSTREAM_IDENTITY})
    assert router.bob.command(router.alice.open_session()).status == 200
    assert hub.last(COMMAND).headers["X-Forwarded-User"] == "bob"


def test_bcrypt_reads_72_bytes_before_and_after_it_has_seen_the_password(site, hub):
    site.add_user("alice", "a" * 72)
    router = site.start()
    offers = ["a" * 71, "a" * 72 + "tail", "a" * 72, "a" * 72 + "other", "a" * 71, "b" * 80]
    assert [router.user("alice", offer).get("/quota").status for offer in offers] == [401, 200, 200, 200, 401, 401]
