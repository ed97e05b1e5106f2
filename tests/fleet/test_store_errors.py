"""An error of the store names its step, its address and its cause, and never the password."""

import json

import pytest

from harness import config, eventually, free_port, pool, run_gridlane
from harness.private_network import PRIVATE_NETWORK
from harness.redis import wait_for_store

PASSWORD = "hunter2"
LOGIN = f":{PASSWORD}@"


@pytest.fixture
def start(start_router, backend):
    def start(url, **options):
        shared = config(pool("a", backend), sessions={"store_ref": "env:STORE"})
        return start_router(shared, env={"STORE": url}, **options)

    return start


def assert_logs(router, *parts):
    """One error holds all the parts."""

    def errors():
        return [record["error"] for record in router.logs("store unavailable")]

    try:
        eventually(lambda: any(all(part in error for part in parts) for error in errors()), "the error", timeout=15)
    except AssertionError:
        pytest.fail(f"none of {errors()} holds {parts}")
    assert PASSWORD not in router.log_text


def test_a_name_without_an_address(start):
    assert_logs(start(f"redis://{LOGIN}store.invalid", wrapper=PRIVATE_NETWORK), "DNS", "store.invalid", "failed")


def test_tls_to_a_port_without_it(start, redis):
    router = start(f"rediss://{LOGIN}{redis.address}")

    assert router.alice.create().status == 200

    assert_logs(router, "TLS", redis.address)


def test_a_certificate_of_an_unknown_authority(start, start_redis, authority):
    redis = start_redis(tls=authority)
    router = start(f"rediss://{redis.address}")

    assert router.alice.create().status == 200

    assert_logs(router, "TLS", redis.address, "certificate")
    assert redis.stored_keys() == []


@pytest.mark.parametrize("login, cause", [(LOGIN, "WRONGPASS"), ("", "NOAUTH")], ids=["wrong", "missing"])
def test_a_password_that_does_not_open_the_store(start, start_redis, login, cause):
    redis = start_redis(password="the right one")
    router = start(f"redis://{login}{redis.address}")

    assert router.alice.create().status == 200

    assert_logs(router, "login", redis.address, cause)
    assert [sample.value for sample in router.metrics().samples("gridlane_store_up")] == [0]
    assert redis.stored_keys() == []


def test_each_new_cause_is_logged_and_a_repeated_one_is_not(start, redis):
    router = start(f"redis://{redis.address}")
    wait_for_store(router)

    redis.freeze()
    router.alice.open_session()
    assert_logs(router, "reply", redis.address, "in time")

    redis.kill()
    assert_logs(router, "connect", redis.address, "refused")
    logged, errors = len(router.logs("store unavailable")), router.metric("gridlane_store_errors_total")
    eventually(lambda: router.metric("gridlane_store_errors_total") >= errors + 3, "more attempts")
    assert len(router.logs("store unavailable")) == logged

    redis.start()
    router.wait_for_log("store available")
    redis.call("CONFIG", "SET", "maxmemory", "1")
    assert_logs(router, "reply", redis.address, "maxmemory")
    assert not router.logs("config warning")


@pytest.mark.parametrize("password", [None, PASSWORD], ids=["open", "with a password"])
@pytest.mark.parametrize("layout", ["cluster", "sentinel"])
def test_a_plain_url_is_answered_with_the_one_to_use(start, start_redis, layout, password):
    settings = ["cluster-enabled yes", f"cluster-port {free_port()}"] if layout == "cluster" else []
    server = start_redis(password=password, settings=settings, sentinel=layout == "sentinel")

    router = start(server.url_file.read_text().strip())

    assert_logs(router, f"redis+{layout}://{server.address}")


def test_a_master_that_cannot_be_found(start, start_redis):
    sentinel = start_redis(sentinel=True)
    router = start(f"redis+sentinel://{LOGIN}{sentinel.address}/misspelt")
    assert_logs(router, "finding the master", sentinel.address, "misspelt")
    assert router.alice.create().status == 200

    sentinel.kill()

    assert_logs(router, "finding the master", "connect", sentinel.address, "refused")


def test_a_cluster_url_for_a_single_redis(start, redis):
    assert_logs(start(f"redis+cluster://{redis.address}"), "finding the master", redis.address, "cluster support")


@pytest.mark.parametrize(
    "url, advice",
    [
        (f"redis+sentinel://{LOGIN}127.0.0.1:1", "the master's name"),
        (f"redis+cluster://{LOGIN}127.0.0.1:1/2", "no database"),
        (f"redis://{LOGIN}127.0.0.1:1,127.0.0.1:2", "redis+cluster://"),
        (f"redis+ring://{LOGIN}127.0.0.1:1", "redis+sentinel://"),
    ],
    ids=["no master", "database of a cluster", "several hosts", "unknown form"],
)
def test_a_malformed_url_fails_the_check(tmp_path, backend, url, advice):
    path = tmp_path / "router.json"
    path.write_text(json.dumps(config(pool("a", backend), sessions={"store_ref": "env:STORE"})))

    result = run_gridlane("-check", "-config", path, env={"STORE": url})

    assert result.returncode == 1
    assert "sessions.store_ref" in result.stderr and advice in result.stderr
    assert PASSWORD not in result.stdout + result.stderr
