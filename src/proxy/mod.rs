//! The way of a request through Pingora's phases, in their order. Each only delegates.
//!
//! `route` says what a request asks for and whether its caller may. `create` starts a browser, `command` carries a
//! request for a session, and `tunnel` a WebSocket. `lean` moves the bytes of the last two by itself, if asked to.

mod browser_port;
mod command;
mod create;
mod lean;
mod links;
mod origin;
mod page;
mod request;
mod respond;
mod route;
mod session_event;
mod target;
mod tunnel;

#[cfg(any(test, fuzzing))]
pub use self::{lean::fuzz_lean, route::fuzz_path, tunnel::fuzz_frames};

use std::any::Any;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use command::Command;
use pingora_core::modules::http::HttpModules;
use pingora_core::upstreams::peer::HttpPeer;
use pingora_error::{Error, ErrorType, Result};
use pingora_http::{RequestHeader, ResponseHeader};
use pingora_proxy::{FailToProxy, ProxyHttp, ProxyWarnLogContext, Session};
pub use request::{ConnectionInfo, ListenerKind};
use request::{Request, is_websocket};
use respond::Stop;
use route::Route;
use target::Target;

use crate::runtime::{DataPath, Router};

pub struct Proxy(pub &'static Router);

pub struct Context {
    request: Request,
    /// What Pingora's proxy is to carry.
    command: Option<Box<Command>>,
    tunnel: Option<Box<tunnel::Carried>>,
}

enum Traffic {
    Command(Box<Command>),
    Tunnel(Box<tunnel::Granted>),
}

/// Whatever needs no pool's bytes carried ends here, with a `Stop`.
async fn begin(session: &mut Session, request: &mut Request) -> Result<Traffic, Stop> {
    let uri = session.req_header().uri.clone();
    let query = uri.query().unwrap_or_default();
    // Every way but a command's is boxed, so that commands do not pay for its size.
    Ok(match route::find(session, &uri, request).await? {
        Route::Session { service, id, rest } => {
            let target = Target::find(session.req_header(), request, service, id, rest).await?;
            if is_websocket(session.req_header()) {
                Traffic::Tunnel(Box::pin(tunnel::ask_pool(session, request, target, rest, query)).await?.into())
            } else if session_event::is_one(session, &target, rest) {
                return Err(Stop::Reply(Box::pin(session_event::pass_on(session, request, target)).await?));
            } else {
                Traffic::Command(Command::for_session(session, request, target, rest, query).await?)
            }
        }
        Route::History { path } => Traffic::Command(Command::for_history(session, request, path, query)?),
        Route::Create { prefix } => return Err(Box::pin(create::webdriver(session, request, prefix)).await),
        Route::Playwright { browser, version } => {
            let (upgraded, slot, activity) =
                Box::pin(create::playwright(session, request, browser, version, query)).await?;
            Traffic::Tunnel(tunnel::Granted::holding(upgraded, slot, activity).into())
        }
        Route::EndPlaywright { id } => {
            Box::pin(crate::api::end_playwright_session(&request.call(session.req_header()), &crate::api::decode(id)))
                .await?;
            return Err(Stop::Reply(crate::api::Reply::empty(204)));
        }
        Route::Page(page) => return Err(Box::pin(page::answer(session, request, page)).await),
    })
}

#[async_trait]
impl ProxyHttp for Proxy {
    type CTX = Context;

    fn new_ctx(&self) -> Context {
        Context { request: Request::new(self.0), command: None, tunnel: None }
    }

    /// Pingora's default is a compression module, which we would pay for and not use.
    fn init_downstream_modules(&self, _: &mut HttpModules) {}

    fn on_connection_reuse(&self, _: &mut Session, ctx: &mut Context, info: Box<dyn Any + Send + Sync>) {
        ctx.request.connection = info.downcast().ok();
    }

    /// Finds the route and the caller, answers the router's own routes, and starts browsers. True if it has answered.
    async fn request_filter(&self, session: &mut Session, ctx: &mut Context) -> Result<bool> {
        let (request, settings) = (&mut ctx.request, &self.0.settings);
        session.set_write_timeout(Some(settings.proxy_timeout));
        match (begin(session, request).await, settings.data_path) {
            (Ok(Traffic::Command(command)), DataPath::Standard) => ctx.command = Some(command),
            (Ok(Traffic::Command(command)), DataPath::Lean) => {
                return Ok(lean::exchange(session, request, ctx.command.insert(command)).await);
            }
            (Ok(Traffic::Tunnel(granted)), DataPath::Standard) => {
                ctx.tunnel = tunnel::Carried::new(session, request, *granted)
            }
            (Ok(Traffic::Tunnel(granted)), DataPath::Lean) => Box::pin(lean::relay(session, request, *granted)).await,
            (Err(stop), _) => Box::pin(respond::stop(session, request, stop)).await,
        }
        Ok(ctx.command.is_none() && ctx.tunnel.is_none())
    }

    async fn upstream_peer(&self, session: &mut Session, ctx: &mut Context) -> Result<Box<HttpPeer>> {
        match (&mut ctx.command, &mut ctx.tunnel) {
            (Some(command), _) => command.peer(session, &mut ctx.request).await,
            (None, Some(tunnel)) => Ok(tunnel.peer()),
            (None, None) => Error::err(ErrorType::InternalError),
        }
    }

    async fn upstream_request_filter(
        &self,
        session: &mut Session,
        head: &mut RequestHeader,
        ctx: &mut Context,
    ) -> Result<()> {
        *head = match &ctx.command {
            Some(command) => command.head(session.req_header(), &ctx.request),
            None => tunnel::Carried::head(),
        };
        Ok(())
    }

    async fn request_body_filter(
        &self,
        session: &mut Session,
        piece: &mut Option<Bytes>,
        end: bool,
        ctx: &mut Context,
    ) -> Result<()> {
        ctx.command.as_mut().map_or(Ok(()), |command| command.request_piece(session, &ctx.request, piece, end))
    }

    async fn response_filter(&self, session: &mut Session, head: &mut ResponseHeader, ctx: &mut Context) -> Result<()> {
        match &mut ctx.command {
            Some(command) => command.reply_head(session, &mut ctx.request, head).await,
            None => tunnel::Carried::opened(session, &mut ctx.request, head),
        }
    }

    fn response_body_filter(
        &self,
        session: &mut Session,
        piece: &mut Option<Bytes>,
        end: bool,
        ctx: &mut Context,
    ) -> Result<Option<Duration>> {
        let Some(command) = &mut ctx.command else { return Ok(None) };
        command.reply_piece(session, &ctx.request, piece.as_ref(), end).map(|()| None)
    }

    fn error_while_proxy(
        &self,
        _: &HttpPeer,
        session: &mut Session,
        mut error: Box<Error>,
        ctx: &mut Context,
        _: bool,
    ) -> Box<Error> {
        error.set_retry(ctx.command.as_ref().is_some_and(|command| command.may_resend(session, &error)));
        error
    }

    async fn fail_to_proxy(&self, session: &mut Session, error: &Error, ctx: &mut Context) -> FailToProxy {
        if let Some(command) = &mut ctx.command {
            command.fail(session, &mut ctx.request, error).await;
        }
        FailToProxy { error_code: ctx.request.status, can_reuse_downstream: false }
    }

    /// The request's own log line has the error.
    fn suppress_error_log(&self, _: &Session, _: &Context, _: &Error) -> bool {
        true
    }

    /// A second try on a fresh connection is no trouble.
    fn suppress_proxy_warn_log(&self, _: &Session, _: &Context, _: &Error, _: ProxyWarnLogContext) -> bool {
        true
    }

    async fn logging(&self, session: &mut Session, _: Option<&Error>, ctx: &mut Context) {
        if let Some(command) = &mut ctx.command {
            command.finish(session, &ctx.request).await;
        }
        ctx.request.report(session.req_header());
        match ctx.tunnel.take() {
            Some(tunnel) => Box::pin(tunnel.close()).await,
            None => respond::linger_if_unread(session),
        }
    }
}
