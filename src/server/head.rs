//! Reads a request's head within limits on its whole size and time. Pingora limits only each read.

use std::time::Duration;

use bytes::{Buf, BytesMut};
use pingora_core::protocols::Stream;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;

use crate::net::{self, ClientStream};

/// Holds nearly every command whole, body included.
const FIRST_READ: usize = 2048;
const MAX_SIZE: usize = 64 << 10;
const TIME_LIMIT: Duration = Duration::from_secs(30);

#[derive(Debug, PartialEq, Eq)]
pub enum Fault {
    ClientLeft,
    NotHttp,
    TooLarge,
    TooSlow,
}

pub fn buffer() -> BytesMut {
    BytesMut::with_capacity(FIRST_READ)
}

/// False if the client left instead. Nothing is lost if the future is dropped.
pub async fn read_start(stream: &mut Stream, head: &mut BytesMut) -> bool {
    while head.is_empty() {
        if !matches!(stream.read_buf(head).await, Ok(1..)) {
            return false;
        }
        // Some clients follow a body with a line end.
        head.advance(head.iter().take_while(|byte| matches!(byte, b'\r' | b'\n')).count());
    }
    true
}

pub fn is_whole(bytes: &[u8]) -> bool {
    memchr::memchr_iter(b'\n', bytes).any(|at| matches!(bytes[at + 1..], [b'\n', ..] | [b'\r', b'\n', ..]))
}

pub async fn read_rest(stream: &mut Stream, head: &mut BytesMut) -> Result<(), Fault> {
    if !head.first().is_some_and(u8::is_ascii_alphabetic) {
        return Err(Fault::NotHttp);
    }
    let reading = async {
        loop {
            let searched = head.len().saturating_sub(2);
            head.reserve(FIRST_READ);
            if !matches!(stream.read_buf(head).await, Ok(1..)) {
                return Err(Fault::ClientLeft);
            } else if is_whole(&head[searched..head.len().min(MAX_SIZE)]) {
                return Ok(());
            } else if head.len() >= MAX_SIZE {
                return Err(Fault::TooLarge);
            }
        }
    };
    timeout(TIME_LIMIT, reading).await.unwrap_or(Err(Fault::TooSlow))
}

impl Fault {
    pub async fn answer(self, stream: Stream) {
        let (status, why) = match self {
            Self::ClientLeft => return,
            Self::NotHttp => ("400 Bad Request", "this is not an HTTP request\n"),
            Self::TooLarge => ("431 Request Header Fields Too Large", "the request's head is over 64 KiB\n"),
            Self::TooSlow => ("408 Request Timeout", "the request's head took over 30 s\n"),
        };
        let headers = format!("Content-Type: text/plain\r\nContent-Length: {}\r\nConnection: close", why.len());
        let Some(mut socket) = ClientStream::of(&stream).and_then(ClientStream::detach) else { return };
        let reply = format!("HTTP/1.1 {status}\r\n{headers}\r\n\r\n{why}");
        let _ = timeout(TIME_LIMIT, socket.write_all(reply.as_bytes())).await;
        net::linger(socket).await;
    }
}

#[cfg(any(test, fuzzing))]
pub fn fuzz_request_heads(bytes: &[u8]) {
    crate::proxy::fuzz_path(String::from_utf8_lossy(bytes).split(' ').nth(1).unwrap_or_default());

    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let stream = |sent: &[u8]| -> Stream { Box::new(std::io::Cursor::new(sent.to_vec())) };
    let request = &bytes[bytes.iter().take_while(|byte| matches!(byte, b'\r' | b'\n')).count()..];
    let mut head = buffer();
    assert_eq!(runtime.block_on(read_start(&mut stream(bytes), &mut head)), !request.is_empty());
    assert!(request.starts_with(&head));
    let Some(&last) = request.last() else { return };

    let mut headers = [httparse::EMPTY_HEADER; 32];
    match httparse::Request::new(&mut headers).parse(request) {
        Ok(httparse::Status::Complete(end)) => assert!(is_whole(&request[..end]) && !is_whole(&request[..end - 1])),
        Ok(httparse::Status::Partial) => assert!(!is_whole(request)),
        Err(_) => {}
    }

    // The last byte chooses where the first read ends, which must not change the outcome.
    let (first, rest) = request.split_at(1 + usize::from(last) % request.len());
    if !is_whole(first) {
        let expected = match request.len() {
            _ if !first[0].is_ascii_alphabetic() => Err(Fault::NotHttp),
            length if is_whole(&request[..length.min(MAX_SIZE)]) => Ok(()),
            MAX_SIZE.. => Err(Fault::TooLarge),
            _ => Err(Fault::ClientLeft),
        };
        assert_eq!(runtime.block_on(read_rest(&mut stream(rest), &mut BytesMut::from(first))), expected);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn a_head_is_whole_exactly_when_an_http_parser_says_so(
            text in "GET /[a-z]{0,5} HTTP/1\\.1\r?\n([a-z]{1,5}: [ -~]{0,9}\r?\n){0,4}\r?\n[a\r\n]{0,5}",
        ) {
            for end in 0..=text.len() {
                let (bytes, mut headers) = (&text.as_bytes()[..end], [httparse::EMPTY_HEADER; 4]);
                prop_assert_eq!(is_whole(bytes), httparse::Request::new(&mut headers).parse(bytes).unwrap().is_complete());
            }
        }
    }
}
