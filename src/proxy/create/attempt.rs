//! One try at one pool, for WebDriver and Playwright alike.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use http::{HeaderName, HeaderValue, header};
use pingora_http::RequestHeader;
use tokio::time::timeout;

use crate::auth::basic_header;
use crate::backend::{self, Backend, Client, Unanswered};
use crate::config::{Protocol, Stereotype};
use crate::fleet::matching::Matching;
use crate::fleet::{Asking, Choice};
use crate::sessions::Ledger;
use crate::sessions::launch::{AttemptOptions, Cause, FailedAttempt};
use crate::webdriver::capabilities::Spelling;
use crate::webdriver::created::is_routable;
use crate::webdriver::{clip, text_at};

const IMAGES_LAST: Duration = Duration::from_secs(5);
/// The same before a create is turned away for what they say.
const LACK_LASTS: Duration = Duration::from_millis(250);
/// A full pool says so within this. A waiter that has not heard it by then is being served, and the next may ask.
const FULL_ARRIVES: Duration = Duration::from_millis(50);

pub trait Starter: Send + Sync + 'static {
    type Started: Send + 'static;
    const PROTOCOL: Protocol;

    /// With `waits`, a full pool is to hold the request.
    fn start(
        &self,
        attempt: &Attempt,
        spelling: &Spelling,
        waits: bool,
    ) -> impl Future<Output = Result<Self::Started, FailedAttempt>> + Send;

    /// Whether nothing in its body or query could make a working pool fail.
    fn is_plain(&self) -> bool;

    /// Of the node's slot that it has taken, if the node has told.
    fn stereotype(_: &Self::Started) -> Option<&Stereotype> {
        None
    }

    /// `None` for a session that ends when it is dropped.
    fn id_to_delete(started: Self::Started) -> Option<String>;
}

pub struct Attempt<'a> {
    pub ledger: &'static Ledger,
    pub backend: &'a Arc<Backend>,
    pub choice: Choice<'a>,
    pub matching: Matching,
    pub options: &'a AttemptOptions,
    pub client: Client<'a>,
}

