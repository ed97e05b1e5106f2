"""The flags of Selenium's hub, and the same settings in its TOML."""

import json
from contextlib import closing, suppress

import pytest

from harness import Client, config, eventually, run_gridlane
from harness.collector import Collector
from harness.event_bus import FIREFOX, NODE_CREATE, SECRET
from harness.hub import ANY_BUS, QUEUE, bus_flags, data, enqueue
from harness.placement import answered, served
from harness.private_network import PRIVATE_NETWORK, REFUSED, status_inside
from harness.router import parse_log_line

ON_LOOPBACK = ["hub", "-listen=127.0.0.1:0", *bus_flags(ANY_BUS)]
# Where `selenium-server hub --config-help` puts each flag.
KEYS = {
    **{name: f"server.{name}" for name in ("port", "host", "bind-host", "external-url", "registration-secret")},
    **{name: f"server.{name}" for name in ("https-certificate", "https-private-key", "allow-cors", "max-threads")},
    **{name: f"router.{name}" for name in ("username", "password", "disable-ui", "tcp-tunnel")},
    **{name: f"logging.{name}" for name in ("log-level", "structured-logs", "tracing", "http-logs", "plain-logs")},
    **{name: f"logging.{name}" for name in ("log-encoding", "log-timestamp-format")},
    **{name: f"network.{name}" for name in ("sub-path", "relax-checks")},
    **{name: f"sessionqueue.{name}" for name in ("session-request-timeout", "session-request-timeout-period")},
    **{name: f"sessionqueue.{name}" for name in ("session-retry-interval", "sessionqueue-batch-size")},
    **{name: f"distributor.{name}" for name in ("healthcheck-interval", "reject-unsupported-caps", "slot-matcher")},
    **{name: f"distributor.{name}" for name in ("slot-selector", "newsession-threadpool-size", "purge-nodes-interval")},
    **{f"{part}-{key}": f"{part}.{key}" for part in ("distributor", "sessionqueue") for key in ("port", "backend-url")},
    **{f"{part}-implementation": f"{part}.implementation" for part in ("distributor", "sessionqueue", "events")},
    **{f"{part}-host": f"{part}.hostname" for part in ("distributor", "sessionqueue")},
    **{part: f"{part}.host" for part in ("distributor", "sessionqueue")},
    "log": "logging.log-file",
    "publish-events": "events.publish",
    "subscribe-events": "events.subscribe",
    "bind-bus": "events.bind",
    "eventbus-heartbeat-period": "events.eventbus-heartbeat-period",
}
ONLY_FOR_JAVA = {
    **dict.fromkeys(["max-threads", "newsession-threadpool-size", "purge-nodes-interval"], 8),
    **dict.fromkeys(["session-request-timeout-period", "session-retry-interval", "sessionqueue-batch-size"], 8),
    **dict.fromkeys(["tracing", "http-logs", "plain-logs", "tcp-tunnel"], True),
    "eventbus-heartbeat-period": 30,
    "log-encoding": "UTF-8",
    "log-timestamp-format": "HH:mm:ss.SSS",
}
DEFAULT_CLASSES = {
    "slot-matcher": "org.openqa.selenium.grid.data.DefaultSlotMatcher",
    "slot-selector": "org.openqa.selenium.grid.distributor.selector.DefaultSlotSelector",
    "distributor-implementation": "org.openqa.selenium.grid.distributor.local.LocalDistributor",
    "sessionqueue-implementation": "org.openqa.selenium.grid.sessionqueue.local.LocalNewSessionQueue",
    "events-implementation": "org.openqa.selenium.events.zeromq.ZeroMqEventBus",
}
REFUSED_BY_NAME = {
    **dict.fromkeys(DEFAULT_CLASSES, "com.acme.Own"),
    **dict.fromkeys(["distributor", "sessionqueue"], "http://127.0.0.1:1"),
    **dict.fromkeys(["distributor-host", "sessionqueue-host"], "127.0.0.1"),
    **dict.fromkeys(["distributor-port", "sessionqueue-port"], 1),
    **dict.fromkeys(["distributor-backend-url", "sessionqueue-backend-url"], "redis://127.0.0.1:1"),
    "bind-bus": False,
}


def as_flags(settings):
    return [part for name, value in settings.items() for part in (f"--{name}", json.dumps(value).strip('"'))]


def as_toml(path, settings):
    sections = {}
    for name, value in settings.items():
        section, key = KEYS[name].split(".")
        sections[section] = sections.get(section, f"[{section}]\n") + f"{key} = {json.dumps(value)}\n"
    path.write_text("\n".join(sections.values()))
    return ["--config", path]


@pytest.fixture(params=["flags", "toml"])
def given(request, tmp_path):
    """Turns settings, by the names of their flags, into arguments."""
    return as_flags if request.param == "flags" else lambda settings: as_toml(tmp_path / "hub.toml", settings)


def warnings(hub):
    return [str(record) for record in hub.logs("config warning")]


