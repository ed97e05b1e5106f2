"""Finding ended sessions, and who may see them."""

import pytest
from past import FIREFOX, history, ids, read, run, seconds, timeline, wait_for_end, wait_for_history

from harness import browser, concurrently, pool

OWN = "/history/sessions"


def test_filters(start, start_backend, ledger):
    pools = [pool(f"{name}-pool", start_backend(), browsers=[{"name": name}]) for name in ("chrome", "firefox")]
    router = start(*pools, browsers=[browser("chrome"), browser("firefox")], sessions=ledger)
    pays = run(router.alice, {"se:name": "Pays by CARD <b>é", "labels": {"build": "17"}})
    refunds = run(router.bob, FIREFOX | {"se:name": "refunds", "labels": {"build": "18"}})
    router.alice.open_session({"se:name": "pays, and is live"})
    router.alice.create({"browserName": "opera", "se:name": "pays in vain", "labels": {"build": "18"}})
    [failed] = {entry["id"] for entry in wait_for_history(router.admin, 3)} - {pays, refunds}

    for parameters, found in [
        ({"q": "PAYS"}, {pays, failed}),
        ({"q": "card <B>É"}, {pays}),
        ({"q": "build=18"}, {refunds, failed}),
        ({"q": refunds[-12:]}, {refunds}),
        ({"q": "bob"}, {refunds}),
        ({"q": "chrome-pool"}, {pays}),
        ({"q": "opera"}, {failed}),
        ({"q": ".*"}, set()),
        ({"q": "", "user": ""}, {pays, refunds, failed}),
        ({"user": "alice"}, {pays, failed}),
        ({"user": "ali"}, set()),
        ({"pool": "firefox-pool"}, {refunds}),
        ({"user": "alice", "q": "build=18"}, {failed}),
    ]:
        page = read(router.admin, "/admin/history", **parameters)
        assert ({entry["id"] for entry in page["sessions"]}, page["total"]) == (found, len(found)), parameters


def test_the_newest_end_comes_first(start, clock):
    router = start(env=clock.env, sessions={"idle_timeout": "1h"})
    first, second, third = (router.alice.open_session() for _ in range(3))
    for minute, session in enumerate([second, third, first]):
        clock.set_ahead(minutes=minute)
        router.alice.quit(session)
        wait_for_end(router.admin, session)

    assert ids(router.admin) == [first, third, second]


def test_pages_hold_each_once_while_more_sessions_end(start, ledger):
    router = start(sessions=ledger)
    concurrently(23, lambda: run(router.alice))
    whole = wait_for_history(router.admin, 23)
    ends = [seconds(entry["ended_at"]) for entry in whole]
    assert ends == sorted(ends, reverse=True)

    pages = [read(router.admin, "/admin/history", limit=5)]
    while pages[-1]["next"]:
        wait_for_end(router.admin, run(router.bob))
        pages.append(read(router.admin, "/admin/history", limit=5, after=pages[-1]["next"]))

    assert [entry["id"] for page in pages for entry in page["sessions"]] == [entry["id"] for entry in whole]
    assert [page["total"] for page in pages] == [23, 24, 25, 26, 27]


def test_bad_parameters_are_refused(router):
    for query in "limit=0", "limit=1001", "limit=many", "after=x", "after=1.%ff":
        assert router.admin.get(f"/admin/history?{query}").error == (400, "invalid argument"), query


def test_a_user_sees_only_their_own(start, ledger):
    router = start(sessions=ledger)
    alice, bob = router.alice, router.bob
    ended, live, bobs = run(alice), alice.open_session(), run(bob)
    alice.create({"browserName": "opera"})
    [failed] = {entry["id"] for entry in wait_for_history(router.admin, 3)} - {ended, bobs}

    assert set(ids(alice, OWN)) == {ended, failed}
    assert ids(bob, OWN) == [bobs]
    assert read(bob, OWN, user="alice")["total"] == read(bob, OWN, q=ended)["total"] == 0
    for session in ended, live, failed:
        assert read(alice, f"/sessions/{session}/timeline")["session"]["id"] == session
        assert timeline(router.admin, session)["session"]["user"] == "alice"
        theirs, nobodys = (bob.get(f"/sessions/{each}/timeline") for each in (session, session + "0"))
        assert (theirs.status, theirs.text) == (404, nobodys.text.replace(session + "0", session))


@pytest.mark.parametrize("guest", [None, {"quota": {"max_sessions": 5}}], ids=["no guests", "guests"])
def test_the_routes_need_their_scope(start, guest):
    router = start(guest=guest)
    session = (router.guest if guest else router.alice).open_session()
    wrong = router.user("alice", "wrong")
    of_session = [f"/sessions/{session}/timeline", f"/sessions/{session}/watch"]

    for path in "/history", "/usage", "/usage?format=csv", *of_session:
        statuses = [caller.get(f"/admin{path}").status for caller in (router.admin, router.alice, router.guest, wrong)]
        assert statuses == [200, 403, 401, 401], path
    for path in OWN, *of_session:
        assert router.guest.get(path).status == wrong.get(path).status == 401, path


def test_history_cannot_be_changed_and_the_pools_own_route_still_leads_there(router):
    session = wait_for_end(router.admin, run(router.alice))["id"]

    for path in "/admin/history", f"/admin/sessions/{session}/timeline", "/admin/usage":
        assert router.admin.delete(path).status == router.admin.post(path).status == 405

    assert len(history(router.admin)) == 1
    assert router.alice.get("/history/settings").json["retentionDays"] == 7
