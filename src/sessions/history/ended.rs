//! The last sessions to end, and the last creates to fail. The serialized forms are stored in Redis.

use std::collections::VecDeque;
use std::sync::Arc;

use ahash::AHashMap;
use serde::{Deserialize, Serialize};

use crate::observe::clock::Moment;
use crate::sessions::record::{Key, Record};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum End {
    Quit,
    Closed,
    Idle,
    Admin,
    Crashed,
    PoolLost,
    /// Of a create.
    Failed,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ended {
    /// It has an `about`.
    pub record: Arc<Record>,
    pub end: End,
    pub is_presumed: bool,
    pub last_seen_unix_ms: u64,
    pub ended_unix_ms: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub failure: Option<Failure>,
}

/// With no message, as a pool's may quote the capabilities.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Failure {
    pub status: u16,
    /// As in `gridlane_refusals_total`, or `left`.
    pub reason: Box<str>,
    pub error: Option<Box<str>>,
}

impl Ended {
    pub(super) fn new(record: Arc<Record>, end: End, (last_seen, at): (Moment, Moment)) -> Self {
        let (last_seen_unix_ms, ended_unix_ms) = (last_seen.unix_ms(), at.unix_ms());
        Self { record, end, is_presumed: false, last_seen_unix_ms, ended_unix_ms, failure: None }
    }
}

#[derive(Default)]
pub struct Endings {
    by_key: AHashMap<Key, Arc<Ended>>,
    /// Each key once, in the order in which this process heard of them.
    order: VecDeque<Key>,
    limit: usize,
    /// This process's own, which the store has yet to hear of. Older ones that come back from there do not push them out.
    unsent: VecDeque<Arc<Ended>>,
}

impl Endings {
    pub fn limit(&self) -> usize {
        self.limit
    }

    /// Gives the keys that no longer fit, as `add` does.
    pub fn set_limit(&mut self, limit: usize) -> Vec<Key> {
        self.limit = limit;
        let dropped: Vec<_> = self.order.drain(..self.order.len().saturating_sub(limit)).collect();
        dropped.iter().for_each(|key| drop(self.by_key.remove(key)));
        self.unsent.drain(..self.unsent.len().saturating_sub(limit));
        dropped
    }

    /// The first word on a session stands, unless it was only presumed.
    pub fn add(&mut self, ended: Arc<Ended>, is_own: bool) -> Vec<Key> {
        let key = ended.record.key.clone();
        match self.by_key.get(&key) {
            Some(known) if !known.is_presumed || ended.is_presumed => return Vec::new(),
            Some(_) => self.unsent.retain(|presumed| presumed.record.key != key),
            None => self.order.push_back(key.clone()),
        }
        self.unsent.extend(is_own.then(|| ended.clone()));
        self.by_key.insert(key, ended);
        self.set_limit(self.limit)
    }

    pub fn get(&self, key: &Key) -> Option<&Arc<Ended>> {
        self.by_key.get(key)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<Ended>> {
        self.by_key.values()
    }

    /// Oldest first.
    pub fn take_unsent(&mut self, most: usize) -> Vec<Arc<Ended>> {
        self.unsent.drain(..most.min(self.unsent.len())).collect()
    }
}
