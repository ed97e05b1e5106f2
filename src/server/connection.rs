//! One client connection: waits for each request, and gives it to Pingora once its head is whole.

use std::future::poll_fn;
use std::io;
use std::net::IpAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Poll, Waker};
use std::time::Duration;

use bytes::BytesMut;
use http::HeaderValue;
use pingora_core::apps::HttpServerApp;
use pingora_core::protocols::Stream;
use pingora_core::protocols::http::ServerSession;
use tokio::net::TcpStream;
use tokio::time::{Instant, Sleep, sleep, timeout};

use super::forward::Forward;
use super::head::Fault;
use super::pass_on::pass_connection;
use super::workers::{Worker, Workers};
use super::{eager, head, turns};
use crate::net::waiting::Waiting;
use crate::net::{ClientStream, Socket};
use crate::observe::in_flight::InFlight;
use crate::proxy::{ConnectionInfo, ListenerKind};

const HANDSHAKE_LIMIT: Duration = Duration::from_secs(30);
const IDLE_LIMIT: Duration = Duration::from_secs(15 * 60);
/// A new connection is about to bring a request, so a stop waits this long for it.
const NEW_FOR: Duration = Duration::from_secs(1);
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
        let Ok(client) = socket.peer_addr().map(|address| address.ip().to_canonical()) else { return };
        let waiting = Waiting::register(client).await;
        let Ok((socket, info)) = Box::pin(self.open(socket, client, &waiting.0)).await else { return };
        let mut stream = ClientStream::stream(socket, waiting.0.clone());
        // Both outlast each request, so that a busy connection does not set them up again and again.
        let (mut alarm, mut handed_over) = (pin!(sleep(NEW_FOR)), pin!(handed_over(self.workers)));
        loop {
            let Some((mut begun, mut head)) =
                self.next_request(stream, &waiting.0, alarm.as_mut(), handed_over.as_mut()).await
            else {
                return;
            };
            let _in_flight = self.is_new.take().unwrap_or_else(InFlight::begin);
            let measured = match head::measure(&head) {
                Some(measured) => measured,
                None => Box::pin(head::read_rest(&mut begun, &mut head))
                    .await
                    .and_then(|()| head::measure(&head).ok_or(Fault::NotHttp)?),
            };
            let (end, awaited) = match measured {
                Ok(measured) => measured,
                Err(fault) => return Box::pin(fault.answer(begun)).await,
            };
            if let Some(successor) = self.workers.successor.get().filter(|_| info.tls)
                && let Some(forward) = Box::pin(Forward::open(successor)).await
                && let Some(socket) = ClientStream::of(&begun).and_then(ClientStream::detach)
            {
                return Box::pin(forward.carry(socket, &head, &info)).await;
            }
            let beyond = if end < head.len() { head.split_off(end) } else { BytesMut::new() };
            if let Some(client) = ClientStream::of(&begun) {
                client.await_body(awaited, beyond);
            }
            turns::take().await;
            let mut session = ServerSession::new_http1(begun);
            session.set_pipelined_prefix(head);
            session.set_connection_user_context(Some(Box::new(info.clone())));
            match self.worker.proxy.process_new_http(session, &self.worker.shutdown).await {
                Some(reused) => stream = reused.consume().0,
                None => return,
            }
        }
    }

    async fn open(
        &mut self,
        socket: std::net::TcpStream,
        client: IpAddr,
        waiting: &Waiting,
    ) -> io::Result<(Socket, ConnectionInfo)> {
        socket.set_nonblocking(true)?;
        let tcp = TcpStream::from_std(socket)?;
        Socket::tune(&tcp)?;
        let address = HeaderValue::try_from(client.to_string()).map_err(io::Error::other)?;
        let certificate = self.workers.certificate.as_ref().filter(|_| self.kind == ListenerKind::Main);
        let socket = match certificate {
            Some(certificate) => {
                let mut handshake = pin!(timeout(HANDSHAKE_LIMIT, waiting.unless_closed(certificate.accept(tcp))));
                let accepted = match timeout(NEW_FOR, &mut handshake).await {
                    Ok(accepted) => accepted,
                    Err(_) => {
                        self.is_new = None;
                        handshake.await
                    }
                };
                Socket::Tls(Box::new(accepted?.ok_or(io::ErrorKind::ConnectionAborted)??.into()))
            }
            None => Socket::Tcp(tcp),
        };
        Ok((socket, ConnectionInfo { listener: self.kind, address, tls: certificate.is_some() }))
    }

    /// The first bytes of a request. `None` once the connection is closed, or is the successor's.
    async fn next_request(
        &mut self,
        mut stream: Stream,
        waiting: &Arc<Waiting>,
        mut alarm: Pin<&mut Sleep>,
        mut handed_over: Pin<&mut impl Future<Output = ()>>,
    ) -> Option<(Stream, BytesMut)> {
        let (mut head, idle_until) = (ClientStream::of(&stream)?.await_head(), Instant::now() + IDLE_LIMIT);
        // Bytes that have been read cannot move to a successor.
        if head::has_begun(&mut head) {
            return Some((stream, head));
        }
        loop {
            tokio::select! {
                biased;
                // Before a byte is read, so that the successor's config serves every new request.
                () = &mut handed_over, if self.retired_at.is_none() => self.retired_at = Some(Instant::now()),
                begun = head::read_start(&mut stream, &mut head) => return begun.then_some((stream, head)),
                () = &mut alarm => self.is_new = None,
            }
            let limit = self.retired_at.map_or(idle_until, |at| at + KEPT_IF_STUCK);
            if Instant::now() >= limit {
                return None;
            } else if self.retired_at.is_some() {
                stream = Box::pin(self.pass_on(stream, waiting)).await?;
                alarm.as_mut().reset(Instant::now() + PASS_AGAIN_AFTER);
            } else {
                alarm.as_mut().reset(limit);
            }
        }
    }

    /// Gives it back if it cannot move. With no successor, it is closed.
    async fn pass_on(&self, stream: Stream, waiting: &Arc<Waiting>) -> Option<Stream> {
        let socket = ClientStream::of(&stream)?.detach()?;
        let successor = self.workers.successor.get()?;
        let has_moved = matches!(&socket, Socket::Tcp(tcp) if pass_connection(successor, tcp, self.kind).await);
        (!has_moved).then(|| ClientStream::stream(socket, waiting.clone()))
    }
}

/// It is polled for every request, and takes the lock that all connections share only the first time.
async fn handed_over(workers: &Workers) {
    let (mut waiting, mut registered) = (pin!(workers.lets_go.wait()), Waker::noop().clone());
    poll_fn(|cx| {
        if workers.lets_go.initialized() {
            Poll::Ready(())
        } else if registered.will_wake(cx.waker()) {
            Poll::Pending
        } else {
            registered.clone_from(cx.waker());
            waiting.as_mut().poll(cx).map(drop)
        }
    })
    .await;
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.workers.connections.fetch_sub(1, SeqCst);
    }
}
