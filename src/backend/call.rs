//! Requests that the router sends itself, through Pingora's HTTP client.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use http::header::{self, CONTENT_LENGTH, TRANSFER_ENCODING};
use http::{HeaderMap, HeaderValue, Method};
use pingora_core::protocols::http::v1::client::HttpSession;
use pingora_error::ErrorType;
use pingora_http::{RequestHeader, ResponseHeader};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, SemaphorePermit};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::destination::Destination;
use super::head::{ROUTER, assemble};
use super::idle::Connection;
use super::lent::{Lent, SMALL_BODY};
use super::reply_head::take_over;
use crate::auth::Principal;
use crate::net::{Adapter, Socket};
use crate::observe::clock::Moment;
use crate::webdriver::Shortened;

const ONE_OFF_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_REPLY: usize = 16 << 20;
/// A node's answer to a create repeats its capabilities, in base64 too.
const ECHOES: usize = 4;
/// Of one that is read on without its long strings.
const MAX_SHORTENED: usize = 512 << 20;
pub(super) const LARGE_REPLY: usize = 256 << 10;
const LARGE_REPLIES_AT_ONCE: usize = 6;
/// So brief that no backend closes the connection first: a create that is lost on one cannot be sent again.
const REUSE_WITHIN: Duration = Duration::from_secs(1);
/// chromedriver's refusal of an upgrade has no length, and it leaves the connection open.
const UNSIZED_REFUSAL_WAIT: Duration = Duration::from_millis(250);

pub struct Unanswered {
    pub why: String,
    /// If not, the request cannot be the cause.
    pub has_connected: bool,
}

pub enum Handshake {
    Granted(Upgraded),
    Refused(Reply),
}

pub struct Upgraded {
    pub head: ResponseHeader,
    /// What the pool has sent after its 101.
    pub early: Bytes,
    pub socket: Socket,
}

pub struct Reply {
    pub head: ResponseHeader,
    pub body: Bytes,
    /// Set if it was larger than this, so that `body` lacks its long strings.
    pub limit_passed: Option<usize>,
}

/// What becomes of a reply that is too large.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Excess {
    #[default]
    Fails,
    IsShortened,
}

pub fn too_large(limit: usize) -> String {
    format!("the reply is larger than {} MiB", limit >> 20)
}

/// Says what went wrong without Pingora's context, which can quote the bytes of a message.
pub fn describe(error: &pingora_error::Error) -> String {
    let what = match error.etype() {
        ErrorType::ConnectRefused => return "connection refused".into(),
        ErrorType::ConnectTimedout => return "connecting timed out".into(),
        ErrorType::ConnectionClosed => return "the connection closed before the reply was complete".into(),
        ErrorType::InvalidHTTPHeader => return "the reply is not HTTP".into(),
        ErrorType::ReadTimedout => return "waiting for the reply timed out".into(),
        ErrorType::WriteTimedout => return "sending the request timed out".into(),
        ErrorType::ConnectError => "connecting failed",
        ErrorType::ReadError => "the connection broke while the reply was awaited",
        ErrorType::WriteError => "the connection broke while the request was sent",
        ErrorType::TLSHandshakeFailure | ErrorType::InvalidCert | ErrorType::HandshakeError => "TLS failed",
        other => other.as_str(),
    };
    match error.root_cause().downcast_ref::<std::io::Error>() {
        Some(cause) => format!("{what}: {cause}"),
        None => what.into(),
    }
}

fn broken(error: Box<pingora_error::Error>) -> Unanswered {
    Unanswered { why: describe(&error), has_connected: true }
}

fn unreachable(why: String) -> Unanswered {
    Unanswered { why, has_connected: false }
}

