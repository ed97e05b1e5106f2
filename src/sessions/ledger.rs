//! The count of sessions. Routing never needs it, and commands never take its lock.

use std::sync::Arc;
use std::time::Duration;

use ahash::AHashSet;
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::{Notify, watch};

use super::books::Index;
use super::desk::Desk;
use super::record::Record;
use super::sharing::Change;
use super::{About, Entry, Key, Visit, Waiting};
use crate::auth::Owner;
use crate::fleet::Load;
use crate::observe::clock::{self, Moment};

/// Lets all waiters see a new config before any is served, so that they keep their order.
const REPLAN_PAUSE: Duration = Duration::from_millis(100);

pub struct Ledger {
    desk: Mutex<Desk>,
    index: Arc<Index>,
    /// Signals that a request has joined the queue.
    pub joined: Notify,
    pub(super) reloads: watch::Sender<()>,
}

impl Default for Ledger {
    fn default() -> Self {
        let desk = Desk { id: format!("{:016x}", rand::random::<u64>()).into(), ..Desk::default() };
        let index = desk.books.index.clone();
        Self { desk: Mutex::new(desk), index, joined: Notify::new(), reloads: watch::Sender::new(()) }
    }
}

impl Ledger {
    pub(super) fn desk(&self) -> MutexGuard<'_, Desk> {
        self.desk.lock()
    }

    pub fn find(&self, pool: &str, upstream: &str) -> Option<Arc<Entry>> {
        self.index.get(Key::text(pool, upstream).as_str()).map(|entry| entry.clone())
    }

    /// Keeps a known session from counting as silent.
    pub fn visit(&self, pool: &str, upstream: &str) -> Option<Visit> {
        self.find(pool, upstream).map(Visit::new)
    }

    /// Counts a session that has proved to be alive, whatever the limits say.
    pub fn count_again(&self, key: Key, owner: &Owner) -> Visit {
        let mut desk = self.desk();
        let known = desk.books.get(&key);
        Visit::new(known.unwrap_or_else(|| {
            desk.add(Record { key, owner: owner.clone(), holder: None, about: Some(About::unknown()) })
        }))
    }

    pub fn release(&self, key: &Key) {
        let mut desk = self.desk();
        desk.remove(key);
        desk.offer_freed();
    }

    /// Closes a Playwright session's tunnel, in whichever process it is.
    pub fn end_tunnel(&self, key: &Key) {
        self.desk().command(Change::End { key: key.clone() });
    }

    pub fn set_drained(&self, pool: &Arc<str>, on: bool) {
        self.desk().command(Change::Drain { pool: pool.clone(), on });
    }

    /// Returns how many of this process's waiters were answered.
    pub fn clear_queue(&self) -> usize {
        let mut desk = self.desk();
        let by = desk.id.clone();
        desk.publish(Change::ClearQueue { by });
        desk.queue.clear()
    }

    /// Drops the WebDriver sessions that a pool's status, begun at `began`, does not list, and counts them.
    pub fn keep_only(&self, pool: &str, listed: &AHashSet<String>, began: Moment) -> u32 {
        let mut desk = self.desk();
        let unlisted = desk.books.keys_in(pool).filter(|key| !listed.contains(key.upstream()));
        let gone = |entry: &Arc<Entry>| entry.record.holder.is_none() && entry.counted_at < began;
        let gone: Vec<_> = unlisted.filter_map(|key| desk.books.get(key)).filter(gone).collect();
        gone.iter().for_each(|entry| desk.remove(&entry.record.key));
        gone.len() as u32
    }

    /// Drops the WebDriver sessions of pools that can no longer be reached.
    pub fn keep_pools(&self, is_configured: impl Fn(&str) -> bool) {
        let pools: AHashSet<_> = self.tallies().into_iter().map(|(_, pool, _)| pool).collect();
        for pool in pools.iter().filter(|pool| !is_configured(pool)) {
            self.keep_only(pool, &AHashSet::new(), Moment::now() + Duration::from_secs(1));
        }
    }

    /// Frees the slots of silent sessions, and tells other processes which are not silent.
    pub fn sweep(&self, idle_timeout: Duration) {
        let now = Moment::now();
        let shared = self.desk().is_shared();
        let is_silent = |entry: &Entry| entry.idle(now) >= entry.idle_timeout(idle_timeout);
        let is_news = |entry: &Entry| {
            let told = entry.shared_seen.get();
            shared && entry.last_seen.get() > told && now.since(told) >= idle_timeout / 4
        };
        let due =
            self.index.iter().filter(|entry| entry.record.holder.is_none() && (is_silent(entry) || is_news(entry)));
        let due: Vec<_> = due.map(|entry| entry.clone()).collect();

        let mut desk = self.desk();
        for entry in due {
            let key = entry.record.key.clone();
            if is_silent(&entry) {
                desk.remove(&key);
            } else {
                entry.shared_seen.advance(entry.last_seen.get());
                desk.publish(Change::Touch { key, idle_ms: clock::millis(entry.idle(now)) });
            }
        }
        desk.forget_lapsed_followers(now);
        desk.offer_freed();
    }

    /// For room that the ledger did not make: a pool's health, or its reported load.
    pub fn serve_waiters(&self) {
        self.desk().dispatch(Moment::now());
    }

    pub fn config_changed(&self) {
        self.desk().paused_until = Moment::now() + REPLAN_PAUSE;
        self.reloads.send_replace(());
    }

    /// The pools in which unseen room would help someone who waits.
    pub fn awaited_pools(&self) -> AHashSet<Arc<str>> {
        let desk = self.desk();
        let (mut pools, mut seen) = (AHashSet::new(), AHashSet::new());
        for waiter in desk.queue.iter().filter(|waiter| seen.insert(waiter.brief.plan.digest)) {
            pools.extend(waiter.brief.plan.choices().map(|choice| choice.pool.id.clone()));
        }
        for waiter in desk.queue.heads().filter(|waiter| desk.over_quota(&waiter.brief)) {
            pools.extend(desk.books.pools_of(&waiter.brief.owner).cloned());
        }
        pools
    }

    pub fn has_waiters(&self) -> bool {
        !self.desk().queue.is_empty()
    }

    /// This process's waiters.
    pub fn waiting(&self) -> Vec<Waiting> {
        self.desk().waiting()
    }

    pub fn load_of(&self, pool: &str) -> Arc<Load> {
        self.desk().books.load_of(pool)
    }

    pub fn count(&self, owner: &Owner) -> u32 {
        self.desk().books.count(owner)
    }

    pub fn tallies(&self) -> Vec<(Owner, Arc<str>, u32)> {
        self.desk().books.tallies().map(|(owner, pool, count)| (owner.clone(), pool.clone(), count)).collect()
    }

    /// Live sessions, without reservations.
    pub fn sessions(&self) -> Vec<Arc<Entry>> {
        self.index.iter().filter(|entry| entry.record.about.is_some()).map(|entry| entry.clone()).collect()
    }
}
