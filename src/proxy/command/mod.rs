//! The whole way of a command, or of a request for a session's file, in the order of its steps.
//!
//! Before step 1, `route::find` has admitted the caller, and `Target::find` has read the pool from the session's ID.
//! Pingora's phases, named at each step, call them and move the bytes between them. `lean` calls the same ones.

mod path;

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::poll_immediate;
use http::request::Parts;
use http::{HeaderMap, Method, StatusCode, Uri, Version, header};
use pingora_core::upstreams::peer::HttpPeer;
use pingora_error::{Error, ErrorSource, ErrorType, Result};
use pingora_http::{RequestHeader, ResponseHeader};
use pingora_proxy::Session;
use tokio::time::timeout;

use super::links;
use super::request::{CLIENT_LEFT, Request, query_for_pool};
use super::respond::{self, Stop, content_length};
use super::target::{CommandKind, NODE_HAS_EXITED, Target};
use crate::api::{self, Reply};
use crate::backend::{self, Backend, Connection, Connector, Exchange, Lent, Progress, SMALL_BODY};
use crate::config::format_duration;
use crate::net::{ClientStream, Socket};
use crate::observe::clock::Moment;
use crate::observe::metrics::{Outcome, Traffic};
use crate::webdriver::command::MAX_REWRITTEN;
use crate::webdriver::{self, ErrorCode, plain};

pub struct Command {
    backend: Arc<Backend>,
    /// The path and query at the pool.
    uri: Uri,
    /// `None` for a route that names no session.
    target: Option<Target>,
    /// Of the request's body. `None` if it is chunked.
    length: Option<usize>,
    /// The request's body so far, while it may turn out to name the session.
    body: Option<Bytes>,
    /// Whether the path and query are of the kind that cannot make a pool fail.
    has_plain_path: bool,
    pub progress: Arc<Progress>,
    /// When it could first be sent.
    ready_at: Moment,
    is_on_reused_connection: bool,
    /// A connection on which the request has been sent, and the start of its reply.
    pub begun: Option<(Connection, Bytes)>,
    /// Why no connection could be made.
    unreachable: Option<String>,
    reply: ReplyState,
}

enum ReplyState {
    Awaited,
    /// The client gets this error in place of the pool's answer.
    Replaced(webdriver::Error),
    /// The client's stream holds the reply back until all of it has been seen.
    Held {
        status: u16,
        body: Bytes,
    },
    /// The client's stream holds a reply that must go out with this body instead.
    Rewritten(Vec<u8>),
    Passing,
}

impl Command {
    /// 1. `request_filter`: finds the path at the pool. `rest` is what follows the session's ID.
    pub async fn for_session(
        session: &mut Session,
        request: &Request,
        target: Target,
        rest: &str,
        query: &str,
    ) -> Result<Box<Self>, Stop> {
        if target.kind == CommandKind::Quit && (target.is_playwright || target.activity.is_none()) {
            Box::pin(quit_without_pool(session.req_header(), request, &target)).await?;
        }
        if let (CommandKind::Quit | CommandKind::CloseWindow, Some(stream)) =
            (target.kind, respond::client_stream(session))
        {
            // The answer frees a slot, so it is awaited even if the client is not.
            stream.hide_leaving(true);
        }
        let mut command =
            Self::new(session, request, target.backend.clone(), path::at_pool(request, &target, rest, query)?);
        let may_name_session =
            command.length.is_none_or(|length| length <= MAX_REWRITTEN && target.ids().could_be_named_in(length));
        command.body = (target.kind != CommandKind::Side && may_name_session).then(Bytes::new);
        command.has_plain_path = query.is_empty() && target.kind != CommandKind::Side && target.activity.is_some();
        command.target = Some(target);
        Ok(command)
    }

    /// These settings name no session, so they are those of the first pool that can answer.
    pub fn for_history(
        session: &mut Session,
        request: &mut Request,
        path: &str,
        query: &str,
    ) -> Result<Box<Self>, Stop> {
        let drawbacks = |backend: &Arc<Backend>| {
            (!backend.pool.kind().has_history_settings, !backend.pool.is_healthy(request.began))
        };
        let best = request.snapshot.all_backends().into_iter().min_by_key(drawbacks);
        let backend = best.ok_or_else(|| webdriver::Error::unknown(503, "no pool is configured"))?;
        let uri = backend.destination.target(&[path, &query_for_pool(query, &[])])?;
        request.pool = Some(backend.pool.clone());
        Ok(Self::new(session, request, backend, uri))
    }

