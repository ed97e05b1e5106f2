//! Finds a pool by its ID or its token.

use std::sync::Arc;

use ahash::{AHashMap, RandomState};
use dashmap::DashMap;

use crate::backend::Backend;
use crate::fleet::session_id::short;

/// Those of one config.
pub struct Configured {
    pub all: Vec<Arc<Backend>>,
    by_id: AHashMap<Arc<str>, Arc<Backend>>,
    by_token: AHashMap<Box<str>, Arc<Backend>>,
}

impl Configured {
    pub fn new(all: Vec<Arc<Backend>>) -> Self {
        Self {
            by_id: all.iter().map(|backend| (backend.pool.id.clone(), backend.clone())).collect(),
            by_token: all.iter().map(|backend| (backend.pool.route_token().into(), backend.clone())).collect(),
            all,
        }
    }

    pub fn by_id(&self, id: &str) -> Option<&Arc<Backend>> {
        self.by_id.get(id)
    }

    pub fn by_token(&self, token: &str) -> Option<&Arc<Backend>> {
        self.by_token.get(short(token))
    }
}

/// Sharded, so that a member comes or goes without a copy of the others, and without a lock that all commands take.
#[derive(Default)]
pub struct MemberBackends {
    by_id: DashMap<Arc<str>, Arc<Backend>, RandomState>,
    by_token: DashMap<Box<str>, Arc<Backend>, RandomState>,
}

impl MemberBackends {
    pub fn insert(&self, backend: &Arc<Backend>) {
        self.by_id.insert(backend.pool.id.clone(), backend.clone());
        self.by_token.insert(backend.pool.route_token().into(), backend.clone());
    }

    pub fn remove(&self, backend: &Backend) {
        self.by_id.remove(&backend.pool.id);
        self.by_token.remove(backend.pool.route_token());
    }

    pub fn by_id(&self, id: &str) -> Option<Arc<Backend>> {
        self.by_id.get(id).map(|backend| backend.clone())
    }

    pub fn by_token(&self, token: &str) -> Option<Arc<Backend>> {
        self.by_token.get(short(token)).map(|backend| backend.clone())
    }

    /// In the order of their IDs.
    pub fn all(&self) -> Vec<Arc<Backend>> {
        let mut all: Vec<_> = self.by_id.iter().map(|backend| backend.clone()).collect();
        all.sort_unstable_by(|one, other| one.pool.id.cmp(&other.pool.id));
        all
    }
}
