//! Finds the sessions that have fallen silent, and tells other processes which have not.

use std::sync::Arc;
use std::time::Duration;

use super::changes::Change;
use super::ledger::Ledger;
use super::record::{Entry, Key};
use super::silent::{SilentSession, Stage};
use crate::observe::clock::{self, Moment};

impl Ledger {
    /// With `frees`, the slots of silent sessions are freed.
    pub fn sweep(&self, idle_timeout: Duration, frees: bool) {
        let now = Moment::now();
        let shared = self.allocator().is_shared();
        let is_silent = |entry: &Entry| entry.idle(now) >= entry.record.idle_timeout(idle_timeout) && frees;
        let is_news = |entry: &Entry| {
            let told = entry.shared_seen.get();
            shared && entry.last_seen.get() > told && now.since(told) >= idle_timeout / 4
        };
        let due = self.webdriver_sessions(|entry| is_silent(entry) || is_news(entry));

        let mut allocator = self.allocator();
        let is_store_down = allocator.outbox.as_ref().is_some_and(|outbox| outbox.down);
        for entry in due {
            let key = entry.record.key.clone();
            if allocator.counts.get(&key).is_none() {
                continue;
            } else if !is_silent(&entry) {
                entry.shared_seen.advance(entry.last_seen.get());
                allocator.publish(Change::Touch { key, idle_ms: clock::millis(entry.idle(now)) });
            } else if is_store_down {
                allocator.counts.remove(&key);
                allocator.counts.silent.insert(entry.record.clone(), entry.last_seen.get(), Stage::Unshared);
            } else {
                allocator.remove(&key);
                allocator.counts.silent.insert(entry.record.clone(), entry.last_seen.get(), Stage::Unchecked);
                // It has not ended, so a replica that offers it again is not to be put right.
                allocator.outbox.iter_mut().for_each(|outbox| _ = outbox.ended_here.remove(&key));
                allocator
                    .publish(Change::Silent { record: entry.record.clone(), idle_ms: clock::millis(entry.idle(now)) });
            }
        }
        allocator.counts.drop_unused_pools();
        allocator.forget_lapsed_followers(now);
        allocator.offer_freed();
    }

    pub fn webdriver_sessions(&self, is_wanted: impl Fn(&Entry) -> bool) -> Vec<Arc<Entry>> {
        let wanted = self.index.iter().filter(|entry| entry.record.holder.is_none() && is_wanted(entry));
        wanted.map(|entry| entry.clone()).collect()
    }

    /// The silent sessions whose pools are to be asked about them now.
    pub fn silent_and_due(&self) -> Vec<SilentSession> {
        self.allocator().counts.silent.due(Moment::now())
    }

    /// Whether a command through any process that shares the ledger would have been heard of in the last `span`.
    pub fn is_surely_silent(&self, key: &Key, span: Duration) -> bool {
        self.has_heard_all_for(span) && self.allocator().counts.silent.get_mut(key).is_some()
    }

    /// False if it is known to be abandoned already, or is silent no more.
    pub fn abandon(&self, key: &Key) -> bool {
        let mut allocator = self.allocator();
        let Some(silent) = allocator.counts.silent.get_mut(key).filter(|silent| silent.stage == Stage::Unchecked)
        else {
            return false;
        };
        silent.stage = Stage::Abandoned;
        let announcement = silent.announcement();
        allocator.publish(announcement);
        true
    }

    pub fn abandoned(&self) -> Vec<SilentSession> {
        self.allocator().counts.silent.abandoned().cloned().collect()
    }
}
