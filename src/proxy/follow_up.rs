//! Requests for a live session or its files: finds the pool and the upstream path.

use std::borrow::Cow;

use pingora_proxy::Session;

use super::context::Context;
use super::dispatch::{Step, is_websocket};
use super::followed::{Errand, Followed};
use super::forward::Forward;
use super::route::{Service, has_dot_segment};
use super::{tunnel, vnc};
use crate::api::decode;
use crate::auth::{Owner, Role, Scope};
use crate::config::{Kind, Vnc};
use crate::observe::clock::Moment;
use crate::webdriver::Error;

pub async fn session(
    session: &mut Session,
    ctx: &mut Context,
    service: Service,
    id: &str,
    rest: &str,
    query: &str,
) -> Result<Step, Error> {
    let (snapshot, request) = (&ctx.snapshot, session.req_header());
    let (backend, written) = snapshot.locate(id)?;
    let decoded = decode(id);
    let plain = snapshot.rules.id_form.parse(&decoded);
    let plain = plain.filter(|id| !id.upstream.contains(['/', '?']) && !has_dot_segment(written.upstream));
    let plain = plain.ok_or_else(|| Error::invalid("a session ID holds no slash, question mark or dot segment"))?;
    let errand = match service {
        Service::WebDriver if request.method == http::Method::DELETE && matches!(rest, "" | "/") => Errand::Quit,
        Service::WebDriver => Errand::Command,
        _ => Errand::Side,
    };
    let owner = || match ctx.caller() {
        // Where commands need no credentials, their absence does not make the session a guest's.
        caller if ctx.scope == Scope::Public && caller.role == Role::Guest => Owner::nobody(),
        caller => caller.owner.clone(),
    };
    let followed = Followed::new(&ctx.router.ledger, &backend.pool.id, plain, errand, owner);
    ctx.pool = Some(backend.pool.clone());

    let (stored, query) = (written.at_backend(), without_ticket(query));
    let mark = if query.is_empty() { "" } else { "?" };
    let backend = backend.clone();
    if is_websocket(&request.method, &request.headers) {
        let (site, route, prefixes) = match (service, &backend.pool.config.vnc, &backend.vnc_site) {
            (Service::Vnc, Some(Vnc::Raw(_)), Some(site)) => {
                return Box::pin(vnc::open(session, ctx, site, followed)).await;
            }
            (Service::Vnc, _, Some(site)) => (site, "/", &[""][..]),
            (Service::WebDriver, ..) => (&*backend.site, service.path(), backend.ways.socket_prefixes),
            _ => (&*backend.site, service.path(), &[""][..]),
        };
        let targets = prefixes.iter().map(|prefix| site.target(&[prefix, route, stored, rest, mark, &query]));
        let targets = targets.collect::<Result<_, _>>()?;
        return Box::pin(tunnel::to_session(session, ctx, &backend, site, targets, followed)).await;
    }
    let (prefix, suffix) = match service {
        Service::WebDriver => (backend.ways.prefix, ""),
        Service::Video if rest.is_empty() => ("", ".mp4"),
        Service::Logs if rest.is_empty() && !stored.ends_with(snapshot.rules.log_suffix) => {
            ("", snapshot.rules.log_suffix)
        }
        _ => ("", ""),
    };
    let target = backend.site.target(&[prefix, service.path(), stored, suffix, rest, mark, &query])?;
    Forward::begin(session, ctx, backend, target, Some(followed)).await;
    Ok(Step::Done)
}

/// These settings name no session, so they are those of the first pool that can answer.
pub async fn history(session: &mut Session, ctx: &mut Context, path: &str, query: &str) -> Result<Step, Error> {
    let now = Moment::now();
    let backends = ctx.snapshot.backends.iter();
    let best =
        backends.min_by_key(|backend| (backend.pool.config.kind != Kind::Selenwright, !backend.pool.is_healthy(now)));
    let backend = best.ok_or_else(|| Error::unknown(503, "no pool is configured"))?.clone();
    let query = without_ticket(query);
    let target = backend.site.target(&[path, if query.is_empty() { "" } else { "?" }, &query])?;
    ctx.pool = Some(backend.pool.clone());
    Forward::begin(session, ctx, backend, target, None).await;
    Ok(Step::Done)
}

pub fn without_ticket(query: &str) -> Cow<'_, str> {
    let is_ticket = |pair: &&str| decode(pair.split('=').next().unwrap_or_default()) == "ticket";
    if query.is_empty() || !query.split('&').any(|pair| is_ticket(&pair)) {
        return query.into();
    }
    query.split('&').filter(|pair| !is_ticket(pair)).collect::<Vec<_>>().join("&").into()
}
