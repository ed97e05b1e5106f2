"""No client, pool, count, metric or log line can tell the two data paths apart."""

import random
import re
from contextlib import suppress
from dataclasses import dataclass, replace

import pytest
from odd_messages import REPLIES, REQUESTS, WHOLE
from raw_http import DATA_PATHS, Answer, head, read_reply, reply, request, send_in_pieces, start_pair

from harness import background

# It reaches the pool, and has no bearing on the ledger.
FOLLOWING = request().replace(request().split()[1], b"/history/settings")[:-2] + head("Connection: close")
VARYING_METRIC = re.compile(r"^(#|process_|\w+_seconds(_bucket|_sum)?\b)")


@dataclass(frozen=True)
class Case:
    name: str
    request: bytes
    answer: Answer
    cuts: tuple[int, ...] = ()


def offsets(rng, data, count):
    """Mostly in and near the head, where the parsers are."""
    return tuple(sorted({rng.randrange(1, min(len(data), rng.choice([200, len(data)]))) for _ in range(count)}))


def seeded_cases(seed):
    rng = random.Random(seed)
    pairs = [(rng.choice(["GET", "POST"]), name) for name in REPLIES]
    pairs += [(name, answer) for name in REQUESTS for answer in ("plain", "chunked")]
    cases = [Case(f"{asked} / {name}", REQUESTS[asked], REPLIES[name]) for asked, name in pairs]
    for _ in range(150):
        asked, name = rng.choice(list(REQUESTS)), rng.choice(list(REPLIES))
        data, answer, cuts = REQUESTS[asked], REPLIES[name], ()
        # Bytes behind a message would race with whatever follows it, so those stay in one piece.
        if name in WHOLE and asked != "HEAD":
            ends = offsets(rng, answer.data, rng.choice([1, 1, 5]))
            answer = replace(answer, cuts=ends) if rng.random() < 0.6 else Answer(answer.data[: ends[0]], "close")
        if "after" not in asked and asked != "Expect" and rng.random() < 0.3:
            cuts = tuple(sorted({*offsets(rng, data, 1), len(data) - 1}))
        how = f"{len(answer.data)} bytes, cut at {answer.cuts}, then {answer.then}"
        cases.append(Case(f"{asked}, cut at {cuts} / {name}, {how}", data, answer, cuts))
    return cases


def observe(server, router, case):
    server.drop_connections()
    server.answers = []
    with router.guest.raw() as connection, connection.socket.makefile("rb") as reader:
        # Well under any limit of Pingora's own, so that none can stand in for -proxy-timeout.
        connection.socket.settimeout(15)
        # After this the ledger counts the session, and exactly one connection to the pool is idle.
        connection.send(request("GET", "/before"))
        assert read_reply(reader).status == 200
        server.answers, server.received = [case.answer], []
        send_in_pieces(connection.socket, case.request, case.cuts)
        replies = []
        while (message := read_reply(reader, case.request.startswith(b"HEAD"))) and message.status < 200:
            replies.append(message)
        # How much of a reply that is cut short gets out before the close is a matter of timing, on either path.
        replies.append(message if message and message.is_whole else None)
        with suppress(OSError):
            connection.send(FOLLOWING)
        replies += iter(lambda: read_reply(reader), None)
    return {"client": replies, "pool": list(server.received), "ledger": router.alice.active_sessions()}


def run(server, router, cases):
    seen = {}
    for index, case in enumerate(cases):
        seen |= {(index, case.name, who): what for who, what in observe(server, router, case).items()}
    seen["metrics"] = sorted(line for line in router.metrics().text.splitlines() if not VARYING_METRIC.match(line))
    router.stop()
    lines = (re.sub(r'"(time|duration_ms|addr)":[^,}]*', "", line) for line in router.lines if '"INFO"' in line)
    seen["log"] = [line for line in lines if '"msg":"http request"' in line or '"msg":"session' in line]
    return seen


def compare(start_router, cleanup, authority, cases, *flags):
    pairs = [start_pair(start_router, cleanup, path, authority, *flags) for path in DATA_PATHS]
    runs = [background(lambda pair=pair: run(*pair, cases)) for pair in pairs]
    standard, lean = (each.result() for each in runs)
    for key in standard:
        assert lean[key] == standard[key], key
    return {message.status for key in standard if key[-1] == "client" for message in standard[key] if message}


@pytest.mark.parametrize(("seed", "tls"), [(1, False), (2, True)], ids=["plain", "TLS"])
def test_odd_requests_and_replies(seed, tls, start_router, cleanup, authority):
    statuses = compare(start_router, cleanup, authority if tls else None, seeded_cases(seed))
    assert statuses >= {100, 200, 204, 404, 502}


@pytest.mark.parametrize(
    ("case", "status"),
    [
        (Case("no reply", REQUESTS["GET"], Answer(b"")), 504),
        (Case("half a reply", REQUESTS["POST"], Answer(reply()[:-1])), 504),
        (Case("half a request", REQUESTS["POST"][:-1], Answer(reply())), 408),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_a_peer_that_stalls(case, status, start_router, cleanup):
    assert compare(start_router, cleanup, None, [case], "-proxy-timeout=1s") == {status}
