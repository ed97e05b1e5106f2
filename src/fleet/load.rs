//! How full a pool is: what the ledger counts, and what the pool has said.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use arc_swap::{ArcSwap, ArcSwapOption};
use parking_lot::Mutex;

use super::slots::Slots;
use crate::kinds::{Images, Stereotype};
use crate::observe::clock::Moment;

/// How long a "full" is believed unless something renews it.
const FULL_LIFETIME: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub struct Load {
    /// Sessions and reservations. Only the ledger writes this, under its lock.
    pub active: AtomicU32,
    /// Sessions that have ended, wrapping.
    pub ended: AtomicU32,
    /// Of a member: when it was last given a session.
    pub last_start_unix_us: AtomicU64,
    /// As its last status gave it. Zero if it has given none.
    pub size: AtomicU32,
    /// By the admin API, apart from the config's `drain`.
    pub drained: AtomicBool,
    /// Of a member: it is kept only for the sessions that it may still hold.
    pub has_left: AtomicBool,
    /// As its last status spelled them.
    pub browsers: ArcSwap<Vec<Stereotype>>,
    /// As it last told of them. `None` if it has not.
    pub images: ArcSwapOption<Images>,
    pub slots: Mutex<Option<Slots>>,
    /// Until when to believe that it has no slot for any browser.
    pub empty_until: Mutex<Moment>,
    ceiling: Mutex<Option<Ceiling>>,
    /// Of a member: `active` by the place of each of its browsers.
    by_browser: Mutex<BTreeMap<usize, usize>>,
}

/// The count at which the pool seems full. It can be below the pool's size, as others may use it too.
///
/// Being a count and not a flag, it lets one freed slot admit exactly one waiter.
#[derive(Clone, Copy, Debug)]
struct Ceiling {
    limit: u32,
    until: Moment,
    /// Raised on a guess, and not yet met.
    exploring: bool,
}

impl Load {
    pub fn count(&self) -> u32 {
        self.active.load(Relaxed)
    }

    pub fn count_of(&self, browser: usize) -> usize {
        self.by_browser.lock().get(&browser).copied().unwrap_or_default()
    }

    pub fn add_to(&self, browser: usize, step: isize) {
        let mut counts = self.by_browser.lock();
        let count = counts.entry(browser).or_default();
        *count = count.saturating_add_signed(step);
    }

    pub fn seems_full(&self, now: Moment) -> bool {
        self.ceiling.lock().is_some_and(|ceiling| now < ceiling.until && self.count() >= ceiling.limit)
    }

    /// An attempt, still counted, was told "full". `ended_before` is `ended` as it was when the attempt began.
    pub fn met_full(&self, ended_before: u32, now: Moment) {
        let freed_meanwhile = self.ended.load(Relaxed).wrapping_sub(ended_before);
        self.report(self.count().saturating_sub(1).saturating_add(freed_meanwhile), now + FULL_LIFETIME);
    }

    pub fn report(&self, limit: u32, until: Moment) {
        *self.ceiling.lock() = Some(Ceiling { limit, until, exploring: false });
    }

    /// For a pool that reports no load: lets one more attempt find out whether there is room.
    pub fn explore(&self, now: Moment) {
        if let Some(ceiling) = self.ceiling.lock().as_mut().filter(|ceiling| now < ceiling.until) {
            *ceiling = Ceiling { limit: self.count() + 1, until: now + FULL_LIFETIME, exploring: true };
        }
    }

    /// An attempt succeeded, so a guess may go further.
    pub fn served(&self) {
        if let Some(ceiling) = self.ceiling.lock().as_mut().filter(|ceiling| ceiling.exploring) {
            ceiling.limit = ceiling.limit.saturating_add(2);
        }
    }
}
