//! Gives Pingora's proxy the connection that `upstream_peer` has made ready.
//!
//! Pingora's own connector knows no HTTP proxy and no certificate that is its own root, and pays a system call and a
//! task for each reuse of a connection.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::LazyLock;
use std::time::Duration;

use async_trait::async_trait;
use pingora_core::connectors::http::custom;
use pingora_core::protocols::tls::CustomALPN;
use pingora_core::protocols::{ALPN, Stream};
use pingora_core::upstreams::peer::{HttpPeer, HttpUpstreamRequestPolicy, Peer};
use pingora_error::{Error, ErrorType, Result};

use super::lent::Lent;
use crate::net::Adapter;

thread_local! {
    /// By the `group_key` of its peer. Pingora asks for each before anything else runs, so there is at most one.
    static READY: RefCell<Vec<(u64, Stream)>> = const { RefCell::new(Vec::new()) };
    static SERIAL: Cell<u64> = const { Cell::new(0) };
}

static PEER: LazyLock<HttpPeer> = LazyLock::new(|| {
    let mut peer = HttpPeer::new(SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0)), false, String::new());
    // Any custom protocol makes Pingora ask the custom connector. It is never sent.
    peer.options.alpn = ALPN::Custom(CustomALPN::new(b"lent".into()));
    peer.options.idle_timeout = Some(Duration::ZERO);
    // Our heads are built from nothing, so there is nothing for Pingora to strip.
    peer.options.http_upstream_request_policy = HttpUpstreamRequestPolicy::preserve();
    peer
});

pub struct Connector;

impl Connector {
    /// The peer for which Pingora gets `connection`. `timeout` is for each read and write.
    pub fn peer(connection: Lent, timeout: Option<Duration>) -> Box<HttpPeer> {
        let mut peer = Box::new(PEER.clone());
        peer.group_key = SERIAL.replace(SERIAL.get() + 1);
        (peer.options.read_timeout, peer.options.write_timeout) = (timeout, timeout);
        READY.with_borrow_mut(|ready| ready.push((peer.group_key, Adapter::wrap(connection))));
        peer
    }
}

#[async_trait]
impl custom::Connector for Connector {
    type Session = ();

    async fn get_http_session<P: Peer + Send + Sync + 'static>(
        &self,
        peer: &P,
    ) -> Result<(custom::Connection<()>, bool)> {
        let key = (peer as &dyn Any).downcast_ref::<HttpPeer>().map(|peer| peer.group_key);
        READY.with_borrow_mut(|ready| match ready.iter().position(|(known, _)| Some(*known) == key) {
            Some(at) => Ok((custom::Connection::Stream(ready.swap_remove(at).1), false)),
            None => Error::err(ErrorType::InternalError),
        })
    }

    async fn reused_http_session<P: Peer + Send + Sync + 'static>(&self, _: &P) -> Option<()> {
        None
    }

    async fn release_http_session<P: Peer + Send + Sync + 'static>(&self, (): (), _: &P, _: Option<Duration>) {}
}
