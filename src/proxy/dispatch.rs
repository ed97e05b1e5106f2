//! A request's first steps: its route, its caller, and who answers it.

use std::sync::Arc;

use http::{HeaderMap, Method, header};
use pingora_http::RequestHeader;
use pingora_proxy::Session;

use super::context::{Context, Door};
use super::origin::{Origin, names_loopback};
use super::route::{Route, has_dot_segment};
use super::{create, follow_up, playwright, respond};
use crate::api::{self, Call, Page, Reply};
use crate::auth::{Principal, Role, Scope};
use crate::backend::Backend;
use crate::fleet::session_id::SessionId;
use crate::observe::metrics::method_label;
use crate::observe::traces::Span;
use crate::webdriver::Error;

/// What is left to do with a request.
pub enum Step {
    Reply(Reply),
    /// It is answered, or `Context::forward` is set.
    Done,
}

pub async fn dispatch(session: &mut Session, ctx: &mut Context) {
    session.set_write_timeout(Some(ctx.router.settings.proxy_timeout));
    let reply = match decide(session, ctx).await {
        Ok(Step::Done) => return,
        Ok(Step::Reply(reply)) => reply,
        Err(error) => Reply::error(&error, ctx.snapshot.rules),
    };
    // Boxed, like every path but a command's, so that commands do not pay for its size.
    Box::pin(respond::send(session, ctx, reply)).await;
}

async fn decide(session: &mut Session, ctx: &mut Context) -> Result<Step, Error> {
    let uri = session.req_header().uri.clone();
    let (path, query) = (uri.path(), uri.query().unwrap_or_default());
    let (route, label) = Route::parse(path, ctx.snapshot.config.public_url.as_ref().map_or("", |url| &url.path));
    let request = session.req_header();
    let route = match (ctx.door(), route) {
        (Door::Main, _) => {
            (ctx.route, ctx.scope) = (label, route.scope(ctx.snapshot.rules));
            ctx.span = Span::request(method_label(&request.method), label, &request.headers);
            ctx.origin = Origin::of(&request.headers, &ctx.snapshot.config);
            route
        }
        (Door::Metrics, Route::Page(Page::Metrics)) => route,
        (Door::Metrics, _) => Route::Unknown,
    };
    if has_dot_segment(path) && !matches!(route, Route::Page(Page::Drain(_))) {
        return Err(Error::invalid("the path must have no . or .. segment"));
    }
    if ctx.snapshot.config.allowed_origins.is_some()
        && let Some(reply) = ctx.origin.preflight(&request.method, &request.headers)
    {
        return Ok(Step::Reply(reply));
    }
    if let Some(refusal) = admit(request, route, query, ctx).await? {
        return Ok(Step::Reply(refusal));
    }
    if let Some(allowed) = route.methods().filter(|allowed| !allowed.split(", ").any(|method| request.method == method))
    {
        let error = Error::new(405, "unknown method", format!("this route takes {allowed}"));
        return Ok(Step::Reply(Reply::error(&error, ctx.snapshot.rules).with(header::ALLOW, allowed)));
    }
    match route {
        Route::Session { service, id, rest } => follow_up::session(session, ctx, service, id, rest, query).await,
        Route::History { path } => follow_up::history(session, ctx, path, query).await,
        Route::Create { prefix } => Box::pin(create::create(session, ctx, prefix)).await,
        Route::Playwright { browser, version } => {
            Box::pin(playwright::connect(session, ctx, browser, version, query)).await
        }
        Route::Page(page) => {
            let call = Call {
                router: ctx.router,
                snapshot: &ctx.snapshot,
                caller: ctx.caller(),
                method: &request.method,
                query,
            };
            Box::pin(page.answer(&call)).await.map(Step::Reply)
        }
        Route::Unknown => Err(Error::new(
            404,
            "unknown command",
            "no such route; sessions start at /wd/hub/session, and the console is at /ui/",
        )),
    }
}

/// Sets the caller, or gives the challenge to send.
async fn admit(
    request: &RequestHeader,
    route: Route<'_>,
    query: &str,
    ctx: &mut Context,
) -> Result<Option<Reply>, Error> {
    let (snapshot, headers) = (&ctx.snapshot, &request.headers);
    let forbidden = |why| Err(Error::unknown(403, why));
    let challenge = || Ok(Some(Reply::empty(401).with(header::WWW_AUTHENTICATE, "Basic realm=\"gridlane\"")));
    if snapshot.rules.is_local && ctx.door() == Door::Main && !names_loopback(headers) {
        return forbidden("call this router by localhost or a loopback address");
    }
    let is_open = ctx.scope == Scope::Public && !matches!(route, Route::Session { .. });
    // A link on another site may still lead to the console.
    if snapshot.rules.refuses_foreign_pages
        && ctx.origin.is_another_site(headers)
        && (!is_open || ctx.origin == Origin::Foreign)
    {
        return forbidden("web pages of other sites may not use this router");
    }
    if is_open {
        return Ok(None);
    }

    let is_websocket = is_websocket(&request.method, headers);
    if let (true, Route::Session { id, .. }) = (is_websocket, route)
        && let Some(ticket) = api::parameter(query, "ticket")
    {
        ctx.caller = Box::pin(redeem(ctx, &ticket, id)).await;
        ctx.origin = if ctx.origin == Origin::Foreign { Origin::Own } else { ctx.origin };
        return if ctx.caller.is_some() { Ok(None) } else { challenge() };
    }

    let caller = match snapshot.directory.identify(headers, || depends_on_caller(route, ctx)).await {
        caller if ctx.scope.admits(caller.role) => caller,
        _ if snapshot.rules.is_local => &snapshot.directory.admin,
        caller if caller.role == Role::User => {
            ctx.caller = Some(caller.clone());
            return forbidden("this route needs the admin token");
        }
        _ => return challenge(),
    };
    ctx.caller = Some(caller.clone());
    // Browsers attach stored credentials to these two, and CORS guards neither.
    if is_websocket && ctx.origin == Origin::Foreign && snapshot.config.allowed_origins.is_some() {
        return forbidden("this origin is not in cors.allowed_origins");
    }
    if matches!(route, Route::Page(_)) && !request.method.is_safe() && ctx.origin.is_another_site(headers) {
        return forbidden("web pages of other sites may not change anything");
    }
    Ok(None)
}

/// On an open route, the caller matters only to a pool that is told of it, or as an uncounted session's owner.
fn depends_on_caller(route: Route, ctx: &Context) -> bool {
    let (Scope::Public, Route::Session { id, .. }) = (ctx.scope, route) else { return true };
    let is_uncounted =
        |(backend, id): (&Arc<Backend>, SessionId)| ctx.router.ledger.find(&backend.pool.id, id.upstream).is_none();
    ctx.snapshot.config.identity.is_some() || ctx.snapshot.locate(id).is_ok_and(is_uncounted)
}

async fn redeem(ctx: &Context, ticket: &str, session: &str) -> Option<Arc<Principal>> {
    let snapshot = &ctx.snapshot;
    ctx.router.tickets.redeem(snapshot.ticket_secret.as_ref(), &snapshot.directory, ticket, session).await.cloned()
}

pub fn is_websocket(method: &Method, headers: &HeaderMap) -> bool {
    method == Method::GET
        && headers.get(header::UPGRADE).is_some_and(|to| to.as_bytes().eq_ignore_ascii_case(b"websocket"))
}
