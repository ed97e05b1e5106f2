"""What the router accepts, the pool gets in its own spelling, with every other byte as it came."""

import json
from string import Template

import pytest

from harness import CREATE, KINDS, browser, capabilities, config, faults, pool
from harness.browsers import CHROMIUM_FLAGS
from harness.creates import desired, forwarded, probed, w3c, wait_for_status
from harness.placement import FIRST, pool_of

VERSIONS = ["120.0", "119.0"]
CHROME = {"browserName": "chrome"}
CATALOG = [browser("chrome", *VERSIONS, platforms=["linux"]), browser("firefox", "130.0", platforms=["linux"])]

# Nothing here would survive being parsed and written again.
UNTIDY = Template("""\r\n{ "z" :1.50e+3,"capabilities":{"firstMatch":[ {} ] ,\t"alwaysMatch":{
  "acme:options": {"big": 123456789012345678901234567890, "text": "\\u0041\\/é \\"Chrome\\"", "browserName": "Chrome"},
  "platformName"\t:  "$platform" , "browser\\u004eame":"$name",
  "browserVersion" : $version}},
 "desiredCapabilities":{"version":$version ,"browserName": "$name","platform":"$platform"} }\n""")


def untidy(name="chrome", version='"120.0"', platform="linux"):
    return UNTIDY.substitute(name=name, version=version, platform=platform).encode()


@pytest.fixture
def offer(start_backend, start_router):
    """Starts a pool that has exactly this catalog. Gives a function from the members asked for to those sent."""

    def start(*catalog, kind="selenwright"):
        backend = start_backend(kind, browsers={entry["name"]: entry["versions"] for entry in catalog})
        alice = start_router(config(pool("a", backend), browsers=list(catalog))).alice

        def sent(members):
            return json.loads(forwarded(alice, backend, w3c(members)))["capabilities"]["alwaysMatch"]

        sent.alice, sent.backend = alice, backend
        return sent

    return start


def assert_refused(sent, members):
    earlier = len(sent.backend.requests(CREATE))
    reply = sent.alice.post("/session", w3c(members))
    assert reply.error == (400, "invalid argument"), members
    assert all(value in reply.message for value in members.values()), reply.message
    assert len(sent.backend.requests(CREATE)) == earlier
    return reply.message


@pytest.mark.parametrize("kind", KINDS)
def test_a_create_that_needs_no_change_goes_byte_for_byte(offer, kind):
    sent = offer(*CATALOG, kind=kind)
    for body in (untidy(), untidy(version='"120"'), untidy(version='"119.0"')):
        assert forwarded(sent.alice, sent.backend, body) == body


@pytest.mark.parametrize("kind", KINDS)
def test_only_the_misspelt_values_change(offer, kind):
    sent = offer(*CATALOG, kind=kind)
    wrong = {"name": "Chrome", "version": '"120.0.6099.71"', "platform": "LINUX"}
    for misspelt in [*({field: value} for field, value in wrong.items()), wrong]:
        assert forwarded(sent.alice, sent.backend, untidy(**misspelt)) == untidy(), misspelt
    assert forwarded(sent.alice, sent.backend, untidy(version="120")) == untidy(version='"120"')


def test_a_large_chunked_create_is_corrected_too(offer):
    sent = offer(*CATALOG)

    def body(name):
        return json.dumps(w3c({"goog:chromeOptions": {"extensions": ["A" * 3_000_000]}, "browserName": name})).encode()

    assert forwarded(sent.alice, sent.backend, iter([body("googlechrome")])) == body("chrome")


@pytest.mark.parametrize("kind", KINDS)
def test_what_fits_nothing_is_refused_with_what_is_on_offer(offer, kind):
    sent = offer(*CATALOG, kind=kind)
    misses = [{"browserName": "msedge"}, {"platformName": "Android"}, {"browserVersion": "118"}]
    misses += [CHROME | {"browserVersion": version} for version in ("12", "120.1", "130.0", "beta")]
    misses += [CHROME | {"platformName": platform} for platform in ("win10", "darwin", "android")]
    for members in misses:
        message = assert_refused(sent, members)
        assert all(word in message for word in ("chrome", *VERSIONS, "linux", "firefox"))
    assert sent.alice.active_sessions() == 0


# Names


@pytest.mark.parametrize(
    "names",
    [
        ["chrome", "googlechrome", "google-chrome", "chromium"],
        ["MicrosoftEdge", "msedge", "edge"],
        ["internet explorer", "ie", "iexplore"],
        ["firefox", "ff"],
    ],
    ids=lambda names: names[0],
)
def test_any_alias_in_any_case_finds_the_catalogs_name(offer, names):
    for listed in (names[0], names[-1]):
        sent = offer(browser("opera"), browser(listed))
        for name in [*names, *map(str.upper, names)]:
            assert sent({"browserName": name}) == {"browserName": listed}, name


