//! Keeps web pages from using the router through the browser of someone who can reach it.

use http::{HeaderMap, Uri, header};
use pingora_http::RequestHeader;

use super::terms::Effect;
use crate::auth::{Role, Scope};
use crate::proxy::origin::{Origin, first, is_fixed_origin, says_another_site};
use crate::proxy::request::{Request, is_websocket};

/// Why a request of another site's page is refused, whoever its caller is.
pub fn refusal_of_foreign(head: &RequestHeader, effect: Effect, request: &Request) -> Option<&'static str> {
    let (rules, headers) = (request.snapshot.rules, &head.headers);
    if !request.origin.is_another_site(headers) {
        return None;
    }
    // selenoid-ui's own proxy passes on its page's origin. A list of origins can name that, and then decides alone.
    let may_be_relayed = || request.snapshot.config.allowed_origins.is_none() && !is_from_browser(headers);
    let is_admitted = match effect {
        Effect::Acts | Effect::Watches if is_websocket(head) && names_host(headers) && may_be_relayed() => true,
        Effect::Watches if is_websocket(head) => rules.relays_screens && may_be_relayed(),
        // A link on another site may still lead to the console.
        Effect::Reads | Effect::Watches => {
            let is_link = request.scope == Scope::Public && request.origin == Origin::Absent;
            !is_websocket(head) && (rules.lets_pages_read || is_link)
        }
        // No page can send a DELETE without a preflight, which it has not been granted.
        Effect::Quits => rules.relays_quits && !says_another_site(headers),
        Effect::Acts | Effect::StartsBrowser => false,
    };
    (!is_admitted)
        .then_some("web pages of other sites may not use this route; cors.allowed_origins lists those that may")
}

/// A page whose name has been pointed at the router looks like one of ours, but has no password.
pub fn refusal_of_own(head: &RequestHeader, effect: Effect, request: &Request) -> Option<&'static str> {
    if request.origin != Origin::Own || request.caller().role >= Role::User {
        return None;
    }
    let is_refused = match effect {
        // Some WebSocket libraries name the server as their origin.
        Effect::StartsBrowser => !is_websocket(head) || is_from_browser(&head.headers),
        _ if head.method.is_safe() => false,
        _ if request.scope != Scope::Public && request.snapshot.rules.hides_ids_from_guests => false,
        _ if request.scope == Scope::Public && request.snapshot.config.registration.is_none() => false,
        _ => !is_fixed_origin(&head.headers, &request.snapshot.config),
    };
    is_refused.then_some("a web page may do this only with a password, or from an origin in cors.allowed_origins")
}

/// Whether `Origin` has the name in `Host`. A library or a proxy may have written another port in one of them.
fn names_host(headers: &HeaderMap) -> bool {
    let host = |name| Some(first(headers, &name)?.parse::<Uri>().ok()?.host()?.to_ascii_lowercase());
    host(header::ORIGIN).is_some_and(|origin| Some(origin) == host(header::HOST))
}

/// A page cannot change either header of a WebSocket's request.
fn is_from_browser(headers: &HeaderMap) -> bool {
    says_another_site(headers)
        || headers.get(header::USER_AGENT).is_some_and(|agent| agent.as_bytes().starts_with(b"Mozilla/"))
}
