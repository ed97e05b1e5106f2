//! What a process has yet to tell its store.

use std::sync::Arc;
use std::time::Duration;

use ahash::AHashMap;
use tokio::sync::{Notify, oneshot};
use tokio::task::AbortHandle;

use super::protocol::{Change, Limits, Step};
use crate::observe::clock::{self, Moment};
use crate::sessions::{About, Key, Record, Waiting};

/// Bounds memory in a long outage. A removal that is lost here is made up for by the idle timeout.
const MAX_INTENTS: usize = 200_000;
/// A replica that was cut off for longer can bring a session back, until its pool's status or its silence ends it.
const ENDS_KEPT_FOR: Duration = Duration::from_secs(60);

/// The last word on a key. Earlier ones need never be sent.
pub enum Intent {
    Put,
    Remove,
    Touch,
    Claim(Limits, Claimant),
}

pub struct Claimant {
    pub verdict: oneshot::Sender<bool>,
    pub since: Moment,
}

impl Intent {
    /// Whether it bears on the counts.
    pub fn is_news(&self) -> bool {
        !matches!(self, Self::Touch)
    }
}

/// Someone who waits for the next exchange to end.
pub struct Barrier {
    pub wants_waiting: bool,
    pub done: oneshot::Sender<Vec<Waiting>>,
}

#[derive(Default)]
pub struct Outbox {
    pub intents: AHashMap<Key, Intent>,
    pub commands: Vec<Change>,
    pub barriers: Vec<Barrier>,
    /// While set, nobody waits for the store, unless it `fails_at_once`.
    pub down: bool,
    /// Trying it costs a create nothing, and finds one that has just come back.
    pub fails_at_once: bool,
    /// Its last answer said that it has no word on reservations yet.
    pub is_held: bool,
    pub answered_at: Moment,
    /// Why it is down.
    pub failure: String,
    pub step: Step,
    /// Since when the store has answered without a break.
    pub up_since: Moment,
    /// Sessions that have ended here, and when, on both clocks. Others may not know, and offer them again.
    pub ended_here: AHashMap<Key, (Moment, u64)>,
    pub ends_dropped_at: Moment,
    pub refilling_until: Moment,
    /// Signals a claim while the store is down.
    pub retry: Arc<Notify>,
    pub wakeup: Arc<Notify>,
    pub task: Option<AbortHandle>,
}

impl Outbox {
    pub fn wake(&self) {
        self.wakeup.notify_one();
    }

    pub fn drop_old_ends(&mut self, now: Moment) {
        if now >= self.refilling_until && now.since(self.ends_dropped_at) > ENDS_KEPT_FOR / 6 {
            self.ends_dropped_at = now;
            self.ended_here.retain(|_, (at, _)| now.since(*at) < ENDS_KEPT_FOR);
        }
    }

    /// The sessions and drains that a store which is down still has, and that are over.
    pub fn unsent_ends(&self) -> impl Iterator<Item = Change> {
        let removed = self.intents.iter().filter(|(_, intent)| matches!(intent, Intent::Remove));
        let drains = self.commands.iter().filter(|command| matches!(command, Change::Drain { .. }));
        removed.map(|(key, _)| Change::Remove { key: key.clone() }).chain(drains.cloned())
    }

    /// Whether a session that another process puts is one whose end it has missed.
    pub fn knows_of_end(&self, record: &Record, is_late: bool) -> bool {
        let Some((_, ended_unix_ms)) = self.ended_here.get(&record.key) else { return false };
        // Its create was slow to reach the store. One that a command has proved alive has no browser's name.
        let began_before = |about: &About| !about.browser.is_empty() && about.started_unix_ms <= *ended_unix_ms;
        is_late || self.down || Moment::now() < self.refilling_until || record.about.as_ref().is_some_and(began_before)
    }

    pub fn note(&mut self, change: &Change) {
        match change {
            Change::Remove { key } if !key.is_reservation() && self.ended_here.len() < MAX_INTENTS => {
                self.ended_here.insert(key.clone(), (Moment::now(), clock::unix_ms()));
            }
            Change::Put { record, .. } => drop(self.ended_here.remove(&record.key)),
            _ => {}
        }
        match change {
            Change::Put { record, .. } => drop(self.intents.insert(record.key.clone(), Intent::Put)),
            Change::Remove { key } if self.intents.len() >= MAX_INTENTS => drop(self.intents.remove(key)),
            Change::Remove { key } => drop(self.intents.insert(key.clone(), Intent::Remove)),
            Change::Touch { key, .. } => drop(self.intents.entry(key.clone()).or_insert(Intent::Touch)),
            // Sent late, it would clear a queue that the operator never saw.
            Change::ClearQueue { .. } if self.down => {}
            command => self.commands.push(command.clone()),
        }
        self.wake();
    }

    /// Makes a reservation that was just noted depend on the store's consent.
    pub fn claim(&mut self, key: &Key, limits: Limits) -> Option<oneshot::Receiver<bool>> {
        if self.down {
            self.retry.notify_one();
        }
        (!self.down || self.fails_at_once).then(|| {
            let (sender, verdict) = oneshot::channel();
            self.intents.insert(key.clone(), Intent::Claim(limits, Claimant { verdict: sender, since: Moment::now() }));
            verdict
        })
    }

    /// Lets all who wait go on with this process's own counts.
    pub fn stop_waiting(&mut self) {
        self.barriers.clear();
        for intent in self.intents.values_mut().filter(|intent| matches!(intent, Intent::Claim(..))) {
            *intent = Intent::Put;
        }
    }
}

impl Drop for Outbox {
    fn drop(&mut self) {
        self.task.iter().for_each(AbortHandle::abort);
    }
}
