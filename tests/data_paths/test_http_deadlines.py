"""A pool that keeps talking, but never finishes, gets no more time than a silent one."""

import time
from concurrent.futures import wait

from raw_http import CHUNKED, JSON, head, reply
from scripted_pool import BOBS_RESULT, HELD, OK, RESULT, post, rows, shared_rig

from harness import background

rig = shared_rig("-proxy-timeout=1s", "-session-attempt-timeout=1s")

PROCESSING = head("HTTP/1.1 102 Processing")
# Far past the limit, so that a busy machine cannot explain it.
GIVE_UP_AFTER = 3
EVERY = 0.1


# RFC 9110, 15.2 and 15.6.5
@rows(
    "kind, start, drip, end",
    {
        "102 after 102": ("command", PROCESSING, PROCESSING, reply(RESULT)),
        "102 after 102 for a create": ("create", PROCESSING, PROCESSING, reply(RESULT)),
        "a head that grows": ("command", f"{OK}\r\nX-Slow: ".encode(), b"x", reply(RESULT).removeprefix(OK.encode())),
        "a body that grows": ("command", head(OK, JSON, CHUNKED), b"1\r\n \r\n", b"0\r\n\r\n"),
        "a trailer that grows": ("command", head(OK, JSON, CHUNKED) + b"0\r\nX-Slow: ", b"x", b"\r\n\r\n"),
    },
)
def test_an_endless_reply_times_out(rig, kind, start, drip, end):
    outcome = background(rig.start(post(kind), HELD).reply)
    call, until = rig.pool.wait_for_run(), time.monotonic() + GIVE_UP_AFTER
    call.send(start)
    while not wait([outcome], EVERY).done and time.monotonic() < until:
        call.send(drip)
    was_in_time = outcome.done()
    call.send(end)
    assert outcome.result().status in ((503, 504) if kind == "create" else (504,))
    assert was_in_time
    assert rig.bobs_body() == BOBS_RESULT
