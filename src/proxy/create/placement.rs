//! A request for a browser, as `launch` needs it. WebDriver and Playwright differ only in their `Starter`.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use async_trait::async_trait;
use futures_util::future::{BoxFuture, join_all};
use http::{HeaderMap, HeaderName, HeaderValue, Method, header};
use pingora_http::RequestHeader;
use pingora_proxy::Session;
use serde_json::{Map, Value};

use super::refusal::{Asked, LEFT, refuse};
use crate::auth::{Principal, basic_header};
use crate::backend::{self, Backend, Client, Unanswered};
use crate::fleet::matching::Matching;
use crate::fleet::{Candidate, Choice, Need, Plan, Pool, Room};
use crate::observe::clock::Moment;
use crate::proxy::request::{CLIENT_LEFT, Request};
use crate::proxy::respond::{self, Stop};
use crate::runtime::{Phase, Router};
use crate::sessions::history::Notes;
use crate::sessions::launch::{AttemptOptions, Cause, FailedAttempt, Launched, Launcher, launch};
use crate::sessions::{About, Activity, OnMember, Refusal, Slot, SlotRequest};
use crate::webdriver::capabilities::shown;
use crate::webdriver::{Error, clip, plain};

pub trait Starter: Send + Sync + 'static {
    type Started: Send + 'static;
    /// Whether its path depends on the pool's kind.
    const NEEDS_KIND: bool;

    fn start(&self, attempt: &Attempt) -> impl Future<Output = Result<Self::Started, FailedAttempt>> + Send;

    /// Whether nothing in its body or query could make a working pool fail.
    fn is_plain(&self) -> bool;

    /// `None` for a session that ends when it is dropped.
    fn id_to_delete(started: Self::Started) -> Option<String>;
}

/// One try at one pool.
pub struct Attempt<'a> {
    pub backend: &'a Backend,
    pub choice: Choice<'a>,
    pub matching: Matching,
    pub options: &'a AttemptOptions,
    client: Client<'a>,
}

