//! The count of sessions. Routing never needs it, and commands never take its lock.

use std::sync::Arc;
use std::time::Duration;

use ahash::AHashSet;
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::{Notify, watch};
use tokio_util::sync::CancellationToken;

use super::allocator::Allocator;
use super::changes::{Change, MemberNews};
use super::counts::{Index, OwnIds};
use super::history::{End, Ended, History, Standing};
use super::recent::Recent;
use super::record::{About, Activity, Entry, Key, Record, Waiting};
use crate::auth::Owner;
use crate::config::{HistoryLimits, Member};
use crate::fleet::Load;
use crate::observe::clock::{self, Moment};
use crate::webdriver::capabilities::FileNames;

/// Lets all waiters see a new config before any is served, so that they keep their order.
const REPLAN_PAUSE: Duration = Duration::from_millis(100);

pub struct Ledger {
    allocator: Mutex<Allocator>,
    pub(super) index: Arc<Index>,
    own_ids: Arc<OwnIds>,
    pub history: Arc<History>,
    /// Signals that a request has joined the queue.
    pub joined: Notify,
    pub(super) reloads: watch::Sender<()>,
    /// Cancelled when the process stops, so that those who wait can try elsewhere.
    pub stopping: CancellationToken,
}

impl Default for Ledger {
    fn default() -> Self {
        let allocator = Allocator { id: format!("{:016x}", rand::random::<u64>()).into(), ..Allocator::default() };
        let (index, history) = (allocator.counts.index.clone(), allocator.counts.history.clone());
        Self {
            stopping: allocator.stopping.clone(),
            own_ids: allocator.counts.own_ids.clone(),
            allocator: Mutex::new(allocator),
            index,
            history,
            joined: Notify::new(),
            reloads: watch::Sender::new(()),
        }
    }
}