def test_a_listed_name_is_never_taken_for_its_alias(offer):
    sent = offer(browser("chrome", "120.0"), browser("chromium", "119.0"))
    assert sent({"browserName": "Chromium"}) == {"browserName": "chromium"}
    assert_refused(sent, {"browserName": "chromium", "browserVersion": "120.0"})


def test_a_device_name_is_corrected(offer):
    assert offer(browser("Pixel 7", "13"))({"appium:deviceName": "pixel 7"}) == {"appium:deviceName": "Pixel 7"}


def test_only_the_chosen_first_match_entry_is_sent(offer):
    sent = offer(*CATALOG, kind="driver")
    body = w3c({}, {"browserName": "Opera"}, {"browserName": "Chrome"}, {"browserName": "FIREFOX"})
    assert json.loads(forwarded(sent.alice, sent.backend, body)) == w3c({}, {"browserName": "chrome"})


@pytest.mark.parametrize("kind", ["selenwright", "selenoid", "selenium-grid"])
@pytest.mark.parametrize(("listed", "known_as"), [("chrome", "Chrome"), ("edge", "MicrosoftEdge")])
def test_the_name_in_the_pools_status_comes_first(start_backend, start_router, kind, listed, known_as):
    backend = start_backend(kind, browsers=[known_as], slots=[{"browserName": known_as}])
    only = probed("a", backend, browsers=[{"name": listed.upper()}])
    router = start_router(config(only, browsers=[browser(listed)]))
    wait_for_status(backend)
    assert backend.session(router.alice.open_session({"browserName": listed})).browser == known_as


def test_after_a_failover_the_next_pool_gets_its_own_spelling(start_backend, start_router):
    broken, good = start_backend(browsers=["CHROME"]), start_backend(browsers=["Chrome"])
    broken.intercept(faults.reply(503), on=CREATE)
    first = pool("a", broken, weight=FIRST, browsers=[{"name": "CHROME"}])
    router = start_router(config(first, pool("b", good, browsers=[{"name": "Chrome"}])))
    assert pool_of(router.alice.open_session()) == "b"
    assert broken.last(CREATE).json == capabilities({"browserName": "CHROME"})
    assert good.last(CREATE).json == capabilities({"browserName": "Chrome"})


# Versions


@pytest.mark.parametrize("kind", KINDS)
def test_a_word_for_any_version_is_removed(offer, kind):
    sent = offer(*CATALOG, kind=kind)
    for word in ("stable", "latest", "any", "*", "Stable", "LATEST"):
        version = {"browserVersion": word}
        assert sent(version | CHROME) == sent(CHROME | version) == CHROME, word


def test_a_removed_version_leaves_the_other_bytes(offer):
    sent = offer(*CATALOG)
    body = forwarded(sent.alice, sent.backend, untidy(version='"latest"'))
    assert body.startswith(untidy().partition(b',\n  "browserVersion"')[0])
    assert body.endswith(untidy().rpartition(b" ,")[2])
    assert json.loads(body)["desiredCapabilities"] == CHROME | {"platform": "linux"}
    assert "browserVersion" not in json.loads(body)["capabilities"]["alwaysMatch"]


def test_a_word_that_is_the_only_member_is_removed_too(offer):
    sent = offer(*CATALOG, kind="driver")
    body = forwarded(sent.alice, sent.backend, w3c(CHROME, {"browserVersion": "latest"}))
    assert json.loads(body) == w3c(CHROME, {})


@pytest.mark.parametrize("kind", ["selenwright", "selenoid", "driver"])
def test_a_listed_word_is_a_version_except_to_a_driver(offer, kind):
    sent = offer(browser("chrome", "120.0", "latest"), kind=kind)
    kept = {} if kind == "driver" else {"browserVersion": "latest"}
    for word in ("latest", "Latest"):
        assert sent(CHROME | {"browserVersion": word}) == CHROME | kept


def test_empty_members_do_not_reach_a_driver(offer):
    sent = offer(*CATALOG, kind="driver")
    assert sent(CHROME | {"browserVersion": "", "platformName": ""}) == CHROME
    assert sent({"browserName": ""}).get("browserName", "chrome") == "chrome"


@pytest.mark.parametrize("kind", ["selenwright", "selenoid"])
def test_the_version_reaches_the_half_that_the_pool_reads(offer, kind):
    sent = offer(*CATALOG, kind=kind)
    for legacy in (CHROME, CHROME | {"version": ""}):
        session = sent.alice.post("/session", w3c(CHROME | {"browserVersion": "119.0"}) | desired(legacy)).session_id
        assert sent.backend.session(session).version == "119.0", legacy


