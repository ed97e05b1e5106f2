"""A private certificate authority, as PEM files and as SSL contexts."""

import ssl
import tempfile
from pathlib import Path
from typing import NamedTuple

import trustme


class Identity(NamedTuple):
    cert_file: str
    key_file: str


class Authority:
    def __init__(self, parent: Path) -> None:
        self._directory = Path(tempfile.mkdtemp(prefix="ca-", dir=parent))
        self._ca = trustme.CA()
        self.ca_file = str(self._directory / "ca.pem")
        self._ca.cert_pem.write_to_path(self.ca_file)

    def issue(self, *names: str) -> Identity:
        """A certificate for a server or a client; by default for localhost and 127.0.0.1."""
        leaf = self._ca.issue_cert(*(names or ("localhost", "127.0.0.1")))
        directory = Path(tempfile.mkdtemp(dir=self._directory))
        identity = Identity(str(directory / "cert.pem"), str(directory / "key.pem"))
        leaf.cert_chain_pems[0].write_to_path(identity.cert_file)
        leaf.private_key_pem.write_to_path(identity.key_file)
        return identity

    def server_context(self, *names: str, require_client_cert: bool = False) -> ssl.SSLContext:
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=self.ca_file)
        context.load_cert_chain(*self.issue(*names))
        if require_client_cert:
            context.verify_mode = ssl.CERT_REQUIRED
        return context

    def client_context(self) -> ssl.SSLContext:
        return ssl.create_default_context(cafile=self.ca_file)
