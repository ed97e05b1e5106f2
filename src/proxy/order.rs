//! A request for a browser, as `launch` needs it. WebDriver and Playwright differ only in their `Starter`.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use async_trait::async_trait;
use futures_util::future::{BoxFuture, join_all};
use http::{HeaderMap, HeaderValue, Method, Uri, header};
use pingora_http::RequestHeader;
use pingora_proxy::Session;

use super::context::Context;
use super::respond;
use crate::auth::{Principal, basic_header};
use crate::backend::{Backend, Client};
use crate::fleet::matching::explain_miss;
use crate::fleet::{Choice, Need, Plan, Pool};
use crate::observe::metrics::METRICS;
use crate::observe::traces::Span;
use crate::observe::{clock, log};
use crate::runtime::{Failure, Router, Snapshot};
use crate::sessions::launch::{Cause, Launched, Launcher, Miss, launch};
use crate::sessions::{About, Brief, Refusal, Slot, Visit};
use crate::webdriver::capabilities::Wish;
use crate::webdriver::{Error, clip};

pub type Starting<T> = BoxFuture<'static, Result<T, Miss>>;

pub trait Starter: Send + Sync + 'static {
    type Started: Send + 'static;

    /// Nothing is sent until the future is polled.
    fn start(&self, attempt: Attempt) -> Result<Starting<Self::Started>, Error>;

    /// `None` for a session that ends when it is dropped.
    fn id_to_delete(started: Self::Started) -> Option<String>;
}

/// One try at one pool.
pub struct Attempt<'a> {
    pub backend: &'a Arc<Backend>,
    pub choice: Choice<'a>,
    client: Client<'a>,
    span: &'a Span,
    wait: bool,
}

impl Attempt<'_> {
    pub fn head(&self, target: Uri, edit: impl FnOnce(&mut HeaderMap)) -> RequestHeader {
        self.backend.request(&self.backend.site, target, &self.client, self.span, |headers| {
            let no_wait = self.backend.ways.no_wait.iter().filter(|_| !self.wait);
            headers.extend(no_wait.map(|&name| (name.clone(), HeaderValue::from_static("true"))));
            if let Some(own) = &self.choice.host.credentials {
                headers.insert(header::AUTHORIZATION, basic_header(own));
            }
            edit(headers);
        })
    }
}

/// It owns its copy of the request, as an attempt may outlive the client.
pub struct Order<S> {
    router: &'static Router,
    need: Arc<Need>,
    starter: S,
    caller: Arc<Principal>,
    method: Method,
    headers: HeaderMap,
    address: HeaderValue,
    tls: bool,
    origin_accepted: bool,
}

pub type Started<S> = (Arc<Backend>, <S as Starter>::Started);

impl<S: Starter> Order<S> {
    pub fn new(session: &Session, ctx: &Context, need: Need, starter: S) -> Arc<Self> {
        let Client { method, headers, address, tls, origin_accepted, .. } = ctx.client(session.req_header());
        let (method, headers, address) = (method.clone(), headers.clone(), address.clone());
        let (router, caller) = (ctx.router, ctx.caller().clone());
        Arc::new(Self { router, need: need.into(), starter, caller, method, headers, address, tls, origin_accepted })
    }

    /// `None` if the client left.
    pub async fn place(
        self: &Arc<Self>,
        session: &mut Session,
        ctx: &mut Context,
    ) -> Result<Option<Launched<Started<S>>>, Error> {
        let launched = tokio::select! {
            biased;
            launched = launch(&self.router.ledger, self, self.router.settings.attempt_timeout, &ctx.span) => launched,
            () = respond::client_left(session) => return Ok(None),
        };
        let launched = launched.map_err(|refusal| refuse(ctx, self.need.wishes.first(), refusal))?;
        ctx.pool = Some(launched.started.0.pool.clone());
        Ok(Some(launched))
    }

    /// Enters a started session in the ledger and the log.
    pub fn confirm<T>(&self, launched: Launched<T>, upstream: &str) -> (T, Slot, Visit) {
        let Launched { started, mut placed, attempts } = launched;
        let (about, pool) = (About::placed(self.need.protocol, placed.choice()), placed.choice().pool);
        log::info("session created", |line| {
            let labels = about.labels.iter().map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(" ");
            line.text("subject", self.caller.name())
                .text("backend", &pool.id)
                .text("session", &[&pool.id_prefix, upstream].concat());
            line.text("protocol", about.protocol.name())
                .text("browser", &about.browser)
                .text("version", &about.version);
            let given = |text| Some(text).filter(|text: &&str| !text.is_empty());
            line.maybe("name", given(&about.name)).maybe("labels", given(&labels)).number("attempts", attempts)
        });
        self.router.sessions_created.fetch_add(1, Relaxed);
        let visit = placed.slot.confirm(upstream, self.caller.owner.clone(), about);
        (started, placed.slot, visit)
    }

