//! Sends the router's own replies, and ends connections so that clients get to read them.

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Version, header};
use pingora_error::{ErrorType, Result};
use pingora_http::ResponseHeader;
use pingora_proxy::Session;
use tokio::io::AsyncWriteExt;
use tokio::time::timeout;

use super::request::{CLIENT_LEFT, Request};
use crate::api::Reply;
use crate::backend::{JSON_IN_UTF_8, NO_CACHE, is_json};
use crate::net::{self, ClientStream, Socket};
use crate::observe::clock;
use crate::observe::in_flight::InFlight;
use crate::webdriver::Error;

/// An unwanted body up to this size is read, which keeps its connection for the client's next try.
const DRAINED: usize = 64 << 10;

/// Why a request goes no further.
pub enum Stop {
    Reply(Reply),
    Error(Error),
    /// It is answered, or its client has left.
    Done,
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

pub async fn stop(session: &mut Session, request: &mut Request, stop: Stop) {
    let reply = match stop {
        Stop::Reply(reply) => reply,
        Stop::Error(error) => Reply::error(&error, request.snapshot.rules),
        Stop::Done => return,
    };
    send(session, request, reply).await;
}

pub fn client_stream(session: &Session) -> Option<&ClientStream> {
    session.stream().and_then(ClientStream::of)
}

pub fn content_length(headers: &HeaderMap) -> Option<usize> {
    headers.get(header::CONTENT_LENGTH)?.to_str().ok()?.parse().ok()
}

pub fn expects_continue(session: &Session) -> bool {
    session.get_header(header::EXPECT).is_some_and(|expect| expect.as_bytes().eq_ignore_ascii_case(b"100-continue"))
        && session.req_header().version != Version::HTTP_10
}

/// Tells a client that waits for it to send its body.
pub async fn invite_body(session: &mut Session) {
    if expects_continue(session) && !session.is_body_done() {
        // Pingora takes any head that precedes the body for a refusal, and would close the connection after it.
        let keepalive = session.get_keepalive();
        let _ = Box::pin(session.write_continue_response()).await;
        session.set_keepalive(keepalive);
    }
}

/// Pingora cannot switch a connection of HTTP/1.0, or one on which a body is still to come.
pub fn check_upgrade(session: &mut Session) -> Result<(), Error> {
    if session.is_upgrade_req() && session.is_body_empty() {
        return Ok(());
    }
    Err(Error::invalid("a WebSocket's request is HTTP/1.1, and has no body"))
}

/// The next piece of a body that the router reads itself.
pub async fn read_piece(session: &mut Session) -> Result<Option<Bytes>> {
    let piece = session.read_request_body().await.inspect_err(|_| session.set_keepalive(None))?;
    client_stream(session).filter(|_| piece.is_none()).into_iter().for_each(ClientStream::end_body);
    Ok(piece)
}

/// What to tell a client whose body could not be read. `None` if it has left.
pub fn unread_body(cause: &pingora_error::Error) -> Option<Error> {
    match cause.etype() {
        ErrorType::ReadTimedout => Some(late_body()),
        ErrorType::Custom("InvalidChunk" | "InvalidTrailerEnd") => {
            Some(Error::invalid("the request's body is not in valid chunks"))
        }
        _ => None,
    }
}

pub fn slow_body() -> Error {
    Error::new(408, "timeout", "the request's body did not arrive within -proxy-timeout")
}

pub fn late_body() -> Error {
    Error::new(408, "timeout", "the request's body stopped arriving")
}

/// Resolves if the client closes its side while it waits for its reply. Its request must have been read whole.
pub async fn client_left(session: &mut Session) {
    if let Some(stream) = client_stream(session) {
        std::future::poll_fn(|cx| stream.poll_closed(cx)).await;
    }
    session.set_keepalive(None);
}

/// A pool's headers, less those that describe its connection and its framing.
pub fn relayed_headers(head: &ResponseHeader) -> Vec<(HeaderName, HeaderValue)> {
    let is_relayed = |name: &str| !matches!(name, "connection" | "transfer-encoding" | "content-length");
    head.headers
        .iter()
        .filter(|(name, _)| is_relayed(name.as_str()))
        .map(|(name, value)| (name.clone(), value.clone()))
        .collect()
}

/// For a JSON reply that the router has rebuilt, and so answers for.
pub fn mark_as_webdriver(head: &mut ResponseHeader) {
    if is_json(&head.headers) || !head.headers.contains_key(header::CONTENT_TYPE) {
        let _ = head.insert_header(header::CONTENT_TYPE, JSON_IN_UTF_8);
        let _ = head.insert_header(header::CACHE_CONTROL, NO_CACHE);
    }
}

/// The last word on every reply's head, whoever made it.
pub fn complete_head(session: &mut Session, request: &mut Request, head: &mut ResponseHeader) -> Result<()> {
    request.status = head.status.as_u16();
    if !request.router.is_serving() {
        session.set_keepalive(None);
    }
    match request.snapshot.config.allowed_origins {
        Some(_) => request.origin.grant(request.client(session.req_header()).headers, head),
        None => Ok(()),
    }
}

fn head_of(session: &mut Session, request: &mut Request, reply: &Reply) -> Result<ResponseHeader> {
    let mut head = ResponseHeader::build(reply.status, Some(reply.headers.len() + 3))?;
    for (name, value) in &reply.headers {
        head.append_header(name, value)?;
    }
    if reply.status != 204 {
        head.insert_header(header::CONTENT_LENGTH, reply.body.len())?;
    }
    complete_head(session, request, &mut head)?;
    Ok(head)
}

pub async fn drain_small_body(session: &mut Session) {
    let is_small = content_length(&session.req_header().headers).is_some_and(|length| length <= DRAINED);
    if is_small && !expects_continue(session) {
        let _ = session.drain_request_body().await;
    }
}

/// False if the client is gone.
pub async fn send(session: &mut Session, request: &mut Request, reply: Reply) -> bool {
    if reply.status != 408 && request.taken_headers.is_none() && session.get_keepalive().is_some() {
        drain_small_body(session).await;
    }
    let waiting = client_stream(session).map(ClientStream::waiting).unwrap_or_default();
    let sending = async {
        let head = head_of(session, request, &reply)?;
        session.write_response_header(Box::new(head), false).await?;
        session.write_response_body(Some(reply.body), true).await?;
        session.finish_body().await
    };
    let sent = waiting.for_reader(sending).await.is_some_and(|sent| sent.is_ok());
    if !sent {
        request.status = CLIENT_LEFT;
        session.set_keepalive(None);
    }
    sent
}

/// Sends `reply` in place of half a reply that the client's stream still holds, and ends the connection.
pub async fn send_instead(session: &mut Session, request: &mut Request, reply: Reply) {
    let reply = reply.with(header::CONNECTION, "close");
    if let Ok(mut head) = head_of(session, request, &reply)
        && let Some(stream) = client_stream(session)
        && let Some(mut socket) = stream.detach()
    {
        let _ = head.insert_header(header::DATE, clock::http_date());
        let bytes = serialize(head, &reply.body);
        let _ = timeout(request.router.settings.proxy_timeout, socket.write_all(&bytes[stream.sent_ahead()..])).await;
        close_gently(socket);
    }
}

pub fn serialize(mut head: ResponseHeader, body: &[u8]) -> Vec<u8> {
    head.remove_header(&header::TRANSFER_ENCODING);
    let _ = head.insert_header(header::CONTENT_LENGTH, body.len());
    [&serialize_head(&head), body].concat()
}

pub fn serialize_head(head: &ResponseHeader) -> Vec<u8> {
    let status_line = format!("HTTP/1.1 {} {}\r\n", head.status.as_u16(), head.get_reason_phrase().unwrap_or_default());
    let mut bytes = status_line.into_bytes();
    head.header_to_h1_wire(&mut bytes);
    bytes.extend(b"\r\n");
    bytes
}

/// Lets a client that is still sending read the last reply on its connection.
pub fn linger_if_unread(session: &mut Session) {
    let is_last = session.get_keepalive().is_none();
    if (!session.is_body_done() || is_last && client_stream(session).is_some_and(ClientStream::has_unread))
        && let Some(socket) = client_stream(session).and_then(ClientStream::detach)
    {
        close_gently(socket);
    }
}

fn close_gently(socket: Socket) {
    let in_flight = InFlight::begin();
    tokio::spawn(async move {
        net::linger(socket).await;
        drop(in_flight);
    });
}
