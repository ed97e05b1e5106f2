//! The pools that come and go, as this process knows them. Commands never look here.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use ahash::AHashMap;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use super::settings::Settings;
use super::snapshot::Snapshot;
use crate::backend::Backend;
use crate::config::Member;
use crate::fleet::{Membership, Pool};
use crate::observe::clock::{self, Moment};
use crate::observe::metrics::METRICS;
use crate::sessions::Ledger;

const DEPARTED_KEPT: usize = 256;

#[derive(Default)]
pub struct Members {
    pub(super) table: Mutex<Table>,
    /// Keeps other processes' news in its order.
    pub(super) hearing: Mutex<()>,
    /// Signals that a session ID has named no known pool.
    pub missed: Notify,
    /// Connections on the event bus that have yet to say which node they are.
    pub unidentified_nodes: AtomicUsize,
    /// A predecessor has told of every member.
    pub(super) is_inherited: AtomicBool,
}

#[derive(Default)]
pub(super) struct Table {
    pub known: AHashMap<Arc<str>, Known>,
    /// How many have registered themselves and not left.
    pub registered: usize,
    /// The own IDs of the last nodes to leave.
    pub departed: VecDeque<String>,
}

pub(super) struct Known {
    pub member: Arc<Member>,
    pub backend: Arc<Backend>,
    /// `None` once it has left.
    pub membership: Option<Membership>,
    pub ttl: Duration,
    /// When it must leave. After that, when other replicas stop placing sessions there.
    pub until: Moment,
    pub left_at: Moment,
    pub next_look: Moment,
    pub told_at: Moment,
    /// The store has yet to hear our last word on it.
    pub is_untold: bool,
    pub was_asked_for_images: bool,
}

impl Known {
    /// An entry has one list of browsers for both its protocols.
    pub fn needs_images(&self) -> bool {
        self.member.entry().is_none()
            && self.backend.pool.config.protocols.len() > 1
            && self.membership.as_ref().is_some_and(|joined| !self.was_asked_for_images || joined.is_outdated())
    }
}

/// A member in the state of an upgrade.
#[derive(Serialize, Deserialize)]
pub struct Inherited {
    pub(super) member: Arc<Member>,
    pub(super) ttl_ms: u64,
    pub(super) has_left: bool,
}

/// What making a pool takes.
#[derive(Clone, Copy)]
pub(super) struct Surroundings<'a> {
    pub snapshot: &'a Snapshot,
    pub settings: &'a Settings,
    pub ledger: &'a Ledger,
}

impl Surroundings<'_> {
    /// For a node that goes. A hub that refuses what nothing offers then does so for those who wait too.
    pub fn match_waiters_again(self) {
        let refuses =
            self.snapshot.rules.is_grid && self.snapshot.config.queue.is_some_and(|queue| !queue.hold_unmatched);
        if refuses && self.ledger.has_waiters() {
            self.ledger.config_changed();
        }
    }
}

impl Members {
    pub fn export(&self) -> Vec<Inherited> {
        let describe = |known: &Known| Inherited {
            member: known.member.clone(),
            ttl_ms: clock::millis(known.ttl),
            has_left: known.membership.is_none(),
        };
        self.table.lock().known.values().map(describe).collect()
    }

    /// Those that have not left.
    pub fn live(&self, is_wanted: impl Fn(&Member) -> bool) -> Vec<Arc<Backend>> {
        let table = self.table.lock();
        let live = table.known.values().filter(|known| known.membership.is_some() && is_wanted(&known.member));
        live.map(|known| known.backend.clone()).collect()
    }
}

