"""Stored videos, logs and downloads: the admin lists those of the fleet, and nobody else sees a list."""

import pytest
from starts import LACKS_A_ROUTE, PLAYWRIGHT_PATH

from harness import eventually, faults, public_id, upstream_id
from harness.selenwright import AUTH_MODES

LISTINGS = ["/video/?json", "/logs/?json", "/downloads/?json"]
STRANGER = "5e55104d0f5a0e04e15e5e55104d0f5a"


def store(selenwright, session):
    downloads = {"my report.txt": f"download of {session}".encode()}
    selenwright.store(
        session, log=f"log of {session}".encode(), video=f"video of {session}".encode(), downloads=downloads
    )


def fetched(client, path):
    """A file is stored a moment after its session ends."""
    return eventually(lambda: (reply := client.get(path)).status == 200 and reply, path).text


def link(listing, entry):
    return entry["downloadUrl"] if "downloads" in listing else listing.removesuffix("?json") + entry["filename"]


@pytest.mark.parametrize("auth", AUTH_MODES)
def test_the_admin_lists_the_files_of_all_pools_and_can_fetch_each(start_selenwright, front, auth):
    pools = {key: start_selenwright(auth=auth) for key in "ab"}
    admin = front(*pools.values()).admin
    assert [admin.get(listing).json for listing in LISTINGS] == [[], [], []]
    for key, each in pools.items():
        store(each, key * 32)

    for listing, kind in zip(LISTINGS, ("video", "log", "download"), strict=True):
        entries = {entry["sessionId"]: entry for entry in admin.get(listing).json}
        assert entries.keys() == {public_id(key, key * 32) for key in pools}
        for key, each in pools.items():
            entry, [own] = entries[public_id(key, key * 32)], each.client.get(listing).json
            renamed = ("sessionId", "downloadUrl" if kind == "download" else "filename")
            assert entry == own | {name: entry[name] for name in renamed}
            assert admin.get(link(listing, entry).replace(" ", "%20")).text == f"{kind} of {key * 32}"


def test_renamed_files_and_playwright_logs_are_listed_and_can_be_fetched(start_selenwright, front):
    router = front(start_selenwright())
    assert router.alice.request("PUT", "/history/settings", {"enabled": True, "retentionDays": 1}).status == 200
    options = {"enableVideo": True, "videoName": "cart.mp4", "enableLog": True, "logName": "cart.log"}
    session = router.alice.open_session({"selenoid:options": options})
    router.alice.quit(session)
    tunnel, playwright = router.alice.playwright(PLAYWRIGHT_PATH)
    tunnel.close()

    def entry_of(listing, name):
        return eventually(lambda: [each for each in router.admin.get(listing).json if name in each["filename"]])[0]

    for listing, kind in ("/video/?json", "video"), ("/logs/?json", "log"):
        assert fetched(router.admin, link(listing, entry_of(listing, "cart"))) == f"{kind} of {upstream_id(session)}"
    entry = entry_of("/logs/?json", playwright)
    assert entry["sessionId"] == playwright
    assert router.admin.get(link("/logs/?json", entry)).status == router.alice.get(f"/logs/{playwright}").status == 200


def test_a_user_gets_no_listing(start_selenwright, front):
    router = front(start_selenwright())
    for listing in LISTINGS:
        assert (router.alice.get(listing).status, router.guest.get(listing).status) == (403, 401), listing


@pytest.mark.parametrize(
    "answer",
    [faults.reply(404), faults.reply(200, "Welcome!"), faults.reply(200, {"files": 7})],
    ids=["404", "welcome page", "other JSON"],
)
def test_a_pool_without_a_listing_is_passed_over_with_one_warning(start_selenwright, start_relay, front, answer):
    odd, good = start_relay(start_selenwright()), start_selenwright()
    odd.intercept(answer, on="^GET /video/")
    store(good, STRANGER)
    router = front(odd, good)
    for _ in range(2):
        assert [entry["sessionId"] for entry in router.admin.get("/video/?json").json] == [public_id("b", STRANGER)]
    router.stop()
    assert [warning["backend"] for warning in router.logs(LACKS_A_ROUTE)] == ["a"]