def test_by_default_a_hub_is_on_every_interface_and_says_so(start_hub):
    hub = start_hub(secret=None, bus=None, listen=None, metrics_listen=None, wrapper=PRIVATE_NETWORK)

    for listener, port in ("main", 4444), ("publish", 4442), ("subscribe", 4443):
        assert hub.address(listener) in (f"[::]:{port}", f"0.0.0.0:{port}")
    assert status_inside(hub, "http://127.0.0.2:4444/readyz") == 200
    assert ["--registration-secret" in warning for warning in warnings(hub)] == [True]


@pytest.mark.parametrize(
    ("options", "warns"),
    [({"secret": None}, False), ({"bus": None, "listen": None}, False), ({"secret": None, "bus": None}, True)],
)
def test_only_a_hub_that_is_open_and_has_no_secret_warns(start_hub, options, warns):
    hub = start_hub(wrapper=PRIVATE_NETWORK, **options)

    assert status_inside(hub, f"{hub.url}/readyz") == 200
    assert bool(warnings(hub)) == warns


@pytest.mark.parametrize(("binds", "elsewhere"), [({}, REFUSED), ({"bind-host": False}, 200)])
def test_addresses(start_hub, given, binds, elsewhere):
    bus = {"publish-events": "tcp://127.0.0.4:5442", "subscribe-events": "tcp://localhost:5443"}
    flags = given({"host": "127.0.0.2", "port": 5444} | bus | binds)

    hub = start_hub(None, *flags, bus=None, listen=None, wrapper=PRIVATE_NETWORK)

    assert [status_inside(hub, f"http://127.0.0.{host}:5444/readyz") for host in (2, 3)] == [200, elsewhere]
    assert hub.bus in [("127.0.0.4:5442", f"{host}:5443") for host in ("127.0.0.1", "[::1]")]


def test_listen_wins_over_a_flag_which_wins_over_the_files(start_hub, tmp_path):
    first = as_toml(tmp_path / "first.toml", {"port": 5001, "host": "127.0.0.2"})
    second = as_toml(tmp_path / "second.toml", {"disable-ui": True})

    hub = start_hub(None, "-p", "5002", *first, *second, listen=None, wrapper=PRIVATE_NETWORK)
    own = start_hub(None, "-listen", "127.0.0.3:5003", "--port", "5002", *first, listen=None, wrapper=PRIVATE_NETWORK)

    assert (hub.address(), own.address()) == ("127.0.0.2:5002", "127.0.0.3:5003")
    assert status_inside(hub, "http://127.0.0.2:5002/ui/") == 404


def test_flags_win_over_router_json(start_hub, start_node):
    settings = config(catalog=None, backend_pools=None, queue={"timeout": "1h"}, public_url="http://file.test")
    settings["registration"] = {"secret_ref": "env:GRIDLANE_ROUTER_SECRET"}
    hub = start_hub(settings, "--session-request-timeout", "1", "--external-url", "http://flag.test")
    start_node(hub, secret=SECRET)

    assert hub.alice.create().value["capabilities"]["se:cdp"].startswith("ws://flag.test/")
    assert hub.alice.create().error[1] == "session not created"
    assert SECRET not in hub.admin.get("/config").text


def test_links_and_the_sub_path(start_hub, start_node, given):
    hub = start_hub(None, *given({"external-url": "https://grid.test:8443", "sub-path": "team/grid"}))
    start_node(hub)
    below = Client(f"{hub.url}/team/grid")

    created = below.create()

    assert created.value["capabilities"]["se:cdp"].startswith("wss://grid.test:8443/")
    assert data(below, "{ grid { uri } }")["grid"]["uri"].startswith("https://grid.test:8443")
    for client in below, hub.guest:
        assert client.command(created.session_id).status == 200
        assert [client.get(path).status for path in ("/status", "/readyz", QUEUE, "/ui/")] == [200] * 4


def test_with_only_a_sub_path_links_follow_the_request(start_hub, start_node):
    hub = start_hub(None, "--sub-path", "/grid/")
    start_node(hub)

    link = Client(f"{hub.url}/grid").create().value["capabilities"]["se:cdp"]

    assert link.startswith(f"ws://{hub.address()}/grid/")
    assert hub.guest.try_websocket(link).status == 101


def test_access(start_hub, start_node, given, authority):
    certificate, key = authority.issue()
    settings = {"https-certificate": certificate, "https-private-key": key, "allow-cors": True, "disable-ui": True}
    settings |= {"username": "ci", "password": "pass: word", "registration-secret": "007"}
    hub = start_hub(None, *given(settings), secret=None, tls=authority.client_context())
    node = start_node(hub, secret="007")
    page = hub.user("ci", "pass: word").with_headers({"Origin": "https://any.test"})

    created = page.create()

    assert created.session_id.endswith(*node.sessions)
    assert created.headers["Access-Control-Allow-Origin"] in ("*", "https://any.test")
    assert [client.create().status for client in (hub.guest, hub.user("ci", "wrong"))] == [401, 401]
    assert [page.get(path).status for path in ("/ui", "/ui/", "/ui/main.js")] == [404] * 3
    assert "pass: word" not in hub.log_text