impl Attempt<'_> {
    pub fn head(&self, path: &[&str]) -> Result<RequestHeader, FailedAttempt> {
        let destination = &self.backend.destination;
        let uri = destination.target(path).map_err(|error| FailedAttempt { cause: Cause::Invalid, error })?;
        Ok(self.backend.request(destination, uri, &self.client, &self.options.span, |headers| {
            for name in self.backend.pool.kind().no_wait.iter().filter(|_| !self.options.wait) {
                headers.insert(HeaderName::from_static(name), HeaderValue::from_static("true"));
            }
            if let Some(own) = &self.choice.host.credentials {
                headers.insert(header::AUTHORIZATION, basic_header(own));
            }
        }))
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

pub fn unanswered(Unanswered { why, has_connected }: Unanswered) -> FailedAttempt {
    FailedAttempt::new(if has_connected { Cause::Error } else { Cause::Unreachable }, 502, why)
}

/// It owns its copy of the request, as an attempt may outlive the client.
pub struct SessionRequest<S> {
    router: &'static Router,
    need: Arc<Need>,
    starter: S,
    caller: Arc<Principal>,
    method: Method,
    headers: HeaderMap,
    address: HeaderValue,
    tls: bool,
    origin_accepted: bool,
    notes: Notes,
}

pub type Started<S> = (Arc<Backend>, <S as Starter>::Started);

impl<S: Starter> SessionRequest<S> {
    pub fn new(session: &Session, request: &Request, need: Need, starter: S) -> Arc<Self> {
        let Client { method, headers, address, tls, origin_accepted, .. } = request.client(session.req_header());
        let (method, headers, address) = (method.clone(), headers.clone(), address.clone());
        let (router, caller) = (request.router, request.caller().clone());
        let (need, notes) = (need.into(), router.ledger.history.notes());
        Arc::new(Self { router, need, starter, caller, method, headers, address, tls, origin_accepted, notes })
    }

    pub async fn place(
        self: &Arc<Self>,
        session: &mut Session,
        request: &mut Request,
    ) -> Result<Launched<Started<S>>, Stop> {
        let launched = tokio::select! {
            biased;
            launched = launch(&self.router.ledger, self, self.router.settings.attempt_timeout, (&request.span, &self.notes)) => launched,
            () = respond::client_left(session) => Err(Refusal::new(LEFT, CLIENT_LEFT, "")),
            () = self.router.reached(Phase::Closing) => Err(Refusal::stopping()),
        };
        let launched = launched.map_err(|refusal| {
            let asked =
                Asked { protocol: self.need.protocol, requested: self.need.alternatives.first(), notes: &self.notes };
            refuse(request, asked, refusal)
        })?;
        request.pool = Some(launched.started.0.pool.clone());
        Ok(launched)
    }

    /// Enters a started session in the ledger and the log. The pool has reported `version`, and a member `capabilities`.
    pub fn confirm<T>(
        &self,
        launched: Launched<T>,
        upstream: &str,
        version: Option<&str>,
        capabilities: Option<Map<String, Value>>,
    ) -> (T, Slot, Activity) {
        let Launched { started, mut placed, attempts } = launched;
        let choice = placed.candidate.choice();
        let about = About { start: self.notes.start(), ..About::placed(self.need.protocol, choice, version) };
        let labels = about.labels.iter().map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(" ");
        let given = |text| Some(text).filter(|text: &&str| !text.is_empty());
        log::info!(
            subject = self.caller.name(),
            backend = &*choice.pool.id,
            session = &*choice.pool.public_id(upstream),
            protocol = about.protocol.name(),
            browser = &*about.browser,
            version = &*about.version,
            name = given(&about.name),
            labels = given(&labels),
            attempts;
            "session created"
        );
        self.router.sessions_created.fetch_add(1, Relaxed);
        let on_member = choice.member.filter(|_| choice.pool.entry_load.is_none()).map(|member| {
            let named = || Map::from_iter([("browserName".into(), (*about.browser).into())]);
            let capabilities = Value::from(shown(&capabilities.unwrap_or_else(named))).to_string().into();
            OnMember { browser: member.index, capabilities }.into()
        });
        let activity = placed.slot.confirm(upstream, self.caller.owner.clone(), about, on_member);
        self.router.ledger.history.created(&activity.entry().record, &self.notes);
        (started, placed.slot, activity)
    }

    async fn try_pool(&self, attempt: &Attempt<'_>, backend: &Arc<Backend>) -> Result<S::Started, FailedAttempt> {
        let (ledger, options) = (&self.router.ledger, attempt.options);
        // A pool that cannot refuse a create is asked whether it has room. An unreadable status is a yes.
        let has_to_ask = backend.pool.kind().has_own_queue && !options.wait;
        if has_to_ask && Box::pin(backend.recount(ledger)).await.is_some() && !attempt.choice.claim_slot() {
            return Err(FailedAttempt::new(Cause::Full, 503, "its status shows no free slot"));
        } else if options.abandoned.is_cancelled() {
            return Err(FailedAttempt::new(Cause::Timeout, 503, "nobody waits for it any more"));
        }
        self.starter.start(attempt).await
    }

    fn backend(&self, pool: &str) -> Option<Arc<Backend>> {
        self.router.snapshot().backend(pool)
    }
}

#[async_trait]
impl<S: Starter> Launcher for SessionRequest<S> {
    type Started = Started<S>;

    fn slot_request(&self) -> Result<SlotRequest, Refusal> {
        let snapshot = self.router.snapshot();
        let caller = snapshot.directory.find(self.caller.owner.key());
        let caller = caller.ok_or_else(|| Refusal::new("invalid", 403, "a reload removed this user"))?;
        let plan = Plan::new(&snapshot.fleet, &caller.user, snapshot.rules.matching, &self.need);
        if !snapshot.config.queue.is_some_and(|queue| queue.hold_unmatched) && plan.is_unmatched() {
            let error =
                Error { status: snapshot.rules.unknown_browser_status, ..Error::invalid(plan.explain_no_match()) };
            return Err(Refusal { reason: "no_match", error });
        }
        Ok(SlotRequest {
            plan: plan.into(),
            owner: caller.owner.clone(),
            quota: caller.user.max_sessions,
            queue: snapshot.config.queue,
        })
    }

    fn attempt(
        self: Arc<Self>,
        candidate: Candidate,
        options: AttemptOptions,
    ) -> BoxFuture<'static, Result<Started<S>, FailedAttempt>> {
        Box::pin(async move {
            let (choice, ledger, matching) = (candidate.choice(), &self.router.ledger, candidate.plan.matching);
            let removed = || match choice.member {
                Some(_) => FailedAttempt::new(Cause::Unreachable, 503, "the pool has left"),
                None => FailedAttempt::new(Cause::Unsupported, 503, "a reload removed the pool"),
            };
            let backend = self.backend(&choice.pool.id).ok_or_else(removed)?;
            if S::NEEDS_KIND {
                backend.find_kind(ledger).await;
            }
            let Self { method, headers, caller, address, tls, origin_accepted, .. } = &*self;
            let client = Client { method, headers, caller, address, tls: *tls, origin_accepted: *origin_accepted };
            let attempt = Attempt { backend: &backend, choice, matching, options: &options, client };
            let mut outcome = self.try_pool(&attempt, &backend).await;
            // The pool may be of another kind than we took it for, or spell the browser otherwise than the catalog.
            if outcome.as_ref().is_err_and(|failure| failure.cause == Cause::Unsupported) && matching.respells() {
                let way_to_ask = || (backend.pool.kind().name, choice.spelling(matching));
                let before = way_to_ask();
                if backend.read_status(ledger).await.is_ok() && way_to_ask() != before {
                    outcome = Box::pin(self.try_pool(&attempt, &backend)).await;
                }
            }
            Ok((backend, outcome?))
        })
    }

    async fn discard(&self, _: &Pool, (backend, started): Started<S>) -> bool {
        match S::id_to_delete(started) {
            Some(id) => backend.delete_session(&id, &self.caller).await.is_ok(),
            None => true,
        }
    }

    async fn recount(&self, pools: Vec<Arc<str>>) {
        let backends: Vec<_> = pools.iter().filter_map(|id| self.backend(id)).collect();
        join_all(backends.iter().map(|backend| backend.recount(&self.router.ledger))).await;
    }

    async fn is_silently_full(&self, choice: Choice<'_>) -> bool {
        let Some(backend) = self.backend(&choice.pool.id).filter(|backend| backend.pool.kind().has_own_queue) else {
            return false;
        };
        let free = backend.recount(&self.router.ledger).await;
        free.is_some_and(|free| free == 0 || matches!(choice.room(Moment::now()), Room::Full | Room::NoSlot))
    }

    fn is_plain(&self) -> bool {
        plain::has_usual_headers(&self.headers) && self.starter.is_plain()
    }

    async fn fails_status(&self, pool: &Pool) -> bool {
        let Some(backend) = self.backend(&pool.id) else { return false };
        backend.fails_status(&self.router.ledger).await
    }
}
