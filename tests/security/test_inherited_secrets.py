"""What a driver, a browser and a Playwright server find in their environment."""

from pathlib import Path

import pytest

from harness import eventually
from harness.machine import Session, descendants, name_of
from harness.playwrights import as_playwright, launching

SECRET = "join-secret-value"
TRACES = {f"OTEL_EXPORTER_OTLP_{part}HEADERS": "authorization=collector-key" for part in ("", "TRACES_", "METRICS_")}
# Tests rely on a node's proxy, display and language reaching the browser.
HARMLESS = {"LANG": "C.UTF-8", "TEST_SITE": "stage", "EMPTY": ""}


def variables(block):
    return dict(entry.partition("=")[::2] for entry in block.split("\0") if entry)


def note_probes(machine):
    """Makes each program on PATH write down the environment of its `--version`."""
    folder = machine.directory / "probes"
    folder.mkdir()
    for program in list(machine.bin.iterdir()):
        real = program.rename(machine.directory / program.name)
        note = f'[ "$1" = --version ] && /usr/bin/env -0 > "{folder}/{program.name}"'
        machine.script(program.name, f'{note}\nexec "{real}" "$@"')
    return folder


def environments(machine, client, process, probes):
    """Of every probe, and of all that runs below the process for one session of each protocol."""
    session = Session.open(client)
    with launching(as_playwright(client)):
        browser = machine.launch(0).pid
        below = descendants(process.process.pid)
        assert {session.driver, session.browser, browser} <= set(below)
        found = {f"{name_of(pid)} {pid}": variables(Path(f"/proc/{pid}/environ").read_text()) for pid in below}
    assert {"chromedriver", "playwright"} <= {probe.name for probe in probes.iterdir()}
    return found | {f"{probe.name} --version": variables(probe.read_text()) for probe in probes.iterdir()}


def assert_none_has(found, secrets):
    assert {name: sorted(secrets & each.keys()) for name, each in found.items()} == {name: [] for name in found}
    assert [name for name, each in found.items() if not HARMLESS.items() <= each.items()] == []


@pytest.fixture
def probes(machine):
    machine.add_playwright()
    return note_probes(machine)


@pytest.mark.parametrize("source", ["env:JOIN", "a file", "the URL"])
def test_nothing_that_a_node_starts_has_its_secret(machine, probes, start_hub, start_node, tmp_path, source):
    secrets = {"JOIN": SECRET, "A_COPY": SECRET} | TRACES
    (tmp_path / "secret").write_text(f"{SECRET}\n")
    if source == "the URL":
        hub = start_hub(None, "--username", "ci", "--password", SECRET, secret=None)
        join = [f"http://ci:{SECRET}@{hub.address()}"]
    else:
        hub = start_hub(secret=SECRET)
        join = [hub.url, "-secret", source if source == "env:JOIN" else f"file:{tmp_path / 'secret'}"]
    node = start_node(*join, "-max-sessions", "2", env=secrets | HARMLESS)
    eventually(lambda: len(hub.logs("pool joined")) == 2, "the pools of both protocols")

    assert_none_has(environments(machine, hub.user("ci", SECRET), node, probes), secrets.keys())


def test_nothing_that_a_standalone_starts_has_its_secret(machine, probes, start_router):
    secrets = {"SALT": SECRET, "A_COPY": SECRET} | TRACES
    router = start_router(None, "standalone", "-route-salt", "env:SALT", env=machine.env | secrets | HARMLESS)

    assert_none_has(environments(machine, router.guest, router, probes), secrets.keys())
