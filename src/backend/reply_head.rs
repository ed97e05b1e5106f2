//! The head of a pool's reply, made fit to pass on.

use http::header::{self, HeaderName};
use http::{HeaderValue, StatusCode};
use pingora_error::{Error, ErrorType, Result};
use pingora_http::ResponseHeader;

use super::head::{named_by_connection, says_close};

/// Gives whether its connection may carry another request. `is_for_head` if that was the request's method.
pub fn take_over(head: &mut ResponseHeader, is_for_head: bool) -> Result<bool> {
    let (status, mut seen, mut dropped) = (head.status, Seen::default(), Vec::new());
    for (name, value) in &head.headers {
        match name.as_str() {
            "content-type" => seen.types += if value.as_bytes().contains(&b',') { 2 } else { 1 },
            "content-length" => {
                seen.lengths += if value.as_bytes().contains(&b',') { 2 } else { 1 };
                seen.is_empty = value == "0";
            }
            // We send no `TE`, so no other coding is due.
            "transfer-encoding" if seen.is_chunked || !value.as_bytes().eq_ignore_ascii_case(b"chunked") => {
                return Err(Error::new_up(ErrorType::InvalidHTTPHeader));
            }
            "transfer-encoding" => seen.is_chunked = true,
            "connection" => seen.has_options |= !value.as_bytes().eq_ignore_ascii_case(b"keep-alive"),
            // They describe its connection, or would send a client round the router.
            "keep-alive" | "proxy-connection" | "proxy-authenticate" | "te" | "trailer" | "alt-svc" => {
                dropped.push(name.clone());
            }
            "upgrade" if status != StatusCode::SWITCHING_PROTOCOLS => dropped.push(name.clone()),
            _ => {}
        }
    }
    if seen.has_options {
        dropped.extend(named_by_connection(&head.headers).filter_map(|name| HeaderName::try_from(name).ok()));
    }
    // A faulty pool may yet send the body that such a reply must not have.
    let may_trail = match status.as_u16() {
        _ if is_for_head => !seen.is_empty,
        204 | 304 => seen.is_chunked || seen.lengths > 0 && !seen.is_empty,
        _ => false,
    };
    let is_reusable = !(may_trail || seen.has_options && says_close(&head.headers));
    if status.is_informational() || status == StatusCode::NO_CONTENT {
        dropped.extend([header::CONTENT_LENGTH, header::TRANSFER_ENCODING]);
    } else if seen.lengths > 1 {
        // Pingora has seen to it that they agree.
        let first = head.headers[header::CONTENT_LENGTH].as_bytes().split(|byte| *byte == b',').next();
        head.insert_header(header::CONTENT_LENGTH, first.unwrap_or_default().trim_ascii().to_vec())?;
    }
    dropped.iter().for_each(|name| drop(head.remove_header(name)));
    if !status.is_informational() {
        confine(head, seen.types == 1)?;
    }
    Ok(is_reusable)
}

#[derive(Default)]
struct Seen {
    types: usize,
    lengths: usize,
    is_empty: bool,
    is_chunked: bool,
    has_options: bool,
}

pub const SANDBOX: &str = "sandbox allow-downloads";

/// A pool's page is served on the console's origin, where its scripts must not run.
fn confine(head: &mut ResponseHeader, has_one_type: bool) -> Result<()> {
    let given = head.headers.get(header::CONTENT_TYPE).filter(|_| has_one_type).map_or(&[][..], HeaderValue::as_bytes);
    let essence = given.split(|byte| *byte == b';').next().unwrap_or_default().trim_ascii();
    if essence.eq_ignore_ascii_case(b"application/json") {
        return Ok(());
    }
    // A browser cannot play a video in a sandbox.
    if !essence.starts_with(b"video/") || essence.contains(&b'+') {
        head.append_header(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(SANDBOX))?;
    }
    head.insert_header(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"))
}
