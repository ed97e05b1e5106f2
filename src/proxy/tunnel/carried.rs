//! A tunnel that Pingora's upgrade handling carries.
//!
//! The pool has been asked already, as a refusal must be read before another pool or path is tried. So Pingora gets that
//! pool's 101 as the answer to its own request, and from there on the tunnel's two sides as its streams.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, Uri, header};
use parking_lot::Mutex;
use pingora_core::upstreams::peer::HttpPeer;
use pingora_http::{RequestHeader, ResponseHeader};
use pingora_proxy::Session;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};

use super::granted::Granted;
use super::record::Record;
use super::sockets::{Side, Tunnel};
use crate::backend::{Connector, Lent, assemble};
use crate::proxy::request::Request;
use crate::proxy::respond;

/// Pingora keeps a 64 KiB buffer for each direction, of which only what has been used takes memory.
const MAX_READ: u64 = 48 << 10;

/// Only one task ever takes the lock.
type Shared = Arc<Mutex<Option<Tunnel>>>;

pub struct Carried {
    tunnel: Shared,
    granted_head: Bytes,
}

impl Carried {
    pub fn new(session: &mut Session, request: &Request, Granted { upgraded, ties }: Granted) -> Option<Box<Self>> {
        // Pingora would apply these to an idle tunnel.
        session.set_read_timeout(None);
        session.set_write_timeout(None);
        let stream = respond::client_stream(session)?;
        let (client, record) = (stream.detach()?, Record::open(request, session.req_header(), ties));
        let tunnel = Arc::new(Mutex::new(Some(Tunnel::new(
            (client, stream.take_early()),
            (upgraded.socket, upgraded.early),
            record,
        ))));
        stream.attach_tunnel(Stream { tunnel: tunnel.clone(), side: Side::Client, is_open: false });
        Some(Box::new(Self { tunnel, granted_head: respond::serialize_head(&upgraded.head).into() }))
    }

    pub fn peer(&mut self) -> Box<HttpPeer> {
        Connector::peer(
            Lent::upgraded(
                Stream { tunnel: self.tunnel.clone(), side: Side::Pool, is_open: true },
                std::mem::take(&mut self.granted_head),
            ),
            None,
        )
    }

    /// Pingora takes a 101 only as the answer to a request like this.
    pub fn head() -> RequestHeader {
        let headers = [(header::HOST, "pool"), (header::CONNECTION, "Upgrade"), (header::UPGRADE, "websocket")];
        let headers = HeaderMap::from_iter(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
        assemble(Method::GET, Uri::from_static("/"), headers)
    }

    /// The request is logged now, and the tunnel when it closes.
    pub fn opened(
        session: &mut Session,
        request: &mut Request,
        head: &mut ResponseHeader,
    ) -> pingora_error::Result<()> {
        respond::complete_head(session, request, head)?;
        request.report(session.req_header());
        Ok(())
    }

    pub async fn close(self) {
        let tunnel = self.tunnel.lock().take();
        if let Some(tunnel) = tunnel {
            tunnel.close().await;
        }
    }
}

struct Stream {
    tunnel: Shared,
    side: Side,
    /// Until it has written the 101, Pingora takes any byte from the client for an error.
    is_open: bool,
}

impl AsyncRead for Stream {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        if !self.is_open {
            return Poll::Pending;
        }
        Pin::new(&mut Whole(&self).take(MAX_READ)).poll_read(cx, buffer)
    }
}

/// Reads with no limit.
struct Whole<'a>(&'a Stream);

impl AsyncRead for Whole<'_> {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        let Stream { tunnel, side, .. } = self.0;
        tunnel.lock().as_mut().map_or(Poll::Ready(()), |tunnel| tunnel.poll_read(*side, cx, buffer)).map(Ok)
    }
}

impl AsyncWrite for Stream {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        if !std::mem::replace(&mut self.is_open, true) {
            cx.waker().wake_by_ref();
        }
        self.tunnel.lock().iter_mut().for_each(|tunnel| tunnel.write(self.side, cx, bytes));
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    /// A close frame may still be owed.
    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
