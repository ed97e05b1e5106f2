//! The replies that the router makes itself.

mod console;
mod fleet;
mod gauges;
mod ggr;
mod sessions;
mod status;

use std::sync::Arc;

use bytes::Bytes;
use http::header::{self, HeaderName};
use http::{HeaderValue, Method};
use serde::Serialize;

use crate::auth::{Principal, Scope};
use crate::runtime::{Router, Rules, Snapshot};
use crate::webdriver::Error;

/// Text in a variant is a path segment, still percent-encoded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Page<'a> {
    Ping,
    Status,
    HubStatus,
    Quota,
    Config,
    Metrics,
    Host(&'a str),
    Sessions(Whose),
    Session(Whose, &'a str),
    Queue,
    Pools,
    Drain(&'a str),
    Users,
    Failures,
    /// `None` without the slash after `/ui`.
    Console(Option<&'a str>),
}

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
    pub query: &'a str,
}

impl Page<'_> {
    pub fn scope(self, rules: &Rules) -> Scope {
        match self {
            Self::Ping | Self::Status | Self::HubStatus | Self::Console(_) => Scope::Public,
            Self::Quota => Scope::User,
            Self::Host(_) => rules.files_scope,
            Self::Sessions(Whose::Own) | Self::Session(Whose::Own, _) => Scope::Side,
            Self::Sessions(Whose::Everyones) | Self::Session(Whose::Everyones, _) => Scope::Admin,
            Self::Config
            | Self::Metrics
            | Self::Queue
            | Self::Pools
            | Self::Drain(_)
            | Self::Users
            | Self::Failures => Scope::Admin,
        }
    }

    /// As an `Allow` header lists them.
    pub fn methods(self) -> &'static str {
        match self {
            Self::Session(..) => "DELETE",
            Self::Drain(_) => "POST, DELETE",
            Self::Queue => "GET, HEAD, DELETE",
            _ => "GET, HEAD",
        }
    }

    /// The method is one of `methods`, and the caller has the page's scope.
    pub async fn answer(self, call: &Call<'_>) -> Result<Reply, Error> {
        let Call { router, snapshot, .. } = *call;
        Ok(match self {
            Self::Ping if snapshot.rules.ggr_pages => ggr::ping(call),
            Self::Ping => status::ping(),
            Self::Status => status::rollup(snapshot),
            Self::HubStatus => status::hub(snapshot),
            Self::Quota if snapshot.rules.ggr_pages => ggr::quota(call),
            Self::Quota => status::quota(call).await,
            Self::Config => Reply::json(&snapshot.config.sanitized),
            Self::Metrics => aside(move || gauges::render(router)).await??,
            Self::Host(id) => status::host(snapshot, id)?,
            Self::Sessions(whose) => sessions::list(call, whose).await?,
            Self::Session(whose, id) => sessions::end(call, whose, &decode(id)).await?,
            Self::Queue if call.method == Method::DELETE => fleet::clear_queue(router).await,
            Self::Queue => fleet::queue(router).await,
            Self::Pools => fleet::pools(call).await,
            Self::Drain(pool) => fleet::drain(call, &decode(pool)).await?,
            Self::Users => fleet::users(call).await,
            Self::Failures => Reply::json(&serde_json::json!({"failures": router.failures.newest_first()})),
            Self::Console(file) => console::serve(file)?,
        })
    }
}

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
pub async fn aside<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T, Error> {
    tokio::task::spawn_blocking(work).await.map_err(|_| Error::unknown(500, "the router could not finish; try again"))
}
