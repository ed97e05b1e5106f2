//! What a pool's answer on a session's route says about the pool.

use http::{HeaderMap, header};

use crate::fleet::Pool;
use crate::observe::clock::Moment;
use crate::observe::metrics::{Outcome, Traffic};

pub fn is_json(headers: &HeaderMap) -> bool {
    let content_type = headers.get(header::CONTENT_TYPE).map_or(&[][..], |value| value.as_bytes());
    content_type.get(..16).is_some_and(|start| start.eq_ignore_ascii_case(b"application/json"))
}

pub fn record(pool: &Pool, traffic: Traffic, began: Moment, status: u16, is_json: bool) {
    let outcome = match status {
        ..=399 => Outcome::Success,
        // A script that throws or times out, another user's session, a browser that crashed: one test's own affair.
        408 | 500 if is_json => Outcome::ClientError,
        403 | 502 => Outcome::ClientError,
        401 | 408 | 425 | 429 | 500.. => Outcome::Failure,
        _ => Outcome::ClientError,
    };
    pool.record(traffic, outcome, began, || format!("the pool answered {status}"));
}
