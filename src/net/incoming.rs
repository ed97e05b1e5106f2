//! What a client sends, given to Pingora one request at a time.
//!
//! Pingora drops a connection on which anything follows a request, even while that request runs.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncRead, ReadBuf};

use super::socket::{Socket, with_scratch};
use super::waiting::{For, Waiting};
use crate::observe::clock::Moment;

/// The rest stays in the socket.
const MAX_AHEAD: usize = 64 << 10;
/// A body that brings less is no better than one that has stopped.
const PROGRESS: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Awaited {
    Head,
    /// This much of a body, which is not zero.
    Bytes(usize),
    Chunks,
    /// The request is whole.
    Nothing,
}

pub struct Incoming {
    awaited: Awaited,
    /// Read from the socket, and not yet given out.
    pub ahead: BytesMut,
    since_progress: usize,
    pub waiting: Arc<Waiting>,
}

impl Incoming {
    pub fn new(waiting: Arc<Waiting>) -> Self {
        Self { awaited: Awaited::Head, ahead: BytesMut::new(), since_progress: 0, waiting }
    }

    pub fn expect(&mut self, awaited: Awaited) {
        self.awaited = awaited;
        match awaited {
            Awaited::Head => self.waiting.begin(For::NextRequest, Moment::now()),
            _ => self.waiting.end(),
        }
    }

    pub fn is_whole(&self) -> bool {
        self.awaited == Awaited::Nothing
    }

    /// While the request is not whole.
    pub fn poll_read(&mut self, socket: &mut Socket, cx: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        if self.ahead.is_empty() {
            if Pin::new(socket).poll_read(cx, buffer)?.is_pending() {
                if self.awaited != Awaited::Head {
                    self.waiting.begin(For::Body, Moment::now());
                }
                return if self.waiting.must_close() { Poll::Ready(Ok(())) } else { Poll::Pending };
            }
            let (own, beyond) = buffer.filled()[before..].split_at(self.own_part(&buffer.filled()[before..]));
            self.ahead.extend_from_slice(beyond);
            buffer.set_filled(before + own.len());
        } else {
            let length = self.own_part(&self.ahead[..self.ahead.len().min(buffer.remaining())]);
            buffer.put_slice(&self.ahead[..length]);
            self.ahead.advance(length);
        }
        let given = buffer.filled().len() - before;
        if let Awaited::Bytes(left) = self.awaited {
            self.awaited = if given == left { Awaited::Nothing } else { Awaited::Bytes(left - given) };
        }
        if self.awaited != Awaited::Head {
            self.since_progress += given;
            if self.since_progress >= PROGRESS || self.is_whole() {
                self.since_progress = 0;
                self.waiting.end();
            }
        }
        Poll::Ready(Ok(()))
    }

    /// How many of the bytes cannot be another request's.
    fn own_part(&self, bytes: &[u8]) -> usize {
        match self.awaited {
            Awaited::Bytes(left) => left.min(bytes.len()),
            // Chunks end with an empty line, which may have begun in the bytes before.
            Awaited::Chunks => {
                let mut ends = memchr::memchr_iter(b'\n', bytes).map(|at| at + 1);
                ends.find(|end| b"\r\n\r\n".ends_with(&bytes[end.saturating_sub(4)..*end])).unwrap_or(bytes.len())
            }
            Awaited::Head | Awaited::Nothing => bytes.len(),
        }
    }

    /// Keeps what follows a whole request. Ready once the client has closed its side, with whether the connection stands.
    pub fn poll_closed(&mut self, socket: &mut Socket, cx: &mut Context) -> Poll<bool> {
        with_scratch(|read| {
            while self.ahead.len() < MAX_AHEAD {
                match ready!(Pin::new(&mut *socket).poll_read(cx, read)) {
                    Ok(()) if !read.filled().is_empty() => self.ahead.extend_from_slice(read.filled()),
                    // TLS calls it an error if the close was not announced.
                    outcome => {
                        return Poll::Ready(outcome.err().is_none_or(|it| it.kind() == io::ErrorKind::UnexpectedEof));
                    }
                }
                read.clear();
            }
            Poll::Pending
        })
    }
}
