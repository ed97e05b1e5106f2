//! The recent changes of a ledger that is a store to others, and who those others are.

use std::collections::VecDeque;
use std::sync::Arc;

use ahash::AHashMap;

use super::protocol::{Change, Cursor};
use crate::observe::clock::Moment;
use crate::sessions::Waiting;

const LENGTH: usize = 8192;

pub struct Journal {
    pub followers: AHashMap<Arc<str>, Follower>,
    /// When a successor got the ledger. Followers must then go there.
    pub closed: Option<Moment>,
    changes: VecDeque<Change>,
    /// It starts at random, so that no cursor from a predecessor fits.
    end: u64,
}

#[derive(Default)]
pub struct Follower {
    pub heard: Moment,
    pub oldest_waiter: Option<Moment>,
    pub waiting: Vec<Waiting>,
}

impl Default for Journal {
    fn default() -> Self {
        Self { followers: AHashMap::new(), closed: None, changes: VecDeque::new(), end: rand::random::<u64>() >> 1 }
    }
}

impl Journal {
    pub fn push(&mut self, change: Change) {
        self.end += 1;
        if self.followers.is_empty() {
            self.changes = VecDeque::new();
            return;
        }
        if self.changes.len() == LENGTH {
            self.changes.pop_front();
        }
        self.changes.push_back(change);
    }

    /// The epoch never changes, as a successor inherits everything.
    pub fn cursor(&self) -> Cursor {
        Cursor { epoch: String::new(), position: self.end }
    }

    /// `None` if the journal does not reach back that far.
    pub fn since(&self, cursor: &Cursor) -> Option<Vec<Change>> {
        let missed = usize::try_from(self.end.checked_sub(cursor.position)?).ok()?;
        Some(self.changes.range(self.changes.len().checked_sub(missed)?..).cloned().collect())
    }
}
