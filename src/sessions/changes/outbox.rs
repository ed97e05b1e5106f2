//! What a process has yet to tell its store.

use std::sync::Arc;

use ahash::{AHashMap, AHashSet};
use tokio::sync::{Notify, oneshot};
use tokio::task::AbortHandle;

use super::protocol::{Change, Limits};
use crate::observe::clock::Moment;
use crate::sessions::{Key, Waiting};

/// Bounds memory in a long outage. A removal that is lost here is made up for by the idle timeout.
const MAX_INTENTS: usize = 200_000;

/// The last word on a key. Earlier ones need never be sent.
pub enum Intent {
    Put,
    Remove,
    Touch,
    Claim(Limits, oneshot::Sender<bool>),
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
    /// While set, nobody waits for the store.
    pub down: bool,
    /// Since when the store has answered without a break.
    pub up_since: Moment,
    /// Sessions that ended here while the store was down or being refilled. Others may not know, and offer them again.
    pub ended_here: AHashSet<Key>,
    pub refilling_until: Moment,
    pub wakeup: Arc<Notify>,
    pub task: Option<AbortHandle>,
}

impl Outbox {
    pub fn wake(&self) {
        self.wakeup.notify_one();
    }

    pub fn note_end(&mut self, change: &Change) {
        match change {
            Change::Remove { key } if self.ended_here.len() < MAX_INTENTS => drop(self.ended_here.insert(key.clone())),
            Change::Put { record, .. } => drop(self.ended_here.take(&record.key)),
            _ => {}
        }
    }

    pub fn note(&mut self, change: &Change) {
        if self.down || Moment::now() < self.refilling_until {
            self.note_end(change);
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
        (!self.down).then(|| {
            let (sender, verdict) = oneshot::channel();
            self.intents.insert(key.clone(), Intent::Claim(limits, sender));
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
