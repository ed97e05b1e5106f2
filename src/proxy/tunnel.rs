//! Opens a WebSocket tunnel. Once upgraded, its sockets leave Pingora for a task that holds little else.

use std::sync::Arc;

use futures_util::FutureExt;
use http::{HeaderMap, HeaderValue, Uri, header};
use pingora_proxy::Session;
use tokio::time::timeout;

use super::context::Context;
use super::dispatch::Step;
use super::followed::Followed;
use super::relay::{self, End};
use super::{respond, verdict};
use crate::api::Reply;
use crate::auth::Principal;
use crate::backend::{self, Backend, Site, handshake};
use crate::fleet::Pool;
use crate::observe::clock::Moment;
use crate::observe::in_flight::InFlight;
use crate::observe::log;
use crate::observe::metrics::{METRICS, Outcome};
use crate::runtime::{Phase, Router};
use crate::sessions::{Slot, Visit};
use crate::webdriver::Error;
use crate::wire::{Socket, Wire};

/// A tunnel's hold on the ledger.
pub struct Tenancy {
    /// Set if the session lives only as long as this tunnel.
    pub slot: Option<Slot>,
    pub visit: Option<Visit>,
}

/// An open tunnel, as the metrics, the log and a stopping process know it.
pub struct Tunnel {
    router: &'static Router,
    caller: Arc<Principal>,
    pool: Option<Arc<Pool>>,
    path: Box<str>,
    opened: Moment,
    _in_flight: InFlight,
}

pub fn ask_for_upgrade(headers: &mut HeaderMap) {
    headers.insert(header::CONNECTION, HeaderValue::from_static("Upgrade"));
    headers.insert(header::UPGRADE, HeaderValue::from_static("websocket"));
    headers.remove(header::CONTENT_LENGTH);
}

/// Tries `targets` in turn, for a pool that may keep its WebSockets under any of them.
pub async fn to_session(
    session: &mut Session,
    ctx: &mut Context,
    backend: &Backend,
    site: &Site,
    targets: Vec<Uri>,
    mut followed: Followed,
) -> Result<Step, Error> {
    let (client, pool) = (ctx.client(session.req_header()), &backend.pool);
    let heads: Vec<_> =
        targets.into_iter().map(|target| backend.request(site, target, &client, &ctx.span, ask_for_upgrade)).collect();
    let asking = async {
        let mut refusal = None;
        for head in heads {
            match handshake(site, head).await? {
                (reply, None) if reply.head.status == 400 => refusal = refusal.or(Some((reply, None))),
                granted @ (_, Some(_)) => return Ok(granted),
                other => return Ok(refusal.unwrap_or(other)),
            }
        }
        refusal.ok_or_else(|| Error::unknown(502, "it has no WebSockets"))
    };
    let answer = tokio::select! {
        answer = timeout(ctx.router.settings.proxy_timeout, asking) => answer,
        () = respond::client_left(session) => return Ok(Step::Done),
    };
    let traffic = followed.errand.traffic();
    let (reply, socket) = answer
        .unwrap_or_else(|_| Err(Error::new(504, "timeout", "no answer within -proxy-timeout")))
        .map_err(|error| {
            pool.record(traffic, Outcome::Error, ctx.began, || error.message.clone());
            ctx.error = Some(error.message.clone());
            Error { message: format!("pool {} failed: {}", pool.id, error.message), ..error }
        })?;
    let status = reply.head.status.as_u16();
    verdict::record(pool, traffic, ctx.began, status, verdict::is_json(&reply.head.headers));
    let Some(socket) = socket else {
        // A pool may ignore the upgrade and answer the GET, which a ticket is not good for.
        if status < 400 {
            return Err(Error::invalid("this route is not a WebSocket"));
        }
        let body = followed.conclude(status, &reply.body).map_or(reply.body, Into::into);
        return Ok(Step::Reply(Reply { status, headers: respond::relayed_headers(&reply.head), body }));
    };
    followed.conclude(status, &[]);
    open(session, ctx, reply, socket, Tenancy { slot: None, visit: followed.into_visit() }).await;
    Ok(Step::Done)
}

/// `granted` is the backend's 101, with whatever it sent next as the body.
pub async fn open(
    session: &mut Session,
    ctx: &mut Context,
    granted: backend::Reply,
    backend: Socket,
    tenancy: Tenancy,
) {
    let reply = Reply { headers: respond::relayed_headers(&granted.head), ..Reply::empty(101) };
    let Some((tunnel, client, to_backend)) = Tunnel::accept(session, ctx, reply).await else { return };
    let to_client = granted.body.to_vec();
    tokio::spawn(async move {
        let Tenancy { mut slot, visit } = tenancy;
        let stop = tunnel.stopped(visit.as_ref().filter(|_| slot.is_some()));
        // A client that sees the close may ask for its next browser at once.
        let end = relay::run(client, backend, to_client, to_backend, stop, move || drop(slot.take())).await;
        tunnel.close(end);
    });
}

impl Tunnel {
    /// Sends the 101, and gives the client's socket with whatever the client has sent ahead.
    pub async fn accept(session: &mut Session, ctx: &mut Context, reply: Reply) -> Option<(Self, Socket, Vec<u8>)> {
        if !respond::send(session, ctx, reply.with(header::CONNECTION, "Upgrade")).await {
            return None;
        }
        let client = respond::wire(session).and_then(Wire::detach)?;
        let early = session.read_request_body().now_or_never().and_then(Result::ok).flatten().unwrap_or_default();
        METRICS.tunnels.inc();
        let tunnel = Self {
            router: ctx.router,
            caller: ctx.caller().clone(),
            pool: ctx.pool.clone(),
            path: session.req_header().uri.path().into(),
            opened: Moment::now(),
            _in_flight: InFlight::begin(),
        };
        Some((tunnel, client, early.into()))
    }

    /// Resolves when the router wants the tunnel closed.
    pub async fn stopped(&self, own_session: Option<&Visit>) -> End {
        let ended = async {
            match own_session {
                Some(visit) => visit.ended().await,
                None => std::future::pending().await,
            }
        };
        tokio::select! {
            () = self.router.reached(Phase::Closing) => End::RouterStopped,
            () = ended => End::SessionEnded,
        }
    }

    pub fn close(self, end: End) {
        METRICS.tunnels.dec();
        log::info("tunnel closed", |line| {
            line.text("path", &self.path).text("subject", self.caller.name());
            line.maybe("backend", self.pool.as_ref().map(|pool| &*pool.id))
                .duration(self.opened.elapsed())
                .text("reason", end.reason())
        });
    }
}
