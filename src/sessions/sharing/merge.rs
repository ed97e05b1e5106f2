//! Brings other processes' changes into this one's ledger.

use std::time::Duration;

use ahash::AHashSet;

use crate::observe::clock::Moment;
use crate::sessions::allocator::Allocator;
use crate::sessions::changes::{Change, Intent};
use crate::sessions::silent::Stage;
use crate::sessions::{Entry, Key};

impl Allocator {
    pub fn is_shared(&self) -> bool {
        self.outbox.is_some() || !self.journal.followers.is_empty()
    }

    /// Makes a change here, and everywhere else.
    pub fn command(&mut self, change: Change) {
        self.apply(&change);
        self.publish(change);
        self.offer_freed();
    }

    pub(super) fn apply(&mut self, change: &Change) {
        match change {
            Change::Put { record, idle_ms, .. } => {
                self.outbox.iter_mut().for_each(|outbox| _ = outbox.ended_here.remove(&record.key));
                if self.counts.get(&record.key).is_none_or(|known| known.record != *record) {
                    self.counts.insert(Entry::new(record.clone(), Duration::from_millis(*idle_ms)));
                }
            }
            Change::Remove { key } => {
                self.counts.remove_as(key, true);
                self.counts.silent.remove_unshared(key);
            }
            Change::Silent { record, idle_ms } if self.counts.get(&record.key).is_none() => {
                self.counts.silent.back_up(record.clone(), Moment::now() - Duration::from_millis(*idle_ms));
            }
            Change::Abandon { record, idle_ms } if self.counts.get(&record.key).is_none() => {
                let last_seen = Moment::now() - Duration::from_millis(*idle_ms);
                self.counts.silent.insert(record.clone(), last_seen, Stage::Abandoned);
            }
            Change::Forget { key } => drop(self.counts.silent.remove(key)),
            Change::Touch { key, idle_ms } => {
                if let Some(entry) = self.counts.get(key) {
                    let seen = Moment::now() - Duration::from_millis(*idle_ms);
                    entry.last_seen.advance(seen);
                    entry.shared_seen.advance(seen);
                }
            }
            Change::End { key } => self.counts.get(key).iter().for_each(|entry| entry.ending.notify_one()),
            Change::Drain { pool, on, order, .. } => self.counts.set_drained(pool, *on, *order),
            Change::ClearQueue { by } if *by != self.id => drop(self.queue.clear()),
            Change::Member(news) if news.by != self.id && news.ttl_ms > 0 => self.member_news.push(news.clone()),
            Change::Member(_)
            | Change::ClearQueue { .. }
            | Change::Abandon { .. }
            | Change::Silent { .. }
            | Change::Unknown => {}
        }
    }

    /// The whole ledger, as the changes that would build it.
    pub(super) fn contents(&self) -> Vec<Change> {
        let drains = self.counts.drained().into_iter().map(|pool| self.counts.word_on_drain(pool));
        let silent = self.counts.silent.announcements();
        self.counts.entries().iter().map(|entry| Change::put(entry)).chain(drains).chain(silent).collect()
    }

    /// Offers the store our whole copy. A slot that another process holds is taken back by that one, or lapses with it.
    pub(super) fn republish(&mut self) {
        self.has_lost_members = true;
        let contents = self.contents();
        let Some(outbox) = &mut self.outbox else { return };
        for change in contents {
            if !matches!(&change, Change::Put { record, .. } if outbox.intents.get(&record.key).is_some_and(Intent::is_news))
            {
                outbox.note(&change);
            }
        }
    }

    /// Takes in what the store says. With `complete`, what it leaves out is gone.
    pub(super) fn merge(&mut self, changes: Vec<Change>, complete: bool) {
        let mut implied = Vec::new();
        if complete {
            let key_of =
                |change: &Change| if let Change::Put { record, .. } = change { Some(record.key.clone()) } else { None };
            let listed: AHashSet<Key> = changes.iter().filter_map(key_of).collect();
            let unlisted = self.counts.entries().into_iter().map(|entry| entry.record.key.clone());
            implied.extend(unlisted.filter(|key| !listed.contains(key)).map(|key| Change::Remove { key }));
            let lifted = |pool| Change::Drain { pool, on: false, order: 0, again: false };
            implied.extend(self.counts.drained().into_iter().map(lifted));
        }
        for change in implied.into_iter().chain(changes) {
            if !self.is_superseded(&change) && !self.contradict(&change) {
                self.apply(&change);
                self.journal.push(change);
            }
        }
    }

    /// Whether we have a later word on the same thing, which the store has yet to hear.
    fn is_superseded(&self, change: &Change) -> bool {
        let Some(outbox) = &self.outbox else { return false };
        let pending = |key| outbox.intents.get(key).is_some_and(Intent::is_news);
        match change {
            Change::Put { record, .. } => pending(&record.key),
            Change::Remove { key } => pending(key),
            Change::Drain { pool, .. } => {
                outbox.commands.iter().any(|own| matches!(own, Change::Drain { pool: same, .. } if same == pool))
            }
            _ => false,
        }
    }

    /// We know best which slots we hold, which sessions we saw end and which drains are old, and put the store right about them.
    fn contradict(&mut self, change: &Change) -> bool {
        let is_mine = |holder: &Option<_>| holder.as_ref() == Some(&self.id);
        let has_ended =
            |record, is_late| self.outbox.as_ref().is_some_and(|outbox| outbox.knows_of_end(record, is_late));
        let correction = match change {
            Change::Put { record, is_late, .. }
                if (is_mine(&record.holder) || has_ended(record, *is_late))
                    && self.counts.get(&record.key).is_none() =>
            {
                Change::Remove { key: record.key.clone() }
            }
            Change::Remove { key } => match self.counts.get(key) {
                Some(entry) if is_mine(&entry.record.holder) => Change::put(&entry),
                _ => return false,
            },
            Change::Drain { pool, order, again: true, .. } if *order < self.counts.order_of_drain(pool) => {
                self.counts.word_on_drain(pool.clone())
            }
            _ => return false,
        };
        self.outbox.iter_mut().for_each(|outbox| outbox.note(&correction));
        true
    }
}
