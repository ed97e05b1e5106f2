//! Reads a request's head within limits on its whole size and time. Pingora limits only each read.

use std::time::Duration;

use bytes::{Buf, BytesMut};
use pingora_core::protocols::Stream;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;

use crate::net::{self, Awaited, ClientStream};
use crate::observe::clock;

/// Holds nearly every command whole, body included.
const FIRST_READ: usize = 2048;
const MAX_SIZE: usize = 64 << 10;
const TIME_LIMIT: Duration = Duration::from_secs(30);

#[derive(Debug, PartialEq, Eq)]
pub enum Fault {
    ClientLeft,
    NotHttp,
    NoProxy,
    TargetTooLong,
    TooLarge,
    TooSlow,
}

/// False if the client left instead. Nothing is lost if the future is dropped.
pub async fn read_start(stream: &mut Stream, head: &mut BytesMut) -> bool {
    while !has_begun(head) {
        head.reserve(FIRST_READ);
        if !matches!(stream.read_buf(head).await, Ok(1..)) {
            return false;
        }
    }
    true
}

/// Some clients follow a body with a line end, which is dropped.
pub fn has_begun(head: &mut BytesMut) -> bool {
    head.advance(head.iter().take_while(|byte| matches!(byte, b'\r' | b'\n')).count());
    !head.is_empty()
}

/// Where the request ends among `bytes`, or what more of it is to come. `None` until its head is whole.
///
/// Pingora still judges the framing. If it reads another, the request stalls or its connection closes.
pub fn measure(bytes: &[u8]) -> Option<Result<(usize, Awaited), Fault>> {
    let mut ends = memchr::memchr_iter(b'\n', bytes);
    let (mut start, mut length, mut is_chunked) = (ends.next()? + 1, 0usize, false);
    let first = bytes[..start - 1].strip_suffix(b"\r").unwrap_or(&bytes[..start - 1]);
    loop {
        let end = ends.next()? + 1;
        let line = &bytes[std::mem::replace(&mut start, end)..end];
        let value = |name: &[u8]| line.split_at_checked(name.len()).filter(|(own, _)| own.eq_ignore_ascii_case(name));
        match line {
            b"\n" | b"\r\n" => break,
            [b'c' | b'C', ..] if let Some((_, number)) = value(b"content-length:") => {
                let digits = number.trim_ascii_start().iter().take_while(|byte| byte.is_ascii_digit());
                length = digits.fold(0usize, |sum, digit| sum.saturating_mul(10).saturating_add((digit - b'0').into()));
            }
            [b't' | b'T', ..] => is_chunked |= value(b"transfer-encoding:").is_some(),
            _ => {}
        }
    }
    // Pingora would escape these two and go on.
    Some(match length.saturating_sub(bytes.len() - start) {
        _ if memchr::memchr2(b'\r', 0, first).is_some() => Err(Fault::NotHttp),
        _ if first.starts_with(b"CONNECT ") => Err(Fault::NoProxy),
        _ if is_chunked => Ok((start, Awaited::Chunks)),
        0 => Ok((start + length, Awaited::Nothing)),
        missing => Ok((bytes.len(), Awaited::Bytes(missing))),
    })
}

fn is_whole(bytes: &[u8]) -> bool {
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
                return Err(too_large(head));
            }
        }
    };
    timeout(TIME_LIMIT, reading).await.unwrap_or(Err(Fault::TooSlow))
}

fn too_large(head: &[u8]) -> Fault {
    if head[..MAX_SIZE].contains(&b'\n') { Fault::TooLarge } else { Fault::TargetTooLong }
}

impl Fault {
    pub async fn answer(self, stream: Stream) {
        let (status, why) = match self {
            Self::ClientLeft => return,
            Self::NotHttp => ("400 Bad Request", "this is not an HTTP request\n"),
            Self::NoProxy => ("501 Not Implemented", "this is no forward proxy\n"),
            Self::TargetTooLong => ("414 URI Too Long", "the request's first line is over 64 KiB\n"),
            Self::TooLarge => ("431 Request Header Fields Too Large", "the request's head is over 64 KiB\n"),
            Self::TooSlow => ("408 Request Timeout", "the request's head took over 30 s\n"),
        };
        let headers = format!(
            "Date: {}\r\nContent-Type: text/plain\r\nContent-Length: {}\r\nConnection: close",
            clock::http_date(),
            why.len()
        );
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
    let mut head = BytesMut::new();
    assert_eq!(runtime.block_on(read_start(&mut stream(bytes), &mut head)), !request.is_empty());
    assert!(request.starts_with(&head));
    let Some(&last) = request.last() else { return };

    assert_eq!(measure(request).is_some(), is_whole(request));
    assert!(measure(request).and_then(Result::ok).is_none_or(|(end, _)| is_whole(&request[..end])));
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
            MAX_SIZE.. => Err(too_large(request)),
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