def test_no_route_of_a_session_shows_another_sessions_files(start_selenwright, front):
    selenwright = start_selenwright()
    alice = front(selenwright).alice
    session = alice.open_session()
    for each in (STRANGER, upstream_id(session)):
        store(selenwright, each)
    assert all(STRANGER in selenwright.client.get(listing).text for listing in LISTINGS)

    paths = []
    for route in ("downloads", "video", "logs"):
        paths += [f"/{route}/{rest}" for rest in ("", session, f"{session}/", f"{session}/a.log", f"{session}.log")]
        paths += [f"/{route}/{public_id('a', own)}" for own in ("", "x.log", "%2F", "index.html")]
        for base in (f"/session/{session}", f"/wd/hub/session/{session}"):
            for vendor in ("aerokube", "%61erokube", "/aerokube"):
                paths += [f"{base}/{vendor}/{route}{rest}" for rest in ("", "/", "/a.log")]
    queries = ["", "?json", "?json=1", "?a=b&json", "?%6Ason", "?json&json", "?a;json"]
    for target in [path + query for path in paths for query in queries]:
        for method in ("GET", "POST"):
            assert STRANGER.encode() not in alice.request(method, target).body, (method, target)

    assert alice.get(f"/downloads/{session}/my%20report.txt").text == f"download of {upstream_id(session)}"


def test_the_downloads_that_artifact_history_keeps_are_no_way_to_a_listing(start_selenwright, front):
    selenwright = start_selenwright()
    router = front(selenwright)
    assert router.alice.request("PUT", "/history/settings", {"enabled": True, "retentionDays": 1}).status == 200
    sessions = {}
    for name in ("alice", "bob"):
        sessions[name] = session = router.user(name).open_session()
        selenwright.add_download(upstream_id(session), f"{name}.txt", name.encode())
        router.user(name).quit(session)
    eventually(lambda: len(selenwright.client.get("/downloads/?json").json) == 2, "both downloads to be kept")

    shown = router.alice.get(f"/downloads/{sessions['alice']}/?json").text

    assert "bob.txt" not in shown and upstream_id(sessions["bob"]) not in shown
    assert router.alice.get(f"/downloads/{sessions['alice']}/alice.txt").text == "alice"


def test_the_containers_own_list_of_downloads_is_passed_on(start_selenwright, start_relay, front):
    selenwright = start_selenwright()
    relay = start_relay(selenwright)
    alice = front(relay).alice
    session = alice.open_session()
    selenwright.add_download(upstream_id(session), "report.txt", b"paid")
    for base in (f"/download/{session}", f"/session/{session}/aerokube/download"):
        assert alice.get(f"{base}/report.txt").text == "paid"
    relay.intercept(faults.reply(200, ["report.txt"]), on="^GET /download/")
    assert alice.get(f"/download/{session}/?json").json == ["report.txt"]
    assert relay.last().target == f"/download/{upstream_id(session)}/?json"


@pytest.mark.parametrize("renamed", [{}, {"logName": "cart.log", "videoName": "cart.mp4"}], ids=["plain", "renamed"])
@pytest.mark.parametrize("holder", ["selenoid:options", "selenwright:options"])
def test_an_ended_sessions_id_gives_its_log_and_video(start_selenwright, front, holder, renamed):
    alice = front(start_selenwright()).alice
    session = alice.open_session({holder: {"enableLog": True, "enableVideo": True} | renamed})
    # The live log does not answer a close frame.
    with alice.websocket(f"/logs/{session}", close_timeout=0) as live:
        assert live.response.status_code == 101
    alice.quit(session)
    assert fetched(alice, f"/logs/{session}") == f"log of {upstream_id(session)}"
    assert fetched(alice, f"/video/{session}") == f"video of {upstream_id(session)}"


def test_files_whose_names_were_left_out_are_found_under_the_id(start_selenwright, front):
    alice = front(start_selenwright()).alice
    options = {"enableLog": True, "logName": "my log.log", "enableVideo": True, "videoName": "my video.mp4"}
    session = alice.open_session({"selenwright:options": options})
    alice.quit(session)
    assert fetched(alice, f"/logs/{session}") == f"log of {upstream_id(session)}"
    assert fetched(alice, f"/video/{session}") == f"video of {upstream_id(session)}"


def test_a_session_with_no_log_is_404(start_selenwright, front):
    alice = front(start_selenwright()).alice
    session = alice.open_session()
    alice.quit(session)
    assert alice.get(f"/logs/{session}").status == 404
