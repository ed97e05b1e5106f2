//! The pools of one config.

use std::sync::Arc;

use ahash::AHashMap;

use super::load::Load;
use super::members::MemberOffers;
use super::pool::{Naming, Pool};
use crate::config;

#[derive(Debug)]
pub struct Fleet {
    /// In config order.
    pub pools: Vec<Arc<Pool>>,
    /// Every capability that one of them names.
    pub selector_keys: Vec<String>,
    pub has_stereotypes: bool,
    /// They outlast a reload.
    pub members: Arc<MemberOffers>,
}

impl Fleet {
    pub fn new(
        pools: &[config::Pool],
        naming: Naming,
        previous: Option<&Self>,
        load_of: impl Fn(&str) -> Arc<Load>,
    ) -> Self {
        let before: AHashMap<_, _> = previous.iter().flat_map(|old| &old.pools).map(|pool| (&*pool.id, pool)).collect();
        let build = |config: &config::Pool| {
            Arc::new(Pool::new(config.clone(), naming, before.get(&*config.id).copied(), load_of(&config.id)))
        };
        let mut selector_keys: Vec<_> = pools.iter().flat_map(|pool| pool.labels.keys().cloned()).collect();
        selector_keys.sort();
        selector_keys.dedup();
        let members = previous.map(|old| old.members.clone()).unwrap_or_default();
        let has_stereotypes = pools.iter().any(|pool| pool.stereotype.is_some());
        Self { pools: pools.iter().map(build).collect(), selector_keys, has_stereotypes, members }
    }
}
