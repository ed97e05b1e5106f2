//! What the phases of one request share.

use std::sync::Arc;

use http::HeaderValue;
use pingora_http::RequestHeader;

use super::forward::Forward;
use super::origin::Origin;
use crate::auth::{Principal, Role, Scope};
use crate::backend::Client;
use crate::fleet::Pool;
use crate::observe::clock::Moment;
use crate::observe::log;
use crate::observe::metrics::METRICS;
use crate::observe::traces::Span;
use crate::runtime::{Router, Snapshot};

/// The status of a request whose client left before its reply.
pub const CLIENT_LEFT: u16 = 499;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Door {
    Main,
    Metrics,
}

impl Door {
    pub fn name(self) -> &'static str {
        match self {
            Self::Main => "main",
            Self::Metrics => "metrics",
        }
    }
}

/// How a connection came in.
#[derive(Clone)]
pub struct Arrival {
    pub door: Door,
    /// The client's IP address.
    pub address: HeaderValue,
    pub tls: bool,
}

pub struct Context {
    pub router: &'static Router,
    pub snapshot: Arc<Snapshot>,
    pub began: Moment,
    /// Set before the first phase.
    pub arrival: Option<Box<Arrival>>,
    pub route: &'static str,
    pub scope: Scope,
    pub origin: Origin,
    /// Set once the caller is admitted.
    pub caller: Option<Arc<Principal>>,
    /// The pool that the request went to.
    pub pool: Option<Arc<Pool>>,
    pub span: Span,
    /// Set when Pingora is to carry the request.
    pub forward: Option<Box<Forward>>,
    pub status: u16,
    /// Why the router answered in a pool's place.
    pub error: Option<String>,
}

impl Context {
    pub fn new(router: &'static Router) -> Self {
        Self {
            router,
            snapshot: router.snapshot(),
            began: Moment::now(),
            arrival: None,
            route: "other",
            scope: Scope::Public,
            origin: Origin::Absent,
            caller: None,
            pool: None,
            span: Span::default(),
            forward: None,
            status: CLIENT_LEFT,
            error: None,
        }
    }

    pub fn caller(&self) -> &Arc<Principal> {
        self.caller.as_ref().unwrap_or(&self.snapshot.directory.anonymous)
    }

    pub fn door(&self) -> Door {
        self.arrival.as_ref().map_or(Door::Main, |arrival| arrival.door)
    }

    pub fn client<'a>(&'a self, request: &'a RequestHeader) -> Client<'a> {
        static UNKNOWN: HeaderValue = HeaderValue::from_static("unknown");
        Client {
            method: &request.method,
            headers: &request.headers,
            caller: self.caller(),
            address: self.arrival.as_ref().map_or(&UNKNOWN, |arrival| &arrival.address),
            tls: self.arrival.as_ref().is_some_and(|arrival| arrival.tls),
            origin_accepted: self.origin.is_accepted(),
            reply_is_read: true,
        }
    }

    /// The request's metrics, span and log line.
    pub fn report(&self, request: &RequestHeader) {
        let (took, caller, pool) = (self.began.elapsed(), self.caller(), self.pool.as_deref());
        METRICS.record_request(&request.method, self.route, self.status, took);
        self.span.status(self.status);
        if let Some(pool) = pool {
            self.span.set("gridlane.backend", || pool.id.to_string());
        }
        self.span.end();
        let stamped = pool.is_some() && self.snapshot.config.identity.is_some() && caller.role != Role::Anonymous;
        log::info("http request", |line| {
            line.text("method", request.method.as_str()).text("path", request.uri.path());
            line.number("status", self.status)
                .duration(took)
                .text("subject", caller.name())
                .text("scope", self.scope.name());
            line.maybe("backend", pool.map(|pool| &*pool.id)).maybe("route_token", pool.map(Pool::route_token));
            line.flag("upstream_identity", stamped).maybe("error", self.error.as_deref())
        });
    }
}
