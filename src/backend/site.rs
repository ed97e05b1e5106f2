//! A place to connect to, as Pingora's peers.

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use http::HeaderValue;
use pingora_core::protocols::TcpKeepalive;
use pingora_core::upstreams::peer::{HttpPeer, HttpUpstreamRequestPolicy};
use pingora_core::utils::tls::{CertKey, WrappedX509, parse_x509};
use pingora_error::{Error, ErrorType, OrErr};
use rustls::pki_types::CertificateDer;
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::addresses::Addresses;
use crate::config::{Endpoint, KeyPair, TlsFiles, system_roots};

/// Short enough that a dead host leaves time for another address or pool.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// Finds a peer that vanished without a word, which a tunnel with no idle limit would otherwise wait on for ever.
const KEEPALIVE: TcpKeepalive = TcpKeepalive {
    idle: Duration::from_secs(30),
    interval: Duration::from_secs(10),
    count: 3,
    #[cfg(target_os = "linux")]
    user_timeout: Duration::ZERO,
};

/// Read once, and only if some site needs them.
static SYSTEM_ROOTS: LazyLock<Arc<[WrappedX509]>> = LazyLock::new(|| wrap(&system_roots()));

/// A connector's `ca_file`. Without one, each would load the system's roots for itself, and panic if it could not.
pub const NO_ROOTS: &str = "/dev/null";

fn wrap(roots: &[CertificateDer]) -> Arc<[WrappedX509]> {
    roots.iter().map(|der| WrappedX509::new(der.to_vec(), parse_x509)).collect()
}

/// Sets what Pingora sets on the connections that it makes.
pub fn tune(tcp: &TcpStream) -> io::Result<()> {
    let TcpKeepalive { idle, interval, count, .. } = KEEPALIVE;
    tcp.set_nodelay(true)?;
    let keepalive = socket2::TcpKeepalive::new().with_time(idle).with_interval(interval).with_retries(count as u32);
    socket2::SockRef::from(tcp).set_tcp_keepalive(&keepalive)
}

pub(super) async fn dial(address: SocketAddr) -> pingora_error::Result<TcpStream> {
    let connected = timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await;
    match connected.or_err(ErrorType::ConnectTimedout, "")?.and_then(|tcp| tune(&tcp).map(|()| tcp)) {
        Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => Error::err(ErrorType::ConnectRefused),
        connected => connected.or_err(ErrorType::ConnectError, ""),
    }
}

pub struct Site {
    pub endpoint: Endpoint,
    pub host_header: HeaderValue,
    pub addresses: Addresses,
    roots: Option<Arc<[WrappedX509]>>,
    client_certificate: Option<Arc<CertKey>>,
    /// Pingora pools connections without regard to whose roots verified them.
    trust_group: u64,
    idle_timeout: Duration,
}

impl Site {
    pub fn new(endpoint: &Endpoint, tls: Option<&TlsFiles>, idle_timeout: Duration) -> Self {
        let roots = tls.map(|tls| tls.ca.as_slice()).filter(|roots| !roots.is_empty());
        let certificate = |pair: &KeyPair| {
            CertKey::new(pair.chain.iter().map(|der| der.to_vec()).collect(), pair.key.secret_der().to_vec())
        };
        Self {
            endpoint: endpoint.clone(),
            host_header: endpoint.authority().try_into().unwrap_or(HeaderValue::from_static("")),
            addresses: Addresses::new(&endpoint.host, endpoint.port),
            roots: endpoint.tls.then(|| roots.map_or_else(|| SYSTEM_ROOTS.clone(), wrap)),
            client_certificate: tls.and_then(|tls| tls.client.as_ref()).map(certificate).map(Arc::new),
            trust_group: roots.map_or(0, |roots| ahash::RandomState::with_seed(0).hash_one(roots)),
            idle_timeout,
        }
    }

    /// Sessions live at one address, so a reload must not choose again, nor depend on DNS being up.
    pub(super) fn with_addresses_of(self, previous: Option<&Self>) -> Self {
        Self { addresses: previous.map_or(self.addresses, |previous| previous.addresses.clone()), ..self }
    }

    pub fn peer(&self, address: SocketAddr) -> HttpPeer {
        let server_name = if self.endpoint.tls { self.endpoint.host.clone() } else { String::new() };
        let mut peer = HttpPeer::new(address, self.endpoint.tls, server_name);
        peer.client_cert_key.clone_from(&self.client_certificate);
        peer.group_key = self.trust_group;
        let options = &mut peer.options;
        options.ca.clone_from(&self.roots);
        options.connection_timeout = Some(CONNECT_TIMEOUT);
        options.idle_timeout = Some(self.idle_timeout);
        options.tcp_keepalive = Some(KEEPALIVE);
        // Our heads are built from nothing, so there is nothing for Pingora to strip.
        options.http_upstream_request_policy = HttpUpstreamRequestPolicy::preserve();
        peer
    }
}