    fn prepare(
        &self,
        snapshot: &Snapshot,
        choice: Choice,
        wait: bool,
        span: &Span,
    ) -> Result<(Arc<Backend>, Starting<S::Started>), Miss> {
        let removed = || Miss::new(Cause::Unsupported, 503, "a reload removed the pool");
        let backend = snapshot.backend(&choice.pool.id).ok_or_else(removed)?;
        let client = Client {
            method: &self.method,
            headers: &self.headers,
            caller: &self.caller,
            address: &self.address,
            tls: self.tls,
            origin_accepted: self.origin_accepted,
            reply_is_read: true,
        };
        let starting = self.starter.start(Attempt { backend, choice, client, span, wait });
        Ok((backend.clone(), starting.map_err(|error| Miss { cause: Cause::Invalid, error })?))
    }
}

#[async_trait]
impl<S: Starter> Launcher for Order<S> {
    type Started = Started<S>;

    fn brief(&self) -> Result<Brief, Refusal> {
        let snapshot = self.router.snapshot();
        let caller = snapshot.directory.find(self.caller.owner.key());
        let caller = caller.ok_or_else(|| Refusal::new("invalid", 403, "a reload removed this user"))?;
        let plan = Plan::new(&snapshot.fleet, &caller.user, snapshot.rules.matching, &self.need).ok_or_else(|| {
            let error = Error::invalid(explain_miss(&caller.user.catalog, self.need.protocol, &self.need.wishes));
            Refusal { reason: "no_match", error: Error { status: snapshot.rules.unknown_browser_status, ..error } }
        })?;
        Ok(Brief {
            plan: plan.into(),
            owner: caller.owner.clone(),
            quota: caller.user.max_sessions,
            queue: snapshot.config.queue,
        })
    }

    fn attempt(self: Arc<Self>, choice: Choice, wait: bool, span: Span) -> Starting<Started<S>> {
        let (prepared, ledger) = (self.prepare(&self.router.snapshot(), choice, wait, &span), &self.router.ledger);
        Box::pin(async move {
            let (backend, starting) = prepared?;
            if backend.ways.fills_silently && !wait && !backend.claim_room(ledger).await {
                return Err(Miss::new(Cause::Full, 503, "its status shows no free slot"));
            }
            Ok((backend, starting.await?))
        })
    }

    async fn discard(&self, _: &Pool, (backend, started): Started<S>) -> bool {
        match S::id_to_delete(started) {
            Some(id) => backend.delete_session(&id, &self.caller).await.is_ok(),
            None => true,
        }
    }

    async fn recount(&self, pools: Vec<Arc<str>>) {
        let snapshot = self.router.snapshot();
        join_all(
            pools.iter().filter_map(|id| snapshot.backend(id)).map(|backend| backend.recount(&self.router.ledger)),
        )
        .await;
    }

    async fn is_silently_full(&self, pool: &Pool) -> bool {
        let backend = self.router.snapshot().backend(&pool.id).filter(|backend| backend.ways.fills_silently).cloned();
        let Some(backend) = backend else { return false };
        backend.recount(&self.router.ledger).await.is_some_and(|occupancy| occupancy.free == 0)
    }
}

/// Counts a create that gets no session, and keeps its reason for the operator.
pub fn refuse(ctx: &mut Context, wish: Option<&Wish>, Refusal { reason, mut error }: Refusal) -> Error {
    METRICS.refusals.with_label_values(&[reason]).inc();
    error.status = ctx.snapshot.rules.failure_status.filter(|_| reason == "failed").unwrap_or(error.status);
    let Wish { browser, version, name, .. } = wish.cloned().unwrap_or_default();
    let reason = clip(&error.message, 2000).to_owned();
    ctx.error = Some(reason.clone());
    ctx.router.failures.record(Failure {
        at: clock::rfc3339(clock::unix_ms()),
        user: ctx.caller().name().into(),
        browser,
        version,
        name: Some(name).filter(|name| !name.is_empty()),
        status: error.status,
        reason,
    });
    error
}

pub fn unanswered(error: Error) -> Miss {
    Miss::new(Cause::Error, 502, error.message)
}
