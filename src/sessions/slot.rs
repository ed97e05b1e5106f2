//! Guards over the ledger, so that no early return can leak a count.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::record::Record;
use super::{About, Entry, Key, Ledger};
use crate::auth::Owner;
use crate::config::Protocol;
use crate::observe::clock::Moment;

/// Frees itself when dropped, which takes the ledger's lock.
pub struct Slot {
    ledger: &'static Ledger,
    key: Key,
    frees: bool,
}

impl Slot {
    pub(super) fn new(ledger: &'static Ledger, key: Key) -> Self {
        Self { ledger, key, frees: true }
    }

    /// Turns a reservation into a session, with no moment between them.
    pub fn confirm(&mut self, upstream: &str, owner: Owner, about: About) -> Visit {
        let key = Key::new(self.key.pool(), upstream);
        let mut desk = self.ledger.desk();
        let holder = (about.protocol == Protocol::Playwright).then(|| desk.id.clone());
        desk.remove(&std::mem::replace(&mut self.key, key.clone()));
        Visit::new(desk.add(Record { key, owner, holder, about: Some(about) }))
    }

    /// Leaves the slot counted.
    pub fn keep(mut self) -> Key {
        self.frees = false;
        self.key.clone()
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        if self.frees {
            self.ledger.release(&self.key);
        }
    }
}

/// A command in flight or an open tunnel. While one lives, its session is not silent.
pub struct Visit(Arc<Entry>);

impl Visit {
    pub(super) fn new(entry: Arc<Entry>) -> Self {
        entry.visits.fetch_add(1, Relaxed);
        Self(entry)
    }

    pub fn key(&self) -> &Key {
        &self.0.record.key
    }

    /// Resolves when an operator or the owner ends the session's tunnel.
    pub async fn ended(&self) {
        self.0.ending.notified().await;
    }
}

impl Drop for Visit {
    fn drop(&mut self) {
        self.0.last_seen.advance(Moment::now());
        self.0.visits.fetch_sub(1, Relaxed);
    }
}