    fn new(session: &mut Session, request: &Request, backend: Arc<Backend>, uri: Uri) -> Box<Self> {
        Box::new(Self {
            backend,
            uri,
            target: None,
            length: if session.is_body_empty() { Some(0) } else { content_length(&session.req_header().headers) },
            body: None,
            has_plain_path: false,
            progress: Arc::new(Progress { deadline: Some(deadline(request)), ..Progress::default() }),
            ready_at: request.began,
            is_on_reused_connection: false,
            begun: None,
            unreachable: None,
            reply: ReplyState::Awaited,
        })
    }

    pub fn is_small(&self) -> bool {
        self.length.is_some_and(|length| length <= SMALL_BODY)
    }

    /// A small body goes out with its head, so no connection is taken that the pool could close while it is awaited.
    pub async fn read_small_body(&mut self, session: &mut Session, request: &Request) -> Result<()> {
        // Pingora sends it on from there.
        session.enable_retry_buffering();
        while !session.is_body_done() {
            // Nearly always it came with the head, and needs no timer.
            let mut reading = pin!(session.read_request_body());
            let read = match poll_immediate(&mut reading).await {
                Some(read) => read,
                None => {
                    let read = timeout(time_left(request)?, reading).await;
                    self.ready_at = Moment::now();
                    read.unwrap_or_else(|_| Error::err(ErrorType::ReadTimedout))
                }
            };
            read.map_err(|error| error.into_down())?;
        }
        Ok(())
    }

    /// 2. `upstream_peer`: takes an idle connection to the pool, or makes one.
    pub async fn connect(&mut self, request: &Request) -> Result<Connection> {
        let max_idle = self.backend.pool.kind().idle_timeout;
        match self.backend.destination.connect(request.caller(), max_idle, self.ready_at).await {
            Ok(connection) => {
                self.is_on_reused_connection = connection.is_reused;
                Ok(connection)
            }
            Err(why) => {
                self.unreachable = Some(why);
                Err(Error::new_up(ErrorType::ConnectError))
            }
        }
    }

    /// Lends that connection to Pingora.
    pub async fn peer(&mut self, session: &mut Session, request: &mut Request) -> Result<Box<HttpPeer>> {
        if request.taken_headers.is_none() {
            respond::invite_body(session).await;
            if self.is_small() && self.length != Some(0) {
                self.read_small_body(session, request).await?;
            }
            // Pingora would copy them for a head that we replace.
            let head = session.req_header_mut();
            let mut bare = backend::assemble(head.method.clone(), head.uri.clone(), HeaderMap::new());
            bare.set_version(head.version);
            request.taken_headers = Some(Parts::from(std::mem::replace(head, bare)).headers);
        }
        let lent = match self.begun.take() {
            Some((connection, start)) => Lent::resumed(connection, self.progress.clone(), start),
            None => Lent::new(
                self.connect(request).await?,
                self.progress.clone(),
                self.is_small() && self.length != Some(0),
            ),
        };
        Ok(Connector::peer(lent, Some(time_left(request)?)))
    }

    /// 3. `upstream_request_filter`: builds the head that the pool gets, with the caller's identity.
    pub fn head(&self, head: &RequestHeader, request: &Request) -> RequestHeader {
        let destination = &self.backend.destination;
        let mut head =
            self.backend.request(destination, self.uri.clone(), &request.client(head), &request.span, |_| {});
        destination.address_to_proxy(&mut head);
        head
    }

    /// 4. `request_body_filter`: puts the pool's ID into the body of a legacy command that names its session.
    pub fn request_piece(
        &mut self,
        session: &Session,
        request: &Request,
        piece: &mut Option<Bytes>,
        end: bool,
    ) -> Result<()> {
        if !end {
            time_left(request)?;
        } else if let (None, Some(stream)) = (self.length, respond::client_stream(session)) {
            stream.end_body();
        }
        let (Some(body), Some(target)) = (&mut self.body, &self.target) else { return Ok(()) };
        append(body, piece.as_ref());
        *piece = if end {
            // A second try starts from the first byte again.
            let body = std::mem::take(body);
            Some(target.ids().inward(&body).map_or(body, Bytes::from))
        } else if body.len() > MAX_REWRITTEN {
            self.body.take()
        } else {
            Some(Bytes::new())
        };
        Ok(())
    }

    /// Whether to go back to step 2, as an idle connection has turned out to be dead.
    pub fn may_resend(&self, session: &mut Session, error: &Error) -> bool {
        let never_left =
            !self.progress.has_sent.load(Relaxed) && !session.retry_buffer_truncated() && session.is_body_done();
        let is_harmless = session.req_header().method.is_safe() && self.length == Some(0);
        self.is_on_reused_connection
            && *error.esource() == ErrorSource::Upstream
            && matches!(error.etype(), ErrorType::ConnectionClosed | ErrorType::ReadError | ErrorType::WriteError)
            && matches!(self.reply, ReplyState::Awaited)
            && (never_left || is_harmless)
    }

