//! Starts a browser somewhere: tries pool after pool, and leaves no browser behind.

mod admission;
mod failed_attempt;
mod launcher;
mod running;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use admission::Admission;
pub use admission::Placed;
pub use failed_attempt::{Cause, FailedAttempt};
pub use launcher::{AttemptOptions, Launcher, discard_orphan};
use running::Running;

use super::history::Notes;
use super::ledger::Ledger;
use super::refusal::Refusal;
use crate::config::{Protocol, format_duration};
use crate::fleet::{Plan, Pool};
use crate::observe::clock::Moment;
use crate::observe::metrics::{METRICS, Outcome, Traffic};
use crate::observe::traces::Span;
use crate::webdriver::Error;

/// Between two waits in a pool's own queue, if it ends the first with an error.
const WAIT_AGAIN_AFTER: Duration = Duration::from_millis(500);

/// Members are many and alike, so capabilities that some have rejected are not offered to all the rest.
const MAX_REJECTIONS: usize = 3;

pub struct Launched<S> {
    pub started: S,
    pub placed: Placed,
    pub attempts: usize,
}

/// Dropping the future is how a client leaves.
pub async fn launch<L: Launcher>(
    ledger: &'static Ledger,
    launcher: &Arc<L>,
    limit_at: impl Fn(&Pool) -> Duration,
    (span, notes): (&Span, &Notes),
) -> Result<Launched<L::Started>, Refusal> {
    let mut admission = Admission::new(ledger, &**launcher, span, notes)?;
    let is_playwright = admission.request.plan.need.protocol == Protocol::Playwright;
    let traffic = if is_playwright { Traffic::Playwright } else { Traffic::WebDriver };
    let mut failures: Vec<(Arc<Pool>, FailedAttempt)> = Vec::new();
    let (mut previous, mut better, mut wait, mut has_waited, mut attempts) = (None, None, false, false, 0);
    loop {
        let failed_over =
            failures.last().filter(|_| previous.is_some()).map(|(pool, failure)| (pool.id.clone(), failure.cause));
        let next = if better.is_some() { Ok(better.take()) } else { admission.next(previous.take()).await };
        let placed = match next {
            Ok(Some(placed)) => placed,
            // With no queue of ours, the request waits in a full pool's.
            Ok(None) if !has_waited && failures.iter().any(|(_, failure)| failure.cause == Cause::Full) => {
                (wait, has_waited) = (true, true);
                let was_full = |id: &Arc<str>| {
                    failures.iter().any(|(pool, failure)| pool.id == *id && failure.cause == Cause::Full)
                };
                admission.avoid.pools.retain(|id| !was_full(id));
                continue;
            }
            Ok(None) => return Err(give_up(&admission.request.plan, &failures)),
            Err(refusal) => return Err(with_attempts(refusal, &failures)),
        };
        let (choice, began) = (placed.candidate.choice(), Moment::now());
        let (pool, timeout) = (choice.pool.clone(), limit_at(choice.pool));
        if let Some((from, cause)) = failed_over.filter(|(from, _)| *from != pool.id) {
            METRICS.failovers.with_label_values(&[&*from, cause.label()]).inc();
        }

        attempts += 1;
        let (ended_before, span) = (pool.load.ended.load(Relaxed), span.attempt(&pool.id));
        let queued_at_pool = admission.time_to_wait_at(choice, began)?;
        let waits = wait || queued_at_pool.is_some();
        let noted = notes.attempt(began, &pool.id);
        let running = Running::start(ledger, launcher, &placed.candidate, waits, span.clone());
        let outcome = tokio::select! {
            biased;
            outcome = running.finish(queued_at_pool.unwrap_or(timeout)) => outcome,
            () = ledger.stopping.cancelled(), if waits => return Err(Refusal::stopping()),
            elsewhere = async { Box::pin(admission.room_elsewhere(&pool)).await }, if queued_at_pool.is_some() => {
                better = Some(elsewhere);
                noted.end(Cause::Full.label());
                continue;
            }
        };
        let late =
            || FailedAttempt::new(Cause::Timeout, 503, format!("no session within {}", format_duration(timeout)));
        let mut failure = match outcome {
            Some(Ok(started)) => {
                pool.record(traffic, Outcome::Success, began);
                pool.load.served();
                noted.end("created");
                // The request was sound after all, so those that rejected it were not.
                let rejecters = failures.iter().filter(|(other, failure)| {
                    failure.cause == Cause::Rejected && other.id != pool.id && launcher.is_plain()
                });
                rejecters.for_each(|(pool, failure)| pool.blame(failure.summary(), false));
                return Ok(Launched { started, placed, attempts });
            }
            Some(Err(failure)) => failure,
            None if queued_at_pool.is_some() => {
                noted.end(Cause::Full.label());
                return Err(admission.timed_out());
            }
            None => late(),
        };
        span.fail(failure.summary());
        span.end();

        let gave_up_waiting = wait && failure.cause == Cause::Timeout;
        if gave_up_waiting || failure.cause.could_be_fullness() && launcher.is_silently_full(choice).await {
            failure.cause = Cause::Full;
        }
        noted.end(failure.cause.label());
        record(&**launcher, &pool, &failure, traffic, began).await;
        if failure.cause != Cause::Full {
            let (subject, reason) = (admission.request.owner.name(), failure.cause.label());
            log::warn!(subject, backend = &*pool.id, reason, error = failure.summary(); "session attempt failed");
            admission.avoid.regions.push(choice.host.region.clone());
        } else if queued_at_pool.is_some() {
            tokio::time::sleep(WAIT_AGAIN_AFTER).await;
        } else {
            choice.met_full(ended_before, Moment::now());
        }
        if failure.cause == Cause::Invalid {
            return Err(Refusal { reason: "invalid", error: failure.error });
        }
        match failure.cause {
            Cause::Unsupported => _ = admission.avoid.alternatives.insert((pool.id.clone(), choice.rank)),
            // A node has a driver for each browser, and another may work.
            Cause::Rejected if pool.config.standing.is_some() => {
                admission.avoid.alternatives.insert((pool.id.clone(), choice.rank));
            }
            // With a queue, a full pool stays in play: its load says when to ask again.
            Cause::Full if admission.request.queue.is_some() => {}
            _ => _ = admission.avoid.pools.insert(pool.id.clone()),
        }
        admission.is_rejected |= failure.cause == Cause::Rejected;
        admission.retryable.extend(failure.cause.may_pass().then(|| pool.id.clone()));
        failures.retain(|(earlier, _)| earlier.id != pool.id);
        failures.push((pool, failure));
        let by_members =
            failures.iter().filter(|(pool, failure)| pool.member.is_some() && failure.cause == Cause::Rejected);
        if by_members.count() >= MAX_REJECTIONS {
            return Err(give_up(&admission.request.plan, &failures));
        }
        // Another pool may have room by now, but none is waited at again.
        wait &= !gave_up_waiting;
        previous = Some(placed.slot);
    }
}

