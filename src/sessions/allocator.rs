//! The decisions behind the ledger's lock: who gets a slot, and who gets a freed one.

use std::sync::Arc;
use std::time::Duration;

use ahash::AHashSet;
use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;

use super::changes::{Change, Journal, Limits, MemberNews, Outbox};
use super::counts::Counts;
use super::queue::{Queue, Turn};
use super::record::{Entry, Key, OnMember, Record, Waiting};
use crate::auth::Owner;
use crate::config::QueuePolicy;
use crate::fleet::{Avoid, Candidate, Choice, Plan};
use crate::observe::clock::Moment;

/// How long a freed slot is left for another process whose waiter came first.
const LEFT_FOR_OTHERS: Duration = Duration::from_millis(50);
/// How long word of such a waiter is believed.
const OLDEST_ELSEWHERE_LIFETIME: Duration = Duration::from_secs(1);

/// A request as one config sees it.
#[derive(Clone)]
pub struct SlotRequest {
    pub plan: Arc<Plan>,
    pub owner: Owner,
    pub quota: Option<u32>,
    pub queue: Option<QueuePolicy>,
}

pub struct Waiter {
    pub request: SlotRequest,
    pub avoid: Avoid,
    pub ticket: u64,
    pub since: Moment,
    /// Dropping it tells the waiter that the queue was cleared.
    /// `None` tells it that another has taken its place in a full queue.
    pub grant: oneshot::Sender<Option<Grant>>,
}

/// A reserved slot. Whoever receives it must free it.
pub struct Grant {
    pub key: Key,
    pub candidate: Candidate,
    /// Whether a shared store agrees. No answer means that our own counts stand.
    pub verdict: Option<oneshot::Receiver<bool>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    Quota,
    NoRoom,
}

#[derive(Default)]
pub struct Allocator {
    /// This process, among those that share a store.
    pub id: Arc<str>,
    pub counts: Counts,
    pub queue: Queue<Waiter>,
    /// Present while another store has the last word.
    pub outbox: Option<Outbox>,
    pub journal: Journal,
    /// When the oldest waiter of any other process arrived, and when we heard of it.
    pub oldest_elsewhere: Option<(Moment, Moment)>,
    /// No waiter is served before this.
    pub paused_until: Moment,
    pub serial: u64,
    /// From other processes, until the router takes it.
    pub member_news: Vec<MemberNews>,
    pub has_lost_members: bool,
    /// What a predecessor could not tell its store, until this process follows one.
    pub inherited_ends: Vec<Change>,
    /// As in `Ledger`.
    pub stopping: CancellationToken,
}

impl Allocator {
    pub fn next_serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    pub fn publish(&mut self, change: Change) {
        if let Some(outbox) = &mut self.outbox {
            outbox.note(&change);
        }
        self.journal.push(change);
    }

    pub fn add(&mut self, record: Record) -> Arc<Entry> {
        let entry = Entry::new(record.into(), Duration::ZERO);
        self.counts.insert(entry.clone());
        self.publish(Change::put(&entry));
        entry
    }

    /// A store may know the key even if we do not. Waiters get the slot at the next `offer_freed`.
    pub fn remove(&mut self, key: &Key) {
        self.counts.remove(key);
        self.publish(Change::Remove { key: key.clone() });
        // A store announces no removal of what it does not count.
        if self.counts.silent.remove(key).is_some() {
            self.publish(Change::Forget { key: key.clone() });
        }
    }

    pub fn add_reservation(&mut self, pool: &str, owner: Owner, on_member: Option<Box<OnMember>>) -> Key {
        // No upstream ID holds a question mark.
        let serial = self.next_serial();
        let key = Key::new(pool, &format!("?{}-{serial}", self.id));
        self.add(Record { key: key.clone(), owner, holder: Some(self.id.clone()), about: None, on_member });
        key
    }

