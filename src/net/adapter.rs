//! Makes any reader and writer one of Pingora's streams.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use async_trait::async_trait;
use pingora_core::protocols::raw_connect::ProxyDigest;
use pingora_core::protocols::{
    GetProxyDigest, GetSocketDigest, GetTimingDigest, Peek, Shutdown, SocketDigest, Ssl, Stream, TimingDigest, UniqueID,
};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};

const SHUTDOWN_LIMIT: Duration = Duration::from_secs(2);

pub trait Duplex: AsyncRead + AsyncWrite + Unpin + Send + Sync + 'static {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send + Sync + 'static> Duplex for T {}

pub struct Adapter<T>(T);

impl<T: Duplex> Adapter<T> {
    pub fn wrap(inner: T) -> Stream {
        Box::new(Self(inner))
    }

    pub fn inside(stream: &Stream) -> Option<&T> {
        (**stream).as_any().downcast_ref::<Self>().map(|adapter| &adapter.0)
    }

    pub fn unwrap(stream: Stream) -> Option<T> {
        stream.into_any().downcast::<Self>().ok().map(|adapter| adapter.0)
    }
}

impl<T: Duplex> AsyncRead for Adapter<T> {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(cx, buffer)
    }
}

impl<T: Duplex> AsyncWrite for Adapter<T> {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}

#[async_trait]
impl<T: Duplex> Shutdown for Adapter<T> {
    async fn shutdown(&mut self) {
        let _ = tokio::time::timeout(SHUTDOWN_LIMIT, self.0.shutdown()).await;
    }
}

impl<T> std::fmt::Debug for Adapter<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("Adapter")
    }
}

impl<T> UniqueID for Adapter<T> {
    /// Only Pingora's pool of connections needs one, and these never stay in it.
    fn id(&self) -> i32 {
        -1
    }
}

impl<T> Ssl for Adapter<T> {}

impl<T> Peek for Adapter<T> {}

impl<T> GetTimingDigest for Adapter<T> {
    fn get_timing_digest(&self) -> Vec<Option<TimingDigest>> {
        Vec::new()
    }
}

impl<T> GetProxyDigest for Adapter<T> {
    fn get_proxy_digest(&self) -> Option<Arc<ProxyDigest>> {
        None
    }
}

impl<T> GetSocketDigest for Adapter<T> {
    fn get_socket_digest(&self) -> Option<Arc<SocketDigest>> {
        None
    }
}
