"""Who may use a router that runs from Ggr's files."""

import pytest

from harness import CREATE, basic, consistently, eventually, password
from harness.ggr import chrome, host, host_sum

ROOT_TOKEN = {"X-Ggr-Root-Token": "root-token-value"}
WITH_ROOT_TOKEN = ("-root-token", "root-token-value")


def admits(router, name, secret=None):
    return router.user(name, secret).get("/quota").status == 200


@pytest.mark.parametrize("scheme", ["-B", "-m", "-s"], ids=["bcrypt", "apr1", "sha1"])
def test_each_hash_of_htpasswd(site, hub, scheme):
    secret = "pä:ss word, long enough to fill more than one MD5 block"
    site.add_user("alice", secret, scheme)
    router = site.start()
    assert not admits(router, "alice", "wrong")
    assert router.user("alice", secret).create().status == 200
    assert not admits(router, "alice", secret[:-1])
    assert not admits(router, "alice", site.users.read_text().strip().partition(":")[2])


def test_an_md5_crypt_hash(site, hub):
    # From `openssl passwd -1`.
    site.users.write_text("alice:$1$Qx7.a/9z$sUKT7gYrorO8ZOfwcFDct0\n")
    assert site.check().returncode == 0
    router = site.start()
    assert not admits(router, "alice", "wonderlan")
    assert admits(router, "alice", "wonderland")


def test_gridrouter_properties(site, hub):
    site.users.write_text("# team\nalice:one, user\nbob = t:wo , user, admin\ncarol:three, user, disabled\n")
    router = site.start()
    assert router.user("alice", "one").create().status == 200
    assert admits(router, "bob", "t:wo")
    assert not admits(router, "alice", "one, user")
    assert not admits(router, "carol", "three")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_users_file_saved_on_windows(site, hub, encoding):
    site.users.write_text(f"# team\n\n{site.users.read_text()}  \n", encoding, newline="\r\n")
    assert site.check().returncode == 0
    assert admits(site.start(), "alice")


def test_an_unsupported_hash_is_reported_and_is_no_password(site, hub):
    site.add_user("bob", "secret", "-d")
    crypted = site.users.read_text().split()[1].removeprefix("bob:")
    router = site.start()
    assert "users.htpasswd: line 2" in router.wait_for_log("config warning")["warning"]
    assert crypted not in router.log_text
    assert not admits(router, "bob", crypted)
    assert admits(router, "alice")


def test_a_create_without_credentials_is_challenged(ggr, hub):
    for client in (ggr.guest, ggr.user("alice", "wrong"), ggr.user("nobody")):
        reply = client.create()
        assert reply.status == 401
        assert reply.headers["WWW-Authenticate"].startswith("Basic realm=")
    assert not hub.requests()


def test_each_user_has_only_their_own_quota_file(site, hub, start_backend):
    other = start_backend()
    site.write_quota("bob", chrome(host(other)))
    site.write_quota("unlisted", chrome(host(other)))
    site.add_user("bob")
    site.add_user("carol")
    router = site.start()
    assert router.alice.open_session().startswith(host_sum(hub))
    assert router.bob.open_session().startswith(host_sum(other))
    assert router.user("carol").create().status == 404
    assert router.user("unlisted", "").create().status == 401


@pytest.mark.parametrize(("flags", "quota"), [((), "guest"), (("-guests-quota", "sandbox"), "sandbox")])
def test_guests_get_the_guest_quota(site, hub, start_backend, flags, quota):
    sandbox = start_backend()
    site.write_quota(quota, chrome(host(sandbox)))
    router = site.start("-guests-allowed", *flags)
    session = router.guest.open_session()
    assert session.startswith(host_sum(sandbox))
    assert router.guest.get(f"/host/{session}").status == 200
    assert router.alice.open_session().startswith(host_sum(hub))
    assert router.user("alice", "wrong").create().status == 401


def test_guests_need_both_the_flag_and_their_quota_file(site, hub):
    assert site.start("-guests-allowed").guest.create().status == 401
    site.write_quota("guest", chrome(host(hub)))
    assert site.start().guest.create().status == 401


def test_only_guests_can_do_without_a_users_file(site, hub):
    site.users.unlink()
    refused = site.start(wait=False)
    assert refused.wait() == 1
    assert "users.htpasswd" in refused.log_text
    assert site.start("-guests-allowed", "-guests-quota", "alice").guest.create().status == 200


@pytest.mark.parametrize("guests", [(), ("-guests-allowed",)], ids=["closed", "guests"])
def test_a_directory_in_place_of_the_users_file_is_no_users(site, hub, guests):
    site.write_quota("guest", chrome(host(hub)))
    site.users.unlink()
    site.users.mkdir()
    router = site.start(*guests)
    warning = router.wait_for_log("config warning")["warning"]
    assert str(site.users) in warning
    assert "directory" in warning.replace(str(site.users), "")
    assert router.alice.create().status == 401
    assert router.guest.create().status == (200 if guests else 401)


@pytest.mark.parametrize("word", ["true", "false"])
def test_a_word_after_a_switch_leaves_it_on_and_later_flags_are_read(site, hub, word):
    router = site.start("-guests-allowed", word, "-guests-quota", "alice")
    assert word in router.wait_for_log("config warning")["warning"]
    assert router.guest.create().status == 200


def test_a_switch_is_turned_off_with_an_equals_sign(site, hub):
    router = site.start("-guests-allowed=false", "-guests-quota", "alice")
    assert router.guest.create().status == 401
    assert not router.logs("config warning")


def test_the_root_token_stands_in_for_a_password(site, hub):
    site.write_quota("unlisted", chrome(host(hub)))
    router = site.start(*WITH_ROOT_TOKEN)
    for name in ("alice", "unlisted"):
        impostor = router.user(name, "anything")
        assert impostor.with_headers(ROOT_TOKEN).create().status == 200
        assert impostor.with_headers({"X-Ggr-Root-Token": "wrong"}).create().status == 401
    assert "X-Ggr-Root-Token" not in hub.last(CREATE).headers
    assert "root-token-value" not in router.log_text


def test_the_root_token_alone_reaches_any_session_but_no_admin_route(site, hub):
    router = site.start(*WITH_ROOT_TOKEN)
    root = router.guest.with_headers(ROOT_TOKEN)
    assert root.get(f"/host/{router.alice.open_session()}").status == 200
    assert root.get("/admin/sessions").status in (401, 403)


def test_without_the_flag_no_root_token_works(ggr):
    for token in ("", "root-token-value"):
        assert ggr.guest.get("/quota", basic("alice", "wrong") | {"X-Ggr-Root-Token": token}).status == 401


def test_a_changed_users_file_needs_no_signal(site, ggr):
    site.add_user("bob")
    eventually(lambda: admits(ggr, "bob"), "bob to be added")
    assert ggr.wait_for_log("config reloaded")["path"] == str(site.users)
    assert admits(ggr, "alice")
    site.add_user("alice", "rotated")
    site.htpasswd("-D", "bob")
    eventually(lambda: not admits(ggr, "bob"), "bob to be removed")
    assert admits(ggr, "alice", "rotated")
    assert not admits(ggr, "alice", password("alice"))


def test_a_half_written_or_missing_users_file_locks_nobody_out(site, ggr):
    whole = site.users.read_text()
    for damage in (lambda: site.users.write_text(whole[:20]), lambda: site.users.write_text(""), site.users.unlink):
        damage()
        consistently(lambda: admits(ggr, "alice"), "alice's access", duration=1.2)
    ggr.reload()
    assert admits(ggr, "alice")
