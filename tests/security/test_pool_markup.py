"""A pool's replies are served on the console's origin, so none may run as a page there."""

import pytest
from page_headers import send

from harness import CREATE, PLAYWRIGHT, faults

MARKUP = "<script>document.title = 'ran'</script>"
SANDBOX = "sandbox allow-downloads"
ACTIVE_TYPES = ["text/html", "TEXT/HTML; charset=utf-8", "image/svg+xml", "application/xhtml+xml", "text/plain", ""]
# A browser obeys the last type of a list.
DISGUISES = ["text/html; x=application/json", "application/json, text/html", "video/mp4, text/html"]


def guards(reply):
    return reply.headers["X-Content-Type-Options"], SANDBOX in reply.headers.get_all("Content-Security-Policy", [])


def answer(backend, on, content_type, status=200, **headers):
    backend.intercept(faults.reply(status, MARKUP, {"Content-Type": content_type} | headers), on=on, times=1)


@pytest.mark.parametrize("mode", ["router", "ggr", "hub"])
def test_markup_is_sandboxed_on_every_route_of_a_pool(deploy, mode):
    grid = deploy(mode)
    session = grid.owner.open_session()
    requests = [f"{method} /session/{session}/url" for method in ("GET", "POST", "WS")]
    requests += [f"GET /{route}/{session}" for route in ("video", "logs", "clipboard", "bidi", "devtools")]
    requests += [f"GET /{route}/{session}/a.html" for route in ("download", "downloads")]
    requests += [f"WS /vnc/{session}", "GET /history/settings"]

    for request in requests:
        for status in 200, 404:
            answer(grid.backend, f"{grid.backend.created[0]}|settings", "text/html", status)
            reply = send(grid.owner, request)
            if reply.headers["Content-Type"].startswith("application/json"):
                assert request.startswith("WS") and reply.error, (request, reply)
            else:
                assert guards(reply) == ("nosniff", True), (request, reply)


def test_whatever_is_not_json_or_video_is_sandboxed(router, backend):
    session = router.alice.open_session()

    def guards_of(content_type, **headers):
        answer(backend, "/url$", content_type, **headers)
        return guards(router.alice.command(session))

    types = ACTIVE_TYPES + DISGUISES
    assert {each: guards_of(each) for each in types} == dict.fromkeys(types, ("nosniff", True))
    assert guards_of("video/mp4") == ("nosniff", False)
    assert guards_of("application/json; charset=utf-8") == (None, False)
    assert guards_of("text/html", **{"Content-Security-Policy": "sandbox allow-scripts"}) == ("nosniff", True)


@pytest.mark.parametrize(
    "head",
    [
        "Content-Length: 39",
        "Content-Type: application/json\r\nContent-Type: text/html\r\nContent-Length: 39",
        "Content-Type: text/html\r\nConnection: close",
        "Content-Type: application/json\r\nConnection: Content-Type\r\nContent-Length: 39",
        "Content-Type: text/html\r\nConnection: Content-Security-Policy, X-Content-Type-Options\r\nContent-Length: 39",
    ],
    ids=["no type", "two types", "no length", "a type that is dropped", "guards named as hop-by-hop"],
)
def test_an_odd_head_does_not_lose_the_sandbox(router, backend, head):
    def odd(exchange):
        exchange.send(f"HTTP/1.1 200 OK\r\n{head}\r\n\r\n{MARKUP}".encode())
        exchange.hang_up()

    session = router.alice.open_session()
    backend.intercept(odd, on="/url$")
    reply = router.alice.command(session)

    assert (reply.text, guards(reply)) == (MARKUP, ("nosniff", True))


@pytest.mark.parametrize("status", [200, 400, 428, 500])
def test_the_reply_to_a_create_is_json_or_sandboxed(router, backend, status):
    created = {"value": {"sessionId": "abc", "capabilities": {"note": MARKUP}}}
    html = {"Content-Type": "text/html"}
    backend.intercept(faults.reply(status, created if status == 200 else MARKUP, html), on=f"{CREATE}|{PLAYWRIGHT}")

    for reply in router.alice.create(), router.alice.try_websocket():
        is_json = reply.headers["Content-Type"].startswith("application/json")
        assert is_json or guards(reply) == ("nosniff", True), reply
