"""The example configs of both releases, and a config with every field of the last one's manual, still load whole."""

import re

import pytest
from old_formats import FORMATS

from harness import BINARY, PLAYWRIGHT, ROUTER_SECRET, UPSTREAM_IDENTITY, browser, config, pool, run_gridlane, user
from harness.redis import wait_for_store
from harness.registration import REGISTRATION
from harness.releases import code_spans, members, released_files, released_text, table_rows

GGR = "-quotaDir conf/ggr/quota -users conf/ggr/users.htpasswd -guests-allowed"
EXAMPLES = [
    "-config conf/router.json",
    "-config conf/router.minimal.json",
    "-config conf/compose/router.json",
    "-config conf/kubernetes/router.json",
    GGR,
    f"{GGR} -config conf/ggr/router.json",
]


def recorded_files(directory):
    paths = (FORMATS / directory).rglob("*.*")
    return {str(path.relative_to(FORMATS)): path.read_text() for path in paths}


@pytest.mark.parametrize("read", [released_files, recorded_files])
def test_every_example_passes_the_check(tmp_path, redis, read):
    files = read("conf")
    for path, text in files.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(text)
    assert {path for path in files if re.search(r"/router[\w.]*json$", path)} <= set(" ".join(EXAMPLES).split())
    env = {"GRIDLANE_CI_PASSWORD": "ci-password", "GRIDLANE_STORE_URL": redis.url_file.read_text()}

    for flags in EXAMPLES:
        result = run_gridlane("-check", *flags.split(), env=env, cwd=tmp_path)
        assert result.returncode == 0, (flags, result.stderr)


@pytest.fixture
def secured(start_backend, authority):
    tls = authority.server_context(require_client_cert=True)
    return start_backend(secret=ROUTER_SECRET, credentials=("hub", "hub-password"), tls=tls)


@pytest.fixture
def every_field(secured, start_backend, authority, redis, tmp_path):
    for name, value in ("username", "hub"), ("password", "hub-password"):
        (tmp_path / name).write_text(value)
    full = pool(
        "a",
        secured,
        kind="selenwright",
        max_sessions=3,
        browsers=[{"name": "chrome", "versions": ["stable"], "platforms": ["linux"]}],
        capabilities={"acme:gpu": True},
        drain=False,
        credentials={f"{name}_ref": f"file:{tmp_path / name}" for name in ("username", "password")},
        health={"enabled": True, "failure_threshold": 2, "cooldown": "0s", "probe_interval": "1m30s"},
        tls={"ca_file": authority.ca_file} | authority.issue("gridlane")._asdict(),
    )
    others = [pool(kind, start_backend(kind), drain=True) for kind in ("selenoid", "selenium-grid", "driver")]
    (tmp_path / "proxy").write_text(start_backend().url)
    bearer = {"token_ref": f"file:{tmp_path / 'password'}"}
    grid, proxy = start_backend("selenium-grid"), f"file:{tmp_path / 'proxy'}"
    others += [
        pool("scaled", grid, autoscaled=True, credentials=bearer, proxy_ref=proxy, drain=True),
        pool("playwright", start_backend(), kind="playwright", protocols=["playwright"], drain=True),
        pool("found", f"http://localhost:{start_backend().port}", discover="dns", drain=True),
    ]
    bus = {"publish": "127.0.0.1:0", "subscribe": "127.0.0.1:0"}
    return config(
        full,
        *others,
        browsers=[browser("chrome", "stable", "120.0", platforms=["linux"])],
        users=[user("alice", 2, groups=["qa"], pools=["a"])],
        guest={"quota": {"max_sessions": 1}},
        upstream_identity=UPSTREAM_IDENTITY,
        queue={"timeout": "1.5h", "max_waiting": 5, "wait_for_quota": True, "hold_unmatched": True},
        sessions=redis.sessions | {"idle_timeout": "10m", "end_idle": True},
        registration=REGISTRATION | {"allowed_networks": ["127.0.0.0/8"], "max_pools": 5, "event_bus": bus},
        history={"sessions": 50, "commands": 20},
        public_url="https://ci.test/grid",
        cors={"allowed_origins": ["https://ui.test"]},
    )


def test_that_config_has_every_field_of_the_manual(every_field):
    documented = set()
    for section in re.split(r"^##+ ", released_text("docs/configuration.md"), flags=re.MULTILINE):
        if "| Field |" in section:
            parent = "".join(f".{name}" for name in code_spans(section.partition("\n")[0]))
            for row in table_rows(section, "Field"):
                first, *siblings = code_spans(row[0])
                documented |= {f"{parent}.{name}" for name in [first, *(first.split(".")[0] + s for s in siblings)]}

    for row in table_rows(released_text("docs/discovery.md"), "Field of `registration`"):
        documented.add(f".registration.{code_spans(row[0])[0]}")

    assert ".backend_pools[].tls.key_file" in documented
    assert documented - {path for path, _ in members(every_field)} == set()


def test_every_field_has_the_effect_that_it_had(every_field, start_router, secured, released):
    def effects(binary):
        router = start_router(every_field, binary=binary)
        wait_for_store(router)
        router.wait_for_log("pool joined", source="dns")
        reads = {path: router.admin.get(path).json for path in ("/config", "/admin/pools", "/admin/users")}
        reads |= {caller: getattr(router, caller).get("/grid/quota").json for caller in ("alice", "guest")}
        reads["cors"] = router.guest.get("/ping", {"Origin": "https://ui.test"}).headers["Access-Control-Allow-Origin"]
        created = router.alice.create({"acme:gpu": True, "platformName": "linux"})
        reads["link"] = created.value["capabilities"]["se:cdp"].partition("/devtools/")[0]
        assert router.admin.quit(created.session_id).status == 200
        reads["admin"] = secured.last("^DELETE").headers["X-Admin"]
        assert router.alice.try_websocket().status == 101
        reads["groups"] = secured.last(PLAYWRIGHT).headers["X-Groups"]
        assert router.stop() == 0
        return {(path, value) for path, value in members(reads) if not isinstance(value, dict | list)}

    assert effects(released) - effects(BINARY) == set()
