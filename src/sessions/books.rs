//! The slots, counted by owner and by pool.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use ahash::{AHashMap, AHashSet, RandomState};
use dashmap::DashMap;

use super::{Entry, Key};
use crate::auth::Owner;
use crate::fleet::Load;

/// Commands find their session here without the ledger's lock. Only `Books` writes it.
pub type Index = DashMap<Key, Arc<Entry>, RandomState>;

#[derive(Default)]
pub struct Books {
    pub index: Arc<Index>,
    owners: AHashMap<Owner, Account>,
    pools: AHashMap<Arc<str>, PoolBook>,
}

#[derive(Default)]
struct Account {
    total: u32,
    by_pool: AHashMap<Arc<str>, u32>,
}

struct PoolBook {
    id: Arc<str>,
    load: Arc<Load>,
    keys: AHashSet<Key>,
}

impl Books {
    fn pool(&mut self, id: &str) -> &mut PoolBook {
        let id = self.pools.get(id).map_or_else(|| id.into(), |book| book.id.clone());
        self.pools.entry(id.clone()).or_insert_with(|| PoolBook { id, load: Arc::default(), keys: AHashSet::new() })
    }

    pub fn load_of(&mut self, pool: &str) -> Arc<Load> {
        self.pool(pool).load.clone()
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
        let book = self.pool(record.key.pool());
        book.keys.insert(record.key.clone());
        book.load.active.fetch_add(1, Relaxed);
        let pool = book.id.clone();
        let account = self.owners.entry(record.owner.clone()).or_default();
        account.total += 1;
        *account.by_pool.entry(pool).or_default() += 1;
        self.index.insert(record.key.clone(), entry);
    }

    pub fn remove(&mut self, key: &Key) -> Option<Arc<Entry>> {
        let (_, entry) = self.index.remove(key)?;
        let book = self.pool(key.pool());
        book.keys.remove(key);
        book.load.active.fetch_sub(1, Relaxed);
        book.load.ended.fetch_add(entry.record.about.is_some().into(), Relaxed);
        let account = self.owners.get_mut(&entry.record.owner)?;
        account.total -= 1;
        let in_pool = account.by_pool.get_mut(key.pool())?;
        *in_pool -= 1;
        if *in_pool == 0 {
            account.by_pool.remove(key.pool());
        }
        if account.total == 0 {
            self.owners.remove(&entry.record.owner);
        }
        Some(entry)
    }

    pub fn count(&self, owner: &Owner) -> u32 {
        self.owners.get(owner).map_or(0, |account| account.total)
    }

    pub fn pools_of(&self, owner: &Owner) -> impl Iterator<Item = &Arc<str>> {
        self.owners.get(owner).into_iter().flat_map(|account| account.by_pool.keys())
    }

    pub fn keys_in(&self, pool: &str) -> impl Iterator<Item = &Key> {
        self.pools.get(pool).into_iter().flat_map(|book| &book.keys)
    }

    pub fn tallies(&self) -> impl Iterator<Item = (&Owner, &Arc<str>, u32)> {
        self.owners.iter().flat_map(|(owner, account)| account.by_pool.iter().map(move |(pool, &n)| (owner, pool, n)))
    }

    pub fn drained(&self) -> Vec<Arc<str>> {
        self.pools.values().filter(|book| book.load.drained.load(Relaxed)).map(|book| book.id.clone()).collect()
    }
}
