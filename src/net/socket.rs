//! A connection to a client or a pool.

use std::cell::RefCell;
use std::io::{self, ErrorKind, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsStream;

const LINGER_IDLE: Duration = Duration::from_secs(2);
const LINGER_TOTAL: Duration = Duration::from_secs(30);
const SCRATCH_SIZE: usize = 64 << 10;

pub enum Socket {
    Tcp(TcpStream),
    Tls(Box<TlsStream<TcpStream>>),
}

impl Socket {
    /// Keepalives find a peer that vanished without a word, which a tunnel would otherwise wait on for ever.
    pub fn tune(tcp: &TcpStream) -> io::Result<()> {
        tcp.set_nodelay(true)?;
        let keepalive = socket2::TcpKeepalive::new().with_time(Duration::from_secs(30));
        socket2::SockRef::from(tcp).set_tcp_keepalive(&keepalive.with_interval(Duration::from_secs(10)).with_retries(3))
    }

    /// Whether the peer has neither closed nor said anything. It usually takes no system call.
    pub fn is_quiet(&mut self) -> bool {
        match self {
            Self::Tcp(tcp) => tcp.try_read(&mut [0]).is_err_and(|error| error.kind() == ErrorKind::WouldBlock),
            Self::Tls(tls) => Pin::new(tls)
                .poll_read(&mut Context::from_waker(Waker::noop()), &mut ReadBuf::new(&mut [0]))
                .is_pending(),
        }
    }

    /// Closes it so that the peer sees an error, and not the end of a message.
    pub fn reset(self) {
        let tcp = match &self {
            Self::Tcp(tcp) => tcp,
            Self::Tls(tls) => tls.get_ref().0,
        };
        let _ = socket2::SockRef::from(tcp).set_linger(Some(Duration::ZERO));
    }

    /// Whether the connection has been reset. Unlike a read, this does not wait behind unread bytes.
    pub fn is_broken(&self) -> bool {
        match self {
            Self::Tcp(tcp) => tcp.peer_addr().is_err(),
            Self::Tls(tls) => tls.get_ref().0.peer_addr().is_err(),
        }
    }
}

/// Lends the thread's one read buffer, so that a waiting connection needs none of its own.
pub fn with_scratch<T>(read: impl FnOnce(&mut ReadBuf) -> T) -> T {
    thread_local! {
        static SCRATCH: RefCell<Box<[u8]>> = RefCell::new(vec![0; SCRATCH_SIZE].into());
    }
    SCRATCH.with_borrow_mut(|scratch| read(&mut ReadBuf::new(scratch)))
}

/// Closes a socket whose peer may still be sending. A plain close would reset it, and lose our last words.
pub async fn linger(mut socket: Socket) {
    let discard = async {
        let _ = socket.shutdown().await;
        let mut ignored = Vec::with_capacity(16 << 10);
        while !super::waiting::is_short()
            && let Ok(Ok(1..)) = timeout(LINGER_IDLE, socket.read_buf(&mut ignored)).await
        {
            ignored.clear();
        }
    };
    let _ = timeout(LINGER_TOTAL, discard).await;
}

macro_rules! on_either {
    ($socket:expr, $method:ident($($argument:expr),*)) => {
        match $socket.get_mut() {
            Socket::Tcp(tcp) => Pin::new(tcp).$method($($argument),*),
            Socket::Tls(tls) => Pin::new(tls).$method($($argument),*),
        }
    };
}

impl AsyncRead for Socket {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        on_either!(self, poll_read(cx, buffer))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        on_either!(self, poll_write(cx, bytes))
    }

    fn poll_write_vectored(self: Pin<&mut Self>, cx: &mut Context, pieces: &[IoSlice]) -> Poll<io::Result<usize>> {
        on_either!(self, poll_write_vectored(cx, pieces))
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        on_either!(self, poll_flush(cx))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        on_either!(self, poll_shutdown(cx))
    }
}
