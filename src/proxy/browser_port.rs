//! BiDi on a port of the browser's own, as Firefox serves it. Its driver does not pass a WebSocket on.
//!
//! The link carries the port, signed like a ticket, so that any replica can follow it and no client can choose another.

use std::time::Duration;

use http::{HeaderMap, HeaderValue, Method, header};
use pingora_http::RequestHeader;
use tokio::time::timeout;
use url::Url;

use super::request::Request;
use crate::api::parameter;
use crate::backend::{Backend, Destination, Handshake, assemble, handshake};
use crate::observe::traces::Span;
use crate::webdriver::Error;
use crate::webdriver::created::Created;

pub const PARAMETER: &str = "browser_port";
const PROBE_TIMEOUT: Duration = Duration::from_secs(1);

pub enum Way {
    ThroughPool,
    /// With the query parameter that says so.
    ToPort(String),
    /// The router cannot get there, though the client may.
    None,
}

/// Finds out by trying.
pub async fn find_way(request: &Request, backend: &Backend, created: &Created) -> Way {
    let port = created.bidi_of_firefox().and_then(|link| Url::parse(&link.base).ok()?.port());
    let Some(port) = port.filter(|port| *port != backend.destination.endpoint.port) else { return Way::ThroughPool };
    let probe = HeaderMap::from_iter([
        (header::SEC_WEBSOCKET_VERSION, HeaderValue::from_static("13")),
        (header::SEC_WEBSOCKET_KEY, HeaderValue::from_static("AAAAAAAAAAAAAAAAAAAAAA==")),
    ]);
    let opens = async |destination: &Destination, head: Result<RequestHeader, Error>| {
        let Ok(head) = head else { return false };
        matches!(timeout(PROBE_TIMEOUT, handshake(destination, head, None)).await, Ok(Ok(Handshake::Granted(_))))
    };
    let (pool, asked) = (&backend.destination, assemble(Method::GET, Default::default(), probe));
    let uri = pool.target(&[backend.pool.kind().prefix, "/session/", &created.id]);
    if opens(pool, uri.map(|uri| backend.request(pool, uri, &request.client(&asked), &Span::default(), |_| {}))).await {
        return Way::ThroughPool;
    }
    let browser = backend.at_port(port);
    if !opens(&browser, head(&browser, &created.id, &asked.headers)).await {
        return Way::None;
    }
    let (secret, claim) = (request.snapshot.ticket_secret.as_ref(), claim(&backend.pool.public_id(&created.id), port));
    let proof = request.router.tickets.issue(secret, request.caller(), &claim).await;
    proof.map_or(Way::None, |proof| Way::ToPort(format!("&{PARAMETER}={port}.{proof}")))
}

/// The port in a link's query, if this router has put it there for this session.
pub async fn in_link(request: &Request, public: &str, query: &str) -> Option<u16> {
    let (snapshot, given) = (&request.snapshot, parameter(query, PARAMETER)?);
    let (port, proof) = given.split_once('.')?;
    let port = port.parse().ok()?;
    let claim = claim(public, port);
    request.router.tickets.redeem(snapshot.ticket_secret.as_ref(), &snapshot.directory, proof, &claim).await?;
    Some(port)
}

/// The browser is no pool, so it gets none of a pool's secrets. It takes only a local name for itself.
pub fn head(browser: &Destination, upstream: &str, asked: &HeaderMap) -> Result<RequestHeader, Error> {
    let of_handshake = asked.iter().filter(|(name, _)| name.as_str().starts_with("sec-websocket-"));
    let mut headers: HeaderMap = of_handshake.map(|(name, value)| (name.clone(), value.clone())).collect();
    headers.extend(format!("localhost:{}", browser.endpoint.port).try_into().ok().map(|host| (header::HOST, host)));
    Ok(assemble(Method::GET, browser.target(&["/session/", upstream])?, headers))
}

/// No session's ID holds a slash, so this is no ticket for one.
fn claim(public: &str, port: u16) -> String {
    format!("{public}/{port}")
}