def test_by_default_no_other_origin_is_allowed(hub):
    assert "Access-Control-Allow-Origin" not in hub.guest.get("/status", {"Origin": "https://any.test"}).headers


def test_the_queue_and_the_health_check(start_hub, start_node, given):
    settings = {"session-request-timeout": 2, "reject-unsupported-caps": True, "healthcheck-interval": 1}
    hub = start_hub(None, *given(settings))
    node = start_node(hub)
    session, reads = hub.guest.open_session(), len(node.requests("/status"))

    with hub.guest.begin_create(FIREFOX) as create:
        eventually(lambda: hub.guest.get(QUEUE).value or answered(create), "a reply or a wait")
        assert hub.guest.get(QUEUE).value == []
        unsupported = create.reply()

    assert unsupported.error == (500, "session not created") and "chrome" in unsupported.message
    waiter = enqueue(hub.guest)
    hub.guest.quit(session)
    served(waiter)
    node.wait_for_requests("/status", reads + 2)
    assert enqueue(hub.guest).reply().error == (500, "session not created")


def test_a_timeout_says_what_is_on_offer(start_hub, start_node):
    hub = start_hub(None, "--session-request-timeout=1")
    start_node(hub, FIREFOX)

    assert "firefox" in hub.guest.create().message


def test_the_log_is_added_to_a_file_as_json(start_hub, given, tmp_path):
    log = tmp_path / "hub.log"
    log.write_text("{}\n")

    hub = start_hub(None, *given({"log": str(log), "structured-logs": True}), log_format=None, wait=False)

    eventually(lambda: log.read_text().count('"listening"') >= 3, "the log file to grow")
    assert hub.stop() == 0
    assert [json.loads(line) for line in log.read_text().splitlines()].index({}) == 0
    assert hub.lines == []


@pytest.mark.parametrize(
    ("level", "shown"),
    [
        ("SEVERE", set()),
        ("OFF", set()),
        ("WARNING", {"config warning"}),
        *((name, {"config warning", "listening", "http request"}) for name in ("INFO", "CONFIG", "FINE", "ALL")),
        ("info,gridlane::request=off", {"config warning", "listening"}),
    ],
)
def test_log_levels(start_hub, addresses, level, shown):
    hub = start_hub(None, "--log-level", level, "--max-threads", "8", log_format=None, wait=False, **addresses)

    def answers():
        with suppress(ConnectionError):
            return Client(f"http://{addresses['listen']}").get("/quota").status

    assert eventually(answers, "the hub to listen") == 200
    hub.stop()
    assert not hub.log_text.startswith("{")
    assert {parse_log_line(line)["msg"] for line in hub.lines} & {
        "config warning",
        "listening",
        "http request",
    } == shown


def test_settings_of_the_java_hub_are_named_in_one_warning(start_hub, given):
    hub = start_hub(None, *given(ONLY_FOR_JAVA | DEFAULT_CLASSES | {"bind-bus": True}))

    [warning] = warnings(hub)

    assert [name for name in ONLY_FOR_JAVA if name not in warning] == []


def test_a_java_class_or_a_part_elsewhere_is_refused_by_name(given):
    for name, value in REFUSED_BY_NAME.items():
        result = run_gridlane(*ON_LOOPBACK, *given({name: value}))

        assert result.returncode in (1, 2), name
        assert name in result.stderr or KEYS[name].partition(".")[2] in result.stderr, (name, result.stderr)


def test_a_bad_value_is_refused_by_name(given):
    for name, value in [
        ("port", 70000),
        ("session-request-timeout", "5m"),
        ("reject-unsupported-caps", "maybe"),
        ("external-url", "grid"),
        ("username", "alone"),
        ("https-certificate", "alone.pem"),
        ("log", "/no/such/directory/hub.log"),
    ]:
        result = run_gridlane(*ON_LOOPBACK, *given({name: value}))

        assert result.returncode in (1, 2), name
        assert name in result.stderr or str(value) in result.stderr, (name, result.stderr)


def test_a_bus_address_or_a_file_that_cannot_be_used_stops_the_start(hub, tmp_path):
    broken = tmp_path / "broken.toml"
    broken.write_text('[server]\nregistration-secret = "hidden\n')

    for flag, value, named in [
        ("--publish-events", f"tcp://{hub.bus.publish}", hub.bus.publish),
        ("--subscribe-events", "ipc://bus", "--subscribe-events"),
        ("--config", broken, "broken.toml"),
        ("--config", tmp_path / "absent.toml", "absent.toml"),
    ]:
        result = run_gridlane(*ON_LOOPBACK, flag, value)

        assert result.returncode in (1, 2) and named in result.stderr, (flag, result.stderr)
        assert "hidden" not in result.stderr


def test_traces_are_off_unless_configured(start_hub, start_node, cleanup):
    collector = cleanup.enter_context(closing(Collector()))

    for env, is_traced in ({}, False), (collector.env, True):
        hub = start_hub(None, "--tracing", "true", env=env)
        node = start_node(hub)
        hub.guest.open_session()

        assert ("traceparent" in node.last(NODE_CREATE).headers) == is_traced
    assert collector.wait_for_spans()