/// Sends a request once, and reads the whole reply. The caller limits the time.
///
/// On `leave` the pool is shown the end of the connection, so that it drops a request which still waits there.
pub async fn fetch(
    (destination, caller): (&Destination, &Principal),
    mut head: RequestHeader,
    body: Vec<Bytes>,
    (leave, excess): (Option<&CancellationToken>, Excess),
) -> Result<Reply, Unanswered> {
    destination.address_to_proxy(&mut head);
    let connection = destination.connect(caller, REUSE_WITHIN, Moment::now()).await.map_err(unreachable)?;
    let exchanged = exchange(destination, connection, head, body, (leave, excess)).await;
    exchanged.map_err(|failed| Unanswered { why: destination.explain(failed.why), ..failed })
}

/// A request to a server that is no pool, or is none yet, on a connection that is not kept. Its reply may be shortened.
pub async fn fetch_once(
    destination: &Destination,
    (method, path): (Method, &str),
    mut headers: HeaderMap,
    body: Vec<Bytes>,
) -> Result<Reply, String> {
    headers.extend([
        (header::HOST, destination.host_header.clone()),
        (header::CONNECTION, HeaderValue::from_static("close")),
    ]);
    let head = assemble(method, destination.target(&[path]).map_err(|error| error.message)?, headers);
    let reply = timeout(ONE_OFF_TIMEOUT, fetch((destination, &ROUTER), head, body, (None, Excess::IsShortened))).await;
    reply.map_err(|_| "it did not answer in time")?.map_err(|unanswered| unanswered.why)
}

async fn exchange(
    destination: &Destination,
    connection: Connection,
    mut head: RequestHeader,
    body: Vec<Bytes>,
    (leave, excess): (Option<&CancellationToken>, Excess),
) -> Result<Reply, Unanswered> {
    let length = body.iter().map(Bytes::len).sum::<usize>();
    if !body.is_empty() {
        head.insert_header(CONTENT_LENGTH, length).map_err(broken)?;
    }
    let lent = Lent::new(connection, Arc::default(), (1..=SMALL_BODY).contains(&length));
    let mut upstream = HttpSession::new(Adapter::wrap(lent));
    let is_last = head.headers.get(header::CONNECTION).is_some_and(|value| value == "close");
    upstream.write_request_header(Box::new(head)).await.map_err(broken)?;
    let sending = async {
        for piece in body.into_iter().filter(|piece| !piece.is_empty()) {
            upstream.write_body(&piece).await?;
        }
        upstream.finish_body().await
    };
    // A backend that refuses a large body stops reading it, and its reply says why.
    let sent = sending.await.is_ok();
    let (head, is_reusable) = await_head(&mut upstream, leave).await?;
    if head.status == http::StatusCode::SWITCHING_PROTOCOLS {
        return Err(broken(pingora_error::Error::new_up(ErrorType::InvalidHTTPHeader)));
    }
    let mut body = Body { excess, echoes: ECHOES * length, ..Body::default() };
    body.read(destination, &mut upstream).await?;
    upstream.respect_keepalive();
    if sent
        && is_reusable
        && !is_last
        && !leave.is_some_and(CancellationToken::is_cancelled)
        && let Some(mut lent) = upstream.reuse().await.and_then(Adapter::<Lent>::unwrap)
    {
        lent.release();
    }
    Ok(body.into_reply(head))
}

/// Asks for a WebSocket, on a connection of its own.
pub async fn handshake(
    destination: &Destination,
    mut head: RequestHeader,
    leave: Option<&CancellationToken>,
) -> Result<Handshake, Unanswered> {
    head.remove_header(&CONTENT_LENGTH);
    head.insert_header(header::CONNECTION, "Upgrade").map_err(broken)?;
    head.insert_header(header::UPGRADE, "websocket").map_err(broken)?;
    let mut upstream = HttpSession::new(Adapter::wrap(destination.open().await.map_err(unreachable)?));
    upstream.write_request_header(Box::new(head)).await.map_err(broken)?;
    let (head, _) = await_head(&mut upstream, leave).await?;
    if upstream.was_upgraded() {
        let early = upstream.read_body_bytes().now_or_never().and_then(Result::ok).flatten().unwrap_or_default();
        let socket = Adapter::unwrap(upstream.into_inner()).ok_or_else(|| unreachable("the socket was lost".into()))?;
        return Ok(Handshake::Granted(Upgraded { head, early, socket }));
    }
    let mut body = Body::default();
    if [CONTENT_LENGTH, TRANSFER_ENCODING].iter().any(|name| head.headers.contains_key(name)) {
        body.read(destination, &mut upstream).await?;
    } else {
        let _ = timeout(UNSIZED_REFUSAL_WAIT, body.read(destination, &mut upstream)).await;
    }
    Ok(Handshake::Refused(body.into_reply(head)))
}

