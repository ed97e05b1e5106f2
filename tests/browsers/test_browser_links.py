"""`--grid-url` says where BiDi and CDP links lead, and `--enable-bidi` and `--enable-cdp` whether there are any."""

import pytest

from harness import capabilities

pytestmark = pytest.mark.usefixtures("stand_ins")
BOTH = {"webSocketUrl": True, "test:debugger": True}


def test_by_default_both_lead_to_the_address_that_was_called(serve):
    grid = serve()

    created = grid.client.create(BOTH)

    for link in "webSocketUrl", "se:cdp":
        start = f"ws://{grid.front.address()}/"
        assert created.value["capabilities"][link].startswith(start)
        assert created.session_id in created.value["capabilities"][link]


def test_they_keep_the_scheme_and_the_path_of_the_grid_url(serve):
    client = serve("--grid-url", "https://grid.test:8443/lab").client

    created = client.post("/session", capabilities(BOTH), {"Host": "grid.test:8443"})

    session = created.session_id
    for link in "webSocketUrl", "se:cdp":
        assert created.value["capabilities"][link].startswith(f"wss://grid.test:8443/lab/session/{session}")


@pytest.mark.parametrize(
    ("name", "route", "gone", "kept"),
    [("cdp", "/se/cdp", {"se:cdp", "se:cdpVersion"}, "webSocketUrl"), ("bidi", "/se/bidi", {"webSocketUrl"}, "se:cdp")],
)
def test_one_that_is_turned_off_has_no_link_and_no_route(serve, name, route, gone, kept):
    client = serve(f"--enable-{name}", "false").client

    created = client.create(BOTH)

    given = created.value["capabilities"]
    assert given[f"se:{name}Enabled"] is False and not gone & given.keys() and kept in given
    refused = client.try_websocket(f"/session/{created.session_id}{route}")
    # The stand-in's own refusal would repeat its path.
    assert refused.status in (400, 404) and not refused.message.startswith("/")
