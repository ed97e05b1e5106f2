//! A place to connect to, directly or through a proxy, with or without TLS.

use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use http::{HeaderValue, Uri};
use pingora_http::RequestHeader;
use tokio::net::TcpStream;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::addresses::{Addresses, Refused};
use super::http_proxy::Proxy;
use super::idle::Connection;
use super::trust::Tls;
use crate::auth::Principal;
use crate::config::{Endpoint, HttpProxy, Networks, TlsFiles};
use crate::net::Socket;
use crate::observe::clock::Moment;
use crate::observe::shortage;
use crate::webdriver::Error;

/// For each step. Short enough that a dead host leaves time for another address or pool.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// So that one pool cannot take all turns for them.
const LARGE_REPLIES_AT_ONCE: usize = 2;

pub(super) const CONNECTION_REFUSED: &str = "connection refused";

pub struct Destination {
    pub endpoint: Endpoint,
    pub host_header: HeaderValue,
    /// The proxy's, if there is one.
    addresses: Addresses,
    pub(super) proxy: Option<Proxy>,
    tls: Option<Tls>,
    allowed: Option<Networks>,
    /// Equal for destinations that may share connections.
    group: u64,
    pub(super) large_replies: Arc<Semaphore>,
}

impl Destination {
    pub fn new(endpoint: &Endpoint, tls: Option<&TlsFiles>, proxy: Option<&HttpProxy>) -> Self {
        let first_hop = proxy.map_or(endpoint, |proxy| &proxy.endpoint);
        let trust = tls.map(|tls| (&tls.ca, &tls.same_as_ours, tls.client.as_ref().map(|pair| &pair.chain)));
        let identity = (endpoint.tls, &endpoint.host, endpoint.port, trust, first_hop);
        Self {
            endpoint: endpoint.clone(),
            host_header: endpoint.authority().try_into().unwrap_or(HeaderValue::from_static("")),
            addresses: Addresses::new(&first_hop.host, first_hop.port),
            proxy: proxy.map(Proxy::new),
            tls: endpoint.tls.then(|| Tls::new(tls)),
            allowed: None,
            group: ahash::RandomState::with_seed(0).hash_one(identity),
            large_replies: Semaphore::new(LARGE_REPLIES_AT_ONCE).into(),
        }
    }

    /// Connects to no address outside `allowed`, and shares no connection that was made under another rule.
    pub fn confined_to(self, allowed: Option<Networks>) -> Self {
        Self { group: ahash::RandomState::with_seed(0).hash_one((self.group, &allowed)), allowed, ..self }
    }

    /// Connects to `address`, whatever the endpoint's name resolves to.
    pub(super) fn at(self, address: Option<IpAddr>) -> Self {
        let fixed = address.map(|address| Addresses::new(&address.to_string(), self.endpoint.port));
        Self { addresses: fixed.unwrap_or(self.addresses), ..self }
    }

    /// Fails if the destination has addresses, and none of them is allowed.
    pub async fn check_allowed(&self) -> Result<(), String> {
        let verdicts = self.addresses.all().await.into_iter().map(|address| self.check(address));
        verdicts.reduce(Result::or).unwrap_or(Ok(()))
    }

    fn check(&self, address: SocketAddr) -> Result<(), String> {
        self.allowed.as_ref().map_or(Ok(()), |allowed| allowed.check(address.ip()))
    }

    /// Whether its name may stand for several servers.
    pub async fn has_several_addresses(&self) -> bool {
        self.proxy.is_none() && self.addresses.all().await.windows(2).any(|two| two[0].is_ipv4() == two[1].is_ipv4())
    }

    /// Sessions live at one address, so a reload must not choose again, nor depend on DNS being up.
    pub(super) fn with_addresses_of(self, previous: Option<&Self>) -> Self {
        Self { addresses: previous.map_or(self.addresses, |previous| previous.addresses.clone()), ..self }
    }

