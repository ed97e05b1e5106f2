"""What real Chromium lets a page do to a router. Names that end in `.test` lead to loopback."""

import base64
import json
from contextlib import closing

import pytest
from modes import GUESTS
from selenium import webdriver

from harness import CREATE, Server, capabilities, eventually, faults
from harness.browsers import CHROMIUM_FLAGS

CREATE_TEXT = json.dumps(capabilities())
# Needs no preflight. The page cannot read the reply, which does not undo the request.
BLIND = "await fetch(args[0], {method: args[1], body: args[2], mode: 'no-cors'})"
FETCH = """
    const reply = await fetch(args[0], {method: args[1], body: args[2], headers: args[3]}).catch(() => null);
    return reply && [reply.status, await reply.text()];
"""
# A text/plain form sends `name=value`, so the `=` is put inside a string.
FORM = """
    const frame = document.body.appendChild(Object.assign(document.createElement("iframe"), {name: "reply"}));
    const form = document.body.appendChild(document.createElement("form"));
    Object.assign(form, {action: args[0], method: "post", enctype: "text/plain", target: "reply"});
    form.append(Object.assign(document.createElement("input"), {name: args[1].slice(0, -1) + ', "x": "', value: '"}'}));
    await new Promise((loaded) => { frame.onload = loaded; form.submit(); });
"""
ECHOES = """
    const socket = new WebSocket(args[0]);
    socket.onopen = () => socket.send("hello");
    return await new Promise((done) => { socket.onmessage = () => done(true); socket.onclose = () => done(false); });
"""
IMAGE = "await new Promise((done) => Object.assign(new Image(), {onload: done, onerror: done, src: args[0]}))"
RECORD = """
    const canvas = document.body.appendChild(Object.assign(document.createElement("canvas"), {width: 64, height: 48}));
    const painter = setInterval(() => canvas.getContext("2d").fillRect(Math.random() * 64, 0, 1, 48), 20);
    const recorder = new MediaRecorder(canvas.captureStream(), {mimeType: "video/webm"}), parts = [];
    recorder.ondataavailable = ({data}) => data.size && parts.push(data) === 3 && recorder.stop();
    await new Promise((stopped) => { recorder.onstop = stopped; recorder.start(50); });
    clearInterval(painter);
    return btoa(String.fromCharCode(...new Uint8Array(await new Blob(parts).arrayBuffer())));
"""
PLAYED_WIDTH = """
    const video = document.querySelector("video") ?? document.body.appendChild(document.createElement("video"));
    Object.assign(video, {muted: true}, args[0] ? {src: args[0]} : {});
    await video.play();
    return video.videoWidth;
"""
MARKUP = {
    "text/html": "<title>idle</title><script>document.title = 'ran'</script>",
    "image/svg+xml": """<svg xmlns="http://www.w3.org/2000/svg">
        <title>idle</title><script>document.title = 'ran'</script></svg>""",
}


class Tab:
    def __init__(self, driver):
        self.driver = driver

    def open(self, url):
        self.driver.get(url)
        return self

    def run(self, script, *arguments):
        return self.driver.execute_script(f"return (async (...args) => {{ {script} }})(...arguments)", *arguments)


@pytest.fixture(scope="module")
def tab(chromedriver):
    options = webdriver.ChromeOptions()
    for flag in *CHROMIUM_FLAGS, "--host-resolver-rules=MAP *.test 127.0.0.1", "--no-proxy-server":
        options.add_argument(flag)
    with webdriver.Remote(chromedriver, options=options) as driver:
        yield Tab(driver)


@pytest.fixture(scope="module")
def site_port():
    with closing(Server()) as server:
        server.intercept(faults.reply(200, "<!doctype html><body>Another site", {"Content-Type": "text/html"}))
        yield server.port


def ws(url):
    return "ws" + url.removeprefix("http")


def wait_for_refusals(router, count):
    """Shows that Chromium sent the requests, and so that it was the router that stopped them."""
    eventually(lambda: len(router.logs("http request", status=403)) == count, f"{count} refusals")


@pytest.mark.parametrize("mode", ["open hub", "router", "ggr", "standalone"])
def test_a_page_of_another_origin_starts_and_drives_no_browser(tab, site_port, deploy, mode):
    grid = deploy(mode, *["-guests-allowed"] * (mode == "ggr"), **({"guest": GUESTS} if mode == "router" else {}))
    url, session = grid.router.url, grid.router.guest.open_session()
    command, traffic = f"{url}/wd/hub/session/{session}/url", grid.traffic()

    # Another port is the same site, and another name is not.
    for host in "127.0.0.1", "other.test":
        tab.open(f"http://{host}:{site_port}/")
        tab.run(BLIND, f"{url}/wd/hub/session", "POST", CREATE_TEXT)
        tab.run(FORM, f"{url}/session", CREATE_TEXT)
        tab.run(BLIND, command, "POST", '{"url": "about:blank"}')
        tab.run(IMAGE, command)
        for path in "/playwright/chrome/stable", f"/session/{session}/se/bidi", f"/devtools/{session}/":
            assert not tab.run(ECHOES, ws(url) + path)

    assert grid.traffic() == traffic
    wait_for_refusals(grid.router, 14)
    assert tab.run(FETCH, f"{url}/wd/hub/session/{session}", "DELETE", None, {}) is None
    assert not tab.run(ECHOES, f"{ws(url)}/vnc/{session}")
    assert grid.traffic() == traffic


