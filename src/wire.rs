//! A socket as Pingora's sessions use it, from which a reply can be held back and the socket taken out again.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;
use pingora_core::protocols::raw_connect::ProxyDigest;
use pingora_core::protocols::{
    GetProxyDigest, GetSocketDigest, GetTimingDigest, Peek, Shutdown, SocketDigest, Ssl, Stream, TimingDigest, UniqueID,
};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_util::either::Either;

/// Writes up to this size are gathered until a flush, so that a head and its body share one system call.
const GATHERED: usize = 4096;
const LINGER_IDLE: Duration = Duration::from_secs(2);
const LINGER_TOTAL: Duration = Duration::from_secs(30);

pub trait Duplex: AsyncRead + AsyncWrite + Unpin + Send + Sync {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send + Sync> Duplex for T {}

/// Plain TCP, or anything layered on it.
pub type Socket = Either<TcpStream, Box<dyn Duplex>>;

pub struct Wire {
    /// Pingora lends a session's stream only by `&`. Its own reads and writes have `&mut` and take no lock.
    state: Mutex<State>,
    held: AtomicBool,
}

struct State {
    /// `None` once detached.
    socket: Option<Socket>,
    unsent: Vec<u8>,
}

impl Wire {
    pub fn stream(socket: Socket) -> Stream {
        Box::new(Self { state: Mutex::new(State { socket: Some(socket), unsent: Vec::new() }), held: false.into() })
    }

    pub fn of(stream: &Stream) -> Option<&Self> {
        (**stream).as_any().downcast_ref()
    }

    /// The socket under a stream, or the stream itself if it is one of Pingora's own.
    pub fn into_socket(stream: Stream) -> Socket {
        Self::of(&stream).and_then(Self::detach).unwrap_or_else(|| Either::Right(Box::new(stream)))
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

    /// Leaves the session a stream that has ended.
    pub fn detach(&self) -> Option<Socket> {
        self.state.lock().socket.take()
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

impl AsyncRead for Wire {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        self.get_mut().state.get_mut().socket()?.poll_read(cx, buffer)
    }
}

impl AsyncWrite for Wire {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let Self { state, held } = self.get_mut();
        let state = state.get_mut();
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
        let Self { state, held } = self.get_mut();
        if *held.get_mut() {
            return Poll::Ready(Ok(()));
        }
        ready!(state.get_mut().poll_send(cx, &[]))?;
        state.get_mut().socket()?.poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        ready!(self.as_mut().poll_flush(cx))?;
        self.get_mut().state.get_mut().socket()?.poll_shutdown(cx)
    }
}

/// Closes a socket whose peer may still be sending. A plain close would reset it, and lose our last words.
pub async fn linger(mut socket: Socket) {
    let discard = async {
        let _ = socket.shutdown().await;
        let mut ignored = Vec::with_capacity(16 << 10);
        while let Ok(Ok(1..)) = timeout(LINGER_IDLE, socket.read_buf(&mut ignored)).await {
            ignored.clear();
        }
    };
    let _ = timeout(LINGER_TOTAL, discard).await;
}

#[async_trait]
impl Shutdown for Wire {
    async fn shutdown(&mut self) {
        let _ = timeout(LINGER_IDLE, AsyncWriteExt::shutdown(self)).await;
    }
}

impl std::fmt::Debug for Wire {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("Wire")
    }
}

impl UniqueID for Wire {
    /// Only Pingora's pool asks, and a wire never enters it.
    fn id(&self) -> i32 {
        -1
    }
}

impl Ssl for Wire {}

impl Peek for Wire {}

impl GetTimingDigest for Wire {
    fn get_timing_digest(&self) -> Vec<Option<TimingDigest>> {
        Vec::new()
    }
}

impl GetProxyDigest for Wire {
    fn get_proxy_digest(&self) -> Option<Arc<ProxyDigest>> {
        None
    }
}

impl GetSocketDigest for Wire {
    fn get_socket_digest(&self) -> Option<Arc<SocketDigest>> {
        None
    }
}
