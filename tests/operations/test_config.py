"""router.json: its rules, its error reports, and files as people save them."""

import codecs
import json
import re

import pytest

from harness import ROOT, UPSTREAM_IDENTITY, browser, config, pool, run_gridlane, user

ABSENT = object()


def valid():
    credentials = {"username_ref": "env:GRIDLANE_BOB_PASSWORD", "password_ref": "env:GRIDLANE_BOB_PASSWORD"}
    health = {"enabled": True, "failure_threshold": 0, "cooldown": "1m30s"}
    return config(
        pool("a", "http://127.0.0.1:9"),
        pool("b", "https://localhost:9/grid", credentials=credentials, health=health),
        browsers=[browser("chrome", platforms=["linux"]), browser("firefox")],
        guest={"quota": {"max_sessions": 2}},
        upstream_identity=dict(UPSTREAM_IDENTITY),
    )


def changed(changes):
    """The valid config with new values at some JSON paths."""
    document = valid()
    for path, value in changes.items():
        *parents, last = (int(step) if step.isdigit() else step for step in re.findall(r"\w+", path))
        node = document
        for step in parents:
            node = node[step]
        if value is ABSENT:
            del node[last]
        else:
            node[last] = value
    return document


@pytest.fixture
def check(tmp_path):
    def run(content):
        text = json.dumps(content) if isinstance(content, dict) else content
        (tmp_path / "router.json").write_bytes(text.encode() if isinstance(text, str) else text)
        return run_gridlane("-check", cwd=tmp_path, env={"GRIDLANE_EMPTY": ""})

    return run


@pytest.fixture
def report(check):
    def run(content):
        result = check(content)
        assert result.returncode == 1, content
        return result.stderr

    return run


BAD_VALUES = {
    "version": [ABSENT, 2, "1"],
    "users": [{}],
    "users[1].name": [ABSENT, "", "alice", 7],
    "users[1].password_ref": [
        ABSENT,
        "",
        ":",
        "env:",
        "env:GRIDLANE_UNSET",
        "env:GRIDLANE_EMPTY",
        "file:router.json",
        "file:/no/such/file",
    ],
    "users[1].quota": [ABSENT],
    "users[1].quota.max_sessions": [ABSENT, 0, -1, 1.5, "5"],
    "guest.quota.max_sessions": [ABSENT, 0],
    "catalog": [ABSENT],
    "catalog.browsers": [ABSENT, []],
    "catalog.browsers[1].name": [ABSENT, "", "chrome"],
    "catalog.browsers[0].versions": [ABSENT, [], [""], "stable"],
    "catalog.browsers[0].platforms": [[""]],
    "catalog.browsers[0].protocols": [ABSENT, [], ["cdp"]],
    "backend_pools": [ABSENT, []],
    "backend_pools[1].id": [ABSENT, "", "a"],
    "backend_pools[1].endpoint": [ABSENT, "", "localhost:9", "ftp://localhost", "http://", "http://u:p@localhost"],
    "backend_pools[1].region": [ABSENT, ""],
    "backend_pools[1].weight": [ABSENT, 0, -1],
    "backend_pools[1].protocols": [ABSENT, [], ["cdp"]],
    "backend_pools[1].kind": ["moon"],
    "backend_pools[1].credentials.username_ref": [ABSENT, "plain"],
    "backend_pools[1].credentials.password_ref": [ABSENT, "env:GRIDLANE_UNSET"],
    "backend_pools[1].health.enabled": ["yes"],
    "backend_pools[1].health.failure_threshold": [-1],
    "backend_pools[1].health.cooldown": ["10", "soon", 10],
    "admin.token_ref": ["plain", "env:GRIDLANE_EMPTY"],
    "upstream_identity.user_header": [ABSENT, "", "two words"],
    "upstream_identity.secret_ref": ["plain"],
}


@pytest.mark.parametrize("path", BAD_VALUES)
def test_a_bad_value_is_reported_with_its_path(path, report):
    for value in BAD_VALUES[path]:
        assert path in report(changed({path: value})), value


def test_optional_fields_may_be_left_out(check):
    optional = ["users", "guest", "admin", "admin.token_ref", "catalog.browsers[0].platforms", "upstream_identity"]
    optional += [f"upstream_identity.{field}" for field in ("admin_header", "secret_ref")]
    optional += [f"backend_pools[1].health.{field}" for field in ("enabled", "failure_threshold", "cooldown")]
    for path in optional:
        result = check(changed({path: ABSENT}))
        assert result.returncode == 0, result.stderr


def test_users_or_a_guest_are_required(report):
    text = report(changed({"users": ABSENT, "guest": ABSENT}))
    assert "users" in text and "guest" in text


