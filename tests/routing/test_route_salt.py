"""-route-salt makes the route tokens of one deployment its own."""

import pytest

from harness import config, pool, public_id, run_gridlane, upstream_id

SALT = "salt-value"


@pytest.fixture
def start_salted(start_router, backend):
    def start(salt=SALT, reference="env:SALT", *flags):
        return start_router(config(pool("a", backend)), "-route-salt", reference, *flags, env={"SALT": salt})

    return start


def test_replicas_with_one_salt_share_sessions_and_links(start_salted, tmp_path):
    (tmp_path / "salt").write_text(f"{SALT}\n")
    by_variable, by_file = start_salted(), start_salted("unused", f"file:{tmp_path}/salt")

    created = by_variable.alice.create()

    assert by_file.alice.command(created.session_id).status == 200
    link = created.value["capabilities"]["se:cdp"].replace(by_variable.address(), by_file.address())
    assert by_file.guest.try_websocket(link).status == 101


def test_unsalted_and_foreign_tokens_route_nowhere(start_salted, backend):
    router, foreign = start_salted(), start_salted("another-salt")
    session = foreign.alice.open_session()

    for stranger in session, public_id("a", upstream_id(session)), public_id("a", upstream_id(session), 32):
        assert router.alice.command(stranger).error == (404, "invalid session id")
    assert len(backend.requests()) == 1


def test_both_token_lengths_are_salted_alike(start_salted):
    short, long = start_salted(), start_salted(SALT, "env:SALT", "-route-token-length", "32")

    session = long.alice.open_session()

    assert len(session.split("_")[1]) == 32
    assert short.alice.command(session).status == 200


def test_a_reload_keeps_the_salt_of_the_start(start_salted, tmp_path):
    salt_file = tmp_path / "salt"
    salt_file.write_text(SALT)
    router = start_salted("unused", f"file:{salt_file}")
    session = router.alice.open_session()

    salt_file.write_text("another-salt")
    router.reload()

    assert router.alice.command(session).status == 200
    assert SALT not in router.log_text + router.admin.get("/config").text


@pytest.mark.parametrize("reference", ["env:UNSET_SALT", "env:EMPTY_SALT", "file:relative", SALT])
def test_a_salt_that_cannot_be_read_stops_the_start(router, reference):
    flags = "-config", router.config_path, "-listen", "127.0.0.1:0", "-route-salt", reference

    result = run_gridlane(*flags, env={"EMPTY_SALT": ""})

    assert result.returncode in (1, 2)
    assert "route-salt" in result.stderr
    assert SALT not in result.stderr
