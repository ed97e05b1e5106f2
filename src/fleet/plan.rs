//! The pools that could serve one request, and the choice of the next to try.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use ahash::{AHashSet, RandomState};

use super::matching::Matching;
use super::{Fleet, Pool};
use crate::config::{Browser, Catalog, Host, Offer, Protocol, User};
use crate::observe::clock::Moment;
use crate::webdriver::capabilities::Wish;

/// What a request asks of the fleet.
#[derive(Debug)]
pub struct Need {
    pub protocol: Protocol,
    /// Never empty.
    pub wishes: Vec<Wish>,
}

#[derive(Debug)]
pub struct Plan {
    pub need: Arc<Need>,
    /// Equal for plans with the same pools, so that the queue asks once for all of them.
    pub digest: u64,
    fleet: Arc<Fleet>,
    catalog: Arc<Catalog>,
    /// Indexes of a wish, a browser and an offer.
    matches: Vec<(usize, usize, usize)>,
    /// Indexes of a match and of its offer's host. Each pool appears once.
    candidates: Vec<(u32, u32)>,
}

/// One candidate of a plan.
#[derive(Clone, Copy)]
pub struct Choice<'a> {
    pub pool: &'a Arc<Pool>,
    pub wish: &'a Wish,
    pub browser: &'a Browser,
    pub offer: &'a Offer,
    pub host: &'a Host,
    /// The wish's place in the client's order.
    rank: usize,
}

/// What a request has learned from its earlier attempts.
#[derive(Clone, Debug, Default)]
pub struct Avoid {
    pub pools: AHashSet<Arc<str>>,
    /// One entry for each failure there.
    pub regions: Vec<Arc<str>>,
}

impl Plan {
    /// `None` if the user's catalog has nothing that was wished for.
    pub fn new(fleet: &Arc<Fleet>, user: &User, matching: Matching, need: &Arc<Need>) -> Option<Self> {
        let (mut matches, mut candidates) = (Vec::new(), Vec::new());
        let mut taken = vec![false; fleet.pools.len()];
        let mut digest = RandomState::with_seed(0).build_hasher();
        for (rank, wish) in need.wishes.iter().enumerate() {
            for (browser, offer) in matching.offers(&user.catalog, need.protocol, wish) {
                for (index, host) in user.catalog.browsers[browser].offers[offer].hosts.iter().enumerate() {
                    let pool = &fleet.pools[host.pool].config;
                    let fits = host.weight > 0
                        && pool.protocols.contains(&need.protocol)
                        && user.pools.as_ref().is_none_or(|allowed| allowed.binary_search(&host.pool).is_ok())
                        && wish.selectors.iter().all(|(key, value)| pool.labels.get(key) == Some(value));
                    if fits && !std::mem::replace(&mut taken[host.pool], true) {
                        candidates.push((matches.len() as u32, index as u32));
                        host.pool.hash(&mut digest);
                    }
                }
                matches.push((rank, browser, offer));
            }
        }
        let (fleet, catalog) = (fleet.clone(), user.catalog.clone());
        (!matches.is_empty()).then(|| Self {
            need: need.clone(),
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
        Choice { pool: &self.fleet.pools[host.pool], wish: &self.need.wishes[rank], browser, offer, host, rank }
    }

    /// The catalog's name for the browser that the client would like best.
    pub fn browser(&self) -> &str {
        &self.catalog.browsers[self.matches[0].1].name
    }

    pub fn choices(&self) -> impl Iterator<Item = Choice<'_>> {
        (0..self.candidates.len()).map(|candidate| self.at(candidate))
    }

    /// The candidates that could take a session now. With `trust_full`, one that seems full cannot.
    fn open<'a>(
        &'a self,
        avoid: &'a Avoid,
        trust_full: bool,
        now: Moment,
    ) -> impl Iterator<Item = (usize, Choice<'a>)> {
        self.choices().enumerate().filter(move |(_, Choice { pool, .. })| {
            let full = pool.is_at_capacity() || trust_full && pool.load.seems_full(now);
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
            let drawbacks = Some((
                choice.pool.load.seems_full(now),
                choice.rank,
                !choice.wish.region.is_empty() && *choice.host.region != *choice.wish.region,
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