    /// Reserves a slot for a new request, unless those who wait have a use for it.
    pub fn admit(&mut self, request: &SlotRequest, avoid: &Avoid, now: Moment) -> Result<Grant, Obstacle> {
        if !self.queue.is_empty()
            && !self.over_quota(request)
            && request.plan.has_room(avoid, request.queue.is_some(), now)
        {
            if request.queue.is_some() && now < self.paused_until {
                return Err(Obstacle::NoRoom);
            }
            self.dispatch(now);
        }
        self.reserve(request, avoid, now)
    }

    pub fn reserve(&mut self, request: &SlotRequest, avoid: &Avoid, now: Moment) -> Result<Grant, Obstacle> {
        if self.over_quota(request) {
            return Err(Obstacle::Quota);
        }
        let candidate = request.plan.choose(avoid, request.queue.is_some(), now).ok_or(Obstacle::NoRoom)?;
        let Choice { pool, member, .. } = candidate.choice();
        let member = member.filter(|_| pool.entry_load.is_none());
        let on_member = member.map(|member| OnMember { browser: member.index, ..OnMember::default() }.into());
        let key = self.add_reservation(&pool.id, request.owner.clone(), on_member);
        let limits = Limits { owner: request.quota, pool: pool.config.max_sessions, is_overdue: false };
        let verdict = self.outbox.as_mut().and_then(|outbox| outbox.claim(&key, limits));
        Ok(Grant { key, candidate, verdict })
    }

    pub fn over_quota(&self, request: &SlotRequest) -> bool {
        is_over_quota(&self.counts, request)
    }

    pub fn oldest_waiter(&self) -> Option<Moment> {
        self.queue.heads().map(|waiter| waiter.since).min()
    }

    /// Without the pause, the process that sees the deletes would starve the waiters of all others.
    pub fn offer_freed(&mut self) {
        if self.queue.is_empty() {
            return;
        }
        let now = Moment::now();
        let oldest_elsewhere = self
            .oldest_elsewhere
            .filter(|(_, heard)| now.since(*heard) < OLDEST_ELSEWHERE_LIFETIME)
            .map(|(since, _)| since);
        if now >= self.paused_until + LEFT_FOR_OTHERS
            && oldest_elsewhere.is_some()
            && oldest_elsewhere < self.oldest_waiter()
        {
            self.paused_until = now + LEFT_FOR_OTHERS;
        }
        self.dispatch(now);
    }

    /// Serves every waiter that can be served.
    pub fn dispatch(&mut self, now: Moment) {
        if now < self.paused_until {
            return;
        }
        let mut blocked = AHashSet::new();
        loop {
            let counts = &self.counts;
            let judge = |Waiter { request, avoid, .. }: &Waiter| {
                if blocked.contains(&request.plan.digest) {
                    Turn::Pass
                } else if is_over_quota(counts, request) {
                    Turn::PassOwner
                } else if request.plan.has_room(avoid, true, now) {
                    Turn::Take
                } else {
                    blocked.extend(avoid.is_empty().then_some(request.plan.digest));
                    Turn::Pass
                }
            };
            let Some(waiter) = self.queue.take_next(judge) else { return };
            match self.reserve(&waiter.request, &waiter.avoid, now) {
                Ok(grant) => {
                    if let Err(Some(unwanted)) = waiter.grant.send(Some(grant)) {
                        self.remove(&unwanted.key);
                    }
                }
                // A pool's health or load changed since `judge` looked.
                Err(_) => return self.enqueue(waiter),
            }
        }
    }

    pub fn enqueue(&mut self, waiter: Waiter) {
        self.queue.insert(&waiter.request.owner.clone(), waiter.ticket, waiter);
    }

    pub fn waiting(&self) -> Vec<Waiting> {
        let describe = |Waiter { request, since, .. }: &Waiter| Waiting {
            owner: request.owner.clone(),
            browser: request.plan.browser().into(),
            version: request.plan.need.alternatives[0].version.clone(),
            since_unix_ms: since.unix_ms(),
            shown: request.plan.need.shown.clone(),
        };
        self.queue.iter().map(describe).collect()
    }
}

fn is_over_quota(counts: &Counts, request: &SlotRequest) -> bool {
    request.quota.is_some_and(|quota| counts.count(&request.owner) >= quota)
}
