//! A request for a browser, as `launch` needs it. WebDriver and Playwright differ only in their `Starter`.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use async_trait::async_trait;
use futures_util::future::{BoxFuture, join_all};
use http::{HeaderMap, HeaderValue, Method, Version};
use pingora_proxy::Session;
use serde_json::{Map, Value};

use super::attempt::{Attempt, Starter};
use super::refusal::{Asked, LEFT, refuse};
use crate::auth::Principal;
use crate::backend::{Backend, Client};
use crate::fleet::{Candidate, Choice, Need, Plan, Pool, Room};
use crate::observe::clock::Moment;
use crate::proxy::request::{CLIENT_LEFT, Request};
use crate::proxy::respond::{self, Stop};
use crate::runtime::{Phase, Router};
use crate::sessions::history::Notes;
use crate::sessions::launch::{AttemptOptions, Cause, FailedAttempt, Launched, Launcher, launch};
use crate::sessions::{About, Activity, OnMember, Refusal, Slot, SlotRequest};
use crate::webdriver::capabilities::shown;
use crate::webdriver::{Error, plain};

/// It owns its copy of the request, as an attempt may outlive the client.
pub struct SessionRequest<S> {
    router: &'static Router,
    need: Arc<Need>,
    starter: S,
    caller: Arc<Principal>,
    method: Method,
    version: Version,
    headers: HeaderMap,
    address: HeaderValue,
    tls: bool,
    origin_accepted: bool,
    notes: Notes,
}

pub struct Started<S: Starter> {
    pub backend: Arc<Backend>,
    pub session: S::Started,
    image_version: Option<String>,
}

impl<S: Starter> SessionRequest<S> {
    pub fn new(session: &Session, request: &Request, need: Need, starter: S) -> Arc<Self> {
        let Client { method, version, headers, address, tls, origin_accepted, .. } =
            request.client(session.req_header());
        let (method, headers, address) = (method.clone(), headers.clone(), address.clone());
        let (router, caller) = (request.router, request.caller().clone());
        let (need, notes) = (need.into(), router.ledger.history.notes());
        Arc::new(Self { router, need, starter, caller, method, version, headers, address, tls, origin_accepted, notes })
    }

    pub async fn place(
        self: &Arc<Self>,
        session: &mut Session,
        request: &mut Request,
    ) -> Result<Launched<Started<S>>, Stop> {
        let limit_at = |pool: &Pool| self.router.settings.attempt_limit(&pool.config);
        let launched = tokio::select! {
            biased;
            launched = launch(&self.router.ledger, self, limit_at, (&request.span, &self.notes)) => launched,
            () = respond::client_left(session) => Err(Refusal::new(LEFT, CLIENT_LEFT, "")),
            () = self.router.reached(Phase::Closing) => Err(Refusal::stopping()),
        };
        let launched = launched.map_err(|refusal| {
            let asked =
                Asked { protocol: self.need.protocol, requested: self.need.alternatives.first(), notes: &self.notes };
            refuse(request, asked, refusal)
        })?;
        request.pool = Some(launched.started.backend.pool.clone());
        Ok(launched)
    }

    /// Enters a started session in the ledger and the log. The pool has reported `version`, and a member `capabilities`.
    pub fn confirm(
        &self,
        launched: Launched<Started<S>>,
        upstream: &str,
        version: Option<&str>,
        capabilities: Option<Map<String, Value>>,
    ) -> (Started<S>, Slot, Activity) {
        let Launched { started, mut placed, attempts } = launched;
        let (choice, version) = (placed.candidate.choice(), version.or(started.image_version.as_deref()));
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
            // A node takes any slot that fits, which need not be the one that was reserved.
            let mut slots = choice.pool.selenium_node().into_iter().flat_map(|node| &node.slots);
            let taken = S::stereotype(&started.session).and_then(|taken| slots.position(|(known, _)| known == taken));
            OnMember { browser: taken.unwrap_or(member.index), capabilities }.into()
        });
        let activity = placed.slot.confirm(upstream, self.caller.owner.clone(), about, on_member);
        self.router.ledger.history.created(&activity.entry().record, &self.notes);
        (started, placed.slot, activity)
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
        let is_unmatched = || plan.is_unmatched() || snapshot.rules.is_grid && plan.has_only_draining_nodes();
        if !snapshot.config.queue.is_some_and(|queue| queue.hold_unmatched) && is_unmatched() {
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
            let Self { ref method, version, ref headers, ref caller, ref address, tls, origin_accepted, .. } = *self;
            let client = Client { method, version, headers, caller, address, tls, origin_accepted };
            let attempt = Attempt { ledger, backend: &backend, choice, matching, options: &options, client };
            let (session, image_version) = attempt.run(&self.starter).await?;
            Ok(Started { backend, session, image_version })
        })
    }

    async fn discard(&self, _: &Pool, Started { backend, session, .. }: Started<S>) -> bool {
        match S::id_to_delete(session) {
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
