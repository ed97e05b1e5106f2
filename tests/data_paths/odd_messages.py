"""Requests and replies that are rare, or wrong."""

import json

from raw_http import CHUNKED, JSON, NULL, PUBLIC_ID, UPSTREAM_ID, Answer, head, in_chunks, reply, request

OK = "HTTP/1.1 200 OK"
GONE = json.dumps({"value": {"error": "invalid session id", "message": f"no {UPSTREAM_ID}"}}).encode()
LEGACY_REPLY = json.dumps({"sessionId": UPSTREAM_ID, "status": 0, "value": None}).encode()
LEGACY_COMMAND = json.dumps({"sessionId": PUBLIC_ID, "url": "about:blank"}).encode()


def of_size(size):
    return b'{"value":"%b"}' % (b"0123456789" * (size // 10 + 1))[: size - 12]


def chunked(body, status="200 OK"):
    return head(f"HTTP/1.1 {status}", JSON, CHUNKED) + in_chunks(body)


def with_lengths(*lengths):
    return head(OK, JSON, *(f"Content-Length: {length}" for length in lengths)) + NULL


# After these the pool's connection is fit for another request.
WHOLE = {
    "plain": reply(),
    "empty": reply(b""),
    "text": head(OK, "Content-Type: text/plain", "Content-Length: 2") + b"hi",
    **{f"{size} bytes": reply(of_size(size)) for size in (4096, 16_384, 65_400, 65_536, 65_537, 300_000)},
    "chunked": chunked(NULL),
    "chunked and empty": chunked(b""),
    "chunked and large": chunked(of_size(100_000)),
    "a chunk extension": head(OK, JSON, CHUNKED) + b"2;a=b\r\n{}\r\n0\r\n\r\n",
    "a trailer": head(OK, JSON, CHUNKED) + b"2\r\n{}\r\n0\r\nX-Late: 1\r\n\r\n",
    "100 first": head("HTTP/1.1 100 Continue") + reply(),
    "102 and 103 first": head("HTTP/1.1 102 Processing") + head("HTTP/1.1 103 Early Hints", "Link: </a>") + reply(),
    "204": head("HTTP/1.1 204 No Content"),
    "304": head("HTTP/1.1 304 Not Modified"),
    "a redirect": reply(b"", f"Location: /wd/hub/session/{UPSTREAM_ID}/url", status="303 See Other"),
    "no reason": reply(status="200"),
    "an own reason": reply(status="200 Tr\xe8s bien"),
    "status 799": reply(status="799 Odd"),
    **{f"{n} headers": reply(NULL, *(f"X-{i}: {i}" for i in range(n - 2))) for n in (24, 25, 200)},
    "a long header": reply(NULL, "X-Long: " + "x" * 20_000),
    "odd header case": head(OK, "cOnTeNt-TyPe: application/json", "content-LENGTH: 14", "x-oDD: 1") + NULL,
    "odd header values": reply(NULL, "X-Empty:", "X-Padded: \t a \t", "X-Latin: \xe9"),
    "a repeated header": reply(NULL, "Set-Cookie: a", "X-Between: 1", "set-cookie: b"),
    "its own date": reply(NULL, "Date: Thu, 01 Jan 2026 00:00:00 GMT"),
    "keep-alive": reply(NULL, "connection: Keep-Alive", "Keep-Alive: timeout=5"),
    "hop headers": reply(NULL, "Connection: X-Hop", "X-Hop: 1", "Upgrade: h2c"),
    "bare line feeds": reply().replace(b"\r\n", b"\n"),
    "a script's error": reply(GONE.replace(b"invalid session id", b"javascript error"), status="500 Error"),
    "a bare 502": head("HTTP/1.1 502 Bad Gateway", "Content-Length: 0"),
    "no window left": reply(b'{"value":[]}'),
    "session gone": reply(GONE, status="404 Not Found"),
    "session gone, chunked": chunked(GONE, "404 Not Found"),
    "legacy": reply(LEGACY_REPLY),
    "legacy, chunked": chunked(LEGACY_REPLY),
    "legacy, session gone": reply(LEGACY_REPLY.replace(b'"status": 0', b'"status": 6')),
}

# After these it is not, though the pool leaves it open.
LAST_ON_CONNECTION = {
    "Connection: close": reply(NULL, "Connection: close"),
    "close among others": reply(NULL, "Connection: keep-alive, Close"),
    "HTTP/1.0": reply(version="1.0"),
    "a byte after the body": reply() + b"x",
    "a second reply": reply() + reply(b'{"value":"left over"}'),
    "a second reply after an empty one": reply(b"") + reply(b'{"value":"left over"}'),
    "a second reply after chunks": chunked(NULL) + reply(b'{"value":"left over"}'),
    "a byte after a large body": reply(of_size(100_000)) + b"x",
    "304 with a length": head("HTTP/1.1 304 Not Modified", "Content-Length: 14"),
    "204 with a body": reply(status="204 No Content"),
    "a length too small": with_lengths(5),
    "two lengths that differ": with_lengths(14, 5),
    "a negative length": with_lengths(-14),
    "a length in words": with_lengths("many"),
    "a length over 64 bits": with_lengths(1 << 70),
    "a bad chunk size": head(OK, JSON, CHUNKED) + b"zz\r\n{}\r\n0\r\n\r\n",
    "not HTTP": b"\x00\xffnot HTTP\r\n\r\n",
    "HTTP/2.0": reply(version="2.0"),
    "status 99": reply(status="099 Low"),
    "a header without a colon": reply(NULL, "no colon"),
    "a NUL in a header": reply(NULL, "X-Odd: a\0b"),
    "300 headers": reply(NULL, *(f"X-{i}: {i}" for i in range(300))),
    "101 unasked": head("HTTP/1.1 101 Switching Protocols", "Connection: Upgrade", "Upgrade: websocket"),
}

# A proxy may take or refuse these.
DOUBTFUL = {
    "two equal lengths": with_lengths(14, 14),
    "a list of lengths": with_lengths("14, 14"),
    "a length with a zero": with_lengths("014"),
    "a length with a sign": with_lengths("+14"),
    "a length and chunks": head(OK, JSON, "Content-Length: 14", CHUNKED) + in_chunks(NULL),
    "a folded header": reply(NULL, "X-Folded: a", " b"),
    "a space before a colon": reply(NULL, "X-Odd : 1"),
    "an empty line first": b"\r\n" + reply(),
    "HTTP/1.0 with keep-alive": reply(NULL, "Connection: keep-alive", version="1.0"),
    "401": reply(b"no", status="401 Unauthorized"),
    "403": reply(b"no", status="403 Forbidden"),
}

REPLIES = {name: Answer(data) for name, data in (WHOLE | LAST_ON_CONNECTION | DOUBTFUL).items()} | {
    "ended by a close": Answer(head(OK, JSON) + NULL, "close"),
    "HTTP/1.0, ended by a close": Answer(head("HTTP/1.0 200 OK", JSON) + LEGACY_REPLY, "close"),
    "a length too large": Answer(with_lengths(15), "close"),
    "only a 100": Answer(head("HTTP/1.1 100 Continue"), "close"),
    "a close": Answer(b"", "close"),
    "a reset": Answer(b"", "reset"),
}

REQUESTS = {
    "GET": request(),
    "GET with a query": request("GET", "/url?a=%20b&ticket=c"),
    "GET with a body": request(body=b"{}"),
    "POST": request("POST", "/url", JSON, body=b"{}"),
    "POST without a length": request("POST"),
    "empty POST": request("POST", body=b""),
    **{method: request(method) for method in ("PUT", "PATCH", "OPTIONS", "HEAD")},
    "quit": request("DELETE", ""),
    "close a window": request("DELETE", "/window"),
    **{f"POST of {size}": request("POST", body=of_size(size)) for size in (5000, 16_384, 16_385, 200_000)},
    "chunked POST": request("POST", "/url", CHUNKED, body=in_chunks(of_size(3000))),
    "legacy POST": request("POST", body=LEGACY_COMMAND),
    "legacy POST, chunked": request("POST", "/url", CHUNKED, body=in_chunks(LEGACY_COMMAND, 7)),
    "Expect": request("POST", "/url", "Expect: 100-continue", body=b"{}"),
    "Connection: close": request("GET", "/url", "Connection: close"),
    "hop headers": request("GET", "/url", "Connection: Upgrade, X-Hop", "Upgrade: h2c", "X-Hop: 1", "TE: trailers"),
    "odd headers": request("GET", "/url", "x-oDD: 1", "X-Odd: 2", "X-Empty:", "X-Latin: \xe9"),
    "100 headers": request("GET", "/url", *(f"X-{i}: {i}" for i in range(100))),
    "HTTP/1.0": request(version="1.0"),
    "HTTP/1.0 with keep-alive": request("POST", "/url", "Connection: keep-alive", body=b"{}", version="1.0"),
    "a line end after the body": request("POST", body=b"{}") + b"\r\n",
    "pipelined after a GET": request() + request("GET", "/second"),
    "pipelined after a POST": request("POST", body=b"{}") + request("GET", "/second"),
}
