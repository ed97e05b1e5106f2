//! Sends the router's own replies, and ends connections so that clients get to read them.

use http::{HeaderMap, HeaderName, HeaderValue, header};
use pingora_error::{ErrorType, Result};
use pingora_http::ResponseHeader;
use pingora_proxy::Session;
use tokio::io::AsyncWriteExt;
use tokio::time::timeout;

use super::context::{CLIENT_LEFT, Context};
use crate::api::Reply;
use crate::observe::in_flight::InFlight;
use crate::wire::{self, Socket, Wire};

/// An unwanted body up to this size is read, which keeps its connection for the client's next try.
const DRAINED: usize = 64 << 10;

pub fn wire(session: &Session) -> Option<&Wire> {
    session.stream().and_then(Wire::of)
}

pub fn content_length(headers: &HeaderMap) -> Option<usize> {
    headers.get(header::CONTENT_LENGTH)?.to_str().ok()?.parse().ok()
}

fn expects_continue(session: &Session) -> bool {
    session.get_header(header::EXPECT).is_some_and(|expect| expect.as_bytes().eq_ignore_ascii_case(b"100-continue"))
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

/// Resolves if the client leaves while it waits for its reply.
pub async fn client_left(session: &mut Session) {
    // Pingora reports bytes after the body this way. They are lost, so the connection cannot be used again.
    while session.read_body_or_idle(true).await.is_err_and(|error| *error.etype() == ErrorType::ConnectError) {
        session.set_keepalive(None);
    }
    session.set_keepalive(None);
}

/// A pool's headers, less those that describe its connection and its framing.
pub fn relayed_headers(head: &ResponseHeader) -> Vec<(HeaderName, HeaderValue)> {
    let is_relayed = |name: &str| !matches!(name, "connection" | "keep-alive" | "transfer-encoding" | "content-length");
    head.headers
        .iter()
        .filter(|(name, _)| is_relayed(name.as_str()))
        .map(|(name, value)| (name.clone(), value.clone()))
        .collect()
}

/// The last word on every reply's head, whoever made it.
pub fn complete_head(session: &mut Session, ctx: &mut Context, head: &mut ResponseHeader) -> Result<()> {
    ctx.status = head.status.as_u16();
    if !ctx.router.is_serving() {
        session.set_keepalive(None);
    }
    let asked = ctx.forward.as_ref().map_or(&session.req_header().headers, |forward| &forward.client_headers);
    match ctx.snapshot.config.allowed_origins {
        Some(_) => ctx.origin.grant(asked, head),
        None => Ok(()),
    }
}

fn head_of(session: &mut Session, ctx: &mut Context, reply: &Reply) -> Result<ResponseHeader> {
    let mut head = ResponseHeader::build(reply.status, Some(reply.headers.len() + 3))?;
    for (name, value) in &reply.headers {
        head.append_header(name, value)?;
    }
    if !matches!(reply.status, 101 | 204) {
        head.insert_header(header::CONTENT_LENGTH, reply.body.len())?;
    }
    complete_head(session, ctx, &mut head)?;
    Ok(head)
}

/// False if the client is gone.
pub async fn send(session: &mut Session, ctx: &mut Context, reply: Reply) -> bool {
    let is_small = content_length(&session.req_header().headers).is_some_and(|length| length <= DRAINED);
    if is_small && reply.status != 408 && ctx.forward.is_none() && !expects_continue(session) {
        let _ = session.drain_request_body().await;
    }
    let sending = async {
        let head = head_of(session, ctx, &reply)?;
        session.write_response_header(Box::new(head), false).await?;
        if reply.status == 101 {
            return Ok(());
        }
        session.write_response_body(Some(reply.body), true).await?;
        session.finish_body().await
    };
    let sent = sending.await.is_ok();
    if !sent {
        ctx.status = CLIENT_LEFT;
        session.set_keepalive(None);
    }
    sent
}

/// Sends `reply` in place of half a reply that the wire still holds, and ends the connection.
pub async fn send_instead(session: &mut Session, ctx: &mut Context, reply: Reply) {
    let reply = reply.with(header::CONNECTION, "close");
    if let Ok(head) = head_of(session, ctx, &reply)
        && let Some(mut socket) = wire(session).and_then(Wire::detach)
    {
        let bytes = serialize(head, &reply.body);
        let _ = timeout(ctx.router.settings.proxy_timeout, socket.write_all(&bytes)).await;
        close_gently(socket);
    }
}

pub fn serialize(mut head: ResponseHeader, body: &[u8]) -> Vec<u8> {
    head.remove_header(&header::TRANSFER_ENCODING);
    let _ = head.insert_header(header::CONTENT_LENGTH, body.len());
    let status_line = format!("HTTP/1.1 {} {}\r\n", head.status.as_u16(), head.get_reason_phrase().unwrap_or_default());
    let mut bytes = status_line.into_bytes();
    head.header_to_h1_wire(&mut bytes);
    [&bytes, &b"\r\n"[..], body].concat()
}

/// Lets a client that is still sending its body read the reply that refused it.
pub fn linger_if_unread(session: &mut Session) {
    if !session.is_body_done()
        && let Some(socket) = wire(session).and_then(Wire::detach)
    {
        close_gently(socket);
    }
}

fn close_gently(socket: Socket) {
    let in_flight = InFlight::begin();
    tokio::spawn(async move {
        wire::linger(socket).await;
        drop(in_flight);
    });
}
