//! Who is calling, and whether they may use the route.

use std::sync::Arc;

use http::header;
use pingora_http::RequestHeader;

use super::table::Route;
use crate::api::{self, Reply};
use crate::auth::{Principal, Role, Scope};
use crate::backend::Backend;
use crate::fleet::session_id::SessionId;
use crate::proxy::origin::{Origin, names_loopback};
use crate::proxy::request::{ListenerKind, Request, is_websocket};
use crate::proxy::respond::Stop;
use crate::webdriver::Error;

/// Sets the caller, or stops with a challenge or a refusal.
pub async fn admit(
    head: &RequestHeader,
    route: Option<Route<'_>>,
    query: &str,
    request: &mut Request,
) -> Result<(), Stop> {
    let (snapshot, headers) = (&request.snapshot, &head.headers);
    let forbidden = |why| Err(Error::unknown(403, why).into());
    let challenge = || Err(Stop::Reply(Reply::empty(401).with(header::WWW_AUTHENTICATE, "Basic realm=\"gridlane\"")));
    if snapshot.rules.is_local && request.listener() == ListenerKind::Main && !names_loopback(headers) {
        return forbidden("call this router by localhost or a loopback address");
    }
    let is_open = request.scope == Scope::Public && !matches!(route, Some(Route::Session { .. }));
    // A link on another site may still lead to the console.
    if snapshot.rules.refuses_foreign_pages
        && request.origin.is_another_site(headers)
        && (!is_open || request.origin == Origin::Foreign)
    {
        return forbidden("web pages of other sites may not use this router");
    }
    if is_open {
        if matches!(route, Some(Route::Page(page)) if page.depends_on_caller())
            && snapshot.config.registration.is_some()
        {
            request.caller = Some(snapshot.directory.identify(headers, || true).await.clone());
        }
        return Ok(());
    }

    let is_websocket = is_websocket(head);
    if let (true, Some(Route::Session { id, .. })) = (is_websocket, route)
        && let Some(ticket) = api::parameter(query, "ticket")
    {
        request.caller = Box::pin(redeem(request, &ticket, id)).await;
        if request.caller.is_some() {
            request.origin = if request.origin == Origin::Foreign { Origin::Own } else { request.origin };
            return Ok(());
        }
        // A hub with no secrets cannot check what another process has issued, and its guests need no ticket.
        if !snapshot.rules.is_grid {
            return challenge();
        }
    }

    let caller = match snapshot.directory.identify(headers, || depends_on_caller(route, request)).await {
        caller if request.scope.admits(caller.role) => caller,
        _ if snapshot.rules.is_local => &snapshot.directory.admin,
        // In a hub that lets guests look, a challenge would ask them for a password that does not exist.
        caller if caller.role == Role::User || snapshot.rules.overview_scope.admits(caller.role) => {
            request.caller = Some(caller.clone());
            return forbidden("this route needs the admin token");
        }
        _ => return challenge(),
    };
    request.caller = Some(caller.clone());
    // Browsers attach stored credentials to these two, and CORS guards neither.
    if is_websocket && request.origin == Origin::Foreign && snapshot.config.allowed_origins.is_some() {
        return forbidden("this origin is not in cors.allowed_origins");
    }
    if matches!(route, Some(Route::Page(_))) && !head.method.is_safe() && request.origin.is_another_site(headers) {
        return forbidden("web pages of other sites may not change anything");
    }
    Ok(())
}

/// On an open route, the caller matters only to a pool that is told of it, or as an uncounted session's owner.
fn depends_on_caller(route: Option<Route>, request: &Request) -> bool {
    let (Scope::Public, Some(Route::Session { id, .. })) = (request.scope, route) else { return true };
    let is_uncounted =
        |(backend, id): (Arc<Backend>, SessionId)| request.router.ledger.find(&backend.pool.id, id.upstream).is_none();
    request.snapshot.config.identity.is_some() || request.snapshot.locate(id).is_ok_and(is_uncounted)
}

async fn redeem(request: &Request, ticket: &str, session: &str) -> Option<Arc<Principal>> {
    let snapshot = &request.snapshot;
    request.router.tickets.redeem(snapshot.ticket_secret.as_ref(), &snapshot.directory, ticket, session).await.cloned()
}
