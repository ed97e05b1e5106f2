//! A command or file on its way through Pingora's proxy.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::request::Parts;
use http::{HeaderMap, HeaderName, Method, Uri, Version, header};
use pingora_core::upstreams::peer::HttpPeer;
use pingora_error::{Error, ErrorSource, ErrorType, Result};
use pingora_http::{RequestHeader, ResponseHeader};
use pingora_proxy::Session;

use super::context::{CLIENT_LEFT, Context};
use super::followed::{Errand, Followed};
use super::respond::{self, content_length};
use super::verdict;
use crate::api::Reply;
use crate::backend::{Backend, Client, Refused, assemble, describe};
use crate::config::format_duration;
use crate::observe::clock::Moment;
use crate::observe::metrics::{Outcome, Traffic};
use crate::webdriver;
use crate::webdriver::command::MAX_REWRITTEN;

static KEEP_ALIVE: HeaderName = HeaderName::from_static("keep-alive");

pub struct Forward {
    backend: Arc<Backend>,
    target: Uri,
    /// Taken from the session, as Pingora would copy them for a head that we replace.
    pub client_headers: HeaderMap,
    followed: Option<Followed>,
    began: Moment,
    deadline: Moment,
    refused: Refused,
    /// Why no connection could be made, so far.
    unreachable: Option<String>,
    /// Some of the request's body may have reached the pool.
    sent_body: bool,
    /// The request's body so far, while it may turn out to name the session.
    command: Option<Bytes>,
    reply: ReplyState,
}

enum ReplyState {
    Awaited,
    /// The wire holds the reply back until all of it has been seen.
    Held {
        status: u16,
        body: Bytes,
    },
    /// The wire holds a reply that must go out with this body instead.
    Rewritten(Vec<u8>),
    Passing,
}

impl Forward {
    /// Leaves the request to Pingora's proxy.
    pub async fn begin(
        session: &mut Session,
        ctx: &mut Context,
        backend: Arc<Backend>,
        target: Uri,
        followed: Option<Followed>,
    ) {
        respond::invite_body(session).await;
        // Pingora works out the body's framing at the first question, and must still have the headers then.
        session.is_body_done();
        let request = session.req_header_mut();
        let mut bare = assemble(request.method.clone(), request.uri.clone(), HeaderMap::new());
        bare.set_version(request.version);
        let request = Parts::from(std::mem::replace(request, bare));
        let may_name_session = |followed: &Followed| match content_length(&request.headers) {
            _ if followed.errand == Errand::Side => false,
            Some(length) => length <= MAX_REWRITTEN && followed.ids().could_be_named_in(length),
            None => request.method == Method::POST,
        };
        ctx.forward = Some(Box::new(Self {
            command: followed.as_ref().is_some_and(may_name_session).then(Bytes::new),
            client_headers: request.headers,
            backend,
            target,
            followed,
            began: ctx.began,
            deadline: ctx.began + ctx.router.settings.proxy_timeout,
            refused: Refused::default(),
            unreachable: None,
            sent_body: false,
            reply: ReplyState::Awaited,
        }));
    }

    fn traffic(&self) -> Traffic {
        self.followed.as_ref().map_or(Traffic::Side, |followed| followed.errand.traffic())
    }

    /// Pingora times each read and write, and this the whole.
    fn time_left(&self) -> Result<Duration> {
        Some(self.deadline.remaining())
            .filter(|left| !left.is_zero())
            .ok_or_else(|| Error::new_up(ErrorType::ReadTimedout))
    }

    pub async fn peer(&mut self) -> Result<Box<HttpPeer>> {
        let site = &self.backend.site;
        let address = site.addresses.next(&mut self.refused, self.began).await.unwrap_or_else(|why| {
            self.unreachable = Some(why);
            None
        });
        let mut peer = Box::new(site.peer(address.ok_or_else(|| Error::new_up(ErrorType::ConnectNoRoute))?));
        let left = Some(self.time_left()?);
        (peer.options.read_timeout, peer.options.write_timeout) = (left, left);
        self.unreachable = None;
        Ok(peer)
    }

    /// Nothing was sent, so the next address can be tried.
    pub fn connect_failed(&mut self, peer: &HttpPeer, mut error: Box<Error>) -> Box<Error> {
        self.unreachable = Some(describe(&error));
        if let Some(address) = peer._address.as_inet() {
            self.backend.site.addresses.refused(*address, &mut self.refused);
            error.set_retry(true);
        }
        error
    }

    pub fn request_piece(&mut self, piece: &mut Option<Bytes>, end: bool) -> Result<()> {
        self.sent_body = true;
        if !end {
            self.time_left()?;
        }
        let (Some(mut body), Some(followed)) = (self.command.take(), &self.followed) else { return Ok(()) };
        append(&mut body, piece.as_ref());
        *piece = Some(if end {
            followed.ids().inward(&body).map_or(body, Bytes::from)
        } else if body.len() > MAX_REWRITTEN {
            body
        } else {
            self.command = Some(body);
            Bytes::new()
        });
        Ok(())
    }

    /// For a pooled connection that turns out to be dead.
    pub fn may_resend(&self, session: &mut Session, error: &Error) -> bool {
        let never_left = *error.etype() == ErrorType::WriteError && !self.sent_body;
        let is_harmless = session.req_header().method.is_safe() && session.is_body_empty();
        let is_dead =
            matches!(error.etype(), ErrorType::ConnectionClosed | ErrorType::ReadError | ErrorType::WriteError);
        *error.esource() == ErrorSource::Upstream
            && matches!(self.reply, ReplyState::Awaited)
            && (never_left || is_harmless && is_dead)
    }

