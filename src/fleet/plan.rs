//! The pools that could serve one request, and the choice of the next to try.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use ahash::{AHashSet, RandomState};

use super::choice::Choice;
use super::matching::Matching;
use super::pool::Fleet;
use crate::config::{Catalog, Protocol, User};
use crate::observe::clock::Moment;
use crate::webdriver::capabilities::Requested;

/// What a request asks of the fleet.
#[derive(Debug)]
pub struct Need {
    pub protocol: Protocol,
    /// Never empty.
    pub alternatives: Vec<Requested>,
}

#[derive(Debug)]
pub struct Plan {
    pub need: Arc<Need>,
    pub matching: Matching,
    /// Equal for plans that ask the same pools for the same, so that the queue asks once for all of them.
    pub digest: u64,
    fleet: Arc<Fleet>,
    catalog: Arc<Catalog>,
    /// Indexes of an alternative, a browser and an offer.
    matches: Vec<(usize, usize, usize)>,
    /// Indexes of a match and of its offer's host. Each pool appears once.
    candidates: Vec<(u32, u32)>,
}

/// One of a plan's choices, in a form that can be kept.
#[derive(Clone)]
pub struct Candidate {
    pub plan: Arc<Plan>,
    pub index: usize,
}

impl Candidate {
    pub fn choice(&self) -> Choice<'_> {
        self.plan.at(self.index)
    }
}

/// What a request has learned from its earlier attempts.
#[derive(Clone, Debug, Default)]
pub struct Avoid {
    pub pools: AHashSet<Arc<str>>,
    /// One entry for each failure there.
    pub regions: Vec<Arc<str>>,
}

impl Plan {
    /// `None` if the user's catalog has nothing that was asked for.
    pub fn new(fleet: &Arc<Fleet>, user: &User, matching: Matching, need: &Arc<Need>) -> Option<Self> {
        let (mut matches, mut candidates) = (Vec::new(), Vec::new());
        let mut taken = vec![false; fleet.pools.len()];
        let mut digest = RandomState::with_seed(0).build_hasher();
        for (rank, requested) in need.alternatives.iter().enumerate() {
            for (browser, offer) in matching.offers(&user.catalog, need.protocol, requested) {
                for (index, host) in user.catalog.browsers[browser].offers[offer].hosts.iter().enumerate() {
                    let pool = &fleet.pools[host.pool].config;
                    let fits = host.weight > 0
                        && pool.protocols.contains(&need.protocol)
                        && user.pools.as_ref().is_none_or(|allowed| allowed.binary_search(&host.pool).is_ok())
                        && requested.selectors.iter().all(|(key, value)| pool.labels.get(key) == Some(value));
                    if fits && !std::mem::replace(&mut taken[host.pool], true) {
                        candidates.push((matches.len() as u32, index as u32));
                        (host.pool, browser, offer, &requested.version, &requested.platform).hash(&mut digest);
                    }
                }
                matches.push((rank, browser, offer));
            }
        }
        let (fleet, catalog) = (fleet.clone(), user.catalog.clone());
        (!matches.is_empty()).then(|| Self {
            need: need.clone(),
            matching,
            digest: digest.finish(),
            fleet,
            catalog,
            matches,
            candidates,
        })
    }

    pub fn at(&self, candidate: usize) -> Choice<'_> {
        let (found, host) = self.candidates[candidate];
        let (rank, browser, offer) = self.matches[found as usize];
        let browser = &self.catalog.browsers[browser];
        let offer = &browser.offers[offer];
        let host = &offer.hosts[host as usize];
        Choice {
            pool: &self.fleet.pools[host.pool],
            requested: &self.need.alternatives[rank],
            browser,
            offer,
            host,
            rank,
        }
    }

    /// The catalog's name for the browser that the client would like best.
    pub fn browser(&self) -> &str {
        &self.catalog.browsers[self.matches[0].1].name
    }

    pub fn choices(&self) -> impl Iterator<Item = Choice<'_>> {
        (0..self.candidates.len()).map(|candidate| self.at(candidate))
    }

    /// The candidates that could take a session now. With `trust_full`, one that seems full cannot, unless it
    /// takes waiters.
    fn open<'a>(
        &'a self,
        avoid: &'a Avoid,
        trust_full: bool,
        now: Moment,
    ) -> impl Iterator<Item = (usize, Choice<'a>)> {
        self.choices().enumerate().filter(move |(_, choice @ Choice { pool, .. })| {
            let full = pool.is_at_capacity() || trust_full && choice.seems_full(now) && !choice.takes_waiters(now);
            !full && pool.takes_sessions(now) && !avoid.pools.contains(&pool.id)
        })
    }

    pub fn has_room(&self, avoid: &Avoid, trust_full: bool, now: Moment) -> bool {
        self.open(avoid, trust_full, now).next().is_some()
    }

    /// Takes a turn of the smooth weighted round-robin among the most wanted candidates. Calls must not overlap.
    pub fn choose(&self, avoid: &Avoid, trust_full: bool, now: Moment) -> Option<usize> {
        let (mut best, mut tied) = (None, Vec::new());
        for (candidate, choice) in self.open(avoid, trust_full, now) {
            let is_full = choice.seems_full(now);
            let drawbacks = Some((
                is_full,
                is_full && !choice.takes_waiters(now),
                choice.rank,
                !choice.requested.region.is_empty() && *choice.host.region != *choice.requested.region,
                avoid.regions.iter().filter(|region| **region == choice.host.region).count(),
            ));
            if best.is_none() || drawbacks < best {
                best = drawbacks;
                tied.clear();
            }
            if drawbacks == best {
                tied.push((candidate, choice.pool, i64::from(choice.host.weight)));
            }
        }
        let total: i64 = tied.iter().map(|(.., weight)| weight).sum();
        let (candidate, pool, _) =
            tied.iter().min_by_key(|(_, pool, weight)| -(pool.credit.fetch_add(*weight, Relaxed) + weight))?;
        pool.credit.fetch_sub(total, Relaxed);
        Some(*candidate)
    }
}
