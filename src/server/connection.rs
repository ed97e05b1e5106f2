//! One client connection: waits for each request, and gives it to Pingora once its head is whole.

use std::io;
use std::pin::{Pin, pin};
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use bytes::BytesMut;
use futures_util::FutureExt;
use futures_util::future::FusedFuture;
use http::HeaderValue;
use pingora_core::apps::HttpServerApp;
use pingora_core::protocols::Stream;
use pingora_core::protocols::http::ServerSession;
use tokio::net::TcpStream;
use tokio::time::{Instant, Sleep, sleep, timeout};

use super::pass_on::pass_connection;
use super::workers::{Worker, Workers};
use super::{eager, head};
use crate::net::{ClientStream, Socket};
use crate::observe::in_flight::InFlight;
use crate::proxy::{ConnectionInfo, ListenerKind};

const HANDSHAKE_LIMIT: Duration = Duration::from_secs(30);
const IDLE_LIMIT: Duration = Duration::from_secs(15 * 60);
/// A new connection is about to bring a request, so a stop waits this long for it.
const NEW_FOR: Duration = Duration::from_secs(1);
/// After a hand-over, a connection that is silent for this long moves to the successor.
const PASS_AFTER: Duration = Duration::from_secs(2);
const PASS_AGAIN_AFTER: Duration = Duration::from_millis(200);
/// One that cannot move, as TLS cannot, is closed this long after the hand-over.
const KEPT_IF_STUCK: Duration = Duration::from_secs(30);

/// Gives a new connection to the next worker.
pub fn spawn(workers: &'static Workers, socket: std::net::TcpStream, kind: ListenerKind) {
    let connection = Connection::new(workers, workers.next(), kind);
    connection.worker.runtime.spawn(async move { eager::run(pin!(connection.serve(socket))).await });
}

struct Connection {
    workers: &'static Workers,
    worker: &'static Worker,
    kind: ListenerKind,
    is_new: Option<InFlight>,
    /// When this connection learned of a hand-over.
    retired_at: Option<Instant>,
}

impl Connection {
    fn new(workers: &'static Workers, worker: &'static Worker, kind: ListenerKind) -> Self {
        workers.connections.fetch_add(1, SeqCst);
        Self { workers, worker, kind, is_new: Some(InFlight::begin()), retired_at: None }
    }

    async fn serve(mut self, socket: std::net::TcpStream) {
        let Ok((mut stream, info)) = Box::pin(self.open(socket)).await else { return };
        // Both outlast each request, so that a busy connection does not set them up again and again.
        let (mut alarm, mut handed_over) = (pin!(sleep(NEW_FOR)), pin!(self.workers.successor.wait().map(drop).fuse()));
        loop {
            let Some((mut begun, mut head)) = self.next_request(stream, alarm.as_mut(), handed_over.as_mut()).await
            else {
                return;
            };
            let _in_flight = self.is_new.take().unwrap_or_else(InFlight::begin);
            if !head::is_whole(&head)
                && let Err(fault) = Box::pin(head::read_rest(&mut begun, &mut head)).await
            {
                return Box::pin(fault.answer(begun)).await;
            }
            let mut session = ServerSession::new_http1(begun);
            session.set_pipelined_prefix(head);
            session.set_connection_user_context(Some(Box::new(info.clone())));
            match self.worker.proxy.process_new_http(session, &self.worker.shutdown).await {
                Some(reused) => stream = reused.consume().0,
                None => return,
            }
        }
    }

    async fn open(&self, socket: std::net::TcpStream) -> io::Result<(Stream, ConnectionInfo)> {
        socket.set_nonblocking(true)?;
        let tcp = TcpStream::from_std(socket)?;
        Socket::tune(&tcp)?;
        let address =
            HeaderValue::try_from(tcp.peer_addr()?.ip().to_canonical().to_string()).map_err(io::Error::other)?;
        let certificate = self.workers.certificate.as_ref().filter(|_| self.kind == ListenerKind::Main);
        let socket = match certificate {
            Some(certificate) => {
                Socket::Tls(Box::new(timeout(HANDSHAKE_LIMIT, certificate.accept(tcp)).await??.into()))
            }
            None => Socket::Tcp(tcp),
        };
        Ok((ClientStream::stream(socket), ConnectionInfo { listener: self.kind, address, tls: certificate.is_some() }))
    }

    /// The first bytes of a request. `None` once the connection is closed, or is the successor's.
    async fn next_request(
        &mut self,
        mut stream: Stream,
        mut alarm: Pin<&mut Sleep>,
        mut handed_over: Pin<&mut impl FusedFuture<Output = ()>>,
    ) -> Option<(Stream, BytesMut)> {
        let (mut head, idle_until) = (head::buffer(), Instant::now() + IDLE_LIMIT);
        loop {
            tokio::select! {
                biased;
                begun = head::read_start(&mut stream, &mut head) => return begun.then_some((stream, head)),
                () = &mut handed_over => {
                    self.retired_at = Some(Instant::now());
                    alarm.as_mut().reset(Instant::now() + PASS_AFTER);
                }
                () = &mut alarm => {
                    self.is_new = None;
                    let (now, limit) = (Instant::now(), self.retired_at.map_or(idle_until, |at| at + KEPT_IF_STUCK));
                    if now >= limit {
                        return None;
                    }
                    match self.workers.successor.get().filter(|_| self.retired_at.is_some()) {
                        Some(successor) => {
                            let socket = ClientStream::of(&stream)?.detach()?;
                            stream = ClientStream::stream(pass_connection(successor, socket, self.kind).err()?);
                            alarm.as_mut().reset(now + PASS_AGAIN_AFTER);
                        }
                        None => alarm.as_mut().reset(limit),
                    }
                }
            }
        }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.workers.connections.fetch_sub(1, SeqCst);
    }
}
