"""Pages whose work grows with the fleet: an account makes two at a time, and is charged for those it has not read."""

import pytest

from costs import creates, searches
from costs.callers import begin, is_readable
from harness import background, config, consistently, eventually, faults, pool
from harness.resources import MIB


def ask(cleanup, client, path):
    connection = cleanup.enter_context(client.raw())
    connection.send_head("GET", path)
    return connection


def test_two_pages_in_progress_hold_up_only_their_own_account(router, backend, cleanup):
    gate, listing = faults.Gate(), "^GET /video/"
    backend.intercept(gate, on=listing)
    listings = [background(lambda: router.admin.get("/video/?json").status) for _ in range(2)]
    gate.wait_for(2)

    waiting = [ask(cleanup, router.admin, path) for path in ("/admin/sessions", "/admin/pools", "/admin/users")]

    assert router.bob.get("/sessions").status == router.admin.get("/ping").status == 200
    consistently(lambda: not any(is_readable(each.socket) for each in waiting), "the further pages waiting")
    gate.open()
    assert [each.reply().status for each in waiting] + [each.result() for each in listings] == [200] * 5


def test_unread_pages_are_charged_to_their_own_account(start_router, backend, cleanup):
    router = start_router(config(pool("a", backend), history={}))
    # A page of these is 12 MB, which is more than the kernel buffers.
    searches.fill_history(router.alice, 130, labels=32, label_size=256, letter="\x01")
    body = creates.too_deep(58 * MIB)
    for _ in range(3):
        cleanup.enter_context(begin(router.alice, creates.PATH, body, withheld=1))
    unread = ask(cleanup, router.alice, "/history/sessions")
    assert unread.read_head().startswith(b"HTTP/1.1 200 ")

    refused = router.alice.get("/history/sessions")

    assert refused.status == 503 and "288 MiB" in refused.message
    assert router.admin.get("/admin/history").json["total"] == 130
    assert router.alice.get("/quota").status == 200
    unread.close()
    eventually(lambda: router.alice.get("/history/sessions").status == 200, "the memory to be given back")


@pytest.mark.parametrize("path", ["/sessions", "/history/sessions", "/admin/sessions", "/admin/history"])
def test_a_search_may_be_1024_bytes(lab, path):
    rig = lab.router(history={})
    caller = rig.router.admin if path.startswith("/admin") else rig.sender

    assert caller.get(f"{path}?q={'a' * searches.LONGEST_TEXT}").json["total"] == 0
    refused = caller.get(f"{path}?q={'a' * (searches.LONGEST_TEXT + 1)}")
    assert refused.error == (400, "invalid argument") and "1024" in refused.message.replace(",", "")
