"""A private certificate authority, and self-signed certificates, as PEM files and as SSL contexts."""

import ssl
import tempfile
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path
from typing import NamedTuple

import trustme
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


class Identity(NamedTuple):
    cert_file: str
    key_file: str


class Authority:
    def __init__(self, parent: Path) -> None:
        self._directory = Path(tempfile.mkdtemp(prefix="ca-", dir=parent))
        self._ca = trustme.CA()
        self.ca_file = str(self._directory / "ca.pem")
        self._ca.cert_pem.write_to_path(self.ca_file)

    def issue(self, *names: str, not_after: datetime | None = None) -> Identity:
        """A certificate for a server or a client; by default for localhost and 127.0.0.1."""
        leaf = self._ca.issue_cert(*(names or ("localhost", "127.0.0.1")), not_after=not_after)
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


def self_signed(
    parent: Path, name: str = "127.0.0.1", *, is_ca: bool = True, days: tuple[int, int] = (-1, 1)
) -> Identity:
    """As `openssl req -x509` makes one, CA:TRUE included. `days` are its first and last, counted from today."""
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    alternative = x509.IPAddress(ip_address(name)) if name[0].isdigit() else x509.DNSName(name)
    first, last = (datetime.now(UTC) + timedelta(days=count) for count in days)
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number(), first, last)
        .add_extension(x509.BasicConstraints(ca=is_ca, path_length=None), critical=True)
        .add_extension(x509.SubjectAlternativeName([alternative]), critical=False)
        .sign(key, hashes.SHA256())
    )
    directory, pem = Path(tempfile.mkdtemp(dir=parent)), serialization.Encoding.PEM
    identity = Identity(str(directory / "cert.pem"), str(directory / "key.pem"))
    Path(identity.cert_file).write_bytes(certificate.public_bytes(pem))
    Path(identity.key_file).write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return identity


def serving(identity: Identity) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*identity)
    return context
