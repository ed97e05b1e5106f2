//! A Playwright upgrade: a create whose session lives as long as its tunnel.

use http::{HeaderName, HeaderValue};
use pingora_proxy::Session;

use super::context::Context;
use super::dispatch::{Step, is_websocket};
use super::follow_up::without_ticket;
use super::order::{Attempt, Order, Starter, Starting, refuse, unanswered};
use super::tunnel::{self, Tenancy};
use crate::api::{decode, parameter};
use crate::backend::{self, EXTERNAL_SESSION_ID, handshake};
use crate::config::Protocol;
use crate::fleet::Need;
use crate::fleet::session_id::new_playwright_id;
use crate::observe::metrics::METRICS;
use crate::sessions::Refusal;
use crate::sessions::launch::Miss;
use crate::webdriver::capabilities::{MAX_TEXT, Wish};
use crate::webdriver::{Error, clip};
use crate::wire::Socket;

const SESSION_ID: HeaderName = HeaderName::from_static("x-selenwright-session-id");

struct Upgrade {
    /// The path and query.
    target: String,
}

struct Upgraded {
    upstream: String,
    public: HeaderValue,
    reply: backend::Reply,
    socket: Socket,
}

pub async fn connect(
    session: &mut Session,
    ctx: &mut Context,
    browser: &str,
    version: &str,
    query: &str,
) -> Result<Step, Error> {
    let bounded = |text: &str| clip(text, MAX_TEXT).to_owned();
    let option = |name| bounded(&parameter(query, name).unwrap_or_default());
    let (name, region) = (option("name"), option("region"));
    let wish = Wish {
        browser: bounded(&decode(browser)),
        version: bounded(&decode(version)),
        name,
        region,
        ..Wish::default()
    };
    if !is_websocket(&session.req_header().method, &session.req_header().headers) {
        return Err(refuse(
            ctx,
            Some(&wish),
            Refusal::invalid("this route is a WebSocket; use Playwright's connect()"),
        ));
    }
    let query = without_ticket(query);
    let target = format!("/playwright/{browser}/{version}{}{query}", if query.is_empty() { "" } else { "?" });
    let order =
        Order::new(session, ctx, Need { protocol: Protocol::Playwright, wishes: vec![wish] }, Upgrade { target });
    let Some(launched) = order.place(session, ctx).await? else { return Ok(Step::Done) };
    let upstream = launched.started.1.upstream.clone();
    let ((backend, Upgraded { public, mut reply, socket, .. }), slot, visit) = order.confirm(launched, &upstream);
    METRICS.playwright_events.with_label_values(&[&*backend.pool.id, "upgraded"]).inc();
    let _ = reply.head.insert_header(SESSION_ID, public);
    ctx.router.ledger.sync().await;
    tunnel::open(session, ctx, reply, socket, Tenancy { slot: Some(slot), visit: Some(visit) }).await;
    Ok(Step::Done)
}

impl Starter for Upgrade {
    type Started = Upgraded;

    fn start(&self, attempt: Attempt) -> Result<Starting<Upgraded>, Error> {
        let (site, pool, upstream) = (attempt.backend.site.clone(), &attempt.backend.pool, new_playwright_id());
        let public = HeaderValue::try_from([pool.id_prefix.as_str(), &upstream].concat());
        let public = public.map_err(|error| Error::unknown(500, error.to_string()))?;
        let head = attempt.head(site.target(&[&self.target])?, |headers| {
            tunnel::ask_for_upgrade(headers);
            headers.insert(EXTERNAL_SESSION_ID, public.clone());
        });
        METRICS.playwright_events.with_label_values(&[&*pool.id, "started"]).inc();
        Ok(Box::pin(async move {
            match handshake(&site, head).await.map_err(unanswered)? {
                (reply, Some(socket)) => Ok(Upgraded { upstream, public, reply, socket }),
                (reply, None) => Err(Miss::of_reply(reply.head.status.as_u16(), &reply.body)),
            }
        }))
    }

    fn id_to_delete(_: Upgraded) -> Option<String> {
        None
    }
}
