"""The page of one session: its sentence, its waterfall, its links, and who may see it."""

import time

import pytest
from selenium.webdriver.common.keys import Keys

from harness import COMMAND, CREATE, config, consistently, eventually, faults, password, pool, upstream_id, user
from harness.console import MARKUP

pytestmark = pytest.mark.xdist_group("console")

FIREFOX = {"browserName": "firefox"}


@pytest.fixture
def router(start_router, backend):
    return start_router(config(pool("a", backend), history={}))


def ended(router, name):
    """The ID of the ended session or failed create of that name."""
    return eventually(lambda: router.admin.get(f"/admin/history?q={name}").json["sessions"], name)[0]["id"]


def fail_to_find(router, backend, session):
    backend.intercept(faults.error(404, "no such element"), on=COMMAND, times=1)
    router.alice.command(session, "/element", {})


def test_the_waterfall_marks_slow_and_failed_commands_in_words(console, router, backend):
    session = router.alice.open_session({"se:name": "pays by card"})
    backend.intercept(lambda _: time.sleep(1.05), on=COMMAND, times=1)
    router.alice.command(session, "/url", {})
    router.alice.websocket(f"/devtools/{session}/").close()
    console.visit(router.url, f"sessions/{session}", "alice")
    console.wait_for("#story", "Has run 1 command in")
    assert console.texts("#outcome") == ["Running"]

    fail_to_find(router, backend, session)
    router.alice.quit(session)

    console.wait_for("#story", "its last command, POST /element, failed with “no such element”; ended when the test")
    assert console.texts("#steps .verb") == ["Start", "POST", "Tunnel", "POST", "DELETE", "End"]
    assert console.texts("#controls > *") == ["Video", "Log", "Copy address"]
    assert console.texts("#times dt") == ["In the queue", "Starting the browser", "In the browser", "In the test"]
    assert " s 3 commands, 1 failed" in console.texts("#times .browser dd")[0]
    slow, _, failed = console.run(
        "return [...document.querySelectorAll('#steps rect')].slice(1, 4).map((e) => e.getBoundingClientRect())"
    )
    assert slow["width"] > 0
    assert slow["right"] <= failed["left"] + 1

    console.click("Only slow and failed")
    eventually(lambda: console.texts("#steps code") == ["/url", "/element"], "only the marked steps")
    assert console.texts("#steps .tag") == ["Slow", "Failed"]


def test_the_sentence_tells_each_end(console, start_router, backend):
    router = start_router(config(pool("a", backend), history={"commands": 3}))
    names = "quit", "closed", "admin", "crashed", "evidence"
    sessions = {name: router.alice.open_session({"se:name": name}) for name in names}
    for _ in range(5):
        router.alice.command(sessions["quit"])
    router.alice.quit(sessions["quit"])
    router.alice.delete(f"/session/{sessions['closed']}/window")
    router.admin.delete(f"/admin/sessions/{sessions['admin']}")
    backend.end_browser(sessions["crashed"])
    router.alice.command(sessions["crashed"])
    fail_to_find(router, backend, sessions["evidence"])
    router.alice.command(sessions["evidence"], "/screenshot")
    router.alice.quit(sessions["evidence"])
    router.alice.playwright("/playwright/chrome/stable?name=tunnel")[0].close()
    console.enter(router.url)

    def story(name):
        return console.story(router.url, ended(router, name))

    assert story("quit") == "Ran 6 commands in T; ended when the test quit."
    assert console.texts("#dropped") == ["3 earlier events no longer fit."]
    assert story("closed") == "Ran 1 command in T; ended when its browser was closed."
    assert story("admin") == "Ran for T; was ended from the console or the API."
    assert story("crashed") == (
        "Ran 1 command in T; its last command, GET /url, failed with “invalid session id”; "
        "ended when its browser crashed or was killed."
    )
    assert story("evidence") == (
        "Ran 3 commands in T; POST /element failed with “no such element” just before the end; "
        "ended when the test quit."
    )
    assert story("tunnel") == "Ran for T; ended when its connection was closed."
    console.wait_for("#times", "commands are not recorded")


def test_the_sentence_tells_a_wait_a_failover_and_a_lost_pool(console, start_router, start_backend):
    near, far = start_backend(), start_backend()
    first = pool("eu-1", near, max_sessions=1)
    router = start_router(config(first, pool("eu-2", far, max_sessions=1), history={}, queue={}))
    holders = [router.bob.open_session() for _ in range(2)]
    with router.alice.begin_create(FIREFOX | {"se:name": "waiter"}) as waiter:
        console.enter(router.url)
        consistently(lambda: len(far.created) == 1, "the wait", duration=0.6)
        router.bob.quit(next(each for each in holders if upstream_id(each) in far.sessions))
        session = waiter.reply().session_id
    far.kill()
    router.alice.command(session)
    router.reload(config(first, history={}, queue={}))

    assert console.story(router.url, ended(router, "waiter")) == (
        "Waited T for a Firefox; ran 1 command in T; its last command, GET /url, got no answer; "
        "ended when pool eu-2 stopped answering."
    )
    assert console.texts("#steps .verb")[:2] == ["Wait", "Start"]

    far.restart()
    router.reload(config(pool("x", near), pool("y", far), history={}))
    failures = [faults.error(500)]
    for each in near, far:
        each.intercept(lambda exchange: failures and failures.pop()(exchange), on=CREATE)
    session = router.alice.open_session()
    bad, good = ("x", "y") if upstream_id(session) in far.sessions else ("y", "x")
    assert console.story(router.url, session) == f"Has run for T on pool {good}, after pool {bad} gave an error."
    assert console.texts("#steps .tag") == ["Failed"]


