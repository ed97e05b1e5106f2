"""The program of a pool's image: the harness's stand-in on port 4444, with those flags of Selenwright's that it has."""

import argparse
import json
import signal
from pathlib import Path

from harness.backend import BROWSERS, Backend


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("kind")
    parser.add_argument("-conf", type=Path)
    parser.add_argument("-limit", type=int, default=1000)
    parser.add_argument("-trusted-proxy-secret")
    flags, _ = parser.parse_known_args()
    browsers = BROWSERS
    if flags.conf:
        browsers = {name: list(entry["versions"]) for name, entry in json.loads(flags.conf.read_text()).items()}
    # Before there are threads. A container's first process ignores a signal that it does not handle.
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    secret = flags.trusted_proxy_secret
    Backend(flags.kind, capacity=flags.limit, secret=secret, browsers=browsers, host="0.0.0.0", port=4444)
    signal.sigwait([signal.SIGTERM])


if __name__ == "__main__":
    main()
