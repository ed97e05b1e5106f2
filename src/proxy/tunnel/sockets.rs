//! A tunnel's two sockets, and how it ends. Whoever carries it only reads from one side and writes to the other.
//!
//! A write never waits. What a side will not take yet is kept, and the other side is not read until it has. So a stalled
//! direction holds up neither the opposite one nor the tunnel's end.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, Bytes};
use futures_util::StreamExt;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::time::{Interval, interval, timeout};

use super::frames::{Frames, close_frame};
use super::record::{End, Record};
use crate::net::{self, Socket};
use crate::observe::clock::Moment;

/// How long a side gets to take a tunnel's last bytes.
const LAST_BYTES: Duration = Duration::from_secs(10);
/// How often to look whether a client that is not being read has reset its connection.
const LOOK_FOR_RESET: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Client,
    Pool,
}

impl Side {
    pub fn other(self) -> Self {
        if self == Self::Client { Self::Pool } else { Self::Client }
    }
}

pub struct Tunnel {
    /// By `Side`.
    peers: [Peer; 2],
    /// Of what the pool sends.
    frames: Frames,
    /// It holds one future, and polls it only once that has been woken.
    stop: FuturesUnordered<BoxFuture<'static, End>>,
    while_stalled: Option<Box<Interval>>,
    end: Option<End>,
    record: Record,
}

struct Peer {
    socket: Socket,
    /// What it sent before the tunnel opened.
    early: Bytes,
    unsent: Vec<u8>,
    needs_flush: bool,
    is_lost: bool,
}

impl Tunnel {
    /// Each side comes with what has been read from it already.
    pub fn new(client: (Socket, Bytes), pool: (Socket, Bytes), record: Record) -> Self {
        let peer = |(socket, early)| Peer { socket, early, unsent: Vec::new(), needs_flush: false, is_lost: false };
        let stop = FuturesUnordered::from_iter([Box::pin(record.stopped()) as BoxFuture<_>]);
        Self {
            peers: [client, pool].map(peer),
            frames: Frames::default(),
            stop,
            while_stalled: None,
            end: None,
            record,
        }
    }

    /// Reads nothing once the tunnel has ended: on the client's side if that has left, and otherwise on the pool's.
    pub fn poll_read(&mut self, from: Side, cx: &mut Context, buffer: &mut ReadBuf) -> Poll<()> {
        for side in [Side::Client, Side::Pool] {
            if self.peers[side as usize].needs_flush && self.send(side, cx, &[]) {
                // The other side may be read again.
                cx.waker().wake_by_ref();
            }
        }
        if from == Side::Pool
            && let Poll::Ready(Some(end)) = self.stop.poll_next_unpin(cx)
        {
            self.finish(end, cx);
        }
        if self.end.is_none() {
            let before = buffer.filled().len();
            ready!(self.poll_socket(from, cx, buffer));
            let read = &buffer.filled()[before..];
            if !read.is_empty() {
                if from == Side::Pool {
                    if self.frames.see(read) {
                        self.record.last_message = Moment::now();
                    }
                    // A client that sees the close may ask for its next browser at once.
                    if self.frames.saw_close() {
                        self.record.end_session(End::Closed);
                    }
                }
                return Poll::Ready(());
            }
            self.finish(if from == Side::Client { End::ClientLeft } else { End::PoolLeft }, cx);
        }
        if (self.end == Some(End::ClientLeft)) == (from == Side::Client) { Poll::Ready(()) } else { Poll::Pending }
    }

    fn poll_socket(&mut self, from: Side, cx: &mut Context, buffer: &mut ReadBuf) -> Poll<()> {
        let is_stalled = self.peers[from.other() as usize].needs_flush;
        let peer = &mut self.peers[from as usize];
        match from {
            Side::Client if is_stalled => {
                let ticks = self.while_stalled.get_or_insert_with(|| interval(LOOK_FOR_RESET).into());
                while !peer.is_lost {
                    ready!(ticks.poll_tick(cx));
                    peer.is_lost = peer.socket.is_broken();
                }
                return Poll::Ready(());
            }
            Side::Client => self.while_stalled = None,
            Side::Pool if is_stalled => return Poll::Pending,
            Side::Pool => {}
        }
        if peer.early.is_empty() {
            return Pin::new(&mut peer.socket).poll_read(cx, buffer).map(drop);
        }
        let length = peer.early.len().min(buffer.remaining());
        buffer.put_slice(&peer.early[..length]);
        peer.early.advance(length);
        peer.early = Bytes::copy_from_slice(&peer.early);
        Poll::Ready(())
    }

    pub fn write(&mut self, to: Side, cx: &mut Context, bytes: &[u8]) {
        let peer = &mut self.peers[to as usize];
        if peer.needs_flush {
            peer.unsent.extend_from_slice(bytes);
        } else if !peer.is_lost {
            self.send(to, cx, bytes);
        }
    }

    /// True if nothing is left to send.
    fn send(&mut self, to: Side, cx: &mut Context, bytes: &[u8]) -> bool {
        let peer = &mut self.peers[to as usize];
        let outcome = peer.poll_send(cx, bytes);
        peer.needs_flush = outcome.is_pending();
        if let Poll::Ready(Err(_)) = outcome {
            (peer.is_lost, peer.unsent) = (true, Vec::new());
            // What a pool has sent before it left is still to be read.
            if to == Side::Client {
                self.finish(End::ClientLeft, cx);
            }
        }
        outcome.is_ready()
    }

    fn finish(&mut self, end: End, cx: &mut Context) {
        self.end.get_or_insert(end);
        cx.waker().wake_by_ref();
    }

    pub async fn close(self) {
        let Self { peers: [mut client, mut pool], frames, end, mut record, .. } = self;
        let end = end.unwrap_or(End::ClientLeft);
        record.end_session(end);
        if end == End::ClientLeft {
            if !client.is_lost {
                pool.send_last_bytes().await;
            }
        } else {
            drop(pool);
            if let Some(code) = end.code().filter(|_| frames.is_between_frames() && !frames.saw_close()) {
                client.unsent.extend(close_frame(code, end.reason()));
            }
            client.send_last_bytes().await;
            net::linger(client.socket).await;
        }
        record.close(if frames.saw_close() { End::Closed } else { end });
    }
}

impl Peer {
    /// `more` must be empty unless `unsent` is.
    fn poll_send(&mut self, cx: &mut Context, mut more: &[u8]) -> Poll<std::io::Result<()>> {
        while !more.is_empty() || !self.unsent.is_empty() {
            let written =
                Pin::new(&mut self.socket).poll_write(cx, if more.is_empty() { &self.unsent } else { more })?;
            match written {
                Poll::Ready(0) => return Poll::Ready(Err(std::io::ErrorKind::WriteZero.into())),
                Poll::Ready(sent) if !more.is_empty() => more = &more[sent..],
                Poll::Ready(sent) if sent == self.unsent.len() => self.unsent = Vec::new(),
                Poll::Ready(sent) => drop(self.unsent.drain(..sent)),
                Poll::Pending => {
                    self.unsent.extend_from_slice(more);
                    return Poll::Pending;
                }
            }
        }
        Pin::new(&mut self.socket).poll_flush(cx)
    }

    async fn send_last_bytes(&mut self) {
        let sending = async {
            self.socket.write_all(&self.unsent).await?;
            self.socket.flush().await
        };
        let _ = timeout(LAST_BYTES, sending).await;
    }
}
