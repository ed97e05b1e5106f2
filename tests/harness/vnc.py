"""A real VNC server with a screen of one colour, and the WebSocket in front of it that a pool has."""

import ctypes
import socket
import subprocess
import threading
from contextlib import suppress
from pathlib import Path

from websockets.frames import DATA_OPCODES, Frame, Opcode
from websockets.protocol import Protocol, Side

from .browsers import installed
from .server import Exchange
from .wait import DEADLINE, eventually, free_port

VNC = r"^GET /vnc/"
PASSWORD = "selenoid"
# As VNC stores it: under DES, with a key that all servers share.
STORED_PASSWORD = bytes.fromhex("1b9413e8fe21f022")
COLOURS = {"red": 0xFF0000, "lime": 0x00FF00, "blue": 0x0000FF}


class VncServer:
    """Give `bridge` to a backend's `intercept`, on `VNC`. Its WebSockets are then in the backend's `tunnels`."""

    def __init__(self, directory: Path, has_password: bool = False) -> None:
        self.port = free_port()
        (directory / "vnc-password").write_bytes(STORED_PASSWORD)
        command = [installed("Xtigervnc"), "-displayfd", "1", "-geometry", "1280x720", "-depth", "24", "-noreset"]
        command += ["-interface", "127.0.0.1", "-rfbport", str(self.port), "-extension", "GLX"]
        command += ["-SecurityTypes", "VncAuth" if has_password else "None"]
        command += ["-PasswordFile", str(directory / "vnc-password")]
        self._process = subprocess.Popen(command, stdout=subprocess.PIPE)
        assert self._process.stdout
        number = self._process.stdout.readline().strip()
        assert number, "Xtigervnc did not start"
        self._xlib = ctypes.CDLL("libX11.so.6")
        self._xlib.XOpenDisplay.restype = ctypes.c_void_p
        self._display = ctypes.c_void_p(eventually(lambda: self._xlib.XOpenDisplay(b":" + number), "the display"))
        self._root = ctypes.c_ulong(self._xlib.XDefaultRootWindow(self._display))

    def paint(self, colour: str) -> None:
        self._xlib.XSetWindowBackground(self._display, self._root, ctypes.c_ulong(COLOURS[colour]))
        self._xlib.XClearWindow(self._display, self._root)
        self._xlib.XSync(self._display, 0)

    @property
    def pointer(self) -> tuple[int, int]:
        answers = [ctypes.c_ulong() for _ in range(7)]
        self._xlib.XQueryPointer(self._display, self._root, *map(ctypes.byref, answers))
        return answers[2].value, answers[3].value

    def connect(self) -> socket.socket:
        """Another viewer, for a server with no password. It has been greeted, and asks for nothing."""
        viewer = socket.create_connection(("127.0.0.1", self.port), DEADLINE)
        for answer in b"RFB 003.008\n", b"\x01", b"\x01":
            assert viewer.recv(1024)
            viewer.sendall(answer)
        assert viewer.recv(1024)
        return viewer

    def bridge(self, exchange: Exchange) -> None:
        def relay_to_viewer() -> None:
            with suppress(OSError):
                while data := server.recv(1 << 16):
                    exchange.send(Frame(Opcode.BINARY, data).serialize(mask=False))
            exchange.cut()

        protocol = Protocol(Side.SERVER)
        with socket.create_connection(("127.0.0.1", self.port)) as server:
            exchange.accept_websocket()
            exchange.server.tunnels.append(exchange)
            threading.Thread(target=relay_to_viewer, daemon=True).start()
            with suppress(OSError):
                while not protocol.close_rcvd and (data := exchange.reader.read1(1 << 16)):
                    protocol.receive_data(data)
                    for frame in protocol.events_received():
                        if isinstance(frame, Frame) and frame.opcode in DATA_OPCODES:
                            server.sendall(frame.data)
                server.shutdown(socket.SHUT_RDWR)
            exchange.server.tunnels.remove(exchange)

    def close(self) -> None:
        self._xlib.XCloseDisplay(self._display)
        self._process.terminate()
        self._process.communicate()
