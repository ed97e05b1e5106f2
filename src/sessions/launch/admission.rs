//! Gets one request a slot: at once, after a recount, or after waiting its turn.

use std::sync::Arc;
use std::time::Duration;

use ahash::AHashSet;
use tokio::sync::{oneshot, watch};
use tokio::time::sleep;

use super::launcher::Launcher;
use crate::auth::Owner;
use crate::config::{QueuePolicy, format_duration};
use crate::fleet::{Avoid, Candidate, Choice, Pool};
use crate::observe::clock::Moment;
use crate::observe::metrics::METRICS;
use crate::observe::traces::Span;
use crate::sessions::allocator::{Grant, Obstacle, SlotRequest, Waiter};
use crate::sessions::history::Notes;
use crate::sessions::{Ledger, Refusal, Slot};

/// A client that has just closed a tunnel, or quit through another replica, may be ahead of the news of it.
const NEWS_DELAY: Duration = Duration::from_millis(50);
/// How long a waiter stays away from a pool that failed it.
const RETRY_FAILED_AFTER: Duration = Duration::from_secs(5);

/// How often a create that waits in one pool's queue looks for room in the others.
const LOOK_ELSEWHERE: Duration = Duration::from_millis(400);

pub struct Placed {
    pub slot: Slot,
    pub candidate: Candidate,
}

/// One request's standing, across its attempts.
pub struct Admission<'a, L> {
    pub request: SlotRequest,
    pub avoid: Avoid,
    /// The avoided pools whose fault may pass.
    pub retryable: Vec<Arc<str>>,
    /// Some pool could not start the browser.
    pub is_rejected: bool,
    ledger: &'static Ledger,
    launcher: &'a L,
    span: &'a Span,
    notes: &'a Notes,
    reloads: watch::Receiver<()>,
    ticket: u64,
    first_queued: Option<Moment>,
    waited: Duration,
}

impl<'a, L: Launcher> Admission<'a, L> {
    pub fn new(ledger: &'static Ledger, launcher: &'a L, span: &'a Span, notes: &'a Notes) -> Result<Self, Refusal> {
        let reloads = ledger.reloads.subscribe();
        let request = launcher.slot_request()?;
        let ticket = ledger.allocator().next_serial();
        let (avoid, retryable) = Default::default();
        Ok(Self {
            request,
            avoid,
            retryable,
            is_rejected: false,
            ledger,
            launcher,
            span,
            notes,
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
            let grant = match (self.reserve(previous.take()), self.request.queue) {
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
                    self.recount(|| self.ledger.allocator().counts.pools_of(&self.request.owner).cloned().collect())
                        .await;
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
                    self.recount(|| self.untried(|choice| choice.is_at_capacity())).await;
                    continue;
                }
            };
            if let Some(placed) = self.accept(grant).await {
                return Ok(Some(placed));
            }
            // The store's answer brought our counts up to date, so the next round decides better.
            sleep(Duration::from_millis(overruled)).await;
            overruled += 5;
        }
    }

    /// `None` if the store will not have it, or its pool has left meanwhile.
    async fn accept(&self, grant: Grant) -> Option<Placed> {
        let placed = Placed { slot: Slot::new(self.ledger, grant.key.clone()), candidate: grant.candidate };
        let is_refused = self.ledger.await_verdict(&grant.key, grant.verdict).await == Some(false);
        // The wait can be seconds long.
        (!is_refused && !placed.candidate.choice().pool.is_draining()).then_some(placed)
    }

    /// What is left of the queue's timeout, if the request is to spend that in this pool's own queue.
    pub fn time_to_wait_at(&mut self, choice: Choice, now: Moment) -> Result<Option<Duration>, Refusal> {
        let Some(queue) = self.request.queue.filter(|_| choice.takes_waiters(now) && choice.seems_full(now)) else {
            return Ok(None);
        };
        let left = (*self.first_queued.get_or_insert(now) + queue.timeout).since(now);
        if left.is_zero() { Err(self.timed_out()) } else { Ok(Some(left)) }
    }

    /// A slot in a pool that has room, for a request that waits at `pool` and so has its share of the quota.
    pub async fn room_elsewhere(&self, pool: &Pool) -> Placed {
        let request = SlotRequest { quota: None, ..self.request.clone() };
        loop {
            sleep(LOOK_ELSEWHERE).await;
            self.launcher.recount(self.untried(|choice| choice.pool.id != pool.id)).await;
            let (mut avoid, now) = (self.avoid.clone(), Moment::now());
            avoid.pools.extend(self.untried(|choice| choice.pool.id == pool.id || choice.seems_full(now)));
            let grant = self.ledger.allocator().admit(&request, &avoid, now);
            if let Ok(grant) = grant
                && let Some(placed) = self.accept(grant).await
            {
                return placed;
            }
        }
    }

    pub fn timed_out(&self) -> Refusal {
        let limit = format_duration(self.request.queue.unwrap_or_default().timeout);
        let message = match self.request.plan.is_unmatched() {
            true => format!("no pool came for it in {limit} in the queue; {}", self.request.plan.explain_no_match()),
            false => format!("no browser came free in {limit} in the queue; try again, or add capacity"),
        };
        Refusal::new("queue_timeout", 503, message)
    }

    fn replan(&mut self) -> Result<(), Refusal> {
        self.reloads.mark_unchanged();
        self.request = self.launcher.slot_request()?;
        Ok(())
    }

