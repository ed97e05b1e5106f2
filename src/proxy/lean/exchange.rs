//! A small command in one write and one read.
//!
//! Only a reply that is whole, with a plain length, is handled here. At anything else Pingora's proxy takes the connection
//! over with the bytes read so far, so one parser judges every odd reply.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::atomic::Ordering::Relaxed;
use std::task::ready;

use bytes::Bytes;
use http::{HeaderValue, Method};
use pingora_error::{Error, ErrorType, OrErr, Result};
use pingora_http::{RequestHeader, ResponseHeader};
use pingora_proxy::Session;
use tokio::io::{AsyncRead, AsyncWriteExt};
use tokio::time::timeout;

use crate::backend::{Connection, Progress};
use crate::net::with_scratch;
use crate::proxy::command::{Command, time_left};
use crate::proxy::request::Request;
use crate::proxy::respond;

const MAX_HEADERS: usize = 24;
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
    // Should Pingora take over, it reads the body from there. That also spares us a copy of our own.
    session.enable_retry_buffering();
    while !session.is_body_done() {
        let read = timeout(time_left(request)?, session.read_request_body()).await;
        read.unwrap_or_else(|_| Error::err(ErrorType::ReadTimedout)).map_err(|error| error.into_down())?;
    }
    let mut body = session.get_retry_buffer();
    command.request_piece(request, &mut body, true)?;
    let message = serialize(&command.head(session.req_header(), request), body.as_deref().unwrap_or_default());

    let mut tries = 0;
    let (connection, start) = loop {
        let mut connection = command.connect(request).await?;
        let outcome = tokio::select! {
            biased;
            outcome = timeout(time_left(request)?, ask(&mut connection, &message, &command.progress)) => outcome,
            left = session.read_body_or_idle(true) => return Err(left.err().unwrap_or_else(|| Error::new(ErrorType::ConnectionClosed)).into_down()),
        };
        tries += 1;
        match outcome.unwrap_or_else(|_| Error::err(ErrorType::ReadTimedout)).map_err(|error| error.into_up()) {
            Ok(start) => break (connection, start),
            Err(error) if tries < MAX_TRIES && command.may_resend(session, &error) => {}
            Err(error) => return Err(error),
        }
    };
    let Some((mut head, body)) = parse_whole(&start) else {
        command.begun = Some((connection, start));
        return Ok(false);
    };
    connection.release();

    command.reply_head(session, request, &mut head).await?;
    command.reply_piece(session, request, Some(&body), true)?;
    let downstream = session.as_downstream_mut();
    let sending = async {
        downstream.write_response_header(head).await?;
        downstream.write_response_body(body, true).await?;
        downstream.finish_body().await
    };
    sending.await.map(|()| true).map_err(|error| error.into_down())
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

/// The head and the body, if `bytes` is exactly one reply with a length that leaves its connection open.
fn parse_whole(bytes: &Bytes) -> Option<(Box<ResponseHeader>, Bytes)> {
    let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let mut reply = httparse::Response::new(&mut headers);
    let httparse::Status::Complete(head_length) = reply.parse(bytes).ok()? else { return None };
    let status =
        reply.code.filter(|status| *status >= 200 && !matches!(status, 204 | 304) && reply.version == Some(1))?;
    // Pingora adds two headers.
    let mut head = Box::new(ResponseHeader::build(status, Some(reply.headers.len() + 2)).ok()?);
    head.set_reason_phrase(reply.reason).ok()?;
    let (mut length, mut lengths) = (itoa::Buffer::new(), 0);
    for httparse::Header { name, value } in reply.headers.iter() {
        let is = |known: &str| name.eq_ignore_ascii_case(known);
        lengths += usize::from(is("content-length"));
        if is("transfer-encoding")
            || is("connection") && !value.eq_ignore_ascii_case(b"keep-alive")
            || is("content-length") && *value != length.format(bytes.len() - head_length).as_bytes()
        {
            return None;
        }
        let value = HeaderValue::from_maybe_shared(bytes.slice_ref(value)).ok()?;
        head.append_header(bytes.slice_ref(name.as_bytes()), value).ok()?;
    }
    (lengths == 1).then(|| (head, bytes.slice(head_length..)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fuzz_only_a_reply_of_its_stated_length_is_whole() {
        let sample = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\nConnection: keep-alive\r\nX: y\r\n\r\n{}";
        assert_eq!(parse_whole(&sample.into()).unwrap().1, "{}");
        crate::testing::fuzz(
            &[sample, "HTTP/1.1 204 No\r\nTransfer-Encoding: chunked\r\nContent-Length: 0\r\n\r\n"],
            |bytes| {
                let Some((head, body)) = parse_whole(&Bytes::copy_from_slice(bytes)) else { return };
                assert_eq!(respond::content_length(&head.headers), Some(body.len()));
                assert!(bytes.ends_with(&body) && !head.headers.contains_key("transfer-encoding"));
            },
        );
    }
}
