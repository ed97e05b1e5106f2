//! What is known about one request, whatever its kind.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use http::{HeaderMap, HeaderValue, Method, header};
use pingora_http::RequestHeader;

use super::origin::Origin;
use crate::api::{Call, decode};
use crate::auth::{Principal, Role, Scope};
use crate::backend::Client;
use crate::fleet::Pool;
use crate::observe::clock::{self, Moment};
use crate::observe::logging::REQUESTS;
use crate::observe::metrics::METRICS;
use crate::observe::traces::Span;
use crate::runtime::{Router, Snapshot};

/// The status of a request whose client left before its reply.
pub const CLIENT_LEFT: u16 = 499;
pub const MAX_CREATE: usize = 64 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ListenerKind {
    Main,
    Metrics,
}

impl ListenerKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Main => "main",
            Self::Metrics => "metrics",
        }
    }
}

#[derive(Clone)]
pub struct ConnectionInfo {
    pub listener: ListenerKind,
    /// The client's IP address.
    pub address: HeaderValue,
    pub tls: bool,
}

pub struct Request {
    pub router: &'static Router,
    pub snapshot: Arc<Snapshot>,
    pub began: Moment,
    /// For a command or a handshake, at its pool.
    pub time_limit: Duration,
    /// Set before the first phase.
    pub connection: Option<Box<ConnectionInfo>>,
    pub route: &'static str,
    pub scope: Scope,
    pub origin: Origin,
    /// Set once the caller is admitted.
    pub caller: Option<Arc<Principal>>,
    /// The pool that the request went to.
    pub pool: Option<Arc<Pool>>,
    pub span: Span,
    /// The client's headers, once they have been taken out of Pingora's session.
    pub taken_headers: Option<HeaderMap>,
    pub status: u16,
    /// Why the router answered in a pool's place.
    pub error: Option<String>,
    is_reported: bool,
}

impl Request {
    pub fn new(router: &'static Router) -> Self {
        Self {
            router,
            snapshot: router.snapshot(),
            began: Moment::now(),
            time_limit: router.settings.proxy_timeout,
            connection: None,
            route: "other",
            scope: Scope::Public,
            origin: Origin::Absent,
            caller: None,
            pool: None,
            span: Span::default(),
            taken_headers: None,
            status: CLIENT_LEFT,
            error: None,
            is_reported: false,
        }
    }

    pub fn caller(&self) -> &Arc<Principal> {
        self.caller.as_ref().unwrap_or(&self.snapshot.directory.anonymous)
    }

    pub fn listener(&self) -> ListenerKind {
        self.connection.as_ref().map_or(ListenerKind::Main, |info| info.listener)
    }

    pub fn client<'a>(&'a self, head: &'a RequestHeader) -> Client<'a> {
        static UNKNOWN: HeaderValue = HeaderValue::from_static("unknown");
        Client {
            method: &head.method,
            version: head.version,
            headers: self.taken_headers.as_ref().unwrap_or(&head.headers),
            caller: self.caller(),
            address: self.connection.as_ref().map_or(&UNKNOWN, |info| &info.address),
            tls: self.connection.as_ref().is_some_and(|info| info.tls),
            origin_accepted: self.origin.is_accepted(),
        }
    }

    pub fn call<'a>(&'a self, head: &'a RequestHeader) -> Call<'a> {
        let query = head.uri.query().unwrap_or_default();
        Call {
            router: self.router,
            snapshot: &self.snapshot,
            caller: self.caller(),
            method: &head.method,
            headers: &head.headers,
            query,
        }
    }

    /// The request's metrics, span and log line. Only the first call does anything.
    pub fn report(&mut self, head: &RequestHeader) {
        if std::mem::replace(&mut self.is_reported, true) || self.listener() != ListenerKind::Main {
            return;
        }
        let (took, caller, pool) = (self.began.elapsed(), self.caller(), self.pool.as_deref());
        METRICS.record_request(&head.method, self.route, self.status, took);
        self.span.status(self.status);
        if let Some(pool) = pool {
            self.span.set("gridlane.backend", || pool.id.to_string());
        }
        self.span.end();
        log::info!(
            target: REQUESTS,
            method = head.method.as_str(),
            path = head.uri.path(),
            status = self.status,
            duration_ms = clock::millis(took),
            subject = caller.name(),
            scope = self.scope.name(),
            backend = pool.map(|pool| &*pool.id),
            route_token = pool.map(Pool::route_token),
            upstream_identity = pool.is_some() && self.snapshot.config.identity.is_some() && caller.role != Role::Anonymous,
            error = self.error.as_deref();
            "http request"
        );
    }
}

pub fn is_websocket(head: &RequestHeader) -> bool {
    head.method == Method::GET
        && head.headers.get(header::UPGRADE).is_some_and(|to| to.as_bytes().eq_ignore_ascii_case(b"websocket"))
}

/// The query for a pool, with its question mark, and without the router's `ticket` or any of the `dropped` parameters.
pub fn query_for_pool<'a>(query: &str, dropped: &[&str]) -> Cow<'a, str> {
    if query.is_empty() {
        return "".into();
    }
    // Older Go servers take a semicolon for an ampersand.
    let is_dropped = |pair: &str| {
        let mut names = pair.split(';').map(|part| decode(part.split('=').next().unwrap_or_default()));
        names.any(|name| name == "ticket" || dropped.contains(&&*name))
    };
    let kept = query.split('&').filter(|pair| !is_dropped(pair)).collect::<Vec<_>>().join("&");
    if kept.is_empty() { "".into() } else { format!("?{kept}").into() }
}