    pub fn reply_head(&mut self, session: &Session, head: &mut ResponseHeader) -> Result<()> {
        let (status, is_json) = (head.status.as_u16(), verdict::is_json(&head.headers));
        verdict::record(&self.backend.pool, self.traffic(), self.began, status, is_json);
        self.reply = ReplyState::Passing;
        let length = content_length(&head.headers);
        head.set_version(Version::HTTP_11);
        if head.headers.contains_key(&KEEP_ALIVE) {
            head.remove_header(&KEEP_ALIVE);
        }
        if session.req_header().version == Version::HTTP_10 {
            head.remove_header(&header::TRANSFER_ENCODING);
        }
        let Some(followed) = &mut self.followed else { return Ok(()) };
        if let Some(location) =
            head.headers.get(header::LOCATION).and_then(|to| followed.ids().outward_everywhere(to.as_bytes()))
        {
            head.insert_header(header::LOCATION, location)?;
        }
        let is_read = status >= 400 || is_json && followed.errand != Errand::Side;
        match respond::wire(session) {
            Some(wire) if is_read && length.is_none_or(|length| length <= MAX_REWRITTEN) => {
                wire.hold(true);
                self.reply = ReplyState::Held { status, body: Bytes::new() };
            }
            _ => drop(followed.conclude(status, &[])),
        }
        Ok(())
    }

    pub fn reply_piece(&mut self, session: &Session, piece: Option<&Bytes>, end: bool) -> Result<()> {
        if !end {
            self.time_left()?;
        }
        if let ReplyState::Held { body, .. } = &mut self.reply {
            append(body, piece);
            if body.len() > MAX_REWRITTEN {
                body.clear();
            } else if !end {
                return Ok(());
            }
            self.let_go(session);
        }
        Ok(())
    }

    fn let_go(&mut self, session: &Session) {
        let (ReplyState::Held { status, body }, Some(followed)) = (&self.reply, &mut self.followed) else { return };
        self.reply = followed.conclude(*status, body).map_or(ReplyState::Passing, ReplyState::Rewritten);
        if let (ReplyState::Passing, Some(wire)) = (&self.reply, respond::wire(session)) {
            wire.hold(false);
        }
    }
}

/// Most bodies come in one piece, which is shared and not copied.
fn append(body: &mut Bytes, piece: Option<&Bytes>) {
    match piece {
        Some(piece) if body.is_empty() => body.clone_from(piece),
        Some(piece) => {
            let mut joined = Vec::from(std::mem::take(body));
            joined.extend_from_slice(piece);
            *body = joined.into();
        }
        None => {}
    }
}

pub fn head(request: &RequestHeader, ctx: &Context) -> Result<RequestHeader> {
    let Forward { backend, target, client_headers, .. } =
        ctx.forward.as_deref().ok_or_else(|| Error::new(ErrorType::InternalError))?;
    let client = Client { headers: client_headers, ..ctx.client(request) };
    Ok(backend.request(&backend.site, target.clone(), &client, &ctx.span, |_| {}))
}

/// Sends a reply that the wire still holds.
pub async fn finish(session: &mut Session, ctx: &mut Context) {
    let Some(forward) = ctx.forward.as_deref_mut().filter(|forward| !matches!(forward.reply, ReplyState::Passing))
    else {
        return;
    };
    // Pingora shows no filter the end of a reply that has no body.
    forward.let_go(session);
    if let (ReplyState::Rewritten(body), Some(head), Some(wire)) =
        (&forward.reply, session.response_written(), respond::wire(session))
    {
        wire.replace_held(respond::serialize(head.clone(), body));
    }
    let _ = Box::pin(tokio::time::timeout(ctx.router.settings.proxy_timeout, session.finish_body())).await;
}

/// Answers in the pool's place, unless the client has already seen part of a reply.
pub async fn fail(session: &mut Session, ctx: &mut Context, cause: &Error) {
    let Some(forward) = ctx.forward.as_deref_mut() else { return };
    let (pool, is_late) =
        (&forward.backend.pool, matches!(cause.etype(), ErrorType::ReadTimedout | ErrorType::WriteTimedout));
    let by_client = *cause.esource() == ErrorSource::Downstream;
    let why = forward.unreachable.take().unwrap_or_else(|| describe(cause));
    let error = match (by_client, is_late) {
        (true, true) => Some(webdriver::Error::new(408, "timeout", "the request's body stopped arriving")),
        (true, false) => None,
        (false, true) => {
            let limit = format_duration(ctx.router.settings.proxy_timeout);
            Some(webdriver::Error::new(
                504,
                "timeout",
                format!("pool {} took over {limit}; raise -proxy-timeout for slower commands", pool.id),
            ))
        }
        (false, false) => Some(webdriver::Error::unknown(
            502,
            format!("pool {} failed: {why}; the command may or may not have run", pool.id),
        )),
    };
    let reply = std::mem::replace(&mut forward.reply, ReplyState::Passing);
    if let ReplyState::Awaited = reply {
        // A slow upload is not a slow pool.
        let outcome =
            if by_client || is_late && !session.is_body_done() { Outcome::ClientError } else { Outcome::Error };
        pool.record(forward.traffic(), outcome, forward.began, || why.clone());
    }
    session.set_keepalive(None);
    let Some(error) = error else {
        ctx.status = CLIENT_LEFT;
        return;
    };
    let answer = Reply::error(&error, ctx.snapshot.rules);
    ctx.error = Some(if by_client { error.message } else { why });
    match reply {
        ReplyState::Awaited => drop(respond::send(session, ctx, answer).await),
        ReplyState::Held { .. } | ReplyState::Rewritten(_) => respond::send_instead(session, ctx, answer).await,
        ReplyState::Passing => {}
    }
}
