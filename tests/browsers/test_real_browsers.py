"""Real clients drive real Chromium and Firefox. A browser is costly to start, so each shows several things."""

import io
import json
import signal
import zipfile
from base64 import b64encode

import pytest
from playwright.sync_api import sync_playwright
from selenium import webdriver
from selenium.webdriver.common.by import By

from harness import DEADLINE, concurrently, eventually
from harness.browsers import CHROMIUM_FLAGS, CLICKED, installed
from harness.machine import descendants, keepers, name_of, wait_until_ended
from harness.playwrights import NPM_PACKAGE, NPM_VERSION, minor, visit_from_python
from harness.real_clients import run_node

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("real-browsers")]
# A browser can be slow to start on a busy machine.
PATIENT = ("-session-attempt-timeout", "2m")
NAME, TEXT = "résumé 1.bin", "Grüße\n" * 1000
DOWNLOAD = """
const link = document.body.appendChild(document.createElement("a"));
link.href = URL.createObjectURL(new Blob([arguments[1]], {type: "application/octet-stream"}));
link.download = arguments[0];
link.click();
"""


@pytest.fixture(autouse=True)
def real_programs(machine):
    machine.use_real_programs()


def open_browser(router, name):
    if name == "firefox":
        options = webdriver.FirefoxOptions()
        options.add_argument("-headless")
        # It would call its maker's servers.
        options.set_preference("network.dns.disabled", True)
    else:
        options = webdriver.ChromeOptions()
        for flag in CHROMIUM_FLAGS:
            options.add_argument(flag)
    options.enable_bidi = options.enable_downloads = True
    return webdriver.Remote(router.url, options=options)


def open_pages(router, driver):
    """By BiDi. Selenium keeps one WebSocket for both BiDi and CDP, so this opens its own."""
    link = driver.capabilities["webSocketUrl"]
    assert link.startswith(f"ws://{router.address()}/")
    with router.guest.websocket(link) as bidi:
        bidi.send(json.dumps({"id": 1, "method": "browsingContext.getTree", "params": {}}))
        return [context["url"] for context in json.loads(bidi.recv(DEADLINE))["result"]["contexts"]]


def shorten_quit(driver):
    """At a quit, Selenium waits for its WebSocket's thread, which can take ten seconds to notice the close."""
    driver._websocket_connection.response_wait_timeout = 0.1


def assert_files_travel_both_ways(driver, directory):
    local = directory / NAME
    local.write_text(TEXT)
    field = driver.execute_script("return document.body.appendChild(document.createElement('input'))")
    driver.execute_script("arguments[0].type = 'file'", field)
    field.send_keys(str(local))
    # Where an upload fails, Selenium may pass the local path on in silence, and this browser could read that too.
    local.unlink()
    read = "const [file] = arguments[0].files; return file.text().then(text => [file.name, text])"
    assert driver.execute_script(read, field) == [NAME, TEXT]

    driver.execute_script(DOWNLOAD, NAME, TEXT)
    assert eventually(driver.get_downloadable_files, "the download") == [NAME]
    driver.download_file(NAME, str(directory))
    assert local.read_text() == TEXT
    driver.delete_downloadable_files()
    assert driver.get_downloadable_files() == []


@pytest.mark.parametrize("through", ["standalone", "hub and node"])
def test_chromium_with_bidi_cdp_and_files(through, request, start_standalone, start_node, machine, page_url, tmp_path):
    if through == "standalone":
        router = owner = start_standalone(*PATIENT)
    else:
        # Too long for the path of the Unix socket that Chromium puts below it.
        machine.move_tmp("long" * 20)
        router = request.getfixturevalue("hub")
        owner = start_node(router, *PATIENT)

    with open_browser(router, "chrome") as driver:
        driver.get(page_url)
        assert open_pages(router, driver) == [f"{page_url}/"]
        assert_files_travel_both_ways(driver, tmp_path)

        link = driver.capabilities["se:cdp"]
        assert link.startswith(f"ws://{router.address()}/")
        assert driver.capabilities["se:cdpVersion"] == driver.capabilities["browserVersion"]
        devtools, connection = driver.start_devtools()
        connection.execute(devtools.emulation.set_timezone_override("Asia/Tokyo"))
        assert driver.execute_script("return new Date().getTimezoneOffset()") == -540
        shorten_quit(driver)

        assert run_node("playwright-visit.js", link, page_url, tmp_path / "screenshot.png", "--over-cdp") == CLICKED
        assert driver.find_element(By.TAG_NAME, "output").text == CLICKED
        (processes,) = [each for each in map(descendants, keepers(owner)) if "chromium" in map(name_of, each)]

    wait_until_ended(*processes)
    machine.wait_until_tidy()
    if through != "standalone":
        assert visit_from_python(f"ws://{router.address()}/playwright", page_url) == CLICKED
        machine.wait_until_tidy()


