//! An attempt that started no browser, and what that says about the pool.

use crate::observe::metrics::Outcome;
use crate::webdriver::{Error, MAX_MESSAGE, clip};

/// What full pools, and pools without the browser, say. Backends have no error codes for either.
const FULL: [&str; 2] = ["too many requests", "queue is full"];
const UNSUPPORTED: [&str; 4] = [
    "requested environment is not available",
    "no nodes support",
    "no matching capabilities",
    "unable to find a matching set of capabilities",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Full,
    /// The pool lacks the browser, or the route.
    Unsupported,
    /// A JSON 500, which may be the fault of the capabilities.
    Rejected,
    /// Any other answer that speaks against the pool.
    Failure,
    /// No connection.
    Unreachable,
    /// No answer.
    Error,
    Timeout,
    /// No pool would take the request.
    Invalid,
}

impl Cause {
    pub fn label(self) -> &'static str {
        match self {
            Self::Full => "full",
            Self::Unsupported => "unsupported",
            Self::Rejected => "rejected",
            Self::Failure => "failure",
            Self::Unreachable | Self::Error => "error",
            Self::Timeout => "timeout",
            Self::Invalid => "invalid",
        }
    }

    pub(super) fn outcome(self) -> Outcome {
        match self {
            Self::Failure => Outcome::Failure,
            Self::Unreachable | Self::Error | Self::Timeout => Outcome::Error,
            Self::Full | Self::Unsupported | Self::Rejected | Self::Invalid => Outcome::ClientError,
        }
    }

    pub(super) fn could_be_fullness(self) -> bool {
        matches!(self, Self::Timeout | Self::Rejected)
    }

    pub(super) fn may_pass(self) -> bool {
        matches!(self, Self::Failure | Self::Unreachable | Self::Error | Self::Timeout)
    }
}

#[derive(Clone, Debug)]
pub struct FailedAttempt {
    pub cause: Cause,
    pub error: Error,
}

impl FailedAttempt {
    pub fn new(cause: Cause, status: u16, message: impl Into<String>) -> Self {
        Self { cause, error: Error::not_created(status, message) }
    }

    /// For a log line.
    pub fn summary(&self) -> &str {
        clip(&self.error.message, 2000)
    }

    /// Reads a reply that holds no session.
    pub fn of_reply(status: u16, body: &[u8]) -> Self {
        let parsed = Error::in_reply(status, body);
        if status < 400 && parsed.is_none() {
            return Self::new(
                Cause::Failure,
                502,
                format!("the pool answered {status} with no session; check its kind and endpoint"),
            );
        }
        let is_json = parsed.is_some();
        let text = || {
            // A 428 is relayed as it came. A web page says little past its start.
            let text = String::from_utf8_lossy(&body[..body.len().min(MAX_MESSAGE)]);
            if status == 428 {
                text.into_owned()
            } else {
                clip(text.trim(), if text.trim().starts_with('<') { 300 } else { MAX_MESSAGE }).to_owned()
            }
        };
        let mut error = parsed.unwrap_or_else(|| Error::not_created(status, text()));
        if error.message.is_empty() {
            error.message = format!("the pool answered {status}");
        }
        // A JSON Wire hub reports errors with a 200.
        error.status = if status < 400 { 500 } else { status };
        let message = error.message.to_lowercase();
        let says = |phrases: &[&str]| phrases.iter().any(|phrase| message.contains(phrase));
        let cause = match error.status {
            500 | 503 if says(&FULL) => Cause::Full,
            _ if says(&UNSUPPORTED) => Cause::Unsupported,
            404 | 405 => Cause::Unsupported,
            500 if is_json => Cause::Rejected,
            401 | 403 | 407 | 408 | 425 | 429 | 500.. => Cause::Failure,
            _ => Cause::Invalid,
        };
        Self { cause, error }
    }
}
