//! Gets one request a slot: at once, after a recount, or after waiting its turn.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{oneshot, watch};
use tokio::time::sleep;

use super::desk::{Grant, Obstacle, Waiter};
use super::launch::Launcher;
use super::{Brief, Ledger, Refusal, Slot};
use crate::auth::Owner;
use crate::config::{QueuePolicy, format_duration};
use crate::fleet::{Avoid, Choice, Plan};
use crate::observe::clock::Moment;
use crate::observe::metrics::METRICS;
use crate::observe::traces::Span;

/// A client that has just closed a tunnel, or quit through another replica, may be ahead of the news of it.
const NEWS_DELAY: Duration = Duration::from_millis(50);
/// How long a waiter stays away from a pool that failed it.
const GRUDGE: Duration = Duration::from_secs(5);

pub struct Placed {
    pub slot: Slot,
    plan: Arc<Plan>,
    candidate: usize,
}

impl Placed {
    pub fn choice(&self) -> Choice<'_> {
        self.plan.at(self.candidate)
    }
}

/// One request's standing, across its attempts.
pub struct Admission<'a, L> {
    pub brief: Brief,
    pub avoid: Avoid,
    /// The avoided pools whose fault may pass.
    pub forgivable: Vec<Arc<str>>,
    ledger: &'static Ledger,
    launcher: &'a L,
    span: &'a Span,
    reloads: watch::Receiver<()>,
    ticket: u64,
    first_queued: Option<Moment>,
    waited: Duration,
}

impl<'a, L: Launcher> Admission<'a, L> {
    pub fn new(ledger: &'static Ledger, launcher: &'a L, span: &'a Span) -> Result<Self, Refusal> {
        let reloads = ledger.reloads.subscribe();
        let brief = launcher.brief()?;
        let ticket = ledger.desk().next_serial();
        let (avoid, forgivable) = Default::default();
        Ok(Self {
            brief,
            avoid,
            forgivable,
            ledger,
            launcher,
            span,
            reloads,
            ticket,
            first_queued: None,
            waited: Duration::ZERO,
        })
    }

    /// `None` if no pool is left to try. `previous` is the slot of a failed attempt, whose share of the quota is kept.
    pub async fn next(&mut self, mut previous: Option<Slot>) -> Result<Option<Placed>, Refusal> {
        let (mut quota_checked, mut room_checked, mut overruled) = (false, false, 0);
        loop {
            if self.reloads.has_changed().unwrap_or_default() {
                self.replan()?;
            }
            let grant = match (self.reserve(previous.take()), self.brief.queue) {
                (Ok(grant), _) => grant,
                (Err(Obstacle::Quota), Some(queue)) if queue.wait_for_quota || self.first_queued.is_some() => {
                    if self.is_exhausted() {
                        return Ok(None);
                    }
                    let Some(grant) = self.wait(queue).await? else { continue };
                    grant
                }
                (Err(Obstacle::Quota), _) => {
                    if std::mem::replace(&mut quota_checked, true) {
                        return Err(self.over_quota());
                    }
                    self.recount(|| self.ledger.desk().books.pools_of(&self.brief.owner).cloned().collect()).await;
                    continue;
                }
                (Err(Obstacle::NoRoom), _) if self.is_exhausted() => return Ok(None),
                (Err(Obstacle::NoRoom), Some(queue)) => {
                    let Some(grant) = self.wait(queue).await? else { continue };
                    grant
                }
                (Err(Obstacle::NoRoom), None) => {
                    if std::mem::replace(&mut room_checked, true) {
                        return Ok(None);
                    }
                    let full = || self.untried().filter(|choice| choice.pool.is_at_capacity());
                    self.recount(|| full().map(|choice| choice.pool.id.clone()).collect()).await;
                    continue;
                }
            };
            let placed =
                Placed { slot: Slot::new(self.ledger, grant.key), plan: grant.plan, candidate: grant.candidate };
            if self.ledger.await_store(grant.verdict).await != Some(false) {
                return Ok(Some(placed));
            }
            // The store's answer brought our counts up to date, so the next round decides better.
            drop(placed);
            sleep(Duration::from_millis(overruled)).await;
            overruled += 5;
        }
    }

    fn replan(&mut self) -> Result<(), Refusal> {
        self.reloads.mark_unchanged();
        self.brief = self.launcher.brief()?;
        Ok(())
    }

    fn reserve(&self, previous: Option<Slot>) -> Result<Grant, Obstacle> {
        let (previous, now) = (previous.map(Slot::keep), Moment::now());
        let mut desk = self.ledger.desk();
        let Some(previous) = previous else { return desk.admit(&self.brief, &self.avoid, now) };
        desk.remove(&previous);
        let grant = desk.reserve(&self.brief, &self.avoid, now);
        desk.offer_freed();
        grant
    }

