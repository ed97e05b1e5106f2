//! A connection to a pool while one of Pingora's sessions has it.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Sleep, sleep};

use super::idle::Connection;
use crate::net::Duplex;
use crate::observe::clock::Moment;

/// A request body up to this size goes out together with its head.
pub const SMALL_BODY: usize = 16 << 10;

/// Pingora flushes after a request's head, and again after its body, even an empty one.
const FLUSHES_IN_REQUEST: u8 = 2;

/// What the lender and the connection tell each other.
#[derive(Default)]
pub struct Progress {
    /// Some of the request may have reached the pool.
    pub has_sent: AtomicBool,
    /// Set by the lender. The next read is then Pingora's check before it would pool the connection.
    pub has_whole_reply: AtomicBool,
    /// Set by the lender if the connection must carry nothing more.
    pub is_last: AtomicBool,
    /// For the whole reply. Pingora limits only each read.
    pub deadline: Option<Moment>,
}

pub struct Lent {
    inner: Inner,
    progress: Arc<Progress>,
    request: Request,
    /// Bytes of the reply that were read before the loan.
    already_read: Bytes,
    has_read: bool,
    /// Set only once a reply has turned out to take several reads.
    alarm: Option<Pin<Box<Sleep>>>,
}

enum Inner {
    Connection(Connection),
    Tunnel(Box<dyn Duplex>),
    Returned,
}

enum Request {
    Passing,
    /// The head waits for the body, so that they share one system call and one packet.
    Gathered {
        bytes: Vec<u8>,
        flushes_left: u8,
    },
    /// The pool has it already. The reply waits for its end: a 101 that overtakes that ends the tunnel.
    Sent {
        flushes_left: u8,
    },
}

impl Lent {
    /// `has_small_body` promises that the whole request is worth holding in memory.
    pub fn new(connection: Connection, progress: Arc<Progress>, has_small_body: bool) -> Self {
        let request = match has_small_body {
            true => Request::Gathered { bytes: Vec::with_capacity(1024), flushes_left: FLUSHES_IN_REQUEST },
            false => Request::Passing,
        };
        Self {
            inner: Inner::Connection(connection),
            progress,
            request,
            already_read: Bytes::new(),
            has_read: false,
            alarm: None,
        }
    }

    /// For a request that has been sent, and whose reply begins with `already_read`.
    pub fn resumed(connection: Connection, progress: Arc<Progress>, already_read: Bytes) -> Self {
        let request = Request::Sent { flushes_left: FLUSHES_IN_REQUEST };
        Self { inner: Inner::Connection(connection), progress, request, already_read, has_read: true, alarm: None }
    }

    /// For an upgrade that the pool has granted with the head `granted`.
    pub fn upgraded(tunnel: impl Duplex, granted: Bytes) -> Self {
        let request = Request::Sent { flushes_left: FLUSHES_IN_REQUEST };
        let inner = Inner::Tunnel(Box::new(tunnel));
        Self { inner, progress: Arc::default(), request, already_read: granted, has_read: false, alarm: None }
    }

    pub(super) fn release(&mut self) {
        let is_clean = matches!(self.request, Request::Passing)
            && self.already_read.is_empty()
            && !self.progress.is_last.load(Relaxed);
        if let (Inner::Connection(connection), true) = (std::mem::replace(&mut self.inner, Inner::Returned), is_clean) {
            connection.release();
        }
    }
}

impl Inner {
    fn stream(&mut self) -> io::Result<Pin<&mut dyn Duplex>> {
        match self {
            Self::Connection(connection) => Ok(Pin::new(&mut connection.socket)),
            Self::Tunnel(tunnel) => Ok(Pin::new(&mut **tunnel)),
            Self::Returned => Err(io::ErrorKind::NotConnected.into()),
        }
    }

    fn poll_write(&mut self, cx: &mut Context, bytes: &[u8], progress: &Progress) -> Poll<io::Result<usize>> {
        let sent = ready!(self.stream()?.poll_write(cx, bytes))?;
        progress.has_sent.store(true, Relaxed);
        Poll::Ready(if sent == 0 && !bytes.is_empty() { Err(io::ErrorKind::WriteZero.into()) } else { Ok(sent) })
    }
}

impl AsyncRead for Lent {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        let lent = self.get_mut();
        if lent.progress.has_whole_reply.load(Relaxed) {
            // Seeing an end, Pingora drops the stream instead of pooling it.
            lent.release();
        } else if let Request::Sent { .. } = lent.request {
            // The task that writes the request is this one, and it reads again after each write.
            return Poll::Pending;
        } else if lent.already_read.is_empty() {
            let read = lent.inner.stream()?.poll_read(cx, buffer);
            if let Some(deadline) = lent.progress.deadline.filter(|_| lent.has_read && read.is_pending()) {
                ready!(lent.alarm.get_or_insert_with(|| Box::pin(sleep(deadline.remaining()))).as_mut().poll(cx));
                return Poll::Ready(Err(io::ErrorKind::TimedOut.into()));
            }
            lent.has_read |= read.is_ready();
            return read;
        } else {
            let length = lent.already_read.len().min(buffer.remaining());
            buffer.put_slice(&lent.already_read[..length]);
            lent.already_read.advance(length);
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Lent {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context, more: &[u8]) -> Poll<io::Result<usize>> {
        let lent = self.get_mut();
        match &mut lent.request {
            Request::Passing => return lent.inner.poll_write(cx, more, &lent.progress),
            Request::Gathered { bytes, .. } => bytes.extend_from_slice(more),
            Request::Sent { .. } => {}
        }
        Poll::Ready(Ok(more.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        let lent = self.get_mut();
        match &mut lent.request {
            Request::Gathered { flushes_left: left @ 2.., .. } | Request::Sent { flushes_left: left @ 2.. } => {
                *left -= 1;
                return Poll::Ready(Ok(()));
            }
            Request::Gathered { bytes, .. } => {
                while !bytes.is_empty() {
                    let sent = ready!(lent.inner.poll_write(cx, bytes, &lent.progress))?;
                    bytes.drain(..sent);
                }
            }
            Request::Sent { .. } | Request::Passing => {}
        }
        lent.request = Request::Passing;
        lent.inner.stream()?.poll_flush(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        self.get_mut().inner.stream()?.poll_shutdown(cx)
    }
}
