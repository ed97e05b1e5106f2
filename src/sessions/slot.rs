//! A guard over the ledger, so that no early return can leak a count.

use super::ledger::Ledger;
use super::record::{About, Activity, Key, OnMember, Record};
use crate::auth::Owner;
use crate::config::Protocol;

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
    pub fn confirm(
        &mut self,
        upstream: &str,
        owner: Owner,
        about: About,
        on_member: Option<Box<OnMember>>,
    ) -> Activity {
        let key = Key::new(self.key.pool(), upstream);
        let mut allocator = self.ledger.allocator();
        let holder = (about.protocol == Protocol::Playwright).then(|| allocator.id.clone());
        allocator.remove(&std::mem::replace(&mut self.key, key.clone()));
        Activity::new(allocator.add(Record { key, owner, holder, about: Some(about), on_member }))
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