    fn untried(&self) -> impl Iterator<Item = Choice<'_>> {
        self.brief.plan.choices().filter(|choice| !self.avoid.pools.contains(&choice.pool.id))
    }

    fn is_exhausted(&self) -> bool {
        self.untried().next().is_none()
    }

    /// Sessions can end unseen, and that must not cause a refusal.
    async fn recount(&self, pools: impl FnOnce() -> Vec<Arc<str>>) {
        self.ledger.sync().await;
        tokio::join!(self.launcher.recount(pools()), sleep(NEWS_DELAY));
        self.ledger.sync().await;
    }

    fn over_quota(&self) -> Refusal {
        let (name, quota) = (self.brief.owner.name(), self.brief.quota.unwrap_or_default());
        Refusal::new(
            "quota",
            429,
            format!("quota reached: {name} has {quota} of {quota} sessions; quit one, or ask for a larger quota"),
        )
    }

    /// `None` if a reload has made waiting pointless.
    async fn wait(&mut self, policy: QueuePolicy) -> Result<Option<Grant>, Refusal> {
        let began = Moment::now();
        let mut place = self.join(policy, began)?;
        let span = self.span.queue_wait();
        let deadline = *self.first_queued.get_or_insert(began) + policy.timeout;
        let outcome = loop {
            tokio::select! {
                biased;
                grant = &mut place.grant => {
                    break grant.map(Some).map_err(|_| Refusal::new("queue_cleared", 503, "an operator cleared the queue; try again"));
                }
                () = sleep(deadline.remaining()) => {
                    let message = format!("no browser came free in {} in the queue; try again, or add capacity", format_duration(policy.timeout));
                    break Err(Refusal::new("queue_timeout", 503, message));
                }
                _ = self.reloads.changed() => match self.replan() {
                    Ok(()) if self.brief.queue.is_none() || self.is_exhausted() => break Ok(None),
                    Ok(()) => {}
                    Err(refusal) => break Err(refusal),
                },
                () = sleep(GRUDGE), if !self.forgivable.is_empty() => {
                    self.forgivable.drain(..).for_each(|pool| _ = self.avoid.pools.remove(&pool));
                }
            }
            if let Some(waiter) = self.ledger.desk().queue.get_mut(&place.owner, self.ticket) {
                (waiter.brief, waiter.avoid) = (self.brief.clone(), self.avoid.clone());
            }
        };
        self.waited += began.elapsed();
        if let Err(refusal) = &outcome {
            span.fail(refusal.reason);
        }
        outcome
    }

    fn join(&self, policy: QueuePolicy, now: Moment) -> Result<Place, Refusal> {
        let (brief, avoid, ticket) = (self.brief.clone(), self.avoid.clone(), self.ticket);
        let (sender, grant) = oneshot::channel();
        let mut desk = self.ledger.desk();
        if self.first_queued.is_none() && desk.queue.len() >= policy.max_waiting {
            let message = format!("the queue is full, with {} waiting; try again later", desk.queue.len());
            return Err(Refusal::new("queue_full", 503, message));
        }
        desk.enqueue(Waiter { brief, avoid, ticket, since: self.first_queued.unwrap_or(now), grant: sender });
        // A slot may have come free since the lock was last held.
        if !desk.over_quota(&self.brief) && self.brief.plan.has_room(&self.avoid, true, now) {
            desk.dispatch(now);
        }
        if let Some(outbox) = desk.outbox.as_ref().filter(|_| desk.queue.len() == 1) {
            outbox.wake();
        }
        self.ledger.joined.notify_one();
        Ok(Place { ledger: self.ledger, owner: self.brief.owner.clone(), ticket, grant })
    }
}

impl<L> Drop for Admission<'_, L> {
    fn drop(&mut self) {
        if self.first_queued.is_some() && !self.waited.is_zero() {
            METRICS.queue_wait.observe(self.waited.as_secs_f64());
        }
    }
}

/// A place in the queue, given up when dropped along with any grant that nobody collected.
struct Place {
    ledger: &'static Ledger,
    owner: Owner,
    ticket: u64,
    grant: oneshot::Receiver<Grant>,
}

impl Drop for Place {
    fn drop(&mut self) {
        self.ledger.desk().queue.remove(&self.owner, self.ticket);
        if let Ok(grant) = self.grant.try_recv() {
            self.ledger.release(&grant.key);
        }
    }
}
