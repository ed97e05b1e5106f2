//! A client's socket as Pingora's session uses it, from which a reply can be held back and the socket taken out again.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, ready};

use bytes::{Bytes, BytesMut};
use parking_lot::Mutex;
use pingora_core::protocols::Stream;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::adapter::{Adapter, Duplex};
use super::half_close::HalfClose;
use super::incoming::{Awaited, Incoming};
use super::socket::Socket;
use super::waiting::Waiting;

/// Writes up to this size are gathered until a flush, so that a head and its body share one system call.
const GATHERED: usize = 4096;

pub struct ClientStream {
    /// Pingora lends a session's stream only by `&`. Its own reads and writes have `&mut` and take no lock.
    state: Mutex<State>,
    held: AtomicBool,
    hides_leaving: AtomicBool,
}

struct State {
    /// `None` once detached.
    socket: Option<Socket>,
    /// What Pingora reads and writes once a tunnel has the socket.
    tunnel: Option<Box<dyn Duplex>>,
    unsent: Vec<u8>,
    incoming: Incoming,
    has_reply_begun: bool,
    /// What is being sent is a 1xx, after which the reply has yet to begin.
    is_interim: bool,
    /// Set once the client has closed its side.
    half_close: Option<Box<HalfClose>>,
}

impl ClientStream {
    pub fn stream(socket: Socket, waiting: Arc<Waiting>) -> Stream {
        let state = State {
            socket: Some(socket),
            tunnel: None,
            unsent: Vec::new(),
            incoming: Incoming::new(waiting),
            has_reply_begun: false,
            is_interim: false,
            half_close: None,
        };
        Adapter::wrap(Self { state: Mutex::new(state), held: false.into(), hides_leaving: false.into() })
    }

    /// Gives what has come of the next request already.
    pub fn await_head(&self) -> BytesMut {
        let state = &mut *self.state.lock();
        (state.has_reply_begun, state.half_close) = (false, None);
        state.incoming.expect(Awaited::Head);
        std::mem::take(&mut state.incoming.ahead)
    }

    /// `beyond` was read with the head, and belongs to the next request.
    pub fn await_body(&self, awaited: Awaited, beyond: BytesMut) {
        let incoming = &mut self.state.lock().incoming;
        incoming.expect(awaited);
        incoming.ahead = beyond;
    }

    /// Only Pingora knows where chunks end.
    pub fn end_body(&self) {
        self.state.lock().incoming.expect(Awaited::Nothing);
    }

    pub fn waiting(&self) -> Arc<Waiting> {
        self.state.lock().incoming.waiting.clone()
    }

    pub fn has_unread(&self) -> bool {
        !self.state.lock().incoming.ahead.is_empty()
    }

    /// How many bytes of a reply's start the client has already, for whoever writes it to the detached socket.
    pub fn sent_ahead(&self) -> usize {
        self.state.lock().half_close.as_ref().map_or(0, |half_close| half_close.sent_ahead)
    }

    pub fn of(stream: &Stream) -> Option<&Self> {
        Adapter::inside(stream)
    }

    /// While held, nothing that is written reaches the socket. The caller bounds how much that is.
    pub fn hold(&self, held: bool) {
        self.held.store(held, Relaxed);
    }

    /// Swaps what has been held for `bytes`, which the next flush sends.
    pub fn replace_held(&self, bytes: Vec<u8>) {
        self.state.lock().unsent = bytes;
        self.hold(false);
    }

    /// While set, a client that has left seems only silent, so that its request is seen through.
    pub fn hide_leaving(&self, hides: bool) {
        self.hides_leaving.store(hides, Relaxed);
    }

    /// Ready once the client has closed its side. What it sends meanwhile is kept.
    pub fn poll_closed(&self, cx: &mut Context) -> Poll<()> {
        let State { socket, incoming, .. } = &mut *self.state.lock();
        socket.as_mut().map_or(Poll::Ready(()), |socket| incoming.poll_closed(socket, cx).map(drop))
    }

    /// What the client has sent while it waited for its 101.
    pub fn take_early(&self) -> Bytes {
        Bytes::copy_from_slice(&std::mem::take(&mut self.state.lock().incoming.ahead))
    }

