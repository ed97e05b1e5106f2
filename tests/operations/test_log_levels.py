"""`-log-level` and RUST_LOG choose what is logged, libraries included, and no choice lets a secret out."""

import json
import socket
from contextlib import suppress
from http.client import HTTPException
from urllib.parse import parse_qs, urlsplit

import pytest

from harness import (
    ADMIN_TOKEN,
    COMMAND,
    CREATE,
    PLAYWRIGHT,
    ROUTER_SECRET,
    UPSTREAM_IDENTITY,
    Client,
    basic,
    config,
    eventually,
    faults,
    free_port,
    password,
    pool,
    run_gridlane,
)
from harness.redis import wait_for_store
from harness.router import parse_log_line

NO_REQUESTS = "gridlane::request=off"
both_formats = pytest.mark.parametrize("log_format", ["json", "text"])


def records(router):
    return [parse_log_line(line) for line in router.lines]


def answers(client):
    with suppress(ConnectionError):
        return client.get("/ping").status == 200


@pytest.fixture
def log_of_a_session(start_router, backend):
    """The records of a run with one session and one failed reload."""

    def run(*flags, **options):
        # The port cannot come from the log, which may leave it out.
        address = f"127.0.0.1:{free_port()}"
        loaded = config(pool("a", backend))
        router = start_router(loaded, *flags, listen=address, metrics_listen=None, wait=False, **options)
        alice = Client(f"http://{address}", basic("alice", password("alice")))
        eventually(lambda: answers(alice), "the router to answer")
        assert alice.quit(alice.open_session()).status == 200
        router.reload("not JSON", succeeds=False)
        assert router.stop() == 0
        return records(router)

    return run


def messages(log):
    return {record["msg"] for record in log}


def levels(log):
    return {record["level"] for record in log}


@both_formats
@pytest.mark.parametrize("source", ["flag", "RUST_LOG"])
def test_warn_leaves_only_warnings_and_errors(log_of_a_session, source, log_format):
    flags, env = (["-log-level", "warn"], {}) if source == "flag" else ([], {"RUST_LOG": "warn"})
    log = log_of_a_session(*flags, env=env, log_format=log_format)
    assert "config reload failed" in messages(log)
    assert levels(log) <= {"WARN", "ERROR"}


@both_formats
def test_request_lines_go_off_alone(log_of_a_session, log_format):
    usual = messages(log_of_a_session(log_format=log_format))
    by_flag = messages(log_of_a_session("-log-level", NO_REQUESTS, log_format=log_format))
    by_variable = messages(log_of_a_session(env={"RUST_LOG": NO_REQUESTS}, log_format=log_format))
    assert usual >= {"http request", "listening", "session created"}
    assert by_flag == by_variable == usual - {"http request"}


@pytest.mark.parametrize("variable", ["off", NO_REQUESTS, "trace"])
def test_the_flag_replaces_rust_log(log_of_a_session, variable):
    log = log_of_a_session("-log-level", "info", env={"RUST_LOG": variable})
    assert {"http request", "session created"} <= messages(log)
    assert not levels(log) & {"DEBUG", "TRACE"}


def test_one_library_can_be_turned_up(log_of_a_session):
    log = log_of_a_session("-log-level", "pingora_core=trace")
    detail = [record for record in log if record["level"] in ("DEBUG", "TRACE")]
    assert {record["target"].split("::")[0] for record in detail} == {"pingora_core"}
    assert "http request" in messages(log)


@pytest.mark.parametrize("filters", ["gridlane=loud", "a=b=c", "info/a/b"])
def test_a_flag_that_cannot_be_read_is_a_usage_error(filters):
    result = run_gridlane("-log-level", filters, "-check")
    assert (result.returncode, result.stdout) == (2, "")
    assert "-log-level" in result.stderr
    assert filters in result.stderr


def test_a_rust_log_that_cannot_be_read_does_not_stop_the_router(start_router, backend):
    router = start_router(config(pool("a", backend)), env={"RUST_LOG": "gridlane=loud"}, log_format="text")
    router.alice.open_session()
    assert router.wait_for_log("session created")["level"] == "INFO"


@both_formats
def test_a_librarys_warning_is_logged_with_its_target(start_router, backend, log_format):
    router = start_router(config(pool("a", backend)), log_format=log_format)
    session = router.alice.open_session()
    backend.intercept(faults.reply(200, "{}", {"Content-Length": "1"}), on=COMMAND)
    router.alice.command(session)
    router.stop()

    [warning] = [record for record in records(router) if "target" in record]
    assert warning["target"].startswith("pingora_core::")
    assert warning["level"] == "WARN"
    assert "more data than expected" in warning["msg"]


