//! An open tunnel, as the ledger, the metrics, the log and a stopping process know it.

use std::sync::Arc;

use pingora_http::RequestHeader;

use crate::auth::Principal;
use crate::backend::Backend;
use crate::fleet::Pool;
use crate::observe::clock::{self, Moment};
use crate::observe::in_flight::InFlight;
use crate::observe::metrics::METRICS;
use crate::proxy::request::Request;
use crate::runtime::{Phase, Router};
use crate::sessions::history::{self, What};
use crate::sessions::{Activity, Slot};
use crate::webdriver::clip;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Closed,
    ClientLeft,
    PoolLeft,
    RouterStopped,
    SessionEnded,
}

impl End {
    pub fn reason(self) -> &'static str {
        match self {
            Self::Closed => "closed",
            Self::ClientLeft => "the client left",
            Self::PoolLeft => "the pool left",
            Self::RouterStopped => "the router stopped",
            Self::SessionEnded => "the session was ended",
        }
    }

    /// The close code that the client is owed.
    pub fn code(self) -> Option<u16> {
        match self {
            Self::Closed | Self::ClientLeft => None,
            Self::PoolLeft => Some(1011),
            Self::RouterStopped | Self::SessionEnded => Some(1001),
        }
    }
}

/// What a tunnel has to do with its session.
#[derive(Default)]
pub struct SessionTies {
    /// Set if the session lives only as long as this tunnel.
    pub slot: Option<Slot>,
    pub activity: Option<Activity>,
    /// Set if the tunnel's messages can end the session: the pool to ask afterwards.
    pub may_end_at: Option<Arc<Backend>>,
}

pub struct Record {
    pub session: SessionTies,
    /// From the pool.
    pub last_message: Moment,
    router: &'static Router,
    caller: Arc<Principal>,
    pool: Option<Arc<Pool>>,
    path: Box<str>,
    opened: Moment,
    _in_flight: InFlight,
}

impl Record {
    pub fn open(request: &Request, head: &RequestHeader, session: SessionTies) -> Self {
        METRICS.tunnels.inc();
        let record = Self {
            session,
            last_message: Moment::now(),
            router: request.router,
            caller: request.caller().clone(),
            pool: request.pool.clone(),
            path: head.uri.path().into(),
            opened: Moment::now(),
            _in_flight: InFlight::begin(),
        };
        record.note(None);
        record
    }

    fn note(&self, end: Option<End>) {
        let history = &self.router.ledger.history;
        if let Some(activity) = self.session.activity.as_ref().filter(|_| history.is_on()) {
            let (key, ms) = (&activity.entry().record.key, end.map(|_| clock::millis(self.opened.elapsed())));
            let segments =
                self.path.split('/').map(|segment| if segment.ends_with(key.upstream()) { "…" } else { segment });
            let path = clip(&segments.collect::<Vec<_>>().join("/"), 100).into();
            history.note(key, What::Tunnel { path, reason: end.map(|end| end.reason().into()), ms });
        }
    }

    /// Frees the slot of a session that lives only as long as this tunnel.
    pub fn end_session(&mut self, end: End) {
        if let Some((_slot, activity)) = self.session.slot.take().zip(self.session.activity.as_ref()) {
            let (history, record) = (&self.router.ledger.history, activity.entry().record.clone());
            match end {
                End::SessionEnded => history.end(record, history::End::Admin, Moment::now()),
                End::PoolLeft => self.router.note_dropped_by_pool(record, self.last_message),
                _ => history.presume(record, history::End::Closed, Moment::now()),
            }
        }
    }

    /// Resolves when the router wants the tunnel closed.
    pub fn stopped(&self) -> impl Future<Output = End> + use<> {
        let own_session = self.session.activity.as_ref().filter(|_| self.session.slot.is_some());
        let (router, entry) = (self.router, own_session.map(|activity| activity.entry().clone()));
        async move {
            tokio::select! {
                () = router.reached(Phase::Closing) => End::RouterStopped,
                Some(()) = async { entry?.ended().await; Some(()) } => End::SessionEnded,
            }
        }
    }

    pub fn close(self, end: End) {
        METRICS.tunnels.dec();
        self.note(Some(end));
        log::info!(
            path = &*self.path,
            subject = self.caller.name(),
            backend = self.pool.as_ref().map(|pool| &*pool.id),
            duration_ms = clock::millis(self.opened.elapsed()),
            reason = end.reason();
            "tunnel closed"
        );
        let entry = self.session.activity.map(|activity| activity.entry().clone());
        if let (Some(backend), Some(entry)) = (self.session.may_end_at, entry) {
            self.router.check_after_tunnel(backend, entry);
        }
    }
}