def test_a_configured_chromium_runs_with_its_stereotypes_options_and_reads_an_uploaded_folder(start_standalone):
    options = {"binary": installed("chromium"), "args": [*CHROMIUM_FLAGS, "--user-agent=configured"]}
    stereotype = {"browserName": "chrome", "browserVersion": "pinned", "goog:chromeOptions": options}
    entry = ["--driver-configuration", "display-name=Pinned", f"stereotype={json.dumps(stereotype)}"]
    router = start_standalone(*PATIENT, *entry, "--detect-drivers", "false", "--enable-bidi", "false")
    asked = webdriver.ChromeOptions()
    asked.browser_version, asked.binary_location, asked.enable_bidi = "pinned", "/no/such/browser", True
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("site/a.txt", "a")
        archive.writestr("site/deep/b.txt", "b")

    with webdriver.Remote(router.url, options=asked) as driver:
        assert driver.execute_script("return navigator.userAgent") == "configured"
        assert "webSocketUrl" not in driver.capabilities
        driver.get("data:text/html,<input type=file webkitdirectory>")
        field = driver.find_element(By.TAG_NAME, "input")
        body = {"file": b64encode(packed.getvalue()).decode()}
        field.send_keys(router.guest.command(driver.session_id, "/se/file", body).value)

        read = "return [...arguments[0].files].map(file => file.webkitRelativePath).sort()"
        assert eventually(lambda: driver.execute_script(read, field), "the files") == ["site/a.txt", "site/deep/b.txt"]


def test_firefoxes_run_at_once_and_sigkill_leaves_nothing_of_any_browser(start_standalone, machine, page_url, tmp_path):
    router = start_standalone(*PATIENT)
    first, second = concurrently(2, lambda: open_browser(router, "firefox"))
    first.get(f"{page_url}/first")
    second.get(f"{page_url}/second")
    assert (open_pages(router, first), open_pages(router, second)) == ([f"{page_url}/first"], [f"{page_url}/second"])
    assert "se:cdp" not in first.capabilities

    messages = []
    first.script.add_console_message_handler(messages.append)
    first.find_element(By.TAG_NAME, "button").click()
    assert eventually(lambda: messages, "a console message")[0].text == CLICKED
    assert_files_travel_both_ways(first, tmp_path)
    shorten_quit(first)
    first.quit()
    eventually(lambda: len(machine.folders) == 1, "the first one's folder to be removed")
    assert second.title == "Test page"

    open_browser(router, "chrome")
    with sync_playwright() as playwright:
        playwright.chromium.connect(f"ws://{router.address()}/playwright/chromium").new_page()
        processes = descendants(router.process.pid)
        assert {"firefox-esr", "geckodriver", "chromium", "chromedriver"} <= set(map(name_of, processes))
        assert len(machine.folders) == 3

        router.signal(signal.SIGKILL)

    wait_until_ended(*processes)
    machine.wait_until_tidy()


def test_the_playwright_of_a_node_project_is_served_to_its_tests(start_standalone, machine, page_url, tmp_path):
    programs = tmp_path / "project/node_modules/.bin"
    programs.mkdir(parents=True)
    (programs.parent / "playwright-core").symlink_to(NPM_PACKAGE)
    (programs / "playwright-core").symlink_to("../playwright-core/cli.js")
    router = start_standalone(*PATIENT, wrapper=["env", f"--chdir={tmp_path / 'project'}"])

    endpoint = f"ws://{router.address()}/playwright"
    assert run_node("playwright-visit.js", endpoint, page_url, tmp_path / "screenshot.png") == CLICKED

    assert minor(NPM_VERSION) in router.stdout
    machine.wait_until_tidy()
