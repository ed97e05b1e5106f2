//! Everything on offer that fits a request: in the config, and among the members.

use std::cell::LazyCell;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use serde_json::{Map, Value};

use super::configured::Fleet;
use super::group::{Group, MemberOffer};
use super::matching::Matching;
use super::members::Listing;
use super::stereotype;
use crate::config::{Protocol, User};
use crate::webdriver::capabilities::{Capability, Requested};

/// A pool that lacks one alternative is asked for the next, up to this many.
const TRIED_AT_ONE_POOL: u8 = 8;
/// They are kept while the request waits, so further alternatives and groups are then left out.
const ENOUGH_MATCHES: usize = 1024;

type Values = Arc<[Arc<Capability>]>;

/// What a request asks of the fleet.
#[derive(Debug)]
pub struct Need {
    pub protocol: Protocol,
    /// Never empty.
    pub alternatives: Vec<Requested>,
    /// As an entry of Selenium Grid's queue, where that is served.
    pub shown: Option<Arc<str>>,
}

/// Which catalog.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Source {
    Config,
    Pools,
    Nodes,
}

/// Indexes of an alternative, a browser and an offer.
#[derive(Debug)]
pub struct Match {
    pub source: Source,
    pub rank: usize,
    pub browser: usize,
    pub offer: usize,
}

#[derive(Debug, Default)]
pub struct Matches {
    pub found: Vec<Match>,
    /// Indexes of a match and of its offer's host. Each pool appears at most once for an alternative.
    pub hosts: Vec<(u32, u32)>,
    pub groups: Vec<WantedGroup>,
}

/// A group, and what a request needs of a member that is in it now or later.
#[derive(Debug)]
pub struct WantedGroup {
    pub found: usize,
    pub group: Arc<Group>,
    selectors: Values,
    /// For a node's stereotype.
    compared: Values,
    /// The IDs that the user may use, if not all.
    allowed: Option<Vec<String>>,
}

impl Matches {
    pub fn find(fleet: &Fleet, listing: &Listing, user: &User, matching: Matching, need: &Need) -> Self {
        // For each pool, how many alternatives it has been found for, and the last of them.
        let (mut matches, mut taken) = (Self::default(), vec![(0, usize::MAX); fleet.pools.len()]);
        for (rank, requested) in need.alternatives.iter().enumerate() {
            if matches.found.len() >= ENOUGH_MATCHES {
                break;
            }
            let of_members = values(requested, |key| listing.pools.keys.contains(key));
            let selectors: Values = requested.selectors.iter().cloned().chain(of_members).collect();
            for (browser, offer) in matching.offers(&user.catalog, need.protocol, requested) {
                let hosts = &user.catalog.browsers[browser].offers[offer].hosts;
                // A pool that has a stereotype has an offer of its own.
                let own = hosts.first().and_then(|host| fleet.pools[host.pool].config.stereotype.as_ref());
                if own.is_some_and(|own| !stereotype::fits(own, requested)) {
                    continue;
                }
                let found = matches.add(Match { source: Source::Config, rank, browser, offer });
                for (index, host) in hosts.iter().enumerate() {
                    let pool = &fleet.pools[host.pool].config;
                    let fits = host.weight > 0
                        && pool.protocols.contains(&need.protocol)
                        && user.pools.as_ref().is_none_or(|allowed| allowed.binary_search(&host.pool).is_ok())
                        && has_labels(&pool.labels, &selectors);
                    let (times, last) = taken[host.pool];
                    if !fits || last == rank || times == TRIED_AT_ONE_POOL {
                        continue;
                    }
                    taken[host.pool] = (times + 1, rank);
                    if pool.discover.is_some() {
                        let (group, (selectors, compared)) = (fleet.members.found_by(&pool.id), Default::default());
                        matches.groups.push(WantedGroup { found, group, selectors, compared, allowed: None });
                    } else {
                        matches.hosts.push((found as u32, index as u32));
                    }
                }
            }

            let mut add_group = |source, (browser, offer): (usize, usize), groups: &[Vec<Arc<Group>>], compared| {
                if matches.groups.len() >= ENOUGH_MATCHES {
                    return;
                }
                let (found, group) =
                    (matches.add(Match { source, rank, browser, offer }), groups[browser][offer].clone());
                let allowed = user.pools.as_ref().map(|_| user.member_pools.clone());
                matches.groups.push(WantedGroup { found, group, selectors: selectors.clone(), compared, allowed });
            };
            for offer in matching.offers(&listing.pools.catalog, need.protocol, requested) {
                add_group(Source::Pools, offer, &listing.pools.groups, Values::default());
            }
            let is_compared = |key: &str| listing.nodes.keys.contains(key) || stereotype::is_demanded(key);
            let compared: LazyCell<Values, _> = LazyCell::new(|| values(requested, is_compared).collect());
            let nodes = listing.nodes.catalog.browsers.iter().enumerate();
            for (at, browser) in nodes.filter(|(_, browser)| browser.protocols.contains(&need.protocol)) {
                for (offer, slot) in browser.offers.iter().enumerate() {
                    if stereotype::fits_browser([&browser.name, &slot.version, &slot.platform], requested) {
                        add_group(Source::Nodes, (at, offer), &listing.nodes.groups, compared.clone());
                    }
                }
            }
        }
        matches
    }

    fn add(&mut self, found: Match) -> usize {
        self.found.push(found);
        self.found.len() - 1
    }
}

fn values(requested: &Requested, is_wanted: impl Fn(&str) -> bool) -> impl Iterator<Item = Arc<Capability>> {
    requested.values.iter().filter(move |value| is_wanted(&value.key)).cloned()
}

fn has_labels(labels: &Map<String, Value>, selectors: &Values) -> bool {
    selectors.iter().all(|wanted| labels.get(&wanted.key).is_some_and(|label| wanted.equals(label)))
}

impl WantedGroup {
    pub fn admits(&self, member: &MemberOffer) -> bool {
        let stereotype = member.stereotype.as_deref();
        self.allowed.as_ref().is_none_or(|allowed| allowed.iter().any(|id| **id == *member.pool.id))
            && has_labels(stereotype.unwrap_or(&member.pool.config.labels), &self.selectors)
            && stereotype.is_none_or(|stereotype| stereotype::fits_values(stereotype, &self.compared))
    }
}

impl Hash for WantedGroup {
    fn hash<H: Hasher>(&self, digest: &mut H) {
        (Arc::as_ptr(&self.group), &self.selectors, &self.compared, &self.allowed).hash(digest);
    }
}
