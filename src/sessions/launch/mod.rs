//! Starts a browser somewhere: tries pool after pool, and leaves no browser behind.
//!
//! All I/O is behind `Launcher`, so the simulation runs this very code.

mod miss;
mod running;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::BoxFuture;
pub use miss::{Cause, Miss};
use running::Running;

use super::admission::Admission;
pub use super::admission::Placed;
use super::{Brief, Ledger, Refusal};
use crate::config::{Protocol, format_duration};
use crate::fleet::{Choice, Plan, Pool};
use crate::observe::clock::Moment;
use crate::observe::log;
use crate::observe::metrics::{METRICS, Outcome, Traffic};
use crate::observe::traces::Span;
use crate::webdriver::Error;

#[async_trait]
pub trait Launcher: Send + Sync + 'static {
    type Started: Send + 'static;

    /// The request under the config of this moment.
    fn brief(&self) -> Result<Brief, Refusal>;

    /// Unless `wait` is set, a full pool should say so at once.
    fn attempt(
        self: Arc<Self>,
        choice: Choice,
        wait: bool,
        span: Span,
    ) -> BoxFuture<'static, Result<Self::Started, Miss>>;

    /// Ends a session that no client will use. False if it may live on.
    async fn discard(&self, pool: &Pool, started: Self::Started) -> bool;

    /// Checks the ledger against what these pools say of themselves.
    async fn recount(&self, pools: Vec<Arc<str>>);

    /// Whether a failure is explained by a full pool that has no way to say so.
    async fn is_silently_full(&self, pool: &Pool) -> bool;
}

pub struct Launched<S> {
    pub started: S,
    pub placed: Placed,
    pub attempts: usize,
}

/// Dropping the future is how a client leaves.
pub async fn launch<L: Launcher>(
    ledger: &'static Ledger,
    launcher: &Arc<L>,
    timeout: Duration,
    span: &Span,
) -> Result<Launched<L::Started>, Refusal> {
    let mut admission = Admission::new(ledger, &**launcher, span)?;
    let traffic = if admission.brief.plan.need.protocol == Protocol::Playwright {
        Traffic::Playwright
    } else {
        Traffic::WebDriver
    };
    let mut misses: Vec<(Arc<Pool>, Miss)> = Vec::new();
    let (mut previous, mut wait, mut has_waited, mut attempts) = (None, false, false, 0);
    loop {
        let failed_over =
            misses.last().filter(|_| previous.is_some()).map(|(pool, miss)| (pool.id.clone(), miss.cause));
        let placed = match admission.next(previous.take()).await {
            Ok(Some(placed)) => placed,
            // With no queue of ours, the request waits in a full pool's.
            Ok(None) if !has_waited && misses.iter().any(|(_, miss)| miss.cause == Cause::Full) => {
                (wait, has_waited) = (true, true);
                let was_full =
                    |id: &Arc<str>| misses.iter().any(|(pool, miss)| pool.id == *id && miss.cause == Cause::Full);
                admission.avoid.pools.retain(|id| !was_full(id));
                continue;
            }
            Ok(None) => return Err(give_up(&admission.brief.plan, &misses)),
            Err(refusal) => return Err(with_attempts(refusal, &misses)),
        };
        let (pool, region) = (placed.choice().pool.clone(), placed.choice().host.region.clone());
        if let Some((from, cause)) = failed_over.filter(|(from, _)| *from != pool.id) {
            METRICS.failovers.with_label_values(&[&*from, cause.label()]).inc();
        }

        attempts += 1;
        let (began, ended_before, span) = (Moment::now(), pool.load.ended.load(Relaxed), span.attempt(&pool.id));
        let running =
            Running::new(ledger, launcher, &pool, launcher.clone().attempt(placed.choice(), wait, span.clone()));
        let late = || Miss::new(Cause::Timeout, 503, format!("no session within {}", format_duration(timeout)));
        let mut miss = match running.finish(timeout).await.unwrap_or_else(|| Err(late())) {
            Ok(started) => {
                pool.record(traffic, Outcome::Success, began, String::new);
                pool.load.served();
                // The request was sound after all, so those that rejected it were not.
                let rejecters = misses.iter().filter(|(_, miss)| miss.cause == Cause::Rejected);
                rejecters.for_each(|(pool, miss)| pool.blame(&miss.error.message, false));
                return Ok(Launched { started, placed, attempts });
            }
            Err(miss) => miss,
        };
        span.fail(&miss.error.message);
        span.end();

        let gave_up_waiting = wait && miss.cause == Cause::Timeout;
        if gave_up_waiting || miss.cause.could_be_fullness() && launcher.is_silently_full(&pool).await {
            miss.cause = Cause::Full;
        }
        pool.record(traffic, miss.cause.outcome(), began, || miss.error.message.clone());
        if miss.cause == Cause::Full {
            pool.load.met_full(ended_before, Moment::now());
        } else {
            log::warn("session attempt failed", |line| {
                let line = line.text("subject", admission.brief.owner.name()).text("backend", &pool.id);
                line.text("reason", miss.cause.label()).text("error", &miss.error.message)
            });
            admission.avoid.regions.push(region);
        }
        if miss.cause == Cause::Invalid {
            return Err(Refusal { reason: "invalid", error: miss.error });
        }
        // With a queue, a full pool stays in play: its load says when to ask again.
        if miss.cause != Cause::Full || admission.brief.queue.is_none() {
            admission.avoid.pools.insert(pool.id.clone());
        }
        admission.forgivable.extend(miss.cause.may_pass().then(|| pool.id.clone()));
        misses.retain(|(earlier, _)| earlier.id != pool.id);
        misses.push((pool, miss));
        // Another pool may have room by now, but none is waited at again.
        wait &= !gave_up_waiting;
        previous = Some(placed.slot);
    }
}

