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
        Self::typed([content_type, "no-store"], body.into())
    }

    /// With the headers that the W3C's WebDriver asks for.
    pub fn webdriver(json: impl Into<Bytes>) -> Self {
        Self::typed(["application/json; charset=utf-8", "no-cache"], json.into())
    }

    pub fn value(value: &impl Serialize) -> Self {
        Self::webdriver(format!("{{\"value\":{}}}\n", serde_json::to_string(value).unwrap_or_default()))
    }

    fn typed([content_type, caching]: [&'static str; 2], body: Bytes) -> Self {
        Self { body, ..Self::empty(200) }
            .with(header::CONTENT_TYPE, content_type)
            .with(header::X_CONTENT_TYPE_OPTIONS, "nosniff")
            .with(header::REFERRER_POLICY, "no-referrer")
            .with(header::CACHE_CONTROL, caching)
    }

    pub fn json(value: &impl Serialize) -> Self {
        let mut body = serde_json::to_vec(value).unwrap_or_default();
        body.push(b'\n');
        Self::content("application/json", body)
    }

    pub fn error(error: &Error, rules: &Rules) -> Self {
        Self { status: error.status, ..Self::webdriver(error.body(rules.legacy_errors)) }
    }

    pub fn with(mut self, name: HeaderName, value: &'static str) -> Self {
        self.headers.push((name, HeaderValue::from_static(value)));
        self
    }
}
