"""The two Compose files, started as the manual says."""

import json
import shutil
import time
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from engines import images
from engines.commands import PATIENCE, printed, shell
from engines.podman import inspect, podman, wait_until_healthy
from engines.traffic import Traffic
from engines.visitors import Visit, playwright_page, selenium_driver

from harness import ROOT, Client, background, basic, eventually

GUEST = Client("http://127.0.0.1:4444")


@pytest.fixture
def project(tmp_path, containers):
    """A copy of conf/compose. Compose builds only the images that are missing, so it finds them made."""
    for image, target in ("gridlane-gridlane", "router"), ("gridlane-grid-hub", "router"):
        podman("tag", images.gridlane(target), f"docker.io/library/{image}")
    return shutil.copytree(ROOT / "conf/compose", tmp_path / "conf/compose", ignore=shutil.ignore_patterns(".env"))


def running(service):
    return podman("ps", "--filter", f"label=com.docker.compose.service={service}", "--format", "{{.Names}}").split()


def nodes_that_are_up():
    """Each is listed twice, once for each protocol."""
    nodes = GUEST.get("/status").value["nodes"]
    return {urlsplit(node["uri"]).hostname for node in nodes if node["availability"] == "UP"}


def has_a_browser(node):
    return "chromium" in podman("top", node, "comm")


def test_a_grid_grows_and_shrinks_under_real_tests(project, tmp_path, report):
    podman("tag", images.gridlane("browsers"), "docker.io/library/gridlane-grid-node")
    scale = printed("--scale node=3")
    shell(printed("GRIDLANE_REGISTRATION_SECRET="), tmp_path)
    [hub], [first] = running("hub"), running("node")
    wait_until_healthy(hub)
    wait_until_healthy(first)
    assert GUEST.request("PUT", "/fleet/pools/stranger", {}).status == 401

    with ExitStack() as stack:
        visits = []

        def visit(*kinds):
            begun = [stack.enter_context(Visit(kind, GUEST.url)) for kind in kinds]
            visits.extend(begun)
            for each in begun:
                each.flow()
            return begun

        # They fill the first node, so each of the next four needs a new one.
        visit("selenium", "playwright")
        shell(scale, project)
        eventually(lambda: len(nodes_that_are_up()) == 3, "three nodes", PATIENCE)
        later = visit("selenium", "playwright", "selenium", "playwright")
        leaving = set(running("node")) - {first}
        assert [has_a_browser(node) for node in leaving] == [True, True]

        shrinking = background(lambda: shell(scale.replace("node=3", "node=1"), project))
        eventually(lambda: len(nodes_that_are_up()) < 3, "a node to begin leaving", PATIENCE)
        for each in visits:
            each.flow()
        assert not shrinking.done()
        for each in later:
            each.finish()
        began = time.monotonic()
        shrinking.result(PATIENCE)
        report(f"two nodes were gone {time.monotonic() - began:.1f} s after their last session")
        assert running("node") == [first]

    with selenium_driver(GUEST.url, "firefox") as driver, playwright_page("ws://127.0.0.1:4444/playwright") as page:
        driver.get("data:text/html,<title>One node again</title>")
        page.goto("data:text/html,<title>One node again</title>")
        assert driver.title == page.title() == "One node again"
    report(f"{len(visits) + 2} sessions and {sum(each.clicks for each in visits)} clicks, none lost")
    shell("docker compose -f grid.yaml stop", project)
    assert [inspect(name)["State"]["ExitCode"] for name in (hub, first)] == [0, 0]


def test_a_router_before_two_pools(project, tmp_path, report):
    images.stand_in_pool("docker.io/selenwright/hub:latest-release")
    # The pools mount it, and their stand-ins have no use for it. /run is this run's own.
    Path("/run/docker.sock").touch()
    shell(printed("ALICE_PASSWORD ADMIN_TOKEN ROUTER_SECRET"), tmp_path)
    secrets = dict(line.split("=") for line in (project / ".env").read_text().split())
    alice = GUEST.with_headers(basic("alice", secrets["GRIDLANE_ALICE_PASSWORD"]))
    admin = GUEST.with_headers({"X-Gridlane-Admin-Token": secrets["GRIDLANE_ADMIN_TOKEN"]})
    [router] = running("gridlane")
    wait_until_healthy(router)

    def pools(field):
        return [pool[field] for pool in admin.get("/admin/pools").json["pools"]]

    for name in "ab":
        [pool] = running(f"selenwright-{name}")
        eventually(lambda pool=pool: ":115C" in podman("exec", pool, "cat", "/proc/net/tcp"), "the pool to listen")
    sessions = [alice.open_session() for _ in range(10)]
    assert pools("active_sessions") == [5, 5]
    assert {alice.quit(session).status for session in sessions} == {200}
    assert GUEST.create().status == 401

    with Traffic(alice, "/playwright/chromium/1.58") as traffic:
        config = json.loads((project / "router.json").read_text())
        config["users"][0]["quota"]["max_sessions"] = 9
        # As an editor does it.
        (project / "draft").write_text(json.dumps(config))
        (project / "draft").replace(project / "router.json")
        shell(printed("docker compose kill -s HUP"), project)
        eventually(lambda: alice.get("/quota").json["users"][0]["quota"]["max_sessions"] == 9, "the reload")
        traffic.flow()
    report(traffic)
    assert traffic.lost == []
    assert "gridlane_" in Client("http://127.0.0.1:9090").get("/metrics").text
    shell("docker compose down", project)
    assert podman("ps", "--all", "--quiet") == ""