@pytest.mark.parametrize(
    ("granted", "listed"),
    [
        ({"value": {"sessionId": "one", "capabilities": {"browserVersion": "119.0.6045.105"}}}, "119.0.6045.105"),
        ({"sessionId": "one", "status": 0, "value": {"version": "119.0"}}, "119.0"),
        ({"value": {"sessionId": "one", "capabilities": {}}}, "120.0"),
        ({"value": {"sessionId": "one", "capabilities": {"browserVersion": ""}}}, "120.0"),
    ],
    ids=["w3c", "json-wire", "absent", "empty"],
)
def test_a_session_is_listed_with_the_version_that_started(start_router, backend, ledger, granted, listed):
    backend.intercept(faults.reply(200, granted), on=CREATE)
    router = start_router(config(pool("a", backend), browsers=CATALOG, sessions=ledger))
    assert router.alice.create().status == 200
    assert router.wait_for_log("session created")["version"] == listed
    assert [session["version"] for session in router.admin.get("/admin/sessions").json["sessions"]] == [listed]


# Platforms


@pytest.mark.parametrize(
    ("listed", "written", "kept", "refused"),
    [
        ("windows", ["win10", "Windows 11", "WINDOWS", "XP", "vista", "win8.1"], [], ["linux", "darwin"]),
        ("Windows 10", ["win10", "WIN10", "windows 10"], ["windows"], ["win11", "Windows 11", "win7"]),
        ("win11", ["Windows 11", "WIN11"], ["windows"], ["win10"]),
        ("mac", ["darwin", "macOS", "OS X", "Mac OS X", "sonoma", "macOS 13.0", "MAC"], [], ["ios", "windows"]),
        ("sonoma", ["Sonoma", "darwin"], ["mac"], ["ventura"]),
        ("linux", ["LINUX", "Linux", "unix"], [], ["android", "mac"]),
        ("Android", ["ANDROID"], ["android"], ["linux", "unix", "iOS"]),
        ("iOS", ["IOS"], ["ios"], ["mac", "darwin", "android"]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_platforms_match_by_family(offer, listed, written, kept, refused):
    sent = offer(browser("chrome", platforms=[listed]))
    expected = dict.fromkeys(written, listed) | {name: name for name in [listed, *kept]}
    assert {name: sent(CHROME | {"platformName": name})["platformName"] for name in expected} == expected
    for name in refused:
        assert_refused(sent, CHROME | {"platformName": name})


def test_a_desktop_family_is_written_in_lower_case(offer):
    sent = offer(browser("chrome", platforms=["LINUX"]), kind="driver")
    for name in ("Linux", "unix", "linux"):
        assert sent(CHROME | {"platformName": name})["platformName"] == "linux"


def test_a_platform_chooses_among_pools(start_backend, start_router):
    platforms = {"a": "linux", "b": "Windows 10", "c": "Windows 11"}
    shares = {name: [{"name": "chrome", "platforms": [platform]}] for name, platform in platforms.items()}
    pools = [pool(name, start_backend(), browsers=share) for name, share in shares.items()]
    alice = start_router(config(*pools, browsers=[browser("chrome", platforms=list(platforms.values()))])).alice
    for name, expected in {"unix": "a", "win10": "b", "win11": "c"}.items():
        assert {pool_of(alice.open_session({"platformName": name})) for _ in range(3)} == {expected}


def test_any_platform_is_removed_where_a_driver_would_refuse_it(offer):
    sent = offer(*CATALOG, kind="driver")
    firefox, lower = {"browserName": "firefox"}, {"platformName": "any"}
    assert sent(CHROME | {"platformName": "ANY"}) == CHROME
    assert sent(CHROME | lower) == CHROME | lower
    assert sent(firefox | lower) == firefox
    body = w3c(CHROME | {"platformName": "ANY"}) | desired(CHROME | {"platform": "ANY"})
    assert json.loads(forwarded(sent.alice, sent.backend, body)) == w3c(CHROME) | desired(CHROME | {"platform": "ANY"})


# Real pools

HEADLESS = {"goog:chromeOptions": {"args": CHROMIUM_FLAGS}}
PATIENT = ("-session-attempt-timeout", "2m")


def assert_real_session(router, client, members):
    reply = client.create(members | HEADLESS)
    session = reply.session_id
    assert client.quit(session).status == 200
    assert router.wait_for_log("session created")["version"] == reply.value["capabilities"]["browserVersion"]


@pytest.mark.xdist_group("chromedriver")
def test_chromedriver_takes_the_corrected_create(start_router, chromedriver):
    router = start_router(config(pool("a", chromedriver, kind="driver"), browsers=CATALOG), *PATIENT)
    assert_real_session(router, router.alice, {"browserName": "Chrome", "browserVersion": 120, "platformName": "UNIX"})


@pytest.mark.xdist_group("selenium-grid")
def test_selenium_grid_takes_the_corrected_create(start_router, selenium_grid):
    router = start_router(config(pool("a", selenium_grid, kind="selenium-grid"), browsers=CATALOG), *PATIENT)
    assert_real_session(router, router.alice, {"browserName": "googlechrome", "browserVersion": "latest"})


def test_standalone_takes_stable_and_any_spelling(start_router):
    router = start_router(None, "standalone", *PATIENT)
    members = {"browserName": "Chromium", "browserVersion": "stable", "platformName": "LINUX"}
    assert_real_session(router, router.guest, members)
