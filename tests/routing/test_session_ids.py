"""Public session IDs: how they are made, how they route, and where replies get them back."""

import json

import pytest

from harness import COMMAND, CREATE, config, faults, pool, public_id, route_token, upstream_id


@pytest.fixture
def session(router):
    return router.alice.open_session()


@pytest.mark.parametrize(("flags", "issued"), [([], 16), (["-route-token-length", "32"], 32)])
def test_one_token_length_is_issued_and_both_route(flags, issued, start_router, backend):
    alice = start_router(config(pool("a", backend)), *flags).alice
    assert alice.open_session() == public_id("a", backend.created[0], issued)
    for length in (16, 32):
        assert alice.command(public_id("a", backend.created[0], length)).status == 200


def test_another_replica_routes_the_session(start_router, start_backend):
    pools = [pool(name, start_backend()) for name in "abc"]
    creator, other = start_router(config(*pools)), start_router(config(*reversed(pools)))
    for session in [creator.alice.open_session() for _ in pools]:
        assert other.alice.command(session).value["target"] == f"/wd/hub/session/{upstream_id(session)}/url"


def test_an_upstream_id_is_opaque(router, backend):
    for upstream in ("with_under_scores", "0b5c1f2e-9a7d-4c3b-8e6f-1a2b3c4d5e6f", "r1_nested_id", "x"):
        assert router.alice.command(public_id("a", backend.add_session(session_id=upstream))).status == 200


def test_a_malformed_id_is_a_400_and_a_foreign_token_a_404(router, backend):
    token = route_token("a")
    for malformed in ("plain", "r1_", f"r1_{token}", f"r1_{token}_", f"r2_{token}_x", "r1_abc_x", f"r1_{'z' * 16}_x"):
        assert router.alice.command(malformed).status == 400, malformed
        assert router.alice.get(f"/video/{malformed}").status == 400, malformed
    for foreign in (public_id("gone", "x"), public_id("gone", "x", 32), f"r1_{token}{'0' * 16}_x"):
        assert router.alice.command(foreign).error == (404, "invalid session id")
        assert router.alice.get(f"/video/{foreign}").status == 404
    assert backend.requests() == []


def test_only_the_id_changes_in_a_create_reply(router, backend):
    granted = '{"big":12345678901234567890123,"exact":1.10,"tiny":1E-400,"dir":"/tmp/abc123","é":"\\u00e9"}'
    backend.intercept(faults.reply(200, f'{{"value":{{"sessionId":"abc123","capabilities":{granted}}}}}'), on=CREATE)
    reply = router.alice.create()
    assert json.loads(reply.body, parse_float=str) == {
        "value": {"sessionId": public_id("a", "abc123"), "capabilities": json.loads(granted, parse_float=str)}
    }


def test_a_legacy_create_reply_gets_the_public_id(router, backend):
    backend.intercept(faults.reply(200, {"sessionId": "old", "status": 0, "value": {"a": 1}}), on=CREATE)
    assert router.alice.create().json == {"sessionId": public_id("a", "old"), "status": 0, "value": {"a": 1}}


@pytest.mark.parametrize("body", ["welcome", {"value": {}}, {"value": {"sessionId": ""}}], ids=str)
def test_a_create_reply_without_an_id_is_a_502(body, router, backend):
    backend.intercept(faults.reply(200, body), on=CREATE)
    assert router.alice.create().error == (502, "session not created")
    assert router.alice.active_sessions() == 0


def test_location_gets_the_public_id(router, backend, session):
    location = {"Location": f"/wd/hub/session/{upstream_id(session)}/window"}
    backend.intercept(faults.reply(303, "", location), on=COMMAND)
    assert router.alice.command(session).headers["Location"] == f"/wd/hub/session/{session}/window"


def test_an_error_body_gets_the_public_id_everywhere(router, backend, session):
    def error(session_id):
        return {"value": {"error": "no such element", "message": f"in {session_id}", "data": [session_id]}}

    backend.intercept(faults.reply(404, error(upstream_id(session))), on=COMMAND, times=1)
    assert router.alice.command(session).json == error(session)
    backend.intercept(faults.reply(403, f"{upstream_id(session)} is not yours"), on=COMMAND)
    assert router.alice.command(session).text == f"{session} is not yours"


def test_an_id_split_between_chunks_is_still_rewritten(router, backend, session):
    body = json.dumps({"value": {"error": "unknown error", "message": upstream_id(session)}}).encode()
    backend.intercept(lambda exchange: exchange.reply_chunked(500, (bytes([byte]) for byte in body)), on=COMMAND)
    assert router.alice.command(session).message == session


def test_a_success_changes_in_its_top_level_id_only(router, backend, session):
    upstream = upstream_id(session)
    value = {"sessionId": upstream, "text": f'"sessionId":"{upstream}"'}
    backend.intercept(faults.reply(200, {"value": value, "sessionId": upstream}), on=COMMAND, times=1)
    assert router.alice.command(session).json == {"value": value, "sessionId": session}
    backend.intercept(faults.reply(200, {"value": value}), on=COMMAND)
    assert router.alice.command(session).text == json.dumps({"value": value})


def test_a_large_error_body_arrives_whole(router, backend, session):
    message = "x" * 200_000
    backend.intercept(faults.error(500, message=message), on=COMMAND)
    assert router.alice.command(session).message == message


def test_a_legacy_commands_own_id_does_not_reach_the_backend(router, backend, session):
    body = {"sessionId": session, "args": [{"sessionId": session}]}
    assert router.alice.command(session, "/execute", body).status == 200
    received = backend.last().json
    assert received.get("sessionId") in (None, upstream_id(session))
    assert received["args"] == body["args"]


def test_an_id_is_given_back_as_the_client_wrote_it(router, backend):
    long_form = public_id("a", "ended", 32)
    assert router.alice.command(long_form).message == f"no session {long_form}"
