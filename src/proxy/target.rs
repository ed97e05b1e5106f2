//! The session that a command or a tunnel is for, and what the pool's answers mean for the ledger.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use http::Method;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use pingora_http::RequestHeader;

use super::request::{Request, is_websocket};
use crate::api::{WATCH, decode, parameter};
use crate::auth::{Owner, Role, Scope};
use crate::backend::{Backend, Exchange};
use crate::observe::clock::Moment;
use crate::observe::metrics::Traffic;
use crate::sessions::history::{self, End, LONG_SILENCE};
use crate::sessions::{Activity, Key};
use crate::webdriver::command::{Ids, lists_no_window, quit_has_ended};
use crate::webdriver::{Error, ErrorCode};

const IN_SEGMENT: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b'"').add(b'<').add(b'>').add(b'`').add(b'\\');
pub const NODE_HAS_EXITED: &str = "the session has ended, and its node has exited";

/// What a request wants of a session's pool.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Service {
    WebDriver,
    /// Where Appium has a session's BiDi.
    Bidi,
    Vnc,
    DevTools,
    Logs,
    Video,
    Download,
    Downloads,
    Clipboard,
}

impl Service {
    /// What goes before the ID.
    pub fn path(self) -> &'static str {
        &self.label()[..self.label().len() - ":session".len()]
    }

    pub fn label(self) -> &'static str {
        match self {
            Self::WebDriver => "/session/:session",
            Self::Bidi => "/bidi/:session",
            Self::Vnc => "/vnc/:session",
            Self::DevTools => "/devtools/:session",
            Self::Logs => "/logs/:session",
            Self::Video => "/video/:session",
            Self::Download => "/download/:session",
            Self::Downloads => "/downloads/:session",
            Self::Clipboard => "/clipboard/:session",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CommandKind {
    Ordinary,
    /// Closing the last one ends the session.
    CloseWindow,
    Quit,
    /// It has no bearing on the session's life.
    Side,
}

pub struct Target {
    pub backend: Arc<Backend>,
    pub service: Service,
    pub kind: CommandKind,
    pub is_playwright: bool,
    /// `None` if the ledger does not count the session.
    pub activity: Option<Activity>,
    /// It only looks at the screen, and so is none of the session's traffic.
    pub is_watcher: bool,
    /// Of the answer, for the history.
    pub error: ErrorCode,
    pub is_unanswered: bool,
    /// Of what follows the ID in the path.
    rest_length: usize,
    public: Box<str>,
    upstream_length: usize,
}

impl Target {
    pub async fn find(
        head: &RequestHeader,
        request: &mut Request,
        service: Service,
        id: &str,
        rest: &str,
    ) -> Result<Self, Error> {
        let (snapshot, ledger) = (&request.snapshot, &request.router.ledger);
        let (backend, written) = match snapshot.locate(id) {
            Ok(found) => found,
            Err(_) => Box::pin(request.router.locate(id)).await?,
        };
        let decoded = decode(id);
        let id =
            if matches!(decoded, Cow::Borrowed(_)) { Some(written) } else { snapshot.rules.id_form.parse(&decoded) };
        let id = id.filter(|id| !id.upstream.contains(['/', '?', '#']) && !has_dot_segment(written.upstream));
        let id = id.ok_or_else(|| Error::invalid("a session ID holds no slash, question mark or dot segment"))?;
        // The pool knows a Playwright session by its public ID, and a WebDriver quit of that would corrupt its count.
        if snapshot.rules.id_form.parse(id.upstream).is_some_and(|inner| inner.is_playwright()) {
            return Err(Error::no_session("use a Playwright session's ID as it was given"));
        }
        let is_watcher = head.uri.query().is_some_and(|query| is_websocket(head) && parameter(query, WATCH).is_some());
        let kind = match (service, head.method == Method::DELETE, rest.trim_matches('/')) {
            (Service::WebDriver, true, "") => CommandKind::Quit,
            // Only its tunnel starts or ends a Playwright session.
            _ if id.is_playwright() || is_watcher => CommandKind::Side,
            (Service::WebDriver, true, "window") => CommandKind::CloseWindow,
            (Service::WebDriver | Service::Bidi, ..) => CommandKind::Ordinary,
            _ => CommandKind::Side,
        };
        if service == Service::WebDriver && !id.is_playwright() {
            backend.find_kind(ledger).await;
        }
        request.pool = Some(backend.pool.clone());
        request.time_limit = request.router.settings.command_limit(&backend.pool.config);
        Ok(Self {
            service,
            kind,
            is_playwright: id.is_playwright(),
            activity: if is_watcher { None } else { ledger.begin_activity(&backend.pool.id, id.upstream) },
            is_watcher,
            error: ErrorCode::NONE,
            is_unanswered: false,
            rest_length: rest.len(),
            public: id.public.into(),
            upstream_length: id.at_backend().len(),
            backend,
        })
    }

    /// `upstream` is the ID under which the pool keeps the session.
    pub fn ids(&self) -> Ids<'_> {
        Ids { public: &self.public, upstream: &self.public[self.public.len() - self.upstream_length..] }
    }

    /// The same, as a segment of a path.
    pub fn id_in_path(&self) -> Cow<'_, str> {
        utf8_percent_encode(self.ids().upstream, IN_SEGMENT).into()
    }

    pub fn key(&self, request: &Request) -> Key {
        match (&self.activity, request.snapshot.rules.id_form.parse(&self.public)) {
            (Some(activity), _) => activity.entry().record.key.clone(),
            (None, id) => Key::new(&self.backend.pool.id, id.map_or(&self.public, |id| id.upstream)),
        }
    }

    pub fn exchange<'a>(&'a self, request: &Request) -> Exchange<'a> {
        let traffic = if self.kind == CommandKind::Side { Traffic::Side } else { Traffic::WebDriver };
        Exchange { backend: &self.backend, ledger: &request.router.ledger, traffic, began: request.began }
    }

    /// For one whose pool does not answer.
    pub fn has_gone_with_its_node(&self) -> bool {
        let pool = &self.backend.pool;
        self.activity.is_none() && pool.config.standing.is_some() && pool.load.has_left.load(Relaxed)
    }

    /// Of a session that its pool no longer has.
    fn how_it_went(&self) -> End {
        let is_recent = |activity: &Activity| activity.silence_before() < LONG_SILENCE;
        if self.activity.as_ref().is_some_and(is_recent) { End::Crashed } else { End::Idle }
    }

    /// A status may have told the ledger of the end before this answer did.
    fn note_end(&self, request: &Request, end: End) {
        if let Some(activity) = self.activity.as_ref().filter(|_| request.router.ledger.history.is_on()) {
            request.router.ledger.history.end(activity.entry().record.clone(), end, Moment::now());
        }
    }

    /// Adds a command that has been answered to the session's timeline.
    pub fn note_command(&self, head: &RequestHeader, request: &Request) {
        let history = &request.router.ledger.history;
        if !history.is_on() || self.kind == CommandKind::Side {
            return;
        }
        let command = history::Command::new(&head.method, self.rest(head), request.status, self.error, request.began);
        let command = command.unanswered(self.is_unanswered);
        match &self.activity {
            Some(activity) => history.command(&activity.entry().record.key, true, command),
            None => history.command(&self.key(request), false, command),
        }
    }

    /// The test is over, though the ledger cannot know that the browser is.
    pub fn note_unreachable(&self, request: &Request) {
        if let (CommandKind::Quit, Some(activity)) = (self.kind, &self.activity) {
            request.router.ledger.history.presume(activity.entry().record.clone(), End::PoolLost, Moment::now());
        }
    }

    fn rest<'a>(&self, head: &'a RequestHeader) -> &'a str {
        let path = head.uri.path();
        path.get(path.len().saturating_sub(self.rest_length)..).unwrap_or_default()
    }

    /// Updates the ledger, and gives the body in its public form if that differs. `body` is empty if it was not read.
    pub fn conclude(&mut self, request: &Request, status: u16, body: &[u8]) -> Option<Vec<u8>> {
        let router = request.router;
        // JSON Wire reports errors with a 200.
        let may_be_error = status >= 400
            || memchr::memchr_iter(b'u', body).any(|at| body[at.saturating_sub(5)..].starts_with(b"\"status\""));
        let error = may_be_error.then(|| Error::in_reply(status, body)).flatten();
        if let Some(error) = error.as_ref().filter(|error| error.code == "unknown command")
            && self.backend.pool.kind().no_session_message.is_some_and(|start| error.message.starts_with(start))
        {
            let body = Error::no_session("there is no such session; it has ended").body(false).into_bytes();
            self.conclude(request, status, &body);
            return Some(body);
        }
        let succeeded = (status == 101 || (200..300).contains(&status)) && error.is_none();
        let is_gone = error.as_ref().is_some_and(Error::says_session_is_gone);
        if status >= 400 || error.is_some() {
            self.error = ErrorCode::of(error.as_ref().map_or("", |error| &error.code));
        }
        match self.kind {
            CommandKind::Side => {}
            CommandKind::Quit if is_gone || quit_has_ended(status, error.is_some()) => {
                let key = self.key(request);
                self.note_end(request, if is_gone { self.how_it_went() } else { End::Quit });
                router.ledger.end(&key, End::Quit);
                if self.activity.is_none() {
                    router.note_quit(&key);
                }
            }
            CommandKind::Quit => {}
            _ if is_gone => router.session_is_over(&self.backend, self.key(request), self.how_it_went()),
            _ if !succeeded => {}
            kind => {
                if self.activity.is_none() {
                    self.activity =
                        Some(router.ledger.count_again(self.key(request), &owner(request, &self.key(request))));
                }
                if kind == CommandKind::CloseWindow && lists_no_window(body) {
                    router.session_is_over(&self.backend, self.key(request), End::Closed);
                }
            }
        }
        if status >= 400 || error.is_some() {
            self.outward_error(status, error.is_some(), body)
        } else {
            self.ids().outward(body).map(String::into_bytes)
        }
    }

    #[inline(never)]
    fn outward_error(&self, status: u16, is_webdrivers: bool, body: &[u8]) -> Option<Vec<u8>> {
        // A proxy in front of the node answers in its place.
        if status == 404 && !is_webdrivers && self.kind != CommandKind::Side && self.has_gone_with_its_node() {
            return Some(Error::no_session(NODE_HAS_EXITED).body(false).into_bytes());
        }
        self.ids().outward_everywhere(body)
    }
}

/// Whom to count a session against that the ledger has lost.
fn owner(request: &Request, key: &Key) -> Owner {
    let is_exclusive = request.snapshot.config.owner_only;
    match request.caller() {
        _ if is_exclusive && let Some(known) = request.router.ledger.owner_of(key) => known,
        // Its owner would be shut out.
        caller if is_exclusive && caller.role == Role::Admin => Owner::nobody(),
        // Where commands need no credentials, their absence does not make the session a guest's.
        caller if request.scope == Scope::Public && caller.role == Role::Guest => Owner::nobody(),
        caller => caller.owner.clone(),
    }
}

/// Whether a backend that decodes and tidies the path could be led out of the route that we checked.
pub fn has_dot_segment(path: &str) -> bool {
    // Some servers take a backslash for a slash, and drop what follows a semicolon.
    let is_dots = |segment: &str| matches!(segment.split(';').next(), Some("." | ".."));
    memchr::memchr2(b'.', b'%', path.as_bytes()).is_some() && decode(path).split(['/', '\\']).any(is_dots)
}
