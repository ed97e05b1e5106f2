//! A client's socket as Pingora's session uses it, from which a reply can be held back and the socket taken out again.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, ready};

use parking_lot::Mutex;
use pingora_core::protocols::Stream;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::adapter::{Adapter, Duplex};
use super::socket::{Socket, with_scratch};

/// Writes up to this size are gathered until a flush, so that a head and its body share one system call.
const GATHERED: usize = 4096;
/// The rest stays in the socket.
const MAX_EARLY: usize = 64 << 10;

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
    /// What the client has sent while it waits for its 101.
    early: Vec<u8>,
}

impl ClientStream {
    pub fn stream(socket: Socket) -> Stream {
        let state = Mutex::new(State { socket: Some(socket), tunnel: None, unsent: Vec::new(), early: Vec::new() });
        Adapter::wrap(Self { state, held: false.into(), hides_leaving: false.into() })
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

    /// Ready once the client has left. What it sends meanwhile is kept for `take_early`.
    pub fn poll_left(&self, cx: &mut Context) -> Poll<()> {
        let state = &mut *self.state.lock();
        with_scratch(|read| {
            while state.early.len() < MAX_EARLY {
                let Ok(socket) = state.socket() else { return Poll::Ready(()) };
                if ready!(socket.poll_read(cx, read)).is_err() || read.filled().is_empty() {
                    return Poll::Ready(());
                }
                state.early.extend_from_slice(read.filled());
                read.clear();
            }
            Poll::Pending
        })
    }

    pub fn take_early(&self) -> Vec<u8> {
        std::mem::take(&mut self.state.lock().early)
    }

    /// Leaves the session a stream that has ended.
    pub fn detach(&self) -> Option<Socket> {
        self.state.lock().socket.take()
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
        while !self.unsent.is_empty() {
            let socket = Pin::new(self.socket.as_mut().ok_or(io::ErrorKind::NotConnected)?);
            let sent = ready!(match more {
                [] => socket.poll_write(cx, &self.unsent),
                _ => socket.poll_write_vectored(cx, &[IoSlice::new(&self.unsent), IoSlice::new(more)]),
            })?;
            match sent.checked_sub(self.unsent.len()) {
                Some(beyond) => {
                    self.unsent = Vec::new();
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
        if let Some(tunnel) = &mut state.get_mut().tunnel {
            return Pin::new(tunnel).poll_read(cx, buffer);
        }
        let before = buffer.filled().len();
        let read = ready!(state.get_mut().socket()?.poll_read(cx, buffer));
        if *hides_leaving.get_mut() && buffer.filled().len() == before { Poll::Pending } else { Poll::Ready(read) }
    }
}

impl AsyncWrite for ClientStream {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let Self { state, held, .. } = self.get_mut();
        let state = state.get_mut();
        if let Some(tunnel) = &mut state.tunnel {
            return Pin::new(tunnel).poll_write(cx, bytes);
        }
        if *held.get_mut() || state.unsent.len() + bytes.len() <= GATHERED {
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