def test_all_errors_come_in_one_report(report):
    changes = {
        "users[0].quota.max_sessions": 0,
        "users[1].password_ref": "env:GRIDLANE_UNSET",
        "catalog.browsers[1].versions": [],
        "backend_pools[0].colour": "red",
        "backend_pools[0].weight": "heavy",
        "backend_pools[1].endpoint": "ftp://localhost",
    }
    text = report(changed(changes))
    assert [path for path in changes if path not in text] == []


@pytest.mark.parametrize(
    ("path", "nearest"),
    [("backend_pool", "backend_pools"), ("backend_pools[1].health.coldown", "cooldown"), ("users[0].nmae", "name")],
)
def test_a_misspelled_key_gets_the_nearest_valid_one(path, nearest, report):
    text = report(changed({path: 1}))
    assert path in text
    assert nearest in text


def test_a_secret_written_in_place_is_not_repeated_in_the_report(report):
    changes = {"users[0].password_ref": "hunter2", "backend_pools[0].endpoint": "http://me:hunter2@localhost"}
    assert "hunter2" not in report(changed(changes))


def test_a_secret_file_must_have_a_clean_path_and_content(tmp_path, check, report):
    (tmp_path / "secret").write_text("value")
    (tmp_path / "blank").write_text(" \n")
    assert check(changed({"admin.token_ref": f"file:{tmp_path}/secret"})).returncode == 0
    for name in (f"../{tmp_path.name}/secret", "secret/", "blank"):
        assert "admin.token_ref" in report(changed({"admin.token_ref": f"file:{tmp_path}/{name}"}))


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_syntax_error_has_its_line_and_column(line_end, report):
    text = report(line_end.join(["{", '  "version": 1,', '  "users": ?', "}"]))
    assert re.search(r"line 3\W+column 12|:3:12", text), text


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ('{\n  // why\n  "version": 1\n}', "comment"),
        ('{"version": 1 /* why */}', "comment"),
        ('{"version": 1,\n}', "trailing comma"),
        ('{"users": [{},]}', "trailing comma"),
        (json.dumps(valid()).replace('"weight": 1', '"weight": 1, "weight": 2'), "duplicate"),
    ],
    ids=["line comment", "block comment", "comma in object", "comma in array", "duplicate key"],
)
def test_what_json_lacks_is_refused_by_name(content, name, report):
    assert name in report(content).lower()


@pytest.mark.parametrize(
    "content", [b"", b"[]", b"null", b"\xff\xfe{", b'{"a": "\xff"}', b"[" * 10_000, b"{} {}"], ids=len
)
def test_a_file_that_is_no_config_is_refused(content, report):
    assert "router.json" in report(content)


def test_a_bad_config_stops_the_start(start_router):
    router = start_router(changed({"backend_pools[1].weight": 0}), wait=False, log_format="text")
    assert router.wait() == 1
    assert "backend_pools[1].weight" in router.log_text


@pytest.mark.parametrize(
    ("mark", "encoding", "line_end"),
    [
        (b"", "utf-8", "\r"),
        (codecs.BOM_UTF8, "utf-8", "\r\n"),
        (codecs.BOM_UTF16_LE, "utf-16-le", "\r\n"),
        (codecs.BOM_UTF16_BE, "utf-16-be", "\n"),
    ],
)
def test_config_and_secret_files_load_as_editors_save_them(mark, encoding, line_end, tmp_path, start_router, backend):
    def save(name, text):
        (tmp_path / name).write_bytes(mark + text.replace("\n", line_end).encode(encoding))
        return tmp_path / name

    secret = save("secret", " \tpäss wörd \n\n")
    document = config(pool("a", backend), users=[user("álice", password_ref=f"file:{secret}")])
    router = start_router(None, "-config", save("saved.json", json.dumps(document, indent=2, ensure_ascii=False)))
    assert router.user("álice", "päss wörd").get("/quota").json["users"][0]["name"] == "álice"


@pytest.mark.parametrize("path", sorted(ROOT.glob("conf/**/router*.json")), ids=lambda p: str(p.relative_to(ROOT)))
def test_the_examples_load(path, tmp_path):
    # The package makes its secret files when it is installed.
    (tmp_path / "secret").write_text("example")
    (copy := tmp_path / path.name).write_text(re.sub(r'"file:/etc/[^"]*', f'"file:{tmp_path}/secret', path.read_text()))
    names = re.findall(r'"env:(\w+)"', path.read_text())
    env = {name: "redis://127.0.0.1:9" if "STORE" in name else "example" for name in names}
    beside = ["-quotaDir", "quota", "-users", "users.htpasswd"] if path.parent.name == "ggr" else []
    result = run_gridlane("-check", "-config", copy, *beside, env=env, cwd=path.parent)
    assert result.returncode == 0, result.stderr