    /// The endpoint's path, and then `pieces`.
    pub fn target(&self, pieces: &[&str]) -> Result<Uri, Error> {
        let mut target =
            String::with_capacity(self.endpoint.path.len() + pieces.iter().map(|piece| piece.len()).sum::<usize>());
        target.push_str(&self.endpoint.path);
        target.extend(pieces.iter().copied());
        target.try_into().map_err(|error| Error::invalid(format!("the path cannot be sent to the pool: {error}")))
    }

    /// Readies a head for a connection from `connect`, which may end at a proxy.
    pub fn address_to_proxy(&self, head: &mut RequestHeader) {
        if let Some(proxy) = self.proxy.as_ref().filter(|_| self.tls.is_none()) {
            proxy.address(head, &self.endpoint);
        }
    }

    /// Why an exchange on a connection from `connect` broke, with the proxy named if that was the other end.
    pub fn explain(&self, why: String) -> String {
        match self.proxy.as_ref().filter(|_| self.tls.is_none()) {
            Some(proxy) => format!("the proxy {}: {why}", proxy.name),
            None => why,
        }
    }

    /// A connection for a request: one that has been idle for at most `max_idle`, or a new one.
    ///
    /// Callers share none, as nothing tells the reply to a request from what a faulty pool adds to the one before.
    pub async fn connect(&self, caller: &Principal, max_idle: Duration, now: Moment) -> Result<Connection, String> {
        let group = self.group ^ caller.digest;
        let address = self.addresses.first(now).filter(|_| self.proxy.is_none() || self.tls.is_some());
        let idle = address.and_then(|address| Connection::take_idle((group, address), now - max_idle));
        match idle {
            Some(connection) => Ok(connection),
            None => {
                Box::pin(self.dial_each(false)).await.map(|(socket, address)| Connection::new(socket, (group, address)))
            }
        }
    }

    /// A connection of its own that reaches the destination itself, for a tunnel.
    pub async fn open(&self) -> Result<Socket, String> {
        Ok(Box::pin(self.dial_each(true)).await?.0)
    }

    async fn dial_each(&self, is_tunnel: bool) -> Result<(Socket, SocketAddr), String> {
        let (mut refused, mut why) = (Refused::default(), format!("{} has no address", self.endpoint.host));
        while let Some(address) = self.addresses.next(&mut refused, Moment::now()).await? {
            match self.dial(address, is_tunnel).await {
                Ok(socket) => {
                    self.addresses.accepted(address);
                    return Ok((socket, address));
                }
                Err(error) => why = error,
            }
            self.addresses.refused(address, &mut refused);
        }
        Err(why)
    }

    async fn dial(&self, address: SocketAddr, is_tunnel: bool) -> Result<Socket, String> {
        self.check(address)?;
        let reach = async {
            let mut tcp = within("connecting", connect_tcp(address)).await?;
            if let Some(proxy) = self.proxy.as_ref().filter(|_| is_tunnel || self.tls.is_some()) {
                within("its CONNECT", proxy.open_tunnel(&mut tcp, &self.endpoint)).await?;
            }
            Ok(tcp)
        };
        let tcp = reach.await.map_err(|why: String| match &self.proxy {
            Some(proxy) => format!("the proxy {}: {why}", proxy.name),
            None => why,
        })?;
        match &self.tls {
            Some(tls) => within("the TLS handshake", tls.connect(&self.endpoint.host, tcp)).await,
            None => Ok(Socket::Tcp(tcp)),
        }
    }
}

async fn within<T>(step: &str, work: impl Future<Output = Result<T, String>>) -> Result<T, String> {
    timeout(CONNECT_TIMEOUT, work).await.unwrap_or_else(|_| Err(format!("{step} timed out")))
}

async fn connect_tcp(address: SocketAddr) -> Result<TcpStream, String> {
    let connected = TcpStream::connect(address).await.and_then(|tcp| Socket::tune(&tcp).map(|()| tcp));
    connected.inspect_err(shortage::note).map_err(|error| match error.kind() {
        ErrorKind::ConnectionRefused => CONNECTION_REFUSED.into(),
        _ => format!("connecting failed: {error}"),
    })
}
