//! Sessions that count no longer because they fell silent, but whose browsers may still run.

use std::sync::Arc;
use std::time::Duration;

use ahash::AHashMap;

use super::changes::Change;
use super::record::{Key, Record};
use crate::observe::clock::{self, Moment};

/// Lets word of a command through another process arrive, and a pool's own timeout go first.
const FIRST_LOOK: Duration = Duration::from_secs(1);
const LOOK_EVERY: Duration = Duration::from_secs(5);
/// More browsers than any fleet could leave running.
const MAX_SESSIONS: usize = 100_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// It fell silent while the store was down, and may be in use through another replica.
    Unshared,
    /// Its pool has yet to say whether it still has it.
    Unchecked,
    Abandoned,
}

#[derive(Clone)]
pub struct SilentSession {
    pub record: Arc<Record>,
    pub last_seen: Moment,
    pub stage: Stage,
    next_look: Moment,
}

impl SilentSession {
    pub(super) fn announcement(&self) -> Change {
        let (record, idle_ms) = (self.record.clone(), clock::millis(self.last_seen.elapsed()));
        match self.stage {
            Stage::Abandoned => Change::Abandon { record, idle_ms },
            Stage::Unchecked => Change::Silent { record, idle_ms },
            // It may be in use through another replica.
            Stage::Unshared => Change::Put { record, idle_ms, is_late: true },
        }
    }
}

#[derive(Default)]
pub struct Silent(AHashMap<Key, SilentSession>);

impl Silent {
    pub fn insert(&mut self, record: Arc<Record>, last_seen: Moment, stage: Stage) {
        if self.0.len() < MAX_SESSIONS {
            let next_look = Moment::now() + FIRST_LOOK;
            self.0.insert(record.key.clone(), SilentSession { record, last_seen, stage, next_look });
        }
    }

    /// For one that another process is looking after. Those that stand in for it do not all look at once.
    pub fn back_up(&mut self, record: Arc<Record>, last_seen: Moment) {
        let key = record.key.clone();
        if self.0.get(&key).is_some_and(|known| known.stage != Stage::Unshared) {
            return;
        }
        self.insert(record, last_seen, Stage::Unchecked);
        let next_look = Moment::now() + LOOK_EVERY.mul_f32(2.0 + rand::random::<f32>());
        self.0.get_mut(&key).into_iter().for_each(|silent| silent.next_look = next_look);
    }

    pub fn announcements(&self) -> impl Iterator<Item = Change> {
        self.0.values().map(SilentSession::announcement)
    }

    pub fn get_mut(&mut self, key: &Key) -> Option<&mut SilentSession> {
        self.0.get_mut(key)
    }

    pub fn remove(&mut self, key: &Key) -> Option<SilentSession> {
        if self.0.is_empty() { None } else { self.0.remove(key) }
    }

    /// For any other stage, a removal is only the echo of this process's own.
    pub fn remove_unshared(&mut self, key: &Key) {
        if self.0.get(key).is_some_and(|silent| silent.stage == Stage::Unshared) {
            self.0.remove(key);
        }
    }

    pub fn take_unshared(&mut self) -> Vec<Arc<Record>> {
        self.0.extract_if(|_, silent| silent.stage == Stage::Unshared).map(|(_, silent)| silent.record).collect()
    }

    pub fn keep_pools(&mut self, is_configured: impl Fn(&str) -> bool) {
        self.0.retain(|key, _| is_configured(key.pool()));
    }

    pub fn abandoned(&self) -> impl Iterator<Item = &SilentSession> {
        self.0.values().filter(|silent| silent.stage == Stage::Abandoned)
    }

    /// Those to ask their pools about now. Each comes again later, unless it is removed.
    pub fn due(&mut self, now: Moment) -> Vec<SilentSession> {
        let due = self.0.values_mut().filter(|silent| silent.stage != Stage::Unshared && silent.next_look <= now);
        let postpone = |silent: &mut SilentSession| {
            silent.next_look = now + LOOK_EVERY;
            silent.clone()
        };
        due.map(postpone).collect()
    }
}
