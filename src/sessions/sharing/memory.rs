//! The ledger in memory as a store, and its passing from one process to the next.

use std::time::Duration;

use async_trait::async_trait;

use crate::observe::clock::{self, Moment};
use crate::sessions::allocator::Allocator;
use crate::sessions::changes::{Answer, Change, Claim, LAPSE, Outbox, Report, Store};
use crate::sessions::{Key, Ledger};
use crate::webdriver::capabilities::FileNames;

/// Only a process that is on its way out follows a ledger in memory, so a short poll will do.
pub(super) const POLL: Duration = Duration::from_millis(15);

#[async_trait]
impl Store for &'static Ledger {
    async fn exchange(&mut self, report: &Report) -> Result<Answer, String> {
        let mut allocator = self.allocator();
        if allocator.journal.closed.is_some() {
            return Err("the ledger has been handed over".into());
        }
        let now = Moment::now();
        let follower = allocator.journal.followers.entry(report.replica.clone()).or_default();
        follower.heard = now;
        follower.oldest_waiter = report.oldest_wait_ms.map(|waited| now - Duration::from_millis(waited));
        if let Some(waiting) = &report.waiting {
            follower.waiting.clone_from(waiting);
        }
        for change in &report.changes {
            if !matches!(change, Change::Put { record, .. } if allocator.counts.get(&record.key).is_some()) {
                allocator.apply(change);
                allocator.publish(change.clone());
            }
        }
        let granted = report.claims.iter().map(|claim| allocator.grant(claim)).collect();
        let heard = |since| (since, now);
        allocator.oldest_elsewhere =
            allocator.journal.followers.values().filter_map(|follower| follower.oldest_waiter).min().map(heard);
        if !report.changes.is_empty() {
            allocator.offer_freed();
        }

        let news = report.cursor.as_ref().and_then(|cursor| allocator.journal.since(cursor));
        let others =
            || allocator.journal.followers.iter().filter(|(id, _)| **id != report.replica).map(|(_, other)| other);
        let oldest = others().filter_map(|other| other.oldest_waiter).chain(allocator.oldest_waiter()).min();
        let waiting = || others().flat_map(|other| other.waiting.clone()).chain(allocator.waiting()).collect();
        Ok(Answer {
            cursor: allocator.journal.cursor(),
            granted,
            complete: news.is_none(),
            changes: news.unwrap_or_else(|| allocator.contents()),
            oldest_wait_ms: oldest.map(|since| clock::millis(now.since(since))),
            waiting: if report.wants_waiting { waiting() } else { Vec::new() },
            is_held: false,
            replicas: Vec::new(),
        })
    }

    async fn changed(&mut self) {
        tokio::time::sleep(POLL).await;
    }
}

impl Allocator {
    fn grant(&mut self, Claim { record, limits }: &Claim) -> bool {
        if self.counts.get(&record.key).is_some() {
            return true;
        }
        let (owned, pooled) = (self.counts.count(&record.owner), self.counts.load_of(record.key.pool()).count());
        let fits = limits.owner.is_none_or(|limit| owned < limit) && limits.pool.is_none_or(|limit| pooled < limit);
        if fits {
            let put = Change::Put { record: record.clone(), idle_ms: 0, is_late: false };
            self.apply(&put);
            self.publish(put);
        }
        fits
    }

    pub fn forget_lapsed_followers(&mut self, now: Moment) {
        let lapsed = self.journal.followers.extract_if(|_, follower| now.since(follower.heard) > LAPSE);
        for id in lapsed.map(|(id, _)| id).collect::<Vec<_>>() {
            self.free_slots_of(&id);
        }
    }

    pub(super) fn free_slots_of(&mut self, holder: &str) {
        let held = self.counts.entries().into_iter().filter(|entry| entry.record.holder.as_deref() == Some(holder));
        held.for_each(|entry| self.remove(&entry.record.key));
    }

    /// Starts the clock on every other process that holds a slot, so that a dead one's slots come free.
    pub(super) fn expect_holders(&mut self) {
        for holder in self.counts.entries().iter().filter_map(|entry| entry.record.holder.clone()) {
            if holder != self.id {
                self.journal.followers.entry(holder).or_default().heard = Moment::now();
            }
        }
    }
}

impl Ledger {
    /// Gives the ledger away. Changes from this moment on go to `successor`, unless they have a store already.
    pub fn hand_over(&'static self, successor: impl Store + 'static) -> Vec<Change> {
        let mut allocator = self.allocator();
        allocator.journal.closed = Some(Moment::now());
        allocator.journal.followers.clear();
        if allocator.outbox.is_none() {
            self.start_following(&mut allocator, Box::new(successor));
        }
        let unsent = allocator.outbox.iter().flat_map(Outbox::unsent_ends);
        allocator.contents().into_iter().chain(unsent).collect()
    }

    /// Undoes `hand_over`, for a successor that died.
    pub fn take_back(&self, has_own_store: bool) {
        self.allocator().journal.closed = None;
        if !has_own_store {
            self.stop_following();
        }
    }

    /// `from_store` says that the predecessor's copy came from the store that this process will follow too.
    pub fn inherit(&self, contents: &[Change], file_names: Vec<(Key, FileNames)>, from_store: bool) {
        let mut allocator = self.allocator();
        file_names.into_iter().for_each(|(key, names)| allocator.counts.file_names.insert(key, names));
        contents.iter().for_each(|change| allocator.apply(change));
        let is_end = |change: &&Change| matches!(change, Change::Remove { .. } | Change::Drain { again: false, .. });
        allocator.inherited_ends = contents.iter().filter(is_end).cloned().collect();
        if !from_store {
            allocator.expect_holders();
        }
    }
}
