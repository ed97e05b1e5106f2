"""The console shows each user only their own, keeps their text as text, and serves no other site."""

import pytest

from harness import ROOT, config, pool, user
from harness.console import MARKUP

pytestmark = pytest.mark.xdist_group("console")


def test_every_file_is_public_and_under_the_policy(router):
    files = [path for path in (ROOT / "src/api/console").iterdir() if path.suffix in (".html", ".css", ".js", ".svg")]
    assert files

    for file in files:
        reply = router.guest.get(f"/ui/{file.name}".removesuffix("index.html"))
        assert reply.body == file.read_bytes(), file.name
        policy = reply.headers["Content-Security-Policy"]
        assert {"default-src 'none'", "script-src 'self'", "frame-ancestors 'none'"} <= set(policy.split("; "))
        assert "unsafe" not in policy
        assert reply.headers["X-Content-Type-Options"] == "nosniff"
    assert router.guest.get("/ui/assets.rs").status == 404


def test_the_address_works_without_its_last_slash(console, router):
    console.driver.get(f"{router.url}/ui")

    console.wait_for("#sign-in")
    assert console.driver.current_url == f"{router.url}/ui/"


def test_markup_stays_text_everywhere(console, router):
    router.alice.open_session({"se:name": MARKUP, "labels": {MARKUP: MARKUP}})
    router.alice.create({"browserName": MARKUP, "se:name": MARKUP})
    console.open(router.url, "#pool=a")
    console.sign_in()

    console.wait_for_sessions(MARKUP)
    assert console.texts("#sessions .tag") == [f"{MARKUP}={MARKUP}"]
    console.wait_for("#failures .reason", MARKUP)
    console.click(f"End {MARKUP}")
    assert console.texts("#confirm-subject") == [MARKUP]
    assert console.count("main img, dialog img") == 0


def test_the_browser_enforces_the_policy(console, router):
    console.open(router.url)

    outcome = console.run("try { document.body.innerHTML = '<b>' } catch (error) { return error.name }")

    assert outcome == "TypeError"
    assert any("Trusted" in complaint for complaint in console.complaints())


def test_one_user_never_sees_another_s_sessions(console, router, backend):
    router.alice.open_session({"se:name": "hers"})
    router.bob.open_session({"se:name": "unannounced product"})
    console.enter(router.url)
    console.wait_for_sessions("hers", "unannounced product")

    console.click("Sign out")
    console.wait_for("#sign-in")
    assert console.run("return sessionStorage.length + localStorage.length + document.cookie.length") == 0
    console.sign_in("alice")
    console.wait_for_sessions("hers")
    assert console.texts("#summary dd") == ["1 of a quota of 100"]
    assert "unannounced" not in console.driver.page_source
    assert "bob" not in console.driver.page_source

    console.click("End hers")
    console.click("End session")
    console.wait_for(".welcome")
    assert len(backend.sessions) == 1
    console.open(router.url, "#user=bob&q=unannounced")
    console.wait_for("#no-sessions", "No session matches")


def test_wrong_and_withdrawn_credentials_lead_to_the_form(console, start_router, backend):
    secret = "pä:ss→word"
    router = start_router(config(pool("a", backend)), env={"GRIDLANE_ALICE_PASSWORD": secret})
    console.open(router.url)

    console.sign_in("admin", "wrong")
    console.wait_for("#sign-in [role=alert]", "token was not accepted")
    console.sign_in("alice", "wrong")
    console.wait_for("#sign-in [role=alert]", "password were not accepted")
    console.sign_in("alice", secret)
    console.wait_for("#freshness", "Live")

    router.reload(config(pool("a", backend), users=[user("bob")]))
    console.wait_for("#sign-in [role=alert]", "no longer work")
    assert console.texts("#console") == []


@pytest.mark.parametrize("mode", ["signed in", "standalone"])
def test_another_site_cannot_make_the_browser_drain_a_pool(console, start_router, backend, page_url, mode):
    if mode == "standalone":
        router = start_router(None, "standalone")
        admin = router.guest
    else:
        router = start_router(config(pool("a", backend)))
        admin = router.admin
        console.enter(router.url)
    drain = f"/admin/pools/{admin.get('/admin/pools').json['pools'][0]['id']}/drain"

    console.driver.get(page_url)
    console.run(
        "document.body.appendChild(Object.assign(document.createElement('form'), arguments[0])).submit()",
        {"method": "post", "action": router.url + drain},
    )

    assert router.wait_for_log("http request", path=drain)["status"] in (401, 403)
    assert not admin.get("/admin/pools").json["pools"][0]["draining"]