def test_the_sentence_tells_why_a_create_failed(console, start_router, backend):
    users = [user("alice"), user("bob", 1)]
    router = start_router(config(pool("a", backend, max_sessions=1), users=users, history={}))
    router.alice.create({"browserName": "opera", "se:name": "unknown"})
    backend.intercept(faults.reset, on=CREATE, times=1)
    router.alice.create({"se:name": "broken"})
    router.bob.open_session()
    router.bob.create({"se:name": "greedy"})
    router.alice.create({"se:name": "crowded"})
    router.reload(config(pool("a", backend, max_sessions=1), users=users, history={}, queue={"timeout": "1s"}))
    router.alice.create({"se:name": "patient"})
    console.enter(router.url)

    def story(name):
        return console.story(router.url, ended(router, name))

    assert story("unknown") == "Did not get an Opera, because no pool offers that browser."
    assert console.texts("#outcome, #controls > *") == ["Not created", "Copy address"]
    assert story("broken") == "Did not get a Chrome, because pool a gave no answer."
    assert story("greedy") == "Did not get a Chrome, because the user was at their quota."
    assert story("crowded") == "Did not get a Chrome, because every pool that offers it was full."
    assert story("patient") == "Waited T for a Chrome; got none, because the wait in the queue ran out."


def test_a_user_sees_only_their_own(console, router):
    session = router.bob.open_session({"se:name": "unannounced product"})

    console.visit(router.url, f"sessions/{session}", "alice")

    notice = console.wait_for("#notice", "No such session")
    assert "unannounced" not in console.driver.page_source
    console.open(router.url, "sessions/never-was")
    assert console.wait_for("#notice") == notice


def test_with_history_off_a_live_session_still_has_a_page(console, start_router, backend):
    router = start_router(config(pool("a", backend)))
    session = router.alice.open_session({"se:name": "unrecorded"})
    console.visit(router.url, f"sessions/{session}", "alice")
    console.wait_for("#story", "History is off")

    console.click("End")
    console.click("End session")

    console.wait_for("#notice", "History is off This session is not running")
    assert not backend.sessions


def test_by_keyboard_under_a_sub_path_with_markup_for_a_name(console, start_router, backend):
    router = start_router(config(pool("a", backend), history={}, public_url="http://grid.example/team/grid"))
    root = f"{router.url}/team/grid"
    session = router.alice.open_session({"se:name": MARKUP, "labels": {MARKUP: "long" * 30}})
    console.open(root)
    eventually(lambda: console.focus == "User name", "the form to take the focus")
    console.press("alice", Keys.TAB, password("alice"), Keys.ENTER)
    console.wait_for_sessions(MARKUP)
    console.tab_to(MARKUP)
    console.press(Keys.ENTER)

    console.wait_for("#heading", MARKUP)
    assert console.driver.title == f"{MARKUP} · Gridlane"
    console.tab_to("Video")
    console.press(Keys.ENTER)
    console.wait_for("#viewer", f"{root}/video/{session}")
    console.press(Keys.ESCAPE, Keys.TAB, Keys.ENTER)
    console.wait_for("#viewer", "No log yet")
    backend.files[f"/logs/{upstream_id(session)}.log"] = MARKUP.encode()
    router.alice.quit(session)
    console.press(Keys.ESCAPE, Keys.ENTER)
    console.wait_for("#viewer pre", MARKUP)
    console.press(Keys.ESCAPE, Keys.TAB, Keys.ENTER)
    console.wait_for("#toast", "copied")
    console.driver.execute_cdp_cmd("Browser.grantPermissions", {"permissions": ["clipboardReadWrite"]})
    assert console.run("return navigator.clipboard.readText()") == f"{root}/ui/sessions/{session}"
    console.driver.execute_cdp_cmd("Browser.resetPermissions", {})

    # As over plain HTTP to another machine.
    console.run("delete Navigator.prototype.clipboard")
    console.press(Keys.ENTER)
    console.wait_for("#viewer", "Copy this address")
    assert console.run("return String(getSelection())").strip() == f"{root}/ui/sessions/{session}"
    assert console.count("main img, dialog img") == 0
    assert console.widest(360) <= 360