    fn reserve(&self, previous: Option<Slot>) -> Result<Grant, Obstacle> {
        let (previous, now) = (previous.map(Slot::keep), Moment::now());
        let mut allocator = self.ledger.allocator();
        let Some(previous) = previous else { return allocator.admit(&self.request, &self.avoid, now) };
        allocator.remove(&previous);
        let grant = allocator.reserve(&self.request, &self.avoid, now);
        allocator.offer_freed();
        grant
    }

    fn untried(&self, is_wanted: impl Fn(&Choice) -> bool) -> Vec<Arc<str>> {
        let view = self.request.plan.view();
        let untried = view.choices().filter(|choice| is_wanted(choice) && !self.avoid.has(choice));
        untried.map(|choice| choice.pool.id.clone()).collect::<AHashSet<_>>().into_iter().collect()
    }

    /// A request may wait for a pool that has yet to join, unless one has turned it down.
    fn is_exhausted(&self) -> bool {
        let SlotRequest { plan, queue, .. } = &self.request;
        let may_grow = queue.is_some_and(|queue| queue.hold_unmatched || plan.has_groups());
        let is_turned_down =
            !self.avoid.alternatives.is_empty() || self.avoid.pools.iter().any(|pool| !self.retryable.contains(pool));
        // The client needs the driver's error more than a long wait for a node that may well repeat it.
        let is_out = |choice: Choice| {
            self.avoid.has(&choice)
                || is_turned_down && choice.pool.is_draining()
                || self.is_rejected && choice.pool.config.standing.is_some() && !choice.has_room_now()
        };
        (is_turned_down || !may_grow) && plan.view().choices().all(is_out)
    }

    /// Sessions can end unseen, and that must not cause a refusal.
    async fn recount(&self, pools: impl FnOnce() -> Vec<Arc<str>>) {
        self.ledger.sync().await;
        tokio::join!(self.launcher.recount(pools()), sleep(NEWS_DELAY));
        self.ledger.sync().await;
    }

    fn over_quota(&self) -> Refusal {
        let (name, quota) = (self.request.owner.name(), self.request.quota.unwrap_or_default());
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
        let _noted = self.notes.wait(began, self.notes.is_on() && self.ledger.allocator().over_quota(&self.request));
        let deadline = *self.first_queued.get_or_insert(began) + policy.timeout;
        let outcome = loop {
            tokio::select! {
                biased;
                grant = &mut place.grant => break match grant {
                    Ok(grant) => grant.map(Some).ok_or_else(|| queue_full(policy.max_waiting)),
                    Err(_) => Err(Refusal::new("queue_cleared", 503, "an operator cleared the queue; try again")),
                },
                () = self.ledger.stopping.cancelled() => break Err(Refusal::stopping()),
                () = sleep(deadline.remaining()) => break Err(self.timed_out()),
                _ = self.reloads.changed() => match self.replan() {
                    Ok(()) if self.request.queue.is_none() || self.is_exhausted() => break Ok(None),
                    Ok(()) => {}
                    Err(refusal) => break Err(refusal),
                },
                () = sleep(RETRY_FAILED_AFTER), if !self.retryable.is_empty() => {
                    self.retryable.drain(..).for_each(|pool| _ = self.avoid.pools.remove(&pool));
                }
            }
            if let Some(waiter) = self.ledger.allocator().queue.get_mut(&place.owner, self.ticket) {
                (waiter.request, waiter.avoid) = (self.request.clone(), self.avoid.clone());
            }
        };
        self.waited += began.elapsed();
        if let Err(refusal) = &outcome {
            span.fail(refusal.reason);
        }
        outcome
    }

    fn join(&self, policy: QueuePolicy, now: Moment) -> Result<Place, Refusal> {
        let (request, avoid, ticket) = (self.request.clone(), self.avoid.clone(), self.ticket);
        let (sender, grant) = oneshot::channel();
        let mut allocator = self.ledger.allocator();
        if self.first_queued.is_none() && allocator.queue.len() >= policy.max_waiting {
            let displaced = allocator.queue.displace_for(&request.owner);
            let _ = displaced.ok_or_else(|| queue_full(allocator.queue.len()))?.grant.send(None);
        }
        allocator.enqueue(Waiter { request, avoid, ticket, since: self.first_queued.unwrap_or(now), grant: sender });
        // A slot may have come free since the lock was last held.
        if !allocator.over_quota(&self.request) && self.request.plan.has_room(&self.avoid, true, now) {
            allocator.dispatch(now);
        }
        if let Some(outbox) = allocator.outbox.as_ref().filter(|_| allocator.queue.len() == 1) {
            outbox.wake();
        }
        self.ledger.joined.notify_one();
        Ok(Place { ledger: self.ledger, owner: self.request.owner.clone(), ticket, grant })
    }
}

fn queue_full(waiting: usize) -> Refusal {
    Refusal::new("queue_full", 503, format!("the queue is full, with {waiting} waiting; try again later"))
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
    grant: oneshot::Receiver<Option<Grant>>,
}

impl Drop for Place {
    fn drop(&mut self) {
        self.ledger.allocator().queue.remove(&self.owner, self.ticket);
        if let Ok(Some(grant)) = self.grant.try_recv() {
            self.ledger.release(&grant.key);
        }
    }
}
