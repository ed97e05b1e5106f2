//! Who is calling, and whether they may use the route.

use std::sync::Arc;

use http::header;
use pingora_http::RequestHeader;

use super::table::Route;
use super::terms::Effect;
use super::web_pages::{refusal_of_foreign, refusal_of_own};
use crate::api::{self, GridPage, Page, Reply, decode};
use crate::auth::{Principal, Role, Scope};
use crate::backend::Backend;
use crate::fleet::session_id::SessionId;
use crate::proxy::origin::{Origin, names_loopback};
use crate::proxy::request::{ListenerKind, Request, is_websocket};
use crate::proxy::respond::Stop;
use crate::proxy::target::Service;
use crate::sessions::Key;
use crate::webdriver::Error;

fn forbidden(why: &str) -> Result<(), Stop> {
    Err(Error::unknown(403, why).into())
}

fn challenge() -> Result<(), Stop> {
    Err(Stop::Reply(Reply::empty(401).with(header::WWW_AUTHENTICATE, "Basic realm=\"gridlane\"")))
}

/// Sets the caller, or stops with a challenge or a refusal.
pub async fn admit(
    head: &RequestHeader,
    (route, effect): (Option<Route<'_>>, Effect),
    query: &str,
    request: &mut Request,
) -> Result<(), Stop> {
    let (snapshot, headers) = (&request.snapshot, &head.headers);
    if snapshot.rules.is_local && request.listener() == ListenerKind::Main && !names_loopback(headers) {
        return forbidden("call this router by localhost or a loopback address");
    }
    if let Some(Route::Session { id, .. }) = route.filter(|_| !query.is_empty() && is_websocket(head))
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
    refusal_of_foreign(head, effect, request).map_or(Ok(()), forbidden)?;

    let needs_caller = match route {
        Some(Route::Session { .. }) => true,
        _ if request.scope != Scope::Public => true,
        Some(Route::Page(page)) => page.depends_on_caller() && snapshot.config.registration.is_some(),
        _ => false,
    };
    if needs_caller {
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
    }
    refusal_of_own(head, effect, request).map_or(Ok(()), forbidden)?;
    if snapshot.config.owner_only
        && let Some(
            Route::Session { id, .. }
            | Route::EndPlaywright { id }
            | Route::Page(Page::Host(id) | Page::Grid(GridPage::Session(id) | GridPage::SessionUri(id))),
        ) = route
        && Box::pin(is_anothers(
            request,
            id,
            matches!(route, Some(Route::Session { service: Service::Video | Service::Logs, .. })),
        ))
        .await
    {
        return forbidden("this session is another user's");
    }
    Ok(())
}

/// On an open route, the caller matters only to a pool that is told of it, or as a session's owner.
fn depends_on_caller(route: Option<Route>, request: &Request) -> bool {
    let (Scope::Public, Some(Route::Session { id, .. })) = (request.scope, route) else { return true };
    let is_uncounted =
        |(backend, id): (Arc<Backend>, SessionId)| request.router.ledger.find(&backend.pool.id, id.upstream).is_none();
    let config = &request.snapshot.config;
    config.identity.is_some() || config.owner_only || request.snapshot.locate(id).is_ok_and(is_uncounted)
}

/// False where the owner is not known.
async fn is_anothers(request: &Request, public: &str, is_for_files: bool) -> bool {
    let (ledger, caller, public) = (&request.router.ledger, request.caller(), decode(public));
    let Ok((backend, id)) = request.router.locate(&public).await else { return false };
    // The names of its files stand for the session.
    let key_of = |name: &str| Key::new(&backend.pool.id, name.trim_end_matches(".mp4").trim_end_matches(".log"));
    // Some servers drop what follows a semicolon.
    let key = key_of(id.upstream.split(';').next().unwrap_or_default());
    if ledger.owner_of(&key).is_none() {
        ledger.sync().await;
    }
    // A session can name its files after another session.
    let names = is_for_files.then(|| ledger.file_names(&key)).flatten();
    let mut keys = names.iter().flat_map(|names| [key_of(&names.video), key_of(&names.log)]).chain([key]);
    caller.role != Role::Admin && keys.any(|key| ledger.owner_of(&key).is_some_and(|owner| owner != caller.owner))
}

async fn redeem(request: &Request, ticket: &str, session: &str) -> Option<Arc<Principal>> {
    let snapshot = &request.snapshot;
    request.router.tickets.redeem(snapshot.ticket_secret.as_ref(), &snapshot.directory, ticket, session).await.cloned()
}
