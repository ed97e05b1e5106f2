"""A driver with no browser, which harness/machine.py puts on PATH under a real driver's name.

Usage: stand-in-driver.py FOLDER PROGRAM --port=N

It notes its start in FOLDER/starts, and obeys FOLDER/fault (`exit` or `hang`) before it listens. A create obeys the
capability `test:fault` (`exit`, `hang` or `refuse`), and its reply describes this process in `test:driver`. With
`webSocketUrl` or `test:debugger` the reply names a port for BiDi or CDP, as a real driver's does.
"""

import json
import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

FOLDER, PROGRAM = Path(sys.argv[1]), sys.argv[2]
PORT = int(next(flag for flag in sys.argv if flag.startswith("--port=")).partition("=")[2])
SESSION = os.urandom(16).hex()


def start_browser():
    """It is hard to clean up after: it has left its parent and its process group, and ignores SIGTERM."""
    script = "trap '' TERM; /bin/sleep 300 >/dev/null 2>&1 & echo $!"
    browser = subprocess.run(["/bin/sh", "-c", script], stdout=subprocess.PIPE, start_new_session=True, check=True)
    profile = Path(os.environ["TMPDIR"], "profile")
    profile.mkdir()
    (profile / "cookies").touch()
    return int(browser.stdout)


def obey(fault):
    if fault == "exit":
        os._exit(3)
    if fault == "hang":
        threading.Event().wait(300)


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def reply(self, status, value):
        body = json.dumps({"value": value}).encode()
        self.send_response_only(status)
        self.send_header("Content-Type", "application/json; charset=utf-8")
        self.send_header("Cache-Control", "no-cache")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def create(self, request):
        asked = request["capabilities"].get("alwaysMatch", {}) | request["capabilities"].get("firstMatch", [{}])[0]
        browser = start_browser()
        with (FOLDER / "browsers").open("a") as browsers:
            browsers.write(f"{browser}\n")
        obey(asked.get("test:fault"))
        if asked.get("test:fault") == "refuse":
            return self.reply(500, {"error": "session not created", "message": "the browser did not start"})
        own = {"pid": os.getpid(), "browser": browser, "folder": os.environ["TMPDIR"], "asked": asked}
        own["program"] = PROGRAM
        capabilities = {"browserName": asked.get("browserName"), "browserVersion": "130.0.1", "test:driver": own}
        if asked.get("webSocketUrl"):
            capabilities["webSocketUrl"] = f"ws://127.0.0.1:{PORT}/session/{SESSION}"
        if asked.get("test:debugger"):
            capabilities["goog:chromeOptions"] = {"debuggerAddress": f"localhost:{PORT}"}
        self.reply(200, {"sessionId": SESSION, "capabilities": capabilities})

    def answer(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.path == "/status":
            self.reply(200, {"ready": True})
        elif self.path == "/session":
            self.create(json.loads(body))
        elif self.path == f"/session/{SESSION}":
            self.reply(200, None)
        elif self.path == f"/session/{SESSION}/test/exit":
            obey("exit")
        elif self.path == f"/session/{SESSION}/test/crash":
            self.reply(404, {"error": "invalid session id", "message": "the browser has closed the connection"})
        elif self.path == f"/session/{SESSION}/url":
            self.reply(200, {"pid": os.getpid(), "headers": {name.lower(): v for name, v in self.headers.items()}})
        elif self.path == f"/session/{SESSION}/window" and self.command == "DELETE":
            self.reply(200, [])
        elif self.path.startswith(f"/session/{SESSION}/"):
            self.reply(404, {"error": "unknown command", "message": self.path})
        else:
            self.reply(404, {"error": "invalid session id", "message": self.path})

    do_GET = do_POST = do_DELETE = answer


with (FOLDER / "starts").open("a") as starts:
    starts.write(f"{os.getpid()}\n")
obey((FOLDER / "fault").read_text())
ThreadingHTTPServer(("127.0.0.1", PORT), Handler).serve_forever()