impl Attempt<'_> {
    /// Also gives the version of the image that has started, if that is known.
    pub async fn run<S: Starter>(&self, starter: &S) -> Result<(S::Started, Option<String>), FailedAttempt> {
        let Self { ledger, backend, choice, matching, .. } = *self;
        // A Playwright path is the same for every kind that a status can tell.
        if S::PROTOCOL == Protocol::WebDriver {
            backend.find_kind(ledger).await;
        }
        backend.learn_images(IMAGES_LAST).await;
        let way_to_ask = || (backend.pool.kind().name, choice.asking(matching, S::PROTOCOL));
        let first = way_to_ask();
        let outcome = self.ask(starter, first.1.as_ref()).await;
        if !(outcome.as_ref().is_err_and(|failure| failure.cause == Cause::Unsupported) && matching.respells()) {
            return outcome;
        }
        // The pool may be of another kind than we took it for, or have other browsers than we knew of.
        if first.1.is_some() {
            let _ = backend.read_status(ledger).await;
        }
        backend.learn_images(LACK_LASTS).await;
        match way_to_ask() {
            second if second != first => Box::pin(self.ask(starter, second.1.as_ref())).await,
            _ => outcome,
        }
    }

    async fn ask<S: Starter>(
        &self,
        starter: &S,
        asking: Option<&Asking>,
    ) -> Result<(S::Started, Option<String>), FailedAttempt> {
        let Self { ledger, backend, choice, options, .. } = *self;
        let Some(Asking { spelling, image_version }) = asking else {
            let (requested, protocol) = (choice.requested, S::PROTOCOL.name());
            let wanted = format!("{} {}", choice.browser.name, requested.version);
            let why = format!("the requested environment is not available: no {protocol} image for {}", wanted.trim());
            return Err(FailedAttempt::new(Cause::Unsupported, 400, why));
        };
        let full = |why| Err(FailedAttempt::new(Cause::Full, 503, why));
        // A pool that cannot refuse a create is asked whether it has room. An unreadable status is a yes.
        let has_to_ask = backend.pool.kind().has_own_queue && !options.wait;
        if has_to_ask && Box::pin(backend.recount(ledger)).await.is_some() && !choice.claim_slot() {
            return full("its status shows no free slot");
        } else if !options.wait && backend.has_waiters() {
            return full("it is full, and other creates wait for it");
        } else if options.abandoned.is_cancelled() {
            return Err(abandoned());
        }
        let started = match options.wait {
            true => Box::pin(self.wait(starter, spelling)).await,
            false => starter.start(self, spelling, false).await,
        };
        Ok((started?, image_version.clone()))
    }

    async fn wait<S: Starter>(&self, starter: &S, spelling: &Spelling) -> Result<S::Started, FailedAttempt> {
        let Self { ledger, backend, options, .. } = *self;
        let (load, is_behind_others) = (&backend.pool.load, backend.has_waiters());
        let mut ended = load.ended.load(Relaxed);
        let take_turn = async || options.abandoned.run_until_cancelled(backend.take_turn()).await.ok_or_else(abandoned);
        let mut turn = take_turn().await?;
        if backend.pool.kind().sees_waiter_leave
            || S::PROTOCOL == Protocol::Playwright
            || load.images.load().as_ref().is_some_and(|images| images.never_queues)
        {
            drop(turn);
            return starter.start(self, spelling, true).await;
        }
        let is_full = |outcome: &Result<_, FailedAttempt>| outcome.as_ref().is_err_and(|it| it.cause == Cause::Full);
        let mut was_just_full = !is_behind_others;
        loop {
            if std::mem::replace(&mut was_just_full, true) {
                let room = options.abandoned.run_until_cancelled(backend.may_have_room(ledger, ended));
                room.await.ok_or_else(abandoned)?;
            }
            ended = load.ended.load(Relaxed);
            let mut starting = pin!(starter.start(self, spelling, false));
            match timeout(FULL_ARRIVES, &mut starting).await {
                Ok(outcome) if is_full(&outcome) => {}
                Ok(outcome) => return outcome,
                Err(_) => {
                    drop(turn);
                    match starting.await {
                        outcome if is_full(&outcome) => turn = take_turn().await?,
                        outcome => return outcome,
                    }
                }
            }
        }
    }

    pub fn head(&self, path: &[&str], waits: bool) -> Result<RequestHeader, FailedAttempt> {
        let destination = &self.backend.destination;
        let uri = destination.target(path).map_err(|error| FailedAttempt { cause: Cause::Invalid, error })?;
        Ok(self.backend.request(destination, uri, &self.client, &self.options.span, |headers| {
            for name in self.backend.pool.kind().no_wait.iter().filter(|_| !waits) {
                headers.insert(HeaderName::from_static(name), HeaderValue::from_static("true"));
            }
            if let Some(own) = &self.choice.host.credentials {
                headers.insert(header::AUTHORIZATION, basic_header(own));
            }
        }))
    }

    /// Fails for a create's reply that was too large to pass on, and ends the session that it names at one of `paths`.
    pub async fn check_size(&self, reply: &backend::Reply, paths: &[&[&str]]) -> Result<(), FailedAttempt> {
        let Some(limit) = reply.limit_passed else { return Ok(()) };
        Box::pin(self.end_session_in(reply, paths)).await;
        // Asking again would only start another browser.
        Err(FailedAttempt::new(Cause::Rejected, 502, backend::too_large(limit)))
    }

    pub async fn end_session_in(&self, reply: &backend::Reply, paths: &[&[&str]]) {
        if let Some(id) = paths.iter().find_map(|path| text_at(&reply.body, path)).filter(|id| is_routable(id)) {
            let _ = self.backend.delete_session(&id, self.client.caller).await;
        }
    }

    /// Reads a reply that holds no session.
    pub fn refused(&self, reply: &backend::Reply) -> FailedAttempt {
        let status = reply.head.status.as_u16();
        let failure = FailedAttempt::of_reply(status, &reply.body);
        let were_ours = self.choice.host.credentials.is_some() || !self.backend.sees_clients_credentials();
        if !(status == 407 || matches!(status, 401 | 403) && were_ours) {
            return failure;
        }
        let said = clip(&failure.error.message, 300);
        FailedAttempt::new(failure.cause, 502, format!("{}. It said: {said}", self.backend.refusal(status)))
    }
}

fn abandoned() -> FailedAttempt {
    FailedAttempt::new(Cause::Timeout, 503, "nobody waits for it any more")
}

pub fn unanswered(Unanswered { why, has_connected }: Unanswered) -> FailedAttempt {
    FailedAttempt::new(if has_connected { Cause::Error } else { Cause::Unreachable }, 502, why)
}
