//! The slots, counted by owner and by pool.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use ahash::{AHashMap, AHashSet, RandomState};
use dashmap::DashMap;

use super::changes::Change;
use super::history::History;
use super::recent::Recent;
use super::record::{Entry, Key};
use super::silent::Silent;
use crate::auth::Owner;
use crate::fleet::Load;
use crate::observe::clock::Moment;
use crate::webdriver::capabilities::FileNames;

const MAX_DRAIN_ORDERS: usize = 100_000;

/// Commands find their session here without the ledger's lock. Only `Counts` writes it.
pub type Index = DashMap<Key, Arc<Entry>, RandomState>;

pub type OwnIds = DashMap<Box<str>, Key, RandomState>;

#[derive(Default)]
pub struct Counts {
    pub index: Arc<Index>,
    /// The sessions on members, by the member's own ID for each.
    pub own_ids: Arc<OwnIds>,
    pub history: Arc<History>,
    /// None of these is counted.
    pub silent: Silent,
    /// They outlast their sessions, as a video is fetched after its test.
    pub file_names: Recent<FileNames>,
    /// Of the last sessions to end, for the same reason. `None` unless only owners are served.
    pub past_owners: Option<Recent<Owner>>,
    owners: AHashMap<Owner, OwnerCount>,
    pools: AHashMap<Arc<str>, PoolCount>,
    /// Of the last word on each pool's drain, even one that lifted it.
    drain_orders: AHashMap<Arc<str>, u64>,
}

#[derive(Default)]
struct OwnerCount {
    total: u32,
    by_pool: AHashMap<Arc<str>, u32>,
}

struct PoolCount {
    id: Arc<str>,
    load: Arc<Load>,
    keys: AHashSet<Key>,
}

impl Counts {
    fn pool(&mut self, id: &str) -> &mut PoolCount {
        let id = self.pools.get(id).map_or_else(|| id.into(), |in_pool| in_pool.id.clone());
        self.pools.entry(id.clone()).or_insert_with(|| PoolCount { id, load: Arc::default(), keys: AHashSet::new() })
    }

    pub fn load_of(&mut self, pool: &str) -> Arc<Load> {
        self.pool(pool).load.clone()
    }

    pub fn drop_unused_pools(&mut self) {
        self.pools.retain(|_, PoolCount { load, keys, .. }| {
            Arc::strong_count(load) > 1 || !keys.is_empty() || load.drained.load(Relaxed)
        });
    }

    pub fn get(&self, key: &Key) -> Option<Arc<Entry>> {
        self.index.get(key).map(|entry| entry.clone())
    }

    pub fn entries(&self) -> Vec<Arc<Entry>> {
        self.index.iter().map(|entry| entry.clone()).collect()
    }

    /// Replaces any entry with the same key.
    pub fn insert(&mut self, entry: Arc<Entry>) {
        let record = entry.record.clone();
        self.remove(&record.key);
        self.silent.remove(&record.key);
        if let Some(names) = record.about.as_ref().and_then(|about| about.files.as_deref()) {
            self.file_names.insert(record.key.clone(), names.clone());
        }
        let in_pool = self.pool(record.key.pool());
        in_pool.keys.insert(record.key.clone());
        in_pool.load.active.fetch_add(1, Relaxed);
        record.on_member.iter().for_each(|slot| in_pool.load.add_to(slot.browser, 1));
        let pool = in_pool.id.clone();
        if record.on_member.is_some() {
            let started = record.about.as_ref().map(|about| about.started_unix_ms.saturating_mul(1000));
            in_pool.load.last_start_unix_us.fetch_max(started.unwrap_or_else(|| Moment::now().unix_us()), Relaxed);
            started.iter().for_each(|_| drop(self.own_ids.insert(record.key.upstream().into(), record.key.clone())));
        }
        let owned = self.owners.entry(record.owner.clone()).or_default();
        owned.total += 1;
        *owned.by_pool.entry(pool).or_default() += 1;
        self.history.counted(&record);
        self.index.insert(record.key.clone(), entry);
    }

    /// Their silence starts afresh.
    pub fn count_unshared_again(&mut self) {
        for record in self.silent.take_unshared() {
            self.insert(Entry::new(record, std::time::Duration::ZERO));
        }
    }

    pub fn remove(&mut self, key: &Key) -> Option<Arc<Entry>> {
        self.remove_as(key, false)
    }

    /// `is_heard` if it is another process's doing.
    pub fn remove_as(&mut self, key: &Key, is_heard: bool) -> Option<Arc<Entry>> {
        let (_, entry) = self.index.remove(key)?;
        self.history.uncounted(&entry, is_heard);
        if entry.record.on_member.is_some() {
            self.own_ids.remove_if(key.upstream(), |_, known| known == key);
        }
        if let Some(past) = self.past_owners.as_mut().filter(|_| entry.record.about.is_some()) {
            past.insert(key.clone(), entry.record.owner.clone());
        }
        let in_pool = self.pool(key.pool());
        in_pool.keys.remove(key);
        in_pool.load.active.fetch_sub(1, Relaxed);
        entry.record.on_member.iter().for_each(|slot| in_pool.load.add_to(slot.browser, -1));
        in_pool.load.ended.fetch_add(entry.record.about.is_some().into(), Relaxed);
        let owned = self.owners.get_mut(&entry.record.owner)?;
        owned.total -= 1;
        let in_pool = owned.by_pool.get_mut(key.pool())?;
        *in_pool -= 1;
        if *in_pool == 0 {
            owned.by_pool.remove(key.pool());
        }
        if owned.total == 0 {
            self.owners.remove(&entry.record.owner);
        }
        Some(entry)
    }

    pub fn count(&self, owner: &Owner) -> u32 {
        self.owners.get(owner).map_or(0, |owned| owned.total)
    }

    pub fn pools_of(&self, owner: &Owner) -> impl Iterator<Item = &Arc<str>> {
        self.owners.get(owner).into_iter().flat_map(|owned| owned.by_pool.keys())
    }

    pub fn keys_in(&self, pool: &str) -> impl Iterator<Item = &Key> {
        self.pools.get(pool).into_iter().flat_map(|in_pool| &in_pool.keys)
    }

    pub fn tallies(&self) -> impl Iterator<Item = (&Owner, &Arc<str>, u32)> {
        self.owners.iter().flat_map(|(owner, owned)| owned.by_pool.iter().map(move |(pool, &n)| (owner, pool, n)))
    }

    pub fn set_drained(&mut self, pool: &Arc<str>, on: bool, order: u64) {
        self.load_of(pool).drained.store(on, Relaxed);
        if self.drain_orders.len() >= MAX_DRAIN_ORDERS {
            self.drain_orders.retain(|pool, _| self.pools.contains_key(pool));
        }
        let order = order.max(self.order_of_drain(pool));
        self.drain_orders.insert(pool.clone(), order);
    }

    pub fn order_of_drain(&self, pool: &str) -> u64 {
        self.drain_orders.get(pool).copied().unwrap_or_default()
    }

    /// Our copy of it.
    pub fn word_on_drain(&self, pool: Arc<str>) -> Change {
        let on = self.pools.get(&pool).is_some_and(|in_pool| in_pool.load.drained.load(Relaxed));
        Change::Drain { order: self.order_of_drain(&pool), pool, on, again: true }
    }

    pub fn drained(&self) -> Vec<Arc<str>> {
        self.pools
            .values()
            .filter(|in_pool| in_pool.load.drained.load(Relaxed))
            .map(|in_pool| in_pool.id.clone())
            .collect()
    }
}