/// A failure counts against the pool's health only if the request cannot be its cause, or the pool's status fails too.
async fn record(launcher: &impl Launcher, pool: &Pool, failure: &FailedAttempt, traffic: Traffic, began: Moment) {
    let outcome = failure.cause.outcome();
    let is_at_fault = outcome != Outcome::ClientError
        && (failure.cause == Cause::Unreachable || launcher.is_plain() || launcher.fails_status(pool).await);
    let is_excused = outcome == Outcome::Failure && !is_at_fault && pool.config.health.enabled;
    pool.record(traffic, if is_excused { Outcome::ClientError } else { outcome }, began);
    if is_at_fault {
        pool.blame(failure.summary(), false);
    }
}

fn give_up(plan: &Plan, failures: &[(Arc<Pool>, FailedAttempt)]) -> Refusal {
    let (protocol, now) = (plan.need.protocol.name(), Moment::now());
    let refusal = if let Some((_, FailedAttempt { error, .. })) = failures.last() {
        let code = if error.code == "unknown error" { "session not created".into() } else { error.code.clone() };
        let message = format!("no pool could start {}", plan.browser());
        Refusal { reason: "failed", error: Error { status: error.status, code, message } }
    } else if plan.view().choices().any(|choice| choice.pool.takes_sessions(now)) {
        Refusal::new(
            "capacity",
            503,
            "every matching pool is at its max_sessions; try again later, or configure a queue",
        )
    } else if plan.view().choices().next().is_some() {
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
    with_attempts(refusal, failures)
}

fn with_attempts(mut refusal: Refusal, failures: &[(Arc<Pool>, FailedAttempt)]) -> Refusal {
    for (number, (pool, FailedAttempt { error, .. })) in failures.iter().enumerate() {
        let attempt = format!("\nattempt {} on {} ({}): {}", number + 1, pool.id, error.status, error.message);
        refusal.error.message.push_str(&attempt);
    }
    refusal
}
