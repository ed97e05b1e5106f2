"""A server in front of a Selenwright, so that a test can see and intercept what even the real one is sent."""

import socket
from contextlib import suppress

from harness import Client, Server, background

FRAMING = ("content-length", "transfer-encoding", "connection")


class Relay(Server):
    kind = "selenwright"

    def __init__(self, selenwright):
        self.lead_to(selenwright)
        super().__init__()

    def lead_to(self, selenwright):
        self._client = Client(selenwright.url)

    def handle(self, exchange):
        request = exchange.request
        if request.is_upgrade:
            return self._tunnel(exchange)
        reply = self._client.request(request.method, request.target, request.body, _unframed(request.headers))
        exchange.reply(reply.status, reply.body, _unframed(reply.headers))

    def _tunnel(self, exchange):
        def towards_pool():
            with suppress(OSError, ValueError):
                while data := exchange.reader.read1(65536):
                    upstream.send(data)
                upstream.socket.shutdown(socket.SHUT_RDWR)

        with self._client.raw() as upstream:
            upstream.send_head("GET", exchange.request.target, dict(exchange.request.headers))
            sending = background(towards_pool)
            while data := upstream.socket.recv(65536):
                exchange.send(data)
            exchange.cut()
            sending.result()
        exchange.hang_up()


def _unframed(headers):
    return {name: value for name, value in headers.items() if name.lower() not in FRAMING}