    /// 5. `response_filter`: judges the pool, makes the head the router's own, and decides whether to read the body.
    pub async fn reply_head(
        &mut self,
        session: &mut Session,
        request: &mut Request,
        head: &mut ResponseHeader,
    ) -> Result<()> {
        if head.status == StatusCode::SWITCHING_PROTOCOLS {
            return Err(Error::new_up(ErrorType::InvalidHTTPHeader));
        }
        let (is_head, is_old) =
            (session.req_header().method == Method::HEAD, session.req_header().version == Version::HTTP_10);
        let is_reusable = backend::take_over(head, is_head)?;
        head.set_version(Version::HTTP_11);
        if head.status.is_informational() {
            session.set_ignore_info_resp(is_old);
            head.remove_header(&header::CONNECTION);
            return time_left(request).map(drop);
        }
        self.progress.is_last.store(!is_reusable, Relaxed);
        if is_old && head.remove_header(&header::TRANSFER_ENCODING).is_some() {
            session.set_keepalive(None);
        }
        let (status, is_json, length) =
            (head.status.as_u16(), backend::is_json(&head.headers), content_length(&head.headers));
        let asked = session.req_header();
        if let Err(error) = self.exchange(request).answered(status, is_json, || self.is_plain(asked, request)).await {
            self.reply = ReplyState::Replaced(error);
            return Err(Error::new_up(ErrorType::HTTPStatus(status)));
        }
        if length == Some(0) || matches!(status, 204 | 304) || is_head {
            // Pingora shows no filter the end of a reply that has no body.
            self.progress.has_whole_reply.store(true, Relaxed);
        }
        let ids = self.target.as_ref().map(Target::ids);
        links::relocate(head, &self.backend.destination.endpoint, ids, || links::router_address(request, asked));
        self.reply = ReplyState::Passing;
        if let Some(target) = &mut self.target {
            let is_read = status >= 400 || is_json && target.kind != CommandKind::Side;
            match respond::client_stream(session) {
                Some(stream) if is_read && length.is_none_or(|length| length <= MAX_REWRITTEN) => {
                    stream.hold(true);
                    self.reply = ReplyState::Held { status, body: Bytes::new() };
                }
                _ => drop(target.conclude(request, status, &[])),
            }
        }
        respond::complete_head(session, request, head)
    }

    /// 6. `response_body_filter`: gathers a small reply. At its end `Target::conclude` updates the ledger and puts the
    ///    public ID back, before the client can hear of either.
    pub fn reply_piece(
        &mut self,
        session: &Session,
        request: &Request,
        piece: Option<&Bytes>,
        end: bool,
    ) -> Result<()> {
        if end {
            self.progress.has_whole_reply.store(true, Relaxed);
        } else {
            time_left(request)?;
        }
        if let ReplyState::Held { body, .. } = &mut self.reply {
            append(body, piece);
            if body.len() > MAX_REWRITTEN {
                body.clear();
            } else if !end {
                return Ok(());
            }
            self.conclude(session, request);
        }
        Ok(())
    }

    fn conclude(&mut self, session: &Session, request: &Request) {
        let (ReplyState::Held { status, body }, Some(target)) = (&self.reply, &mut self.target) else { return };
        self.reply = target.conclude(request, *status, body).map_or(ReplyState::Passing, ReplyState::Rewritten);
        if let (ReplyState::Passing, Some(stream)) = (&self.reply, respond::client_stream(session)) {
            stream.hold(false);
        }
    }

    /// 7. `logging`, the one phase after the body: notes the command in the history, and sends a rewritten reply.
    pub async fn finish(&mut self, session: &mut Session, request: &Request) {
        let is_held = !matches!(self.reply, ReplyState::Passing);
        self.conclude(session, request);
        self.target.iter().for_each(|target| target.note_command(session.req_header(), request));
        let Some(stream) = respond::client_stream(session) else { return };
        stream.hide_leaving(false);
        if !is_held {
            return;
        }
        if let (ReplyState::Rewritten(body), Some(head)) = (&self.reply, session.response_written()) {
            let mut head = head.clone();
            respond::mark_as_webdriver(&mut head);
            stream.replace_held(respond::serialize(head, body));
        }
        let _ = Box::pin(timeout(request.router.settings.proxy_timeout, session.finish_body())).await;
    }

