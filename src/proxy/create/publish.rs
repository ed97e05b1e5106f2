//! A pool's reply to a create, with the public ID and with addresses that lead through the router.

use std::borrow::Cow;
use std::cell::LazyCell;

use pingora_http::{RequestHeader, ResponseHeader};
use url::Url;

use crate::api::Reply;
use crate::backend::{Backend, JSON_IN_UTF_8};
use crate::kinds::Lookup;
use crate::proxy::browser_port::{self, Way};
use crate::proxy::request::Request;
use crate::proxy::{links, respond};
use crate::webdriver::command::Ids;
use crate::webdriver::created::{Created, Link};

pub async fn publish(
    asked: &RequestHeader,
    request: &Request,
    prefix: &str,
    backend: &Backend,
    head: &mut ResponseHeader,
    created: &Created,
) -> Reply {
    let (public, pool) = (&backend.pool.public_id(&created.id), &backend.destination.endpoint);
    let ticket = match created.has_links() {
        true => request.router.tickets.issue(request.snapshot.ticket_secret.as_ref(), request.caller(), public).await,
        false => None,
    };
    let way_to_bidi = match created.bidi_of_firefox() {
        Some(_) => Box::pin(browser_port::find_way(request, backend, created)).await,
        None => Way::ThroughPool,
    };
    let router = LazyCell::new(|| links::router_address(request, asked));
    let address = |link @ Link { base, route, rest }: &Link| {
        let port = match &way_to_bidi {
            Way::None if link.is_of_session() => return None,
            Way::ToPort(parameter) if link.is_of_session() => parameter,
            _ => "",
        };
        // A Grid's links name its nodes, whatever those are called, and it serves them all itself.
        let kind = backend.pool.kind();
        let is_grids_own = rest.starts_with("/se/")
            && (kind.envelope.is_some() || kind.lookup == Lookup::Stereotype && base.starts_with("ws://"))
            || *route == "session" && backend.pool.config.standing.is_some();
        if !is_grids_own && Url::parse(base).is_ok_and(|url| links::is_elsewhere(&url, &[pool, &router])) {
            return None;
        }
        let is_of_node = backend.pool.config.standing.is_some() && request.snapshot.config.public_url.is_none();
        let (router, prefix) = match is_of_node.then(|| links::as_in_grid_url(&router, base, pool)).flatten() {
            Some(router) => (Cow::Owned(router), ""),
            None => (Cow::Borrowed(&*router), if *route == "session" { prefix } else { "" }),
        };
        let scheme = if router.tls { "wss" } else { "ws" };
        let joint = if rest.contains('?') { '&' } else { '?' };
        let ticket = ticket.as_ref().map(|ticket| format!("{joint}ticket={ticket}{port}")).unwrap_or_default();
        Some(format!("{scheme}://{}{}{prefix}/{route}/{public}{rest}{ticket}", router.authority(), router.path))
    };
    let direct_connect = |part: &str| {
        Some(match part {
            "Protocol" => router.scheme().into(),
            "Host" => router.host_and_port().rsplit_once(':')?.0.into(),
            "Port" => router.port.into(),
            "Path" if router.path.is_empty() && prefix.is_empty() => "/".into(),
            "Path" => [&router.path, prefix].concat().into(),
            _ => return None,
        })
    };
    let body = created.publish(public, address, direct_connect).into();
    links::relocate(head, pool, Some(Ids { public, upstream: &created.id }), || router.clone());
    let _ = head.insert_header(http::header::CONTENT_TYPE, JSON_IN_UTF_8);
    respond::mark_as_webdriver(head);
    Reply { status: head.status.as_u16(), headers: respond::relayed_headers(head), body }
}
