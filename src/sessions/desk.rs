//! The decisions behind the ledger's lock: who gets a slot, and who gets a freed one.

use std::sync::Arc;
use std::time::Duration;

use ahash::AHashSet;
use tokio::sync::oneshot;

use super::books::Books;
use super::queue::{Queue, Turn};
use super::record::Record;
use super::sharing::{Change, Journal, Limits, Outbox};
use super::{Entry, Key, Waiting};
use crate::auth::Owner;
use crate::config::QueuePolicy;
use crate::fleet::{Avoid, Plan};
use crate::observe::clock::Moment;

/// How long a freed slot is left for another process whose waiter came first.
const COURTESY: Duration = Duration::from_millis(50);
/// How long word of such a waiter is believed.
const ELDER_LIFETIME: Duration = Duration::from_secs(1);

/// A request as one config sees it.
#[derive(Clone)]
pub struct Brief {
    pub plan: Arc<Plan>,
    pub owner: Owner,
    pub quota: Option<u32>,
    pub queue: Option<QueuePolicy>,
}

pub struct Waiter {
    pub brief: Brief,
    pub avoid: Avoid,
    pub ticket: u64,
    pub since: Moment,
    /// Dropping it tells the waiter that the queue was cleared.
    pub grant: oneshot::Sender<Grant>,
}

/// A reserved slot. Whoever receives it must free it.
pub struct Grant {
    pub key: Key,
    pub plan: Arc<Plan>,
    pub candidate: usize,
    /// Whether a shared store agrees. No answer means that our own counts stand.
    pub verdict: Option<oneshot::Receiver<bool>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    Quota,
    NoRoom,
}

#[derive(Default)]
pub struct Desk {
    /// This process, among those that share a store.
    pub id: Arc<str>,
    pub books: Books,
    pub queue: Queue<Waiter>,
    /// Present while another store has the last word.
    pub outbox: Option<Outbox>,
    pub journal: Journal,
    /// When the oldest waiter of any other process arrived, and when we heard of it.
    pub elder: Option<(Moment, Moment)>,
    /// No waiter is served before this.
    pub paused_until: Moment,
    pub serial: u64,
}

impl Desk {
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
        self.books.insert(entry.clone());
        self.publish(Change::put(&entry));
        entry
    }

    /// A store may know the key even if we do not. Waiters get the slot at the next `offer_freed`.
    pub fn remove(&mut self, key: &Key) {
        self.books.remove(key);
        self.publish(Change::Remove { key: key.clone() });
    }

    pub fn add_reservation(&mut self, pool: &str, owner: Owner) -> Key {
        // No upstream ID holds a question mark.
        let serial = self.next_serial();
        let key = Key::new(pool, &format!("?{}-{serial}", self.id));
        self.add(Record { key: key.clone(), owner, holder: Some(self.id.clone()), about: None });
        key
    }

    /// Reserves a slot for a new request, unless those who wait have a use for it.
    pub fn admit(&mut self, brief: &Brief, avoid: &Avoid, now: Moment) -> Result<Grant, Obstacle> {
        if !self.queue.is_empty() && !self.over_quota(brief) && brief.plan.has_room(avoid, brief.queue.is_some(), now) {
            if brief.queue.is_some() && now < self.paused_until {
                return Err(Obstacle::NoRoom);
            }
            self.dispatch(now);
        }
        self.reserve(brief, avoid, now)
    }

    pub fn reserve(&mut self, brief: &Brief, avoid: &Avoid, now: Moment) -> Result<Grant, Obstacle> {
        if self.over_quota(brief) {
            return Err(Obstacle::Quota);
        }
        let candidate = brief.plan.choose(avoid, brief.queue.is_some(), now).ok_or(Obstacle::NoRoom)?;
        let pool = brief.plan.at(candidate).pool;
        let key = self.add_reservation(&pool.id, brief.owner.clone());
        let limits = Limits { owner: brief.quota, pool: pool.config.max_sessions };
        let verdict = self.outbox.as_mut().and_then(|outbox| outbox.claim(&key, limits));
        Ok(Grant { key, plan: brief.plan.clone(), candidate, verdict })
    }

    pub fn over_quota(&self, brief: &Brief) -> bool {
        is_over_quota(&self.books, brief)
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
        let elder = self.elder.filter(|(_, heard)| now.since(*heard) < ELDER_LIFETIME).map(|(since, _)| since);
        if now >= self.paused_until + COURTESY && elder.is_some() && elder < self.oldest_waiter() {
            self.paused_until = now + COURTESY;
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
            let books = &self.books;
            let judge = |Waiter { brief, avoid, .. }: &Waiter| {
                if blocked.contains(&brief.plan.digest) {
                    Turn::Pass
                } else if is_over_quota(books, brief) {
                    Turn::PassOwner
                } else if brief.plan.has_room(avoid, true, now) {
                    Turn::Take
                } else {
                    blocked.extend(avoid.pools.is_empty().then_some(brief.plan.digest));
                    Turn::Pass
                }
            };
            let Some(waiter) = self.queue.take_next(judge) else { return };
            match self.reserve(&waiter.brief, &waiter.avoid, now) {
                Ok(grant) => {
                    if let Err(unwanted) = waiter.grant.send(grant) {
                        self.remove(&unwanted.key);
                    }
                }
                // A pool's health or load changed since `judge` looked.
                Err(_) => return self.enqueue(waiter),
            }
        }
    }

    pub fn enqueue(&mut self, waiter: Waiter) {
        self.queue.insert(&waiter.brief.owner.clone(), waiter.ticket, waiter);
    }

    pub fn waiting(&self) -> Vec<Waiting> {
        let describe = |Waiter { brief, since, .. }: &Waiter| Waiting {
            owner: brief.owner.clone(),
            browser: brief.plan.browser().into(),
            version: brief.plan.need.wishes[0].version.clone(),
            since_unix_ms: since.unix_ms(),
        };
        self.queue.iter().map(describe).collect()
    }
}

fn is_over_quota(books: &Books, brief: &Brief) -> bool {
    brief.quota.is_some_and(|quota| books.count(&brief.owner) >= quota)
}