    /// Leaves the session a stream that has ended.
    pub fn detach(&self) -> Option<Socket> {
        let state = &mut *self.state.lock();
        state.incoming.waiting.end();
        state.socket.take()
    }

    pub fn attach_tunnel(&self, tunnel: impl Duplex) {
        self.state.lock().tunnel = Some(Box::new(tunnel));
    }
}

impl State {
    fn socket(&mut self) -> io::Result<Pin<&mut Socket>> {
        self.socket.as_mut().map(Pin::new).ok_or_else(|| io::ErrorKind::NotConnected.into())
    }

    /// Sends what is unsent, and returns how much of `more` went with it.
    fn poll_send(&mut self, cx: &mut Context, more: &[u8]) -> Poll<io::Result<usize>> {
        if !self.has_reply_begun && !self.unsent.is_empty() {
            self.is_interim = self.unsent.starts_with(b"HTTP/1.1 1");
            self.has_reply_begun = true;
            let sent_ahead =
                self.half_close.as_mut().map_or(0, |half_close| std::mem::take(&mut half_close.sent_ahead));
            self.unsent.drain(..sent_ahead.min(self.unsent.len()));
        }
        self.half_close.iter_mut().for_each(|half_close| half_close.has_written = true);
        while !self.unsent.is_empty() {
            let socket = Pin::new(self.socket.as_mut().ok_or(io::ErrorKind::NotConnected)?);
            let sent = ready!(match more {
                [] => socket.poll_write(cx, &self.unsent),
                _ => socket.poll_write_vectored(cx, &[IoSlice::new(&self.unsent), IoSlice::new(more)]),
            })?;
            match sent.checked_sub(self.unsent.len()) {
                Some(beyond) => {
                    self.unsent = Vec::new();
                    self.has_reply_begun = !std::mem::take(&mut self.is_interim);
                    return Poll::Ready(Ok(beyond));
                }
                None if sent == 0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                None => drop(self.unsent.drain(..sent)),
            }
        }
        Poll::Ready(Ok(0))
    }
}

impl AsyncRead for ClientStream {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        let Self { state, hides_leaving, .. } = self.get_mut();
        let State { socket, tunnel, incoming, has_reply_begun, half_close, .. } = state.get_mut();
        if let Some(tunnel) = tunnel {
            return Pin::new(tunnel).poll_read(cx, buffer);
        }
        let socket = socket.as_mut().ok_or(io::ErrorKind::NotConnected)?;
        if !incoming.is_whole() {
            return incoming.poll_read(socket, cx, buffer);
        }
        // From here on Pingora reads only to see the client leave.
        let may_still_read = half_close.is_some() || ready!(incoming.poll_closed(socket, cx));
        if *hides_leaving.get_mut() {
            return Poll::Pending;
        } else if may_still_read {
            ready!(half_close.get_or_insert_with(|| HalfClose::new().into()).poll_left(socket, *has_reply_begun, cx));
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for ClientStream {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let Self { state, held, .. } = self.get_mut();
        let state = state.get_mut();
        if let Some(tunnel) = &mut state.tunnel {
            return Pin::new(tunnel).poll_write(cx, bytes);
        }
        let is_head = !state.has_reply_begun && state.unsent.is_empty();
        if *held.get_mut() || is_head || state.unsent.len() + bytes.len() <= GATHERED {
            if state.unsent.is_empty() {
                state.unsent.reserve(bytes.len().max(1024));
            }
            state.unsent.extend_from_slice(bytes);
            return Poll::Ready(Ok(bytes.len()));
        }
        match ready!(state.poll_send(cx, bytes))? {
            0 => state.socket()?.poll_write(cx, bytes),
            sent => Poll::Ready(Ok(sent)),
        }
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        let Self { state, held, .. } = self.get_mut();
        let state = state.get_mut();
        if *held.get_mut() || state.socket.is_none() {
            return Poll::Ready(Ok(()));
        }
        ready!(state.poll_send(cx, &[]))?;
        state.socket()?.poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        ready!(self.as_mut().poll_flush(cx))?;
        self.get_mut().state.get_mut().socket()?.poll_shutdown(cx)
    }
}
