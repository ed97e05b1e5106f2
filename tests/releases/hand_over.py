"""Either side of an upgrade's conversation: one to note what a router says, and one to say it again."""

import json
import signal
import socket
from pathlib import Path

from harness import DEADLINE, eventually


def _unix_socket():
    unix = socket.socket(socket.AF_UNIX)
    unix.settimeout(DEADLINE)
    return unix


def _say(stream, message):
    stream.sendall(json.dumps(message).encode() + b"\n")


def _listeners_path(path):
    return Path(f"{path}.d/fds")


def overhear(router, path):
    """Plays a successor that hangs up once it has heard everything."""
    _listeners_path(path).parent.mkdir(0o700, exist_ok=True)
    with _unix_socket() as upgrade, _unix_socket() as listeners:
        for server, at in (upgrade, path), (listeners, _listeners_path(path)):
            server.bind(str(at))
            server.listen()
        router.signal(signal.SIGQUIT)
        with upgrade.accept()[0] as stream, stream.makefile() as lines:
            offer = json.loads(lines.readline())
            _say(stream, "expecting")
            with listeners.accept()[0] as carrier:
                names = socket.recv_fds(carrier, 4096, 8)[0].decode().split()
            _say(stream, "ready")
            return {"offer": offer, "listeners": names, "state": json.loads(lines.readline())}


def replay(heard, path):
    """Plays the old process to a successor that waits at `path`. Gives the address of each listener."""
    listeners = {name: socket.create_server(("127.0.0.1", 0)) for name in heard["listeners"]}
    with _unix_socket() as stream, stream.makefile() as lines, _unix_socket() as carrier:
        stream.connect(str(path))
        _say(stream, heard["offer"])
        assert json.loads(lines.readline()) == "expecting"
        eventually(lambda: carrier.connect_ex(str(_listeners_path(path))) == 0, "the socket for the listeners")
        socket.send_fds(carrier, [" ".join(listeners).encode()], [each.fileno() for each in listeners.values()])
        assert json.loads(lines.readline()) == "ready"
        _say(stream, heard["state"])
        assert json.loads(lines.readline()) == "serving"
    addresses = {name.partition("=")[0]: "{}:{}".format(*each.getsockname()) for name, each in listeners.items()}
    for each in listeners.values():
        each.close()
    return addresses
