"""Ggr's flags, and what -config adds beside them."""

import json

from harness import ROOT, config, pool, run_gridlane
from harness.ggr import chrome, element, host, host_sum, version
from harness.placement import enqueue, served

EXAMPLE = ROOT / "conf/ggr"
ADMIN = {"version": 1, "admin": {"token_ref": "env:GRIDLANE_ADMIN_TOKEN"}}


def limited(max_sessions, **sections):
    return ADMIN | {"users": [{"name": "alice", "quota": {"max_sessions": max_sessions}}]} | sections


def test_the_example(start_router):
    flags = ["-quotaDir", EXAMPLE / "quota", "-users", EXAMPLE / "users.htpasswd", "-guests-allowed"]
    flags += ["-config", EXAMPLE / "router.json"]
    checked = run_gridlane("-check", *flags)
    assert (checked.returncode, checked.stdout) == (0, "ok: 1 user, 4 pools, guests admitted\n")
    router = start_router(None, *flags)
    for client, browsers in ((router.user("alice", "wonderland"), ["chrome", "safari"]), (router.guest, ["chrome"])):
        assert [browser["Name"] for browser in client.get("/quota").json] == browsers
    assert router.metric("gridlane_user_max_sessions", user="alice") == 12


def test_either_flag_brings_the_default_of_the_other(site, hub, tmp_path):
    assert run_gridlane("-check", "-users", site.users, cwd=tmp_path).returncode == 0
    site.users.rename(tmp_path / ".htpasswd")
    assert run_gridlane("-check", "-quotaDir", site.quota_dir, cwd=tmp_path).returncode == 0


def test_a_limit_is_freed_by_an_anonymous_quit_and_changes_on_reload(site, hub):
    router = site.start(config=limited(1))
    session = router.alice.open_session()
    assert router.alice.create().status == 429
    router.guest.quit(session)
    assert router.alice.create().status == 200
    router.reload(limited(2))
    assert [router.alice.create().status for _ in range(2)] == [200, 429]


def test_guests_can_be_limited(site, hub):
    site.write_quota("guest", chrome(host(hub)))
    router = site.start("-guests-allowed", config=ADMIN | {"guest": {"quota": {"max_sessions": 1}}})
    assert [router.guest.create().status for _ in range(2)] == [200, 429]
    assert router.alice.create().status == 200


def test_a_session_met_in_an_anonymous_command_counts_against_its_host_alone(site, hub):
    router = site.start(config=limited(1))
    assert router.guest.command(host_sum(hub) + hub.add_session()).status == 200
    assert router.metric("gridlane_backend_sessions") == 1
    assert router.alice.create().status == 200


def test_the_queue(site, hub):
    hub.capacity = 1
    router = site.start(config=ADMIN | {"queue": {}})
    session = router.alice.open_session()
    waiter = enqueue(router, router.alice)
    router.guest.quit(session)
    assert served(waiter).startswith(host_sum(hub))


def test_the_admin_sees_hosts_but_no_secrets(site, hub):
    site.write_quota("alice", chrome(host(hub, username="team", password="access-key")))
    router = site.start("-root-token", "root-token-value", config=ADMIN)
    session = router.alice.open_session()
    assert [entry["id"] for entry in router.admin.get("/admin/sessions").json["sessions"]] == [session]
    assert [entry["id"] for entry in router.admin.get("/admin/pools").json["pools"]] == [f"127.0.0.1:{hub.port}"]
    shown = router.admin.get("/config")
    assert shown.json["ggr"]["users"] == ["alice"]
    assert not any(secret in shown.text + router.log_text for secret in ("access-key", "root-token-value", "$2y$"))


def test_links_use_the_public_url(site, hub):
    router = site.start(config={"version": 1, "public_url": "https://grid.example/team"})
    created = router.alice.create()
    assert created.value["capabilities"]["se:cdp"].startswith(f"wss://grid.example/team/devtools/{created.session_id}/")


def test_a_bad_config_fails_the_whole_reload(site, hub):
    router = site.start(config=limited(1))
    site.write_quota("alice")
    assert "users[0].quota.max_sessions" in router.reload(limited(0), succeeds=False)["error"]
    assert router.alice.create().status == 200


def test_what_ggrs_files_define_is_refused(site, hub, tmp_path):
    path = tmp_path / "router.json"
    path.write_text(json.dumps(config(pool("a", hub))))
    result = site.check("-config", path)
    assert result.returncode == 1
    assert all(place in result.stderr for place in ("catalog", "backend_pools", "users[0].password_ref"))


def test_a_limit_for_an_unknown_name_fails_the_check_but_not_the_start(site, hub, tmp_path):
    misspelt = ADMIN | {"users": [{"name": "alicia", "quota": {"max_sessions": 1}}]}
    path = tmp_path / "router.json"
    path.write_text(json.dumps(misspelt))
    result = site.check("-config", path)
    assert result.returncode == 1
    assert "alicia" in result.stderr
    assert "alicia" in site.start(config=misspelt).wait_for_log("config warning")["warning"]


def with_permitted_counts(site, hub, name):
    offers = [version(number, host(hub), permittedCount=5) for number in ("119.0", "120.0")]
    site.write_quota(name, element("browser", *offers, name="chrome", defaultVersion="120.0"))


def test_permitted_count_gets_one_warning_for_each_file_whose_user_has_no_limit(site, hub):
    for name in ("alice", "bob", "carol"):
        site.add_user(name)
        with_permitted_counts(site, hub, name)
    router = site.start(config=limited(1))
    bob, carol = sorted(record["warning"] for record in router.logs("config warning"))
    assert "bob.xml" in bob
    assert "carol.xml" in carol
    assert all(word in bob for word in ("permittedCount", "-config", "max_sessions"))
    assert [router.bob.create().status for _ in range(6)] == [200] * 6


def test_permitted_count_is_reported_without_a_config(site, hub):
    with_permitted_counts(site, hub, "alice")
    assert "permittedCount" in site.start().wait_for_log("config warning")["warning"]


def test_a_stray_word_is_an_error_outside_ggrs_mode(tmp_path, hub):
    path = tmp_path / "router.json"
    path.write_text(json.dumps(config(pool("a", hub))))
    assert run_gridlane("-config", path, "-check").returncode == 0
    assert run_gridlane("-config", path, "-check", "true").returncode != 0