impl Table {
    /// Makes a member's pool under the current config, in place of any that it had.
    pub fn put(&mut self, around: Surroundings, member: Arc<Member>, is_live: bool) -> Result<&mut Known, String> {
        let Surroundings { snapshot, settings, ledger } = around;
        if snapshot.configured.by_id(&member.id).is_some() {
            return Err("a configured pool has its ID".into());
        }
        let (mut config, browsers) = member.compile(&snapshot.config)?;
        let old = self.known.remove(&member.id);
        let previous = old.as_ref().map(|old| &old.backend);
        // One whose registration has been turned off stays routable, under the rules that it had.
        let is_turned_off = snapshot.config.registration.is_none() && member.entry().is_none();
        if let Some(had) = previous.map(|old| &old.pool.config).filter(|_| is_turned_off) {
            config.allowed_networks.clone_from(&had.allowed_networks);
            config.registration_secret.clone_from(&had.registration_secret);
            (config.credentials, config.token) = (had.credentials.clone(), had.token.clone());
        }
        // Another node at the same address has not earned its faults.
        let is_same_node =
            |old: &&Arc<Pool>| old.selenium_node().map(|node| &node.id) == member.node().map(|node| &node.id);
        let mut pool = Pool::new(
            config,
            settings.naming(snapshot.rules),
            previous.map(|old| &old.pool).filter(is_same_node),
            ledger.load_of(&member.id),
        );
        (pool.member, pool.entry_load) = (Some(member.clone()), member.entry().map(|entry| ledger.load_of(entry)));
        pool.load.has_left.store(!is_live, Relaxed);
        let backend = Arc::new(Backend::new(pool.into(), snapshot.header_rules.clone(), previous));
        METRICS.begin_pool(&member.id);
        snapshot.members.insert(&backend);

        // Before the old form leaves, so that a group of one does not end and begin again.
        let (membership, has_grown) = is_live.then(|| snapshot.fleet.members.join(&backend.pool, browsers)).unzip();
        let now = Moment::now();
        let mut known = Known {
            member,
            backend,
            membership,
            ttl: Duration::ZERO,
            until: now,
            left_at: now,
            next_look: now,
            told_at: Moment::default(),
            is_untold: false,
            was_asked_for_images: false,
        };
        self.registered += usize::from(is_live && known.member.entry().is_none());
        if let Some(mut old) = old {
            (known.ttl, known.until, known.left_at, known.is_untold) = (old.ttl, old.until, old.left_at, old.is_untold);
            known.was_asked_for_images = old.was_asked_for_images && Arc::ptr_eq(&old.member, &known.member);
            Self::withdraw(&mut self.registered, snapshot, &mut old);
        }
        if has_grown == Some(true) {
            ledger.config_changed();
        } else if known.backend.pool.config.drain {
            around.match_waiters_again();
        }
        Ok(self.known.entry(known.member.id.clone()).insert_entry(known).into_mut())
    }

    fn withdraw(registered: &mut usize, snapshot: &Snapshot, known: &mut Known) -> bool {
        let Some(membership) = known.membership.take() else { return false };
        snapshot.fleet.members.leave(membership);
        *registered -= usize::from(known.member.entry().is_none());
        true
    }

    /// `None` unless it was live.
    pub fn leave(&mut self, snapshot: &Snapshot, id: &str) -> Option<Arc<Member>> {
        let (known, now) = (self.known.get_mut(id)?, Moment::now());
        Self::withdraw(&mut self.registered, snapshot, known).then(|| {
            known.backend.pool.load.has_left.store(true, Relaxed);
            (known.until, known.left_at, known.next_look) = (now, now, now);
            self.departed.truncate(DEPARTED_KEPT);
            known.member.node().into_iter().for_each(|node| self.departed.push_front(node.id.clone()));
            log::info!(backend = id, source = known.member.source(); "pool left");
            known.member.clone()
        })
    }

    pub fn remove(&mut self, snapshot: &Snapshot, id: &str) -> Option<Arc<Member>> {
        self.leave(snapshot, id);
        let Known { member, backend, .. } = self.known.remove(id)?;
        snapshot.members.remove(&backend);
        backend.pool.load.has_left.store(false, Relaxed);
        if snapshot.configured.by_id(id).is_none() {
            METRICS.forget_pool(id);
        }
        log::info!(backend = id, source = member.source(); "pool forgotten");
        Some(member)
    }
}
