"""What a browser adds to a web page's requests."""

BROWSER = {"User-Agent": "Mozilla/5.0 (X11; Linux x86_64) Chrome/130.0.0.0"}
ORIGIN = "http://other.test"
FOREIGN_PAGE = BROWSER | {"Origin": ORIGIN, "Sec-Fetch-Site": "cross-site"}
# A link, an image or a video names no origin.
FOREIGN_LINK = BROWSER | {"Sec-Fetch-Site": "cross-site"}
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ==",
}


def page_at(authority):
    """A page whose own address leads to the router."""
    return BROWSER | {"Host": authority, "Origin": f"http://{authority}"}


def send(client, request, body=None):
    """`request` is `METHOD /path`, where the method `WS` is an upgrade that may, unlike a library's, name any Host."""
    method, path = request.split(" ")
    return client.get(path, UPGRADE) if method == "WS" else client.request(method, path, body)


def statuses(client, requests, body=None):
    return {request: send(client, request, body).status for request in requests}


def is_refusal(reply):
    """Ours, and not a pool's."""
    is_json = reply.headers.get("Content-Type", "").startswith("application/json")
    return reply.status == 403 and is_json and {"error", "message"} <= reply.value.keys()
