"""The least of a driver that Selenium's node can start. It refuses a create that has `test:fault`."""

import json
import os
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer


class Handler(BaseHTTPRequestHandler):
    def reply(self, status, value):
        body = json.dumps({"value": value}).encode()
        self.send_response_only(status)
        self.send_header("Content-Type", "application/json; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(body)

    def do_GET(self):
        self.reply(200, {"ready": True})
        if self.path == "/shutdown":
            os._exit(0)

    def do_POST(self):
        halves = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["capabilities"]
        asked = halves.get("alwaysMatch", {}) | halves.get("firstMatch", [{}])[0]
        if "test:fault" in asked:
            return self.reply(500, {"error": "session not created", "message": "the browser did not start"})
        self.reply(200, {"sessionId": os.urandom(16).hex(), "capabilities": {"browserName": asked["browserName"]}})

    def do_DELETE(self):
        self.reply(200, None)


port = next(flag for flag in sys.argv if flag.startswith("--port=")).removeprefix("--port=")
HTTPServer(("127.0.0.1", int(port)), Handler).serve_forever()
