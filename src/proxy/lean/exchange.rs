//! A small command in one write and one read.
//!
//! Only a reply with a plain length is handled here: one that came whole, or a large one. At anything else Pingora's proxy
//! takes the connection over with the bytes read so far, so one parser judges every odd reply.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::atomic::Ordering::Relaxed;
use std::task::ready;

use bytes::{BufMut, Bytes, BytesMut};
use http::{HeaderValue, Method};
use pingora_error::{Error, ErrorType, OrErr, Result};
use pingora_http::{RequestHeader, ResponseHeader};
use pingora_proxy::Session;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;

use crate::backend::{Connection, Progress};
use crate::net::with_scratch;
use crate::proxy::command::{Command, time_left};
use crate::proxy::request::Request;
use crate::proxy::respond;
use crate::webdriver::command::MAX_REWRITTEN;

const MAX_HEADERS: usize = 24;
/// Of a large reply. Fewer reads cost less, up to what the processor's cache holds.
const PIECE: usize = 256 << 10;
/// As many as Pingora makes.
const MAX_TRIES: usize = 16;

/// False if Pingora's proxy is to carry the command, or the rest of its reply.
pub async fn exchange(session: &mut Session, request: &mut Request, command: &mut Command) -> bool {
    if !command.is_small() || session.req_header().method == Method::HEAD || respond::expects_continue(session) {
        return false;
    }
    match carry(session, request, command).await {
        Ok(is_answered) => is_answered,
        Err(error) => {
            Box::pin(command.fail(session, request, &error)).await;
            true
        }
    }
}

async fn carry(session: &mut Session, request: &mut Request, command: &mut Command) -> Result<bool> {
    command.read_small_body(session, request).await?;
    let mut body = session.get_retry_buffer();
    command.request_piece(session, request, &mut body, true)?;
    let message = serialize(&command.head(session.req_header(), request), body.as_deref().unwrap_or_default());

    let mut tries = 0;
    let (connection, start) = loop {
        let mut connection = command.connect(request).await?;
        tries += 1;
        match await_pool(session, request, ask(&mut connection, &message, &command.progress)).await {
            Ok(start) => break (connection, start),
            Err(error) if tries < MAX_TRIES && command.may_resend(session, &error) => {}
            Err(error) => return Err(error),
        }
    };
    let Some((mut head, body, missing)) = parse_plain(&start) else {
        command.begun = Some((connection, start));
        return Ok(false);
    };
    let rest = if missing > 0 {
        Some(connection)
    } else {
        connection.release();
        None
    };
    command.reply_head(session, request, &mut head).await?;
    command.reply_piece(session, request, Some(&body), missing == 0)?;
    let downstream = session.as_downstream_mut();
    downstream.write_response_header(head).await.map_err(|error| error.into_down())?;
    downstream.write_response_body(body, missing == 0).await.map_err(|error| error.into_down())?;
    if let Some(connection) = rest {
        Box::pin(carry_rest(session, request, command, connection, missing)).await?;
    }
    session.as_downstream_mut().finish_body().await.map(|()| true).map_err(|error| error.into_down())
}

async fn carry_rest(
    session: &mut Session,
    request: &Request,
    command: &mut Command,
    mut connection: Connection,
    mut missing: usize,
) -> Result<()> {
    let mut buffer = BytesMut::new();
    while missing > 0 {
        // The last piece has been sent, so this takes its memory back.
        buffer.reserve(PIECE.min(missing));
        let reading = async {
            match connection
                .socket
                .read_buf(&mut (&mut buffer).limit(missing))
                .await
                .or_err(ErrorType::ReadError, "")?
            {
                0 => Error::err(ErrorType::ConnectionClosed),
                read => Ok(read),
            }
        };
        missing -= await_pool(session, request, reading).await?;
        let piece = buffer.split().freeze();
        command.reply_piece(session, request, Some(&piece), missing == 0)?;
        let sent = session.as_downstream_mut().write_response_body(piece, missing == 0).await;
        sent.map_err(|error| error.into_down())?;
    }
    connection.release();
    Ok(())
}

/// Fails if the client leaves first, or the command's time runs out.
async fn await_pool<T>(session: &mut Session, request: &Request, work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::select! {
        biased;
        outcome = timeout(time_left(request)?, work) => {
            outcome.unwrap_or_else(|_| Error::err(ErrorType::ReadTimedout)).map_err(|error| error.into_up())
        }
        left = session.read_body_or_idle(true) => {
            Err(left.err().unwrap_or_else(|| Error::new(ErrorType::ConnectionClosed)).into_down())
        }
    }
}