@pytest.mark.parametrize("mode", ["open hub", "router"])
def test_a_page_whose_name_leads_to_the_router_starts_no_browser(tab, deploy, mode):
    grid = deploy(mode, **({"guest": GUESTS} if mode == "router" else {}))
    url = f"http://other.test:{grid.router.port}"
    # The script stands for one that was loaded before the name changed its address.
    tab.open(f"{url}/ping")

    for headers in {}, {"Content-Type": "application/json", "X-Forwarded-Host": "localhost"}:
        assert tab.run(FETCH, "/wd/hub/session", "POST", CREATE_TEXT, headers)[0] == 403
    assert not tab.run(ECHOES, f"{ws(url)}/playwright/chrome/stable")

    wait_for_refusals(grid.router, 3)
    assert grid.traffic() == 0


def test_a_page_whose_name_leads_to_a_hub_posts_no_command(tab, deploy):
    grid = deploy("open hub")
    url, session = f"http://other.test:{grid.router.port}", grid.owner.open_session()
    traffic = grid.traffic()
    tab.open(f"{url}/ping")

    assert tab.run(FETCH, f"/session/{session}/url", "POST", "{}", {})[0] == 403
    assert tab.run(FETCH, f"/session/{session}", "DELETE", None, {})[0] == 403
    assert grid.traffic() == traffic


def test_an_admitted_page_starts_and_drives_a_browser(tab, site_port, deploy):
    origin = f"http://other.test:{site_port}"
    grid = deploy("router", guest=GUESTS, cors={"allowed_origins": [origin]})
    url, as_json = grid.router.url, {"Content-Type": "application/json"}
    tab.open(origin)

    status, text = tab.run(FETCH, f"{url}/session", "POST", CREATE_TEXT, as_json)
    assert status == 200
    session = json.loads(text)["value"]["sessionId"]
    assert tab.run(FETCH, f"{url}/session/{session}/url", "POST", "{}", as_json)[0] == 200
    assert tab.run(ECHOES, f"{ws(url)}/session/{session}/se/bidi")
    assert tab.run(ECHOES, f"{ws(url)}/playwright/chrome/stable")
    assert tab.run(FETCH, f"{url}/session/{session}", "DELETE", None, {})[0] == 200

    # The same two scripts that a foreign page tries.
    tab.run(BLIND, f"{url}/wd/hub/session", "POST", CREATE_TEXT)
    tab.run(FORM, f"{url}/session", CREATE_TEXT)
    assert len(grid.backend.requests(CREATE)) == len(grid.backend.created) - 1 == 3


def test_a_foreign_page_opens_a_link_that_has_a_ticket(tab, site_port, deploy):
    link = deploy("router").owner.create().value["capabilities"]["se:cdp"]

    assert tab.open(f"http://other.test:{site_port}/").run(ECHOES, link)


@pytest.mark.parametrize("content_type", MARKUP)
def test_a_pools_script_does_not_run_on_the_routers_origin(tab, deploy, content_type):
    grid = deploy("ggr", "-guests-allowed")
    session = grid.router.guest.open_session()
    grid.backend.intercept(faults.reply(200, MARKUP[content_type], {"Content-Type": content_type}), on="/page$")
    assert tab.open(f"{grid.backend.url}/page").driver.title == "ran"

    for path in f"/wd/hub/session/{session}/page", f"/download/{session}/page":
        assert tab.open(grid.router.url + path).driver.title == "idle"


def test_a_video_plays_in_a_report_on_another_site_and_by_its_link(tab, site_port, deploy):
    grid = deploy("ggr", "-guests-allowed")
    url = f"{grid.router.url}/video/{grid.router.guest.open_session()}"
    tab.open(f"http://other.test:{site_port}/")
    grid.backend.store(grid.backend.created[0], None, base64.b64decode(tab.run(RECORD)), {})

    assert tab.run(PLAYED_WIDTH, url) == 64

    tab.run("location = args[0]", url)
    eventually(lambda: tab.run("return document.contentType") == "video/mp4", "the video's own page")
    assert tab.run(PLAYED_WIDTH, None) == 64
