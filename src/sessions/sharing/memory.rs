//! The ledger in memory as a store, and its passing from one process to the next.

use std::time::Duration;

use async_trait::async_trait;

use super::protocol::{Answer, Change, Claim, LAPSE, Report, Store};
use crate::observe::clock::{self, Moment};
use crate::sessions::Ledger;
use crate::sessions::desk::Desk;

/// Only a process that is on its way out follows a ledger in memory, so a short poll will do.
pub(super) const POLL: Duration = Duration::from_millis(15);

#[async_trait]
impl Store for &'static Ledger {
    async fn exchange(&mut self, report: &Report) -> Result<Answer, String> {
        let mut desk = self.desk();
        if desk.journal.closed {
            return Err("the ledger has been handed over".into());
        }
        let now = Moment::now();
        let follower = desk.journal.followers.entry(report.replica.clone()).or_default();
        follower.heard = now;
        follower.oldest_waiter = report.oldest_wait_ms.map(|waited| now - Duration::from_millis(waited));
        if let Some(waiting) = &report.waiting {
            follower.waiting.clone_from(waiting);
        }
        for change in &report.changes {
            if !matches!(change, Change::Put { record, .. } if desk.books.get(&record.key).is_some()) {
                desk.apply(change);
                desk.publish(change.clone());
            }
        }
        let granted = report.claims.iter().map(|claim| desk.grant(claim)).collect();
        let heard = |since| (since, now);
        desk.elder = desk.journal.followers.values().filter_map(|follower| follower.oldest_waiter).min().map(heard);
        if !report.changes.is_empty() {
            desk.offer_freed();
        }

        let news = report.cursor.as_ref().and_then(|cursor| desk.journal.since(cursor));
        let others = || desk.journal.followers.iter().filter(|(id, _)| **id != report.replica).map(|(_, other)| other);
        let oldest = others().filter_map(|other| other.oldest_waiter).chain(desk.oldest_waiter()).min();
        let waiting = || others().flat_map(|other| other.waiting.clone()).chain(desk.waiting()).collect();
        Ok(Answer {
            cursor: desk.journal.cursor(),
            granted,
            complete: news.is_none(),
            changes: news.unwrap_or_else(|| desk.contents()),
            oldest_wait_ms: oldest.map(|since| clock::millis(now.since(since))),
            waiting: if report.wants_waiting { waiting() } else { Vec::new() },
        })
    }

    async fn changed(&mut self) {
        tokio::time::sleep(POLL).await;
    }
}

impl Desk {
    fn grant(&mut self, Claim { record, limits }: &Claim) -> bool {
        if self.books.get(&record.key).is_some() {
            return true;
        }
        let (owned, pooled) = (self.books.count(&record.owner), self.books.load_of(record.key.pool()).count());
        let fits = limits.owner.is_none_or(|limit| owned < limit) && limits.pool.is_none_or(|limit| pooled < limit);
        if fits {
            let put = Change::Put { record: record.clone(), idle_ms: 0 };
            self.apply(&put);
            self.publish(put);
        }
        fits
    }

    pub fn forget_lapsed_followers(&mut self, now: Moment) {
        let lapsed = self.journal.followers.extract_if(|_, follower| now.since(follower.heard) > LAPSE);
        for id in lapsed.map(|(id, _)| id).collect::<Vec<_>>() {
            let held = self.books.entries().into_iter().filter(|entry| entry.record.holder.as_ref() == Some(&id));
            held.for_each(|entry| self.remove(&entry.record.key));
        }
    }

    /// Starts the clock on every other process that holds a slot, so that a dead one's slots come free.
    pub(super) fn expect_holders(&mut self) {
        for holder in self.books.entries().iter().filter_map(|entry| entry.record.holder.clone()) {
            if holder != self.id {
                self.journal.followers.entry(holder).or_default().heard = Moment::now();
            }
        }
    }
}

impl Ledger {
    /// Gives the ledger away. Changes from this moment on go to `successor`, unless they have a store already.
    pub fn hand_over(&'static self, successor: impl Store + 'static) -> Vec<Change> {
        let mut desk = self.desk();
        desk.journal.closed = true;
        desk.journal.followers.clear();
        if desk.outbox.is_none() {
            self.start_following(&mut desk, Box::new(successor));
        }
        desk.contents()
    }

    /// Undoes `hand_over`, for a successor that died.
    pub fn take_back(&self, has_own_store: bool) {
        self.desk().journal.closed = false;
        if !has_own_store {
            self.stop_following();
        }
    }

    /// `from_store` says that the predecessor's copy came from the store that this process will follow too.
    pub fn inherit(&self, contents: &[Change], from_store: bool) {
        let mut desk = self.desk();
        contents.iter().for_each(|change| desk.apply(change));
        if !from_store {
            desk.expect_holders();
        }
    }
}