fn serialize(head: &RequestHeader, body: &[u8]) -> Vec<u8> {
    let mut message = Vec::with_capacity(512 + body.len());
    for part in [head.method.as_str().as_bytes(), b" ", head.raw_path(), b" HTTP/1.1\r\n"] {
        message.extend_from_slice(part);
    }
    head.header_to_h1_wire(&mut message);
    message.extend_from_slice(b"\r\n");
    message.extend_from_slice(body);
    message
}

/// Sends the request, and gives the first bytes of the reply.
async fn ask(connection: &mut Connection, message: &[u8], progress: &Progress) -> Result<Bytes> {
    let socket = &mut connection.socket;
    let sent = socket.write(message).await.or_err(ErrorType::WriteError, "")?;
    progress.has_sent.store(true, Relaxed);
    socket.write_all(&message[sent..]).await.or_err(ErrorType::WriteError, "")?;
    socket.flush().await.or_err(ErrorType::WriteError, "")?;
    let reading = poll_fn(|cx| {
        with_scratch(|read| {
            let outcome = ready!(Pin::new(&mut *socket).poll_read(cx, read));
            outcome.map(|()| Bytes::copy_from_slice(read.filled())).into()
        })
    });
    match reading.await.or_err(ErrorType::ReadError, "")? {
        start if start.is_empty() => Error::err(ErrorType::ConnectionClosed),
        start => Ok(start),
    }
}

/// The head, the body so far and how much more will come, if the reply has a length and leaves its connection open.
fn parse_plain(bytes: &Bytes) -> Option<(Box<ResponseHeader>, Bytes, usize)> {
    let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let mut reply = httparse::Response::new(&mut headers);
    let httparse::Status::Complete(head_length) = reply.parse(bytes).ok()? else { return None };
    let status =
        reply.code.filter(|status| *status >= 200 && !matches!(status, 204 | 304) && reply.version == Some(1))?;
    // Pingora adds two headers.
    let mut head = Box::new(ResponseHeader::build(status, Some(reply.headers.len() + 2)).ok()?);
    head.set_reason_phrase(reply.reason).ok()?;
    let mut length = None;
    for httparse::Header { name, value } in reply.headers.iter() {
        let is = |known: &str| name.eq_ignore_ascii_case(known);
        if is("transfer-encoding")
            || is("connection") && !value.eq_ignore_ascii_case(b"keep-alive")
            || is("content-length") && length.replace(plain_number(value)?).is_some()
        {
            return None;
        }
        let value = HeaderValue::from_maybe_shared(bytes.slice_ref(value)).ok()?;
        head.append_header(bytes.slice_ref(name.as_bytes()), value).ok()?;
    }
    let missing = length?.checked_sub(bytes.len() - head_length)?;
    (missing == 0 || length? > MAX_REWRITTEN).then(|| (head, bytes.slice(head_length..), missing))
}

/// With no sign and no leading zero, on which parsers could differ.
fn plain_number(text: &[u8]) -> Option<usize> {
    let number: u32 = str::from_utf8(text).ok()?.parse().ok()?;
    (itoa::Buffer::new().format(number).as_bytes() == text).then_some(number as usize)
}

/// Pingora, which reads every other reply, must read the same in one that is whole.
#[cfg(any(test, fuzzing))]
pub fn fuzz_lean(bytes: &[u8]) {
    use futures_util::FutureExt;
    use pingora_core::protocols::http::v1::client::HttpSession;

    let Some((head, body, missing)) = parse_plain(&Bytes::copy_from_slice(bytes)) else { return };
    assert_eq!(respond::content_length(&head.headers), Some(body.len() + missing));
    assert!(bytes.ends_with(&body) && !head.headers.contains_key("transfer-encoding"));

    let (mut pingora, mut read) = (HttpSession::new(Box::new(std::io::Cursor::new(bytes.to_vec()))), Vec::new());
    pingora.read_response().now_or_never().unwrap().unwrap();
    let ending = loop {
        match pingora.read_body_bytes().now_or_never().unwrap() {
            Ok(Some(piece)) => read.extend_from_slice(&piece),
            ending => break ending,
        }
    };
    assert_eq!(ending.is_ok(), missing == 0);
    let other = pingora.resp_header().unwrap();
    assert_eq!((head.status, &head.headers, &body[..]), (other.status, &other.headers, &read[..]));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reply_of_its_stated_length_is_whole() {
        let sample = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\nConnection: keep-alive\r\nX: y\r\n\r\n{}";
        assert_eq!(parse_plain(&sample.into()).unwrap().1, "{}");
    }
}
