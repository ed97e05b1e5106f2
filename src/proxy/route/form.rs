//! What HTTP asks of a request's head, beyond what Pingora checks.

use http::{Method, Version, header};
use pingora_proxy::Session;

use crate::api::Reply;
use crate::backend::{has_passed_here, hops_left, says_close};
use crate::proxy::respond::Stop;
use crate::webdriver::Error;

pub fn check(session: &mut Session) -> Result<(), Stop> {
    let head = session.req_header();
    let (mut has_host, mut lengths, mut codings, mut connections, mut fault) = (false, 0, 0, 0, None);
    for (name, value) in &head.headers {
        let text = value.as_bytes();
        if name == header::HOST {
            has_host = is_host(text);
            fault = fault.or((!has_host).then_some((400, "Host must be a name or an address, and perhaps a port")));
        } else if name == header::CONTENT_LENGTH {
            lengths += if text.iter().all(u8::is_ascii_digit) { 1 } else { 2 };
        } else if name == header::TRANSFER_ENCODING {
            codings += if text.eq_ignore_ascii_case(b"chunked") { 1 } else { 2 };
        } else if name == header::CONNECTION {
            connections += 1;
        } else if name == header::VIA && has_passed_here(value) {
            fault = Some((508, "the request has come back to the router that sent it; check the pools' endpoints"));
        }
    }
    let fault = match () {
        () if lengths > 1 => Some((400, "Content-Length must be one number")),
        () if codings > 1 => Some((501, "Transfer-Encoding must be chunked alone")),
        () if !has_host && head.version != Version::HTTP_10 => fault.or(Some((400, "the request has no Host"))),
        // A pool would echo the secrets that the router adds.
        () if head.method == Method::TRACE => fault.or(Some((501, "TRACE is not served"))),
        () => fault,
    };
    let ends_here = head.method == Method::OPTIONS && hops_left(&head.headers) == Some(0);
    if fault.is_some() || connections > 1 && says_close(&head.headers) {
        session.set_keepalive(None);
    }
    match fault {
        Some((400, why)) => Err(Error::invalid(why).into()),
        Some((status, why)) => Err(Error::unknown(status, why).into()),
        None if ends_here => Err(Stop::Reply(Reply::empty(204))),
        None => Ok(()),
    }
}

/// It may be empty.
fn is_host(text: &[u8]) -> bool {
    let colon = text.iter().rposition(|byte| !byte.is_ascii_digit()).filter(|at| text[*at] == b':');
    let is_plain = |byte: &u8| {
        byte.is_ascii_alphanumeric()
            || matches!(byte, b'-' | b'.' | b'_' | b'~' | b'%' | b'!' | b'$' | b'&'..=b',' | b';' | b'=')
    };
    match &text[..colon.unwrap_or(text.len())] {
        [b'[', address @ .., b']'] => address.iter().all(|byte| is_plain(byte) || *byte == b':'),
        name => name.iter().all(is_plain),
    }
}