/// After `leave` it goes on reading, as the pool may have started a browser in that very moment.
async fn await_head(
    upstream: &mut HttpSession,
    leave: Option<&CancellationToken>,
) -> Result<(ResponseHeader, bool), Unanswered> {
    if let Some(leave) = leave {
        if let Some(head) = leave.run_until_cancelled(read_head(upstream)).await {
            return head;
        }
        upstream.shutdown().await;
    }
    read_head(upstream).await
}

/// Also says whether the connection may carry another request.
async fn read_head(upstream: &mut HttpSession) -> Result<(ResponseHeader, bool), Unanswered> {
    loop {
        let mut head = upstream.read_resp_header_parts().await.map_err(broken)?;
        if !head.status.is_informational() || head.status == http::StatusCode::SWITCHING_PROTOCOLS {
            let is_reusable = take_over(&mut head, false).map_err(broken)?;
            return Ok((*head, is_reusable));
        }
    }
}

/// A large one holds its turns until the last slice of it is dropped.
#[derive(Default)]
struct Body {
    bytes: Vec<u8>,
    excess: Excess,
    /// What it may have beyond `MAX_REPLY`.
    echoes: usize,
    is_shortened: bool,
    turns: Option<(OwnedSemaphorePermit, SemaphorePermit<'static>)>,
}

impl Body {
    async fn read(&mut self, destination: &Destination, upstream: &mut HttpSession) -> Result<(), Unanswered> {
        static TURNS: Semaphore = Semaphore::const_new(LARGE_REPLIES_AT_ONCE);
        let limit = MAX_REPLY + self.echoes;
        while let Some(piece) = upstream.read_body_ref().await.map_err(broken)? {
            let size = self.bytes.len() + piece.len();
            if size > limit && self.excess == Excess::IsShortened {
                let mut shortened = Shortened::default();
                [&std::mem::take(&mut self.bytes), piece].into_iter().for_each(|piece| shortened.add(piece));
                return Box::pin(self.read_shortened(shortened, size, upstream)).await;
            } else if size > limit {
                return Err(Unanswered { why: too_large(limit), has_connected: true });
            } else if size > LARGE_REPLY && self.turns.is_none() {
                let own = destination.large_replies.clone().acquire_owned().await;
                self.turns = own.ok().zip(TURNS.acquire().await.ok());
                // Growing step by step would hold several copies. Pages that are never written cost nothing.
                self.bytes.reserve_exact(limit - self.bytes.len());
            }
            self.bytes.extend_from_slice(piece);
        }
        Ok(())
    }

    async fn read_shortened(
        &mut self,
        mut shortened: Shortened,
        mut size: usize,
        upstream: &mut HttpSession,
    ) -> Result<(), Unanswered> {
        while shortened.bytes.len() <= MAX_REPLY / 2 && size <= MAX_SHORTENED {
            let Some(piece) = upstream.read_body_ref().await.map_err(broken)? else {
                (self.bytes, self.is_shortened) = (shortened.bytes, true);
                return Ok(());
            };
            shortened.add(piece);
            size += piece.len();
        }
        Err(Unanswered { why: too_large(MAX_REPLY + self.echoes), has_connected: true })
    }

    fn into_reply(self, head: ResponseHeader) -> Reply {
        let limit_passed = self.is_shortened.then_some(MAX_REPLY + self.echoes);
        Reply {
            head,
            limit_passed,
            body: if self.turns.is_some() { Bytes::from_owner(self) } else { self.bytes.into() },
        }
    }
}

impl AsRef<[u8]> for Body {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}