    /// Where any step fails: answers in the pool's place, unless the client has already seen part of a reply.
    pub async fn fail(&mut self, session: &mut Session, request: &mut Request, cause: &Error) {
        let is_late = matches!(cause.etype(), ErrorType::ReadTimedout | ErrorType::WriteTimedout)
            || *cause.etype() == ErrorType::ReadError && time_left(request).is_err();
        // A slow upload is not a slow pool. A large one may be held up by either.
        let is_still_sending = is_late && !session.is_body_done();
        let by_client = *cause.esource() == ErrorSource::Downstream
            || is_still_sending && *cause.etype() == ErrorType::ReadTimedout && self.is_small();
        let is_unreachable = self.unreachable.is_some();
        let mut why =
            self.unreachable.take().unwrap_or_else(|| self.backend.destination.explain(backend::describe(cause)));
        let reply = std::mem::replace(&mut self.reply, ReplyState::Passing);
        if let ReplyState::Awaited = reply {
            let exchange = self.exchange(request);
            if by_client || is_still_sending {
                self.backend.pool.record(exchange.traffic, Outcome::ClientError, request.began);
            } else {
                exchange
                    .unanswered(&why, is_unreachable || !is_late && self.is_plain(session.req_header(), request))
                    .await;
            }
        }
        session.set_keepalive(None);
        let (pool, limit) = (&self.backend.pool.id, format_duration(request.time_limit));
        let error = match (&reply, by_client, is_late) {
            (_, false, false) if self.target.as_ref().is_some_and(Target::has_gone_with_its_node) => {
                webdriver::Error::no_session(NODE_HAS_EXITED)
            }
            (ReplyState::Replaced(error), ..) => error.clone(),
            (_, true, true) => respond::late_body(),
            (_, true, false) => match respond::unread_body(cause) {
                Some(error) => error,
                None => return request.status = CLIENT_LEFT,
            },
            (_, false, true) => webdriver::Error::new(
                504,
                "timeout",
                format!("pool {pool} took over {limit}; raise -proxy-timeout for slower commands"),
            ),
            (_, false, false) => webdriver::Error::unknown(
                502,
                format!("pool {pool} failed: {why}; the command may or may not have run"),
            ),
        };
        if by_client || matches!(reply, ReplyState::Replaced(_)) {
            why.clone_from(&error.message);
        }
        request.error = Some(why);
        if let Some(target) = &mut self.target {
            (target.error, target.is_unanswered) = (ErrorCode::of(&error.code), !by_client);
            if is_unreachable {
                target.note_unreachable(request);
            }
        }
        let answer = Reply::error(&error, request.snapshot.rules);
        match reply {
            ReplyState::Awaited | ReplyState::Replaced(_) => drop(respond::send(session, request, answer).await),
            ReplyState::Held { .. } | ReplyState::Rewritten(_) => respond::send_instead(session, request, answer).await,
            // A reply that ends with its connection would look whole.
            ReplyState::Passing if session.req_header().version == Version::HTTP_10 => {
                respond::client_stream(session).and_then(ClientStream::detach).into_iter().for_each(Socket::reset);
            }
            ReplyState::Passing => {}
        }
    }

    fn exchange(&self, request: &Request) -> Exchange<'_> {
        let (ledger, began) = (&request.router.ledger, request.began);
        let sessionless = || Exchange { backend: &self.backend, ledger, traffic: Traffic::Side, began };
        self.target.as_ref().map_or_else(sessionless, |target| target.exchange(request))
    }

    /// Whether nothing in the request could make a working pool fail.
    fn is_plain(&self, head: &RequestHeader, request: &Request) -> bool {
        let rest = self.target.as_ref().and_then(|target| self.uri.path().split_once(target.ids().upstream));
        self.has_plain_path
            && self.length == Some(0)
            && rest.is_some_and(|(_, rest)| plain::is_plain_command(&head.method, rest))
            && plain::has_usual_headers(request.client(head).headers)
    }
}

/// Stops with the answer to a quit that must not reach the pool as it is.
async fn quit_without_pool(head: &RequestHeader, request: &Request, target: &Target) -> Result<(), Stop> {
    if target.is_playwright {
        api::end_playwright_session(&request.call(head), target.ids().public).await?;
    } else if !request.router.has_quit_already(&target.key(request)).await {
        return Ok(());
    }
    Err(Stop::Reply(Reply::value(&())))
}

fn deadline(request: &Request) -> Moment {
    request.began + request.time_limit
}

/// Pingora times each read and write, and this the whole.
pub fn time_left(request: &Request) -> Result<Duration> {
    Some(deadline(request).remaining())
        .filter(|left| !left.is_zero())
        .ok_or_else(|| Error::new_up(ErrorType::ReadTimedout))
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