def malformed_requests(target, headers):
    """Each is wrong in one way, and holds every secret that a caller has."""
    fields = "Host: router.test\r\n" + "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    post = f"POST {target} HTTP/1.1\r\n{fields}"
    return [
        f"GET {target} HTTP/9.9\r\n{fields}\r\n",
        f"GET {target} and more HTTP/1.1\r\n{fields}\r\n",
        f"GET {target}\x7f HTTP/1.1\r\n{fields}\r\n",
        f"GET http://alice:{password('alice')}@router.test{target} HTTP/1.1\r\n{fields}\r\n",
        f"CONNECT alice:{password('alice')}@router.test:80 HTTP/1.1\r\n{fields}\r\n",
        f"{fields}\r\n",
        f"{post}no colon\r\n\r\n",
        f"{post}{fields.replace(': ', ' : ')}\r\n",
        f"{post}{fields * 100}\r\n",
        f"{post}Content-Length: many\r\n\r\n",
        f"{post}Content-Length: 1\r\nContent-Length: 2\r\n\r\n{{}}",
        f"{post}Content-Length: 1\r\n\r\n{fields}",
        f"{post}Content-Length: 9999\r\n\r\n{fields}",
        f"{post}Transfer-Encoding: chunked\r\n\r\n{fields}",
        f"{post}Transfer-Encoding: chunked\r\n\r\n2\r\n{{}}{fields}",
        post,
    ]


def send_and_leave(router, text):
    with router.guest.raw() as connection, suppress(ConnectionError):
        connection.send(text.encode())
        connection.socket.shutdown(socket.SHUT_WR)
        connection.read_to_end()


def echo_after(start):
    """A broken pool, whose reply quotes the headers that it was sent."""

    def answer(exchange):
        exchange.send(start + exchange.request.headers.as_bytes())
        exchange.hang_up()

    return answer


BROKEN_REPLIES = [
    faults.reset,
    faults.truncate,
    echo_after(b"not HTTP\r\n"),
    echo_after(b"HTTP/1.1 200 OK\r\nno colon\r\n"),
    echo_after(b"HTTP/1.1 200 OK\r\nContent-Length: many\r\n"),
    echo_after(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"),
]


@pytest.mark.parametrize("data_path", ["standard", "lean"])
@pytest.mark.parametrize("login", ["basic", "token"])
def test_no_secret_is_logged_at_trace(start_router, start_backend, start_redis, data_path, login):
    pool_secret, redis_password = "pool-secret-value", "redis-password-value"
    if login == "basic":
        backend = start_backend(secret=ROUTER_SECRET, credentials=("router", pool_secret))
        credentials = {"username_ref": "env:POOL_USER", "password_ref": "env:POOL_SECRET"}
    else:
        backend = start_backend(secret=ROUTER_SECRET, token=pool_secret)
        credentials = {"token_ref": "env:POOL_SECRET"}
    redis = start_redis(password=redis_password)
    entry = pool("a", backend, credentials=credentials, health={"failure_threshold": 1000})
    loaded = config(entry, upstream_identity=UPSTREAM_IDENTITY, sessions=redis.sessions)
    env = {"POOL_USER": "router", "POOL_SECRET": pool_secret}
    router = start_router(loaded, "-log-level=trace", env=env, data_path=data_path)
    wait_for_store(router)
    alice, mistyped = router.alice, router.user("bob", "mistyped-password")

    created = alice.create()
    session, link = created.session_id, created.value["capabilities"]["se:cdp"]
    [ticket] = parse_qs(urlsplit(link).query)["ticket"]
    assert alice.command(session, f"/url?ticket={ticket}").status == 200
    assert alice.command(session, body={"text": password("alice")}).status == 200
    assert alice.command(session, body={"text": password("alice") * 5000}).status == 200
    assert router.admin.get("/config").status == 200
    assert mistyped.create().status == 401
    assert alice.post("/wd/hub/session", json.dumps(password("alice"))[:-1]).status == 400
    for tunnel in alice.playwright()[0], router.guest.websocket(link):
        with tunnel:
            tunnel.send(password("alice"))
            assert tunnel.recv() == password("alice")

    for path in "/wd/hub/session", f"/wd/hub/session/{session}/url":
        for text in malformed_requests(f"{path}?ticket={ticket}", {**alice.headers, **router.admin.headers}):
            send_and_leave(router, text)
    for fault in BROKEN_REPLIES:
        interception = backend.intercept(fault, on=f"{CREATE}|{COMMAND}|{PLAYWRIGHT}|/devtools/")
        with suppress(HTTPException):
            alice.command(session, f"/url?ticket={ticket}")
        assert alice.create().status >= 500
        assert alice.try_websocket().status != 101
        assert router.guest.try_websocket(link).status != 101
        interception.remove()

    router.reload()
    redis.kill()
    wait_for_store(router, up=False)
    assert router.metric("gridlane_log_dropped_lines_total") == 0
    router.stop()

    assert any(record["level"] == "TRACE" and "pingora" in record.get("target", "") for record in records(router))
    logins = alice.headers, mistyped.headers, basic("router", pool_secret)
    secrets = [headers["Authorization"].split()[1].rstrip("=") for headers in logins]
    secrets += [password("alice"), password("bob"), "mistyped-password", ADMIN_TOKEN, ROUTER_SECRET]
    secrets += [pool_secret, redis_password, ticket]
    # Rust prints a slice of bytes as a list of numbers.
    forms = [form for text in secrets for form in (text, text.encode().hex(), str(list(text.encode()))[1:-1])]
    assert [line for line in router.lines if any(form in line for form in forms)] == []
