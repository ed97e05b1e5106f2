//! A reply that the router makes itself.

use bytes::Bytes;
use http::HeaderValue;
use http::header::{self, HeaderName};
use serde::Serialize;

use crate::runtime::Rules;
use crate::webdriver::Error;

pub struct Reply {
    pub status: u16,
    pub headers: Vec<(HeaderName, HeaderValue)>,
    pub body: Bytes,
}

impl Reply {
    pub fn empty(status: u16) -> Self {
        Self { status, headers: Vec::new(), body: Bytes::new() }
    }

    pub fn content(content_type: &'static str, body: impl Into<Bytes>) -> Self {
        Self { body: body.into(), ..Self::empty(200) }
            .with(header::CONTENT_TYPE, content_type)
            .with(header::X_CONTENT_TYPE_OPTIONS, "nosniff")
            .with(header::REFERRER_POLICY, "no-referrer")
            .with(header::CACHE_CONTROL, "no-store")
    }

    pub fn json(value: &impl Serialize) -> Self {
        let mut body = serde_json::to_vec(value).unwrap_or_default();
        body.push(b'\n');
        Self::content("application/json", body)
    }

    pub fn error(error: &Error, rules: &Rules) -> Self {
        Self { status: error.status, ..Self::content("application/json", error.body(rules.legacy_errors)) }
    }

    pub fn with(mut self, name: HeaderName, value: &'static str) -> Self {
        self.headers.push((name, HeaderValue::from_static(value)));
        self
    }
}
