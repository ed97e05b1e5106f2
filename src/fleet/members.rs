//! What the members offer. The catalog of it is made anew only when a browser's first member comes or its last goes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use ahash::{AHashMap, AHashSet};
use arc_swap::ArcSwap;
use parking_lot::Mutex;

use super::group::Group;
use super::names::agree;
use super::pool::Pool;
use super::stereotype::is_compared;
use crate::config::{Browser, Catalog, Offer, OfferedBrowser, Protocol};
use crate::kinds::Images;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct GroupKey {
    is_for_nodes: bool,
    protocol: Protocol,
    name: String,
    version: String,
    platform: String,
    /// The capabilities that tell its members apart: a node's compared ones, or another pool's labels.
    keys: Arc<[String]>,
}

/// Each create is compared with the distinct ones.
const MAX_DISTINCT_OFFERS: usize = 10_000;
const MAX_OFFERS: usize = 250_000;

#[derive(Debug, Default)]
pub struct MemberOffers {
    /// The places that members have in all groups.
    offers: AtomicUsize,
    pub(super) listing: ArcSwap<Listing>,
    groups: Mutex<BTreeMap<Arc<GroupKey>, Arc<Group>>>,
    /// By the ID of the configured entry that stands for them.
    found: Mutex<AHashMap<String, Arc<Group>>>,
}

#[derive(Debug, Default)]
pub struct Listing {
    pub pools: Section,
    pub nodes: Section,
}

#[derive(Debug, Default)]
pub struct Section {
    pub catalog: Catalog,
    /// By the indexes of a browser and of its offer.
    pub groups: Vec<Vec<Arc<Group>>>,
    pub keys: BTreeSet<String>,
}

/// A member's places in the groups, to be given back when it leaves or changes.
pub struct Membership {
    pool: Arc<Pool>,
    places: Vec<(Option<Arc<GroupKey>>, Arc<Group>, usize)>,
    /// As they were known when it joined.
    images: Option<Arc<Images>>,
}

impl Membership {
    /// Whether the pool has told of other images since, so that it should join again.
    pub fn is_outdated(&self) -> bool {
        self.images.as_ref().map(Arc::as_ptr) != self.pool.load.images.load().as_ref().map(Arc::as_ptr)
    }
}

impl MemberOffers {
    pub fn listing(&self) -> Arc<Listing> {
        self.listing.load_full()
    }

    pub(super) fn found_by(&self, entry: &str) -> Arc<Group> {
        self.found.lock().entry(entry.into()).or_default().clone()
    }

    /// Fails once the members offer so much that no more may be added.
    pub fn check_room(&self) -> Result<(), String> {
        if self.groups.lock().len() >= MAX_DISTINCT_OFFERS {
            Err(format!(
                "the pools that have registered offer {MAX_DISTINCT_OFFERS} distinct browsers, which is the limit"
            ))
        } else if self.offers.load(Relaxed) >= MAX_OFFERS {
            Err(format!("the pools that have registered offer {MAX_OFFERS} browsers in all, which is the limit"))
        } else {
            Ok(())
        }
    }

    /// Also says whether the catalog has grown, so that those who wait must plan again.
    pub fn join(&self, pool: &Arc<Pool>, browsers: Vec<OfferedBrowser>) -> (Membership, bool) {
        let (mut groups, mut places) = (self.groups.lock(), Vec::new());
        // An entry has one list of browsers for all its protocols, and the pool's images tell them apart.
        let (before, images) = (groups.len(), pool.load.images.load_full());
        if let Some(group) = pool.member.as_ref().and_then(|member| member.entry()).map(|entry| self.found_by(entry)) {
            group.insert(pool, 0, None, None);
            places.push((None, group, 0));
        }
        let label_keys = sorted(pool.config.labels.keys());
        for (index, OfferedBrowser { name, version, platform, stereotype, slots }) in browsers.into_iter().enumerate() {
            let keys = match &stereotype {
                Some(stereotype) => sorted(stereotype.keys().filter(|key| is_compared(key))),
                None => label_keys.clone(),
            };
            let key = GroupKey {
                is_for_nodes: stereotype.is_some(),
                protocol: Protocol::WebDriver,
                name,
                version,
                platform,
                keys,
            };
            let is_offered = |protocol: &&Protocol| {
                let images = images.iter().flat_map(|images| &images.all);
                let same =
                    || images.clone().filter(|image| image.name == key.name && agree(&image.version, &key.version));
                same().next().is_none()
                    || same().any(|image| image.is_playwright == (**protocol == Protocol::Playwright))
            };
            for &protocol in pool.config.protocols.iter().filter(is_offered) {
                let key = GroupKey { protocol, ..key.clone() };
                let place = groups.entry(key.into());
                let (key, group) = (place.key().clone(), place.or_default().clone());
                group.insert(pool, index, stereotype.clone(), slots);
                places.push((Some(key), group, index));
            }
        }
        self.offers.fetch_add(places.len(), Relaxed);
        let has_grown = groups.len() > before;
        if has_grown {
            self.listing.store(list(&groups).into());
        }
        (Membership { pool: pool.clone(), places, images }, has_grown)
    }

    pub fn leave(&self, Membership { pool, places, .. }: Membership) {
        let mut groups = self.groups.lock();
        let before = groups.len();
        self.offers.fetch_sub(places.len(), Relaxed);
        for (key, group, index) in places {
            group.remove(&pool, index);
            if let Some(key) = key.filter(|_| group.read().is_empty()) {
                groups.remove(&key);
            }
        }
        if groups.len() < before {
            self.listing.store(list(&groups).into());
        }
    }
}

fn sorted<'a>(keys: impl Iterator<Item = &'a String>) -> Arc<[String]> {
    keys.cloned().collect::<BTreeSet<_>>().into_iter().collect()
}

fn list(groups: &BTreeMap<Arc<GroupKey>, Arc<Group>>) -> Listing {
    let (mut listing, mut added) = (Listing::default(), AHashSet::new());
    for (key, group) in groups {
        let Section { catalog, groups, keys } = if key.is_for_nodes { &mut listing.nodes } else { &mut listing.pools };
        if added.insert(key.keys.as_ptr()) {
            keys.extend(key.keys.iter().cloned());
        }
        if catalog.browsers.last().is_none_or(|last| last.name != key.name || last.protocols != [key.protocol]) {
            catalog.browsers.push(Browser {
                name: key.name.clone(),
                protocols: vec![key.protocol],
                default_version: String::new(),
                default_platform: String::new(),
                offers: Vec::new(),
            });
            groups.push(Vec::new());
        }
        if let Some((browser, groups)) = catalog.browsers.last_mut().zip(groups.last_mut()) {
            browser.offers.push(Offer {
                version: key.version.clone(),
                platform: key.platform.clone(),
                hosts: Vec::new(),
            });
            groups.push(group.clone());
        }
    }
    listing
}

impl Listing {
    pub fn browsers(&self) -> impl Iterator<Item = &Browser> {
        self.pools.catalog.browsers.iter().chain(&self.nodes.catalog.browsers)
    }
}
