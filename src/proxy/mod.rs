//! The way of a request through Pingora. Each phase only delegates.

mod body_budget;
mod context;
mod create;
mod dispatch;
mod follow_up;
mod followed;
mod forward;
mod frames;
mod order;
mod origin;
mod playwright;
mod relay;
mod respond;
mod route;
mod tunnel;
mod verdict;
mod vnc;

use std::any::Any;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use context::Context;
pub use context::{Arrival, Door};
use pingora_core::modules::http::HttpModules;
use pingora_core::upstreams::peer::HttpPeer;
use pingora_error::{Error, ErrorType, Result};
use pingora_http::{RequestHeader, ResponseHeader};
use pingora_proxy::{FailToProxy, ProxyHttp, Session};

use crate::runtime::Router;

pub struct Proxy(pub &'static Router);

impl Context {
    fn forwarding(&mut self) -> Result<&mut forward::Forward> {
        self.forward.as_deref_mut().ok_or_else(|| Error::new(ErrorType::InternalError))
    }
}

#[async_trait]
impl ProxyHttp for Proxy {
    type CTX = Context;

    fn new_ctx(&self) -> Context {
        Context::new(self.0)
    }

    /// Pingora's default is a compression module, which we would pay for and not use.
    fn init_downstream_modules(&self, _: &mut HttpModules) {}

    fn on_connection_reuse(&self, _: &mut Session, ctx: &mut Context, arrival: Box<dyn Any + Send + Sync>) {
        ctx.arrival = arrival.downcast().ok();
    }

    async fn request_filter(&self, session: &mut Session, ctx: &mut Context) -> Result<bool> {
        dispatch::dispatch(session, ctx).await;
        Ok(ctx.forward.is_none())
    }

    async fn upstream_peer(&self, _: &mut Session, ctx: &mut Context) -> Result<Box<HttpPeer>> {
        ctx.forwarding()?.peer().await
    }

    fn fail_to_connect(&self, _: &mut Session, peer: &HttpPeer, ctx: &mut Context, error: Box<Error>) -> Box<Error> {
        ctx.forwarding().map_or_else(|lost| lost, |forward| forward.connect_failed(peer, error))
    }

    async fn upstream_request_filter(
        &self,
        session: &mut Session,
        head: &mut RequestHeader,
        ctx: &mut Context,
    ) -> Result<()> {
        *head = forward::head(session.req_header(), ctx)?;
        Ok(())
    }

    async fn request_body_filter(
        &self,
        _: &mut Session,
        piece: &mut Option<Bytes>,
        end: bool,
        ctx: &mut Context,
    ) -> Result<()> {
        ctx.forwarding()?.request_piece(piece, end)
    }

    async fn response_filter(&self, session: &mut Session, head: &mut ResponseHeader, ctx: &mut Context) -> Result<()> {
        if head.status == http::StatusCode::SWITCHING_PROTOCOLS {
            return Err(Error::new_up(ErrorType::InvalidHTTPHeader));
        } else if head.status.is_informational() {
            return Ok(());
        }
        ctx.forwarding()?.reply_head(session, head)?;
        respond::complete_head(session, ctx, head)
    }

    fn response_body_filter(
        &self,
        session: &mut Session,
        piece: &mut Option<Bytes>,
        end: bool,
        ctx: &mut Context,
    ) -> Result<Option<Duration>> {
        ctx.forwarding()?.reply_piece(session, piece.as_ref(), end).map(|()| None)
    }

    fn error_while_proxy(
        &self,
        _: &HttpPeer,
        session: &mut Session,
        mut error: Box<Error>,
        ctx: &mut Context,
        reused: bool,
    ) -> Box<Error> {
        let retry = reused && ctx.forwarding().is_ok_and(|forward| forward.may_resend(session, &error));
        error.set_retry(retry);
        error
    }

    async fn fail_to_proxy(&self, session: &mut Session, error: &Error, ctx: &mut Context) -> FailToProxy {
        forward::fail(session, ctx, error).await;
        FailToProxy { error_code: ctx.status, can_reuse_downstream: false }
    }

    fn suppress_error_log(&self, _: &Session, _: &Context, _: &Error) -> bool {
        true
    }

    async fn logging(&self, session: &mut Session, _: Option<&Error>, ctx: &mut Context) {
        forward::finish(session, ctx).await;
        if ctx.door() == Door::Main {
            ctx.report(session.req_header());
        }
        respond::linger_if_unread(session);
    }
}
