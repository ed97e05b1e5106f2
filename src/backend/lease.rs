//! Lends Pingora's proxy one of our plain connections, for one request.
//!
//! On its own connections Pingora sends a request's head and its body in two packets, and it checks each reuse with a
//! system call. Here they leave together, and the connection goes back to `idle`.

use std::io::{self, ErrorKind, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use async_trait::async_trait;
use pingora_core::connectors::L4Connect;
use pingora_core::protocols::l4::socket::SocketAddr as PeerAddress;
use pingora_core::protocols::l4::stream::Stream;
use pingora_core::protocols::l4::virt::{VirtualSockOpt, VirtualSocket, VirtualSocketStream};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

use super::idle;
use super::site::dial;

#[derive(Clone, Debug)]
pub struct Lease(Arc<Terms>);

#[derive(Debug)]
struct Terms {
    address: SocketAddr,
    idle_timeout: Duration,
    has_body: bool,
    reused: AtomicBool,
    reply_ended: AtomicBool,
}

impl Lease {
    pub(super) fn new(address: SocketAddr, idle_timeout: Duration, has_body: bool) -> Self {
        Self(Arc::new(Terms { address, idle_timeout, has_body, reused: false.into(), reply_ended: false.into() }))
    }

    /// Whether the connection had served another request.
    pub fn is_reused(&self) -> bool {
        self.0.reused.load(Relaxed)
    }

    /// Without this call, the connection is not used again.
    pub fn reply_ended(&self) {
        self.0.reply_ended.store(true, Relaxed);
    }
}

#[async_trait]
impl L4Connect for Lease {
    async fn connect(&self, _: &PeerAddress) -> pingora_error::Result<Stream> {
        let spare = idle::take(self.0.address);
        self.0.reused.store(spare.is_some(), Relaxed);
        let connection = match spare {
            Some(spare) => spare,
            None => Box::pin(dial(self.0.address)).await?,
        };
        let (terms, awaits_head) = (self.0.clone(), self.0.has_body);
        let lent = Lent { connection: Some(connection), terms, awaits_head, head: Vec::new() };
        Ok(VirtualSocketStream::new(Box::new(lent)).into())
    }
}

#[derive(Debug)]
struct Lent {
    /// `None` once it has gone back.
    connection: Option<TcpStream>,
    terms: Arc<Terms>,
    /// The first write is the head of a request with a body, and waits in `head` for the second.
    awaits_head: bool,
    head: Vec<u8>,
}

fn pinned(connection: &mut Option<TcpStream>) -> io::Result<Pin<&mut TcpStream>> {
    connection.as_mut().map(Pin::new).ok_or_else(|| ErrorKind::NotConnected.into())
}

impl AsyncRead for Lent {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        if !self.terms.reply_ended.load(Relaxed) {
            return pinned(&mut self.connection)?.poll_read(cx, buffer);
        }
        // Pingora reads past a reply only to test a connection that it has found fit to keep. It is told "closed".
        if let Some(connection) = self.connection.take().filter(|_| self.head.is_empty()) {
            idle::keep(self.terms.address, connection, self.terms.idle_timeout);
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Lent {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let Self { connection, awaits_head, head, .. } = self.get_mut();
        if std::mem::take(awaits_head) {
            *head = bytes.into();
            return Poll::Ready(Ok(bytes.len()));
        }
        while !head.is_empty() {
            let sent = ready!(pinned(connection)?.poll_write_vectored(cx, &[IoSlice::new(head), IoSlice::new(bytes)]))?;
            let beyond = sent.saturating_sub(head.len());
            head.drain(..sent - beyond);
            if beyond > 0 || sent == 0 {
                return Poll::Ready(Ok(beyond));
            }
        }
        pinned(connection)?.poll_write(cx, bytes)
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        pinned(&mut self.connection)?.poll_shutdown(cx)
    }
}

impl VirtualSocket for Lent {
    /// `dial` has set them.
    fn set_socket_option(&self, _: VirtualSockOpt) -> io::Result<()> {
        Ok(())
    }
}