impl Ledger {
    pub(super) fn allocator(&self) -> MutexGuard<'_, Allocator> {
        self.allocator.lock()
    }

    pub fn find(&self, pool: &str, upstream: &str) -> Option<Arc<Entry>> {
        Key::with_text(pool, upstream, |key| self.index.get(key).map(|entry| entry.clone()))
    }

    /// The session that a member knows by this ID.
    pub fn key_of_own_id(&self, id: &str) -> Option<Key> {
        self.own_ids.get(id).map(|key| key.clone())
    }

    /// Keeps a known session from counting as silent.
    pub fn begin_activity(&self, pool: &str, upstream: &str) -> Option<Activity> {
        self.find(pool, upstream).filter(|entry| !entry.is_unclaimed).map(Activity::new)
    }

    /// Counts a session that has proved to be alive, whatever the limits say.
    pub fn count_again(&self, key: Key, owner: &Owner) -> Activity {
        let mut allocator = self.allocator();
        let known = allocator.counts.get(&key).map(|entry| match entry.is_unclaimed {
            true => allocator.add(Record { owner: owner.clone(), ..Record::clone(&entry.record) }),
            false => entry,
        });
        Activity::new(known.unwrap_or_else(|| {
            let record = allocator.counts.silent.get_mut(&key).map(|silent| Record::clone(&silent.record));
            let presumed_over = || self.history.ended(&key).filter(|ended| ended.is_presumed);
            let record = record.or_else(|| Some(Record::clone(&presumed_over()?.record)));
            allocator.add(record.unwrap_or_else(|| Record {
                key,
                owner: owner.clone(),
                holder: None,
                about: Some(About::unknown()),
                on_member: None,
            }))
        }))
    }

    /// Counts a session that its pool reports, unless it is known.
    pub fn adopt(&self, record: Record) {
        let mut allocator = self.allocator();
        if allocator.counts.get(&record.key).is_none() && allocator.counts.silent.get_mut(&record.key).is_none() {
            allocator.add(record);
        }
    }

    /// Tells other processes. False if no store is up to hear it: news that waited would be stale.
    pub fn tell_of_member(&self, member: Arc<Member>, ttl: Duration, has_left: bool) -> bool {
        let mut allocator = self.allocator();
        let is_up = allocator.outbox.as_ref().map(|outbox| !outbox.down);
        if is_up != Some(false) {
            let news = MemberNews { member, ttl_ms: clock::millis(ttl), has_left, by: allocator.id.clone() };
            allocator.publish(Change::Member(news));
        }
        is_up == Some(true)
    }

    /// True once after the store has lost its data.
    pub fn take_loss_of_members(&self) -> bool {
        std::mem::take(&mut self.allocator().has_lost_members)
    }

    pub fn take_member_news(&self) -> Vec<MemberNews> {
        std::mem::take(&mut self.allocator().member_news)
    }

    /// Whether all that other processes have said in the last `span` has been heard.
    pub fn has_heard_all_for(&self, span: Duration) -> bool {
        self.allocator().outbox.as_ref().is_none_or(|outbox| !outbox.down && outbox.up_since.elapsed() >= span)
    }

    /// Sessions and reservations.
    pub fn entries(&self) -> Vec<Arc<Entry>> {
        self.index.iter().map(|entry| entry.clone()).collect()
    }

    pub fn entries_in(&self, pool: &str) -> Vec<Arc<Entry>> {
        let counts = &self.allocator().counts;
        counts.keys_in(pool).filter_map(|key| counts.get(key)).collect()
    }

    /// Of a session that is counted, or that has fallen silent.
    pub fn record_of(&self, key: &Key) -> Option<Arc<Record>> {
        let counted = self.index.get(key).map(|entry| entry.record.clone());
        counted.or_else(|| Some(self.allocator().counts.silent.get_mut(key)?.record.clone()))
    }

    /// `None` if it is not known.
    pub fn owner_of(&self, key: &Key) -> Option<Owner> {
        let is_known = |owner: &Owner| *owner != Owner::nobody();
        let past = || self.allocator().counts.past_owners.as_mut()?.get_mut(key).cloned().filter(is_known);
        let in_history = || Some(self.history.ended(key)?.record.owner.clone()).filter(is_known);
        self.record_of(key).map(|record| record.owner.clone()).filter(is_known).or_else(past).or_else(in_history)
    }

    pub fn keep_past_owners(&self, keeps: bool) {
        let past = &mut self.allocator().counts.past_owners;
        *past = keeps.then(|| past.take().unwrap_or_default());
    }

    pub fn past_owners(&self) -> Vec<(Key, Owner)> {
        let allocator = self.allocator();
        allocator
            .counts
            .past_owners
            .iter()
            .flat_map(Recent::iter)
            .map(|(key, owner)| (key.clone(), owner.clone()))
            .collect()
    }

    pub fn inherit_past_owners(&self, owners: Vec<(Key, Owner)>) {
        if let Some(past) = &mut self.allocator().counts.past_owners {
            owners.into_iter().for_each(|(key, owner)| past.insert(key, owner));
        }
    }

    pub fn file_names(&self, key: &Key) -> Option<FileNames> {
        let live = self.index.get(key).and_then(|entry| Some(entry.record.about.as_ref()?.files.as_deref().cloned()));
        live.flatten().or_else(|| self.allocator().counts.file_names.get_mut(key).cloned())
    }

    pub fn all_file_names(&self) -> Vec<(Key, FileNames)> {
        self.allocator().counts.file_names.iter().map(|(key, names)| (key.clone(), names.clone())).collect()
    }

    pub fn release(&self, key: &Key) {
        let mut allocator = self.allocator();
        allocator.remove(key);
        allocator.offer_freed();
    }

    /// Releases a session, and tells the history how it ended.
    pub fn end(&self, key: &Key, end: End) {
        self.for_history(key).into_iter().for_each(|(record, last_seen)| self.history.end(record, end, last_seen));
        self.release(key);
    }

    /// As `end`, but a later word replaces it.
    pub fn presume(&self, key: &Key, end: End) {
        self.for_history(key).into_iter().for_each(|(record, last_seen)| self.history.presume(record, end, last_seen));
        self.release(key);
    }

    fn for_history(&self, key: &Key) -> Option<(Arc<Record>, Moment)> {
        let counted =
            self.history.is_on().then(|| self.index.get(key).map(|entry| (entry.record.clone(), entry.last_seen())))?;
        counted.or_else(|| {
            self.allocator().counts.silent.get_mut(key).map(|silent| (silent.record.clone(), silent.last_seen))
        })
    }

    /// Whether a command has since proved a presumed end wrong. The one that led to it may have ended just after.
    pub fn has_outlived(&self, ended: &Ended) -> bool {
        let is_later = |entry: &Entry| {
            entry.counted_at.unix_ms() >= ended.ended_unix_ms
                || entry.last_seen().unix_ms() > ended.ended_unix_ms + 1000
        };
        ended.is_presumed && self.index.get(&ended.record.key).is_some_and(|entry| is_later(&entry))
    }

    pub fn configure_history(&self, limits: Option<HistoryLimits>) {
        let allocator = self.allocator();
        self.history.configure(limits, || allocator.counts.entries());
    }

    /// Gives an end to the sessions that have gone with no word. `is_thorough` takes time for each live session.
    pub fn settle_history(&self, has_pool: impl Fn(&str) -> bool, is_thorough: bool) {
        let standing = |key: &Key| match self.index.contains_key(key) {
            true => Standing::Counted,
            false if self.allocator().counts.silent.get_mut(key).is_some() => Standing::Silent,
            false => Standing::Gone,
        };
        self.history.settle(standing, has_pool);
        if is_thorough {
            self.history.drop_strays(standing);
        }
    }

    /// Closes a Playwright session's tunnel, in whichever process it is.
    pub fn end_tunnel(&self, key: &Key) {
        self.allocator().command(Change::End { key: key.clone() });
    }

    pub fn set_drained(&self, pool: &Arc<str>, on: bool) {
        let mut allocator = self.allocator();
        let order = clock::unix_ms().max(allocator.counts.order_of_drain(pool).saturating_add(1));
        allocator.command(Change::Drain { pool: pool.clone(), on, order, again: false });
    }

    /// Returns how many of this process's waiters were answered.
    pub fn clear_queue(&self) -> usize {
        let mut allocator = self.allocator();
        let by = allocator.id.clone();
        allocator.publish(Change::ClearQueue { by });
        allocator.queue.clear()
    }

    /// Drops the WebDriver sessions that a pool's status, begun at `began`, does not list, and gives them.
    pub fn keep_only(&self, pool: &str, listed: &AHashSet<String>, began: Moment) -> Vec<Arc<Entry>> {
        let mut allocator = self.allocator();
        // A successor's pool of this ID may be another server.
        let began = allocator.journal.closed.map_or(began, |handed_over| began.min(handed_over));
        let unlisted = allocator.counts.keys_in(pool).filter(|key| !listed.contains(key.upstream()));
        let gone = |entry: &Arc<Entry>| entry.record.holder.is_none() && entry.counted_at < began;
        let gone: Vec<_> = unlisted.filter_map(|key| allocator.counts.get(key)).filter(gone).collect();
        gone.iter().for_each(|entry| allocator.remove(&entry.record.key));
        gone
    }

    /// Drops the WebDriver sessions of pools that can no longer be reached.
    pub fn keep_pools(&self, is_configured: impl Fn(&str) -> bool) {
        self.allocator().counts.silent.keep_pools(&is_configured);
        let pools: AHashSet<_> = self.tallies().into_iter().map(|(_, pool, _)| pool).collect();
        for pool in pools.iter().filter(|pool| !is_configured(pool)) {
            self.keep_only(pool, &AHashSet::new(), Moment::now() + Duration::from_secs(1));
        }
    }

    /// For a pool that is gone, with all its browsers.
    pub fn forget_pool(&self, id: &str) {
        self.keep_only(id, &AHashSet::new(), Moment::now() + Duration::from_secs(1));
        self.allocator().counts.silent.keep_pools(|pool| pool != id);
    }

    /// For room that the ledger did not make: a pool's health, or its reported load.
    pub fn serve_waiters(&self) {
        self.allocator().dispatch(Moment::now());
    }

    pub fn config_changed(&self) {
        self.allocator().paused_until = Moment::now() + REPLAN_PAUSE;
        self.reloads.send_replace(());
    }

    /// The pools in which unseen room would help someone who waits.
    pub fn awaited_pools(&self) -> AHashSet<Arc<str>> {
        let allocator = self.allocator();
        let (mut pools, mut seen) = (AHashSet::new(), AHashSet::new());
        for waiter in allocator.queue.iter().filter(|waiter| seen.insert(waiter.request.plan.digest)) {
            // Selenium's node tells of its room by itself.
            let view = waiter.request.plan.view();
            pools.extend(
                view.choices()
                    .filter(|choice| choice.pool.selenium_node().is_none())
                    .map(|choice| choice.pool.id.clone()),
            );
        }
        for waiter in allocator.queue.heads().filter(|waiter| allocator.over_quota(&waiter.request)) {
            pools.extend(allocator.counts.pools_of(&waiter.request.owner).cloned());
        }
        pools
    }

    pub fn has_waiters(&self) -> bool {
        !self.allocator().queue.is_empty()
    }

    /// This process's waiters.
    pub fn waiting(&self) -> Vec<Waiting> {
        self.allocator().waiting()
    }

    pub fn load_of(&self, pool: &str) -> Arc<Load> {
        self.allocator().counts.load_of(pool)
    }

    pub fn count(&self, owner: &Owner) -> u32 {
        self.allocator().counts.count(owner)
    }

    pub fn tallies(&self) -> Vec<(Owner, Arc<str>, u32)> {
        self.allocator().counts.tallies().map(|(owner, pool, count)| (owner.clone(), pool.clone(), count)).collect()
    }

    /// Live sessions, without reservations.
    pub fn sessions(&self) -> Vec<Arc<Entry>> {
        self.index.iter().filter(|entry| entry.record.about.is_some()).map(|entry| entry.clone()).collect()
    }
}