/// Ends a session whose client is gone.
pub async fn discard_orphan<L: Launcher>(launcher: &L, pool: &Pool, started: L::Started) {
    let deleted = launcher.discard(pool, started).await;
    METRICS.orphans.with_label_values(&[&*pool.id, if deleted { "deleted" } else { "lost" }]).inc();
    log::warn(if deleted { "orphan deleted" } else { "orphan not deleted" }, |line| line.text("backend", &pool.id));
}

fn give_up(plan: &Plan, misses: &[(Arc<Pool>, Miss)]) -> Refusal {
    let (protocol, now) = (plan.need.protocol.name(), Moment::now());
    let refusal = if let Some((_, Miss { error, .. })) = misses.last() {
        let code = if error.code == "unknown error" { "session not created".into() } else { error.code.clone() };
        let message = format!("no pool could start {}", plan.browser());
        Refusal { reason: "failed", error: Error { status: error.status, code, message } }
    } else if plan.choices().any(|choice| choice.pool.takes_sessions(now)) {
        Refusal::new(
            "capacity",
            503,
            "every matching pool is at its max_sessions; try again later, or configure a queue",
        )
    } else if plan.choices().next().is_some() {
        Refusal::new(
            "unavailable",
            503,
            format!("no healthy backend pool matches {protocol}; each is failing or draining, so try again later"),
        )
    } else {
        Refusal::new(
            "unavailable",
            503,
            format!(
                "no backend pool matches this {protocol} request; check its capabilities and the pools that this user may use"
            ),
        )
    };
    with_attempts(refusal, misses)
}

fn with_attempts(mut refusal: Refusal, misses: &[(Arc<Pool>, Miss)]) -> Refusal {
    for (number, (pool, Miss { error, .. })) in misses.iter().enumerate() {
        let attempt = format!("\nattempt {} on {} ({}): {}", number + 1, pool.id, error.status, error.message);
        refusal.error.message.push_str(&attempt);
    }
    refusal
}
