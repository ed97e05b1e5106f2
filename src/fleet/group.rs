//! Members that offer the same. One joins or leaves its groups without any work for the others.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use ahash::AHashMap;
use parking_lot::{RwLock, RwLockReadGuard};

use super::pool::Pool;
use crate::config::{Host, Stereotype};
use crate::observe::clock::{AtomicMoment, Moment};

/// How long a node's "full" is believed, unless one of its sessions ends.
const FULL_LIFETIME: Duration = Duration::from_secs(1);

/// By the pool's ID and `MemberOffer::index`.
pub type Offers = AHashMap<(Arc<str>, usize), Arc<MemberOffer>>;

#[derive(Debug, Default)]
pub struct Group(RwLock<Offers>);

/// One browser of one member.
#[derive(Debug)]
pub struct MemberOffer {
    pub pool: Arc<Pool>,
    /// Its place among the member's browsers.
    pub index: usize,
    pub host: Host,
    pub stereotype: Option<Stereotype>,
    /// As in `OfferedBrowser`.
    pub slots: Option<usize>,
    full_until: AtomicMoment,
    /// `Load::ended` when it was last found full.
    ended_when_full: AtomicU32,
}

impl Group {
    pub fn read(&self) -> RwLockReadGuard<'_, Offers> {
        // A plan may hold one group twice.
        self.0.read_recursive()
    }

    pub fn insert(&self, pool: &Arc<Pool>, index: usize, stereotype: Option<Stereotype>, slots: Option<usize>) {
        let offer = MemberOffer {
            pool: pool.clone(),
            index,
            host: Host {
                pool: 0,
                region: pool.config.region.as_str().into(),
                weight: pool.config.weight,
                credentials: None,
            },
            stereotype,
            slots,
            full_until: AtomicMoment::never(),
            ended_when_full: 0.into(),
        };
        self.0.write().insert((pool.id.clone(), index), offer.into());
    }

    /// Leaves in place what a newer form of the pool has put there.
    pub fn remove(&self, pool: &Arc<Pool>, index: usize) {
        let (mut offers, key) = (self.0.write(), (pool.id.clone(), index));
        if offers.get(&key).is_some_and(|offer| Arc::ptr_eq(&offer.pool, pool)) {
            offers.remove(&key);
        }
    }
}

impl MemberOffer {
    /// A node may be out of one browser's slots, and have others free.
    pub fn met_full(&self, ended_before: u32, now: Moment) {
        self.ended_when_full.store(ended_before, Relaxed);
        self.full_until.advance(now + FULL_LIFETIME);
    }

    pub fn seems_full(&self, now: Moment) -> bool {
        now < self.full_until.get() && self.ended_when_full.load(Relaxed) == self.pool.load.ended.load(Relaxed)
    }
}
