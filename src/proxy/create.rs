//! A WebDriver create. It goes through Pingora's connector, as it must be replayed and may outlive its client.

use bytes::Bytes;
use futures_util::FutureExt;
use http::{HeaderValue, header};
use pingora_http::ResponseHeader;
use pingora_proxy::Session;

use super::context::{CLIENT_LEFT, Context};
use super::dispatch::Step;
use super::order::{Attempt, Order, Starter, Starting, refuse, unanswered};
use super::origin::link_base;
use super::{body_budget, respond};
use crate::api::{Reply, aside};
use crate::backend::fetch;
use crate::config::Protocol;
use crate::fleet::Need;
use crate::sessions::Refusal;
use crate::sessions::launch::{Miss, discard_orphan};
use crate::webdriver::command::Ids;
use crate::webdriver::created::{Created, Link};
use crate::webdriver::{Error, capabilities};

/// A larger body takes long enough to parse that other requests would notice.
const PARSED_IN_PLACE: usize = 256 << 10;

struct NewSession {
    body: Bytes,
    writes_version: bool,
}

pub async fn create(session: &mut Session, ctx: &mut Context, prefix: &str) -> Result<Step, Error> {
    let Some(body) = body_budget::read(session).await.map_err(|refusal| refuse(ctx, None, refusal))? else {
        session.set_keepalive(None);
        return Ok(Step::Done);
    };
    let (snapshot, text) = (ctx.snapshot.clone(), body.clone());
    let parse = move || capabilities::parse(&text, snapshot.rules.reading, &snapshot.fleet.selector_keys);
    let wishes = if body.len() > PARSED_IN_PLACE { aside(parse).await? } else { parse() };
    let wishes = wishes.map_err(|why| refuse(ctx, None, Refusal::invalid(why)))?;

    let starter = NewSession { body, writes_version: ctx.snapshot.rules.writes_version };
    let order = Order::new(session, ctx, Need { protocol: Protocol::WebDriver, wishes }, starter);
    let Some(launched) = order.place(session, ctx).await? else { return Ok(Step::Done) };
    let upstream = launched.started.1.1.id.clone();
    let (started, slot, _visit) = order.confirm(launched, &upstream);
    let (pool, (head, created)) = (started.0.pool.clone(), &started.1);
    let reply = publish(session, ctx, prefix, head, created, &[pool.id_prefix.as_str(), &upstream].concat()).await;
    // The client's next request may go to another replica.
    ctx.router.ledger.sync().await;

    if respond::client_left(session).now_or_never().is_none() && respond::send(session, ctx, reply).await {
        slot.keep();
    } else {
        ctx.status = CLIENT_LEFT;
        discard_orphan(&*order, &pool, started).await;
    }
    Ok(Step::Done)
}

/// The pool's reply, with the public ID and with links that lead through the router.
async fn publish(
    session: &Session,
    ctx: &Context,
    prefix: &str,
    head: &ResponseHeader,
    created: &Created,
    public: &str,
) -> Reply {
    let (snapshot, request) = (&ctx.snapshot, session.req_header());
    let ticket = match created.has_links() {
        true => ctx.router.tickets.issue(snapshot.ticket_secret.as_ref(), ctx.caller(), public).await,
        false => None,
    };
    let address = |Link { route, rest }: &Link| {
        let base = link_base(&request.headers, &snapshot.config, ctx.client(request).tls);
        let prefix = if *route == "session" { prefix } else { "" };
        let joint = if rest.contains('?') { '&' } else { '?' };
        let ticket = ticket.as_ref().map(|ticket| format!("{joint}ticket={ticket}")).unwrap_or_default();
        format!("{base}{prefix}/{route}/{public}{rest}{ticket}")
    };
    let body = created.publish(public, address);
    if head.status.is_redirection() {
        return Reply::content("application/json", body);
    }
    let mut headers = respond::relayed_headers(head);
    for (_, location) in headers.iter_mut().filter(|(name, _)| name == header::LOCATION) {
        let edited = Ids { public, upstream: &created.id }.outward_everywhere(location.as_bytes());
        edited.and_then(|edited| HeaderValue::try_from(edited).ok()).into_iter().for_each(|edited| *location = edited);
    }
    Reply { status: head.status.as_u16(), headers, body: body.into() }
}

impl Starter for NewSession {
    type Started = (ResponseHeader, Created);

    fn start(&self, attempt: Attempt) -> Result<Starting<Self::Started>, Error> {
        let (site, version) = (attempt.backend.site.clone(), &attempt.choice.offer.version);
        let head = attempt.head(site.target(&[attempt.backend.ways.prefix, "/session"])?, |_| {});
        let body = match self.writes_version && !version.is_empty() {
            true => attempt.choice.wish.with_version(&self.body, version),
            false => vec![self.body.clone()],
        };
        Ok(Box::pin(async move {
            let reply = fetch(&site, head, body).await.map_err(unanswered)?;
            let status = reply.head.status.as_u16();
            let created = match status {
                200..300 if Error::in_reply(status, &reply.body).is_none() => Created::parse(&reply.body),
                302 | 303 => {
                    reply.head.headers.get(header::LOCATION).and_then(|to| Created::from_redirect(to.to_str().ok()?))
                }
                _ => None,
            };
            Ok((reply.head, created.ok_or_else(|| Miss::of_reply(status, &reply.body))?))
        }))
    }

    fn id_to_delete((_, created): Self::Started) -> Option<String> {
        Some(created.id)
    }
}
