//! WebSockets. This file asks a session's pool for one; `sockets` is an open tunnel, and `carried` gives it to Pingora.

mod carried;
mod frames;
mod granted;
mod record;
mod sockets;
mod vnc;

pub use carried::Carried;
#[cfg(any(test, fuzzing))]
pub use frames::fuzz_frames;
pub use granted::Granted;
use http::{HeaderValue, header};
use pingora_http::RequestHeader;
use pingora_proxy::Session;
use record::SessionTies;
pub use sockets::{Side, Tunnel};
use tokio::time::timeout;

use super::browser_port;
use super::request::{Request, query_for_pool};
use super::respond::{self, Stop};
use super::target::{Service, Target};
use crate::api::{Reply, WATCH};
use crate::backend::{self, Destination, Handshake, Unanswered, WATCHER, handshake};
use crate::config::Vnc;
use crate::webdriver::Error;

/// Selenoid wants some origin on `/vnc` and `/logs`, and does not mind which.
const SOME_ORIGIN: HeaderValue = HeaderValue::from_static("http://localhost/");

pub async fn ask_pool(
    session: &mut Session,
    request: &mut Request,
    mut target: Target,
    rest: &str,
    query: &str,
) -> Result<Granted, Stop> {
    respond::check_upgrade(session)?;
    let backend = target.backend.clone();
    let (kind, service) = (backend.pool.kind(), target.service);
    let browser = browser_port::in_link(request, target.ids().public, query).await.map(|port| backend.at_port(port));
    let (destination, route, prefixes) = match (service, &backend.pool.config.vnc, &backend.vnc) {
        _ if let Some(browser) = &browser => (browser, "", &[][..]),
        (Service::Vnc, Some(Vnc::Raw(_)), Some(server)) => {
            return Err(vnc::bridge(session, request, server, target.activity).await);
        }
        (Service::Vnc, _, Some(server)) => (server, "/", &[""][..]),
        (Service::WebDriver, ..) => (&backend.destination, service.path(), kind.socket_prefixes),
        _ => (&backend.destination, service.path(), &[""][..]),
    };
    let origins: &[bool] = match service {
        Service::Vnc | Service::Logs if kind.needs_origin => &[true],
        // A Selenoid's status does not tell it from a Selenwright.
        Service::Vnc | Service::Logs if backend.pool.config.kind.is_none() => &[false, true],
        _ => &[false],
    };
    let (client, query) = (
        request.client(session.req_header()),
        query_for_pool(
            query,
            if service == Service::Logs { &["json", WATCH] } else { &[WATCH, browser_port::PARAMETER] },
        ),
    );
    let at_browser = browser.iter().map(|browser| browser_port::head(browser, &target.id_in_path(), client.headers));
    let mut heads = at_browser.collect::<Result<Vec<_>, _>>()?;
    for (prefix, adds_origin) in prefixes.iter().flat_map(|prefix| origins.iter().map(move |adds| (prefix, *adds))) {
        let uri = destination.target(&[prefix, route, &target.id_in_path(), rest, &query])?;
        heads.push(backend.request(destination, uri, &client, &request.span, |headers| {
            headers.extend(target.is_watcher.then_some((WATCHER, HeaderValue::from_static("true"))));
            if adds_origin {
                headers.entry(header::ORIGIN).or_insert(SOME_ORIGIN);
            }
        }));
    }
    // A wrong prefix is a 400, and a missing origin a 403.
    let asking = try_each(destination, heads, if origins.len() > 1 { 403 } else { 400 });
    let answer = tokio::select! {
        answer = timeout(request.time_limit, asking) => answer,
        () = respond::client_left(session) => return Err(Stop::Done),
    };
    let (error, is_certain) = match answer {
        Ok(Ok(Handshake::Granted(upgraded))) => {
            target.exchange(request).answered(101, false, || false).await?;
            target.conclude(request, 101, &[]);
            let may_end_session =
                !target.is_playwright && matches!(service, Service::WebDriver | Service::Bidi | Service::DevTools);
            let ties =
                SessionTies { slot: None, activity: target.activity, may_end_at: may_end_session.then_some(backend) };
            return Ok(Granted::new(upgraded, ties));
        }
        Ok(Ok(Handshake::Refused(reply))) => return Err(relay_refusal(request, target, reply).await),
        Ok(Err(Unanswered { why, has_connected })) => {
            (Error::unknown(502, why), !has_connected && backend.vnc.is_none() && browser.is_none())
        }
        Err(_) => (Error::new(504, "timeout", "no answer within -proxy-timeout"), false),
    };
    target.exchange(request).unanswered(&error.message, is_certain).await;
    request.error = Some(error.message.clone());
    Err(Error { message: format!("pool {} failed: {}", backend.pool.id, error.message), ..error }.into())
}

/// Goes on to the next head at the status `goes_on`. If none is granted, the first refusal stands.
async fn try_each(destination: &Destination, heads: Vec<RequestHeader>, goes_on: u16) -> Result<Handshake, Unanswered> {
    let mut refusal = None;
    for head in heads {
        match handshake(destination, head, None).await? {
            Handshake::Refused(reply) if reply.head.status == goes_on => _ = refusal.get_or_insert(reply),
            Handshake::Refused(reply) => return Ok(Handshake::Refused(refusal.unwrap_or(reply))),
            granted => return Ok(granted),
        }
    }
    refusal
        .map(Handshake::Refused)
        .ok_or_else(|| Unanswered { why: "it has no WebSockets".into(), has_connected: true })
}

async fn relay_refusal(request: &mut Request, mut target: Target, reply: backend::Reply) -> Stop {
    let status = reply.head.status.as_u16();
    if let Err(error) = target.exchange(request).answered(status, backend::is_json(&reply.head.headers), || false).await
    {
        request.error = Some(error.message.clone());
        return error.into();
    }
    // A pool may ignore the upgrade and answer the GET, which a ticket is not good for.
    if status < 400 {
        return Error::invalid("this route is not a WebSocket").into();
    }
    let body = target.conclude(request, status, &reply.body).map_or(reply.body, Into::into);
    Stop::Reply(Reply { status, headers: respond::relayed_headers(&reply.head), body })
}
