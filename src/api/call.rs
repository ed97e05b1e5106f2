//! A request for one of the router's own pages.

use std::sync::Arc;

use http::{HeaderMap, Method};

use crate::auth::Principal;
use crate::runtime::{Router, Snapshot};
use crate::webdriver::Error;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Whose {
    Own,
    Everyones,
}

pub struct Call<'a> {
    pub router: &'static Router,
    pub snapshot: &'a Arc<Snapshot>,
    pub caller: &'a Principal,
    pub method: &'a Method,
    pub headers: &'a HeaderMap,
    pub query: &'a str,
}

pub fn decode(segment: &str) -> std::borrow::Cow<'_, str> {
    if segment.contains('%') {
        percent_encoding::percent_decode_str(segment).decode_utf8_lossy()
    } else {
        segment.into()
    }
}

/// The first value of a query parameter.
pub fn parameter(query: &str, name: &str) -> Option<String> {
    url::form_urlencoded::parse(query.as_bytes()).find(|(key, _)| key == name).map(|(_, value)| value.into_owned())
}

/// Keeps work that grows with the fleet, or with a body, off the request threads.
pub async fn off_thread<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T, Error> {
    tokio::task::spawn_blocking(work).await.map_err(|_| Error::unknown(500, "the router could not finish; try again"))
}
