//! The pools that could serve one request, and the choice of the next to try.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use ahash::{AHashSet, RandomState};
use parking_lot::RwLockReadGuard;

use super::choice::Choice;
use super::configured::Fleet;
use super::group::{MemberOffer, Offers};
use super::matches::{Match, Matches, Need, Source};
use super::matching::{Matching, explain_no_match};
use super::members::Listing;
use super::order;
use super::stereotype::{is_compared, is_demanded};
use crate::config::{Catalog, User};
use crate::observe::clock::Moment;
use crate::webdriver::clip;

#[derive(Debug)]
pub struct Plan {
    pub need: Arc<Need>,
    pub matching: Matching,
    /// Equal for plans that ask the same pools for the same, so that the queue asks once for all of them.
    pub digest: u64,
    fleet: Arc<Fleet>,
    catalog: Arc<Catalog>,
    listing: Arc<Listing>,
    matches: Matches,
}

/// One of a plan's choices, in a form that can be kept.
#[derive(Clone)]
pub struct Candidate {
    pub plan: Arc<Plan>,
    found: usize,
    place: Place<Arc<MemberOffer>>,
}

#[derive(Clone, Copy)]
enum Place<Member> {
    /// Among the hosts of the offer.
    Host(usize),
    Member(Member),
}

impl Candidate {
    pub fn choice(&self) -> Choice<'_> {
        let place = match &self.place {
            Place::Host(host) => Place::Host(*host),
            Place::Member(member) => Place::Member(member),
        };
        self.plan.at(self.found, place)
    }
}

/// What a request has learned from its earlier attempts.
#[derive(Clone, Debug, Default)]
pub struct Avoid {
    pub pools: AHashSet<Arc<str>>,
    /// Pools that lack one alternative, with its rank. They may have another.
    pub alternatives: AHashSet<(Arc<str>, usize)>,
    /// One entry for each failure there.
    pub regions: Vec<Arc<str>>,
}

impl Avoid {
    pub fn is_empty(&self) -> bool {
        self.pools.is_empty() && self.alternatives.is_empty()
    }

    pub fn has(&self, Choice { pool, rank, .. }: &Choice) -> bool {
        self.pools.contains(&pool.id)
            || !self.alternatives.is_empty() && self.alternatives.contains(&(pool.id.clone(), *rank))
    }
}

/// A plan with its members held still.
pub struct View<'a> {
    plan: &'a Plan,
    members: Vec<RwLockReadGuard<'a, Offers>>,
}

impl Plan {
    pub fn new(fleet: &Arc<Fleet>, user: &User, matching: Matching, need: &Arc<Need>) -> Self {
        let listing = fleet.members.listing();
        let matches = Matches::find(fleet, &listing, user, matching, need);
        let mut digest = RandomState::with_seed(0).build_hasher();
        for &Match { rank, browser, offer, source } in &matches.found {
            let requested = &need.alternatives[rank];
            (source, browser, offer, &requested.version, &requested.platform).hash(&mut digest);
        }
        matches.hosts.hash(&mut digest);
        matches.groups.iter().for_each(|group| group.hash(&mut digest));
        // Quota files give each user a catalog of their own.
        Arc::as_ptr(&user.catalog).hash(&mut digest);
        let (need, fleet, catalog) = (need.clone(), fleet.clone(), user.catalog.clone());
        Self { need, matching, digest: digest.finish(), fleet, catalog, listing, matches }
    }

    /// Whether nothing that was asked for is on offer.
    pub fn is_unmatched(&self) -> bool {
        !self.matches.found.iter().any(|found| found.source != Source::Nodes) && self.view().choices().next().is_none()
    }

    /// Whether all that fits is on nodes that are on their way out.
    pub fn has_only_draining_nodes(&self) -> bool {
        self.matches.found.iter().all(|found| found.source == Source::Nodes)
            && self.view().choices().all(|choice| choice.pool.config.drain)
    }

    pub fn explain_no_match(&self) -> String {
        let browsers = self.catalog.browsers.iter().chain(self.listing.browsers());
        let explanation = explain_no_match(browsers, self.need.protocol, &self.need.alternatives);
        let stereotypes = || self.fleet.pools.iter().filter_map(|pool| pool.config.stereotype.as_ref());
        let is_offered =
            |key: &str| self.listing.nodes.keys.contains(key) || stereotypes().any(|own| own.contains_key(key));
        let keys = self.need.alternatives.iter().flat_map(|requested| &requested.values).map(|value| &*value.key);
        let keys: BTreeSet<_> = keys.filter(|key| is_compared(key) && is_offered(key) || is_demanded(key)).collect();
        match Vec::from_iter(keys).join(", ") {
            keys if keys.is_empty() => explanation,
            keys => format!("{explanation}. A stereotype must also agree on: {}", clip(&keys, 1000)),
        }
    }

    /// Whether a pool that joins could serve it with no new plan.
    pub fn has_groups(&self) -> bool {
        !self.matches.groups.is_empty()
    }

    fn catalog_of(&self, found: &Match) -> &Catalog {
        match found.source {
            Source::Config => &self.catalog,
            Source::Pools => &self.listing.pools.catalog,
            Source::Nodes => &self.listing.nodes.catalog,
        }
    }

    fn at<'a>(&'a self, found: usize, place: Place<&'a Arc<MemberOffer>>) -> Choice<'a> {
        let found = &self.matches.found[found];
        let (catalog, rank) = (self.catalog_of(found), found.rank);
        let browser = &catalog.browsers[found.browser];
        let offer = &browser.offers[found.offer];
        let (pool, host, member) = match place {
            Place::Host(host) => (&self.fleet.pools[offer.hosts[host].pool], &offer.hosts[host], None),
            Place::Member(member) => (&member.pool, &member.host, Some(member)),
        };
        Choice { pool, requested: &self.need.alternatives[rank], catalog, browser, offer, host, member, rank }
    }

    /// The catalog's name for the browser that the client would like best.
    pub fn browser(&self) -> &str {
        self.matches
            .found
            .first()
            .map_or(&self.need.alternatives[0].browser, |found| &self.catalog_of(found).browsers[found.browser].name)
    }

    pub fn view(&self) -> View<'_> {
        View { plan: self, members: self.matches.groups.iter().map(|wanted| wanted.group.read()).collect() }
    }

    pub fn has_room(&self, avoid: &Avoid, trust_full: bool, now: Moment) -> bool {
        self.view().open(avoid, trust_full, now).next().is_some()
    }

    /// Takes a turn of the smooth weighted round-robin among the most wanted candidates. Where that falls to a node,
    /// the first of them in Selenium's order gets it. Calls must not overlap.
    pub fn choose(self: &Arc<Self>, avoid: &Avoid, trust_full: bool, now: Moment) -> Option<Candidate> {
        let (view, mut best, mut tied) = (self.view(), None, Vec::new());
        for (found, place, choice) in view.open(avoid, trust_full, now) {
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
                tied.push((found, place, choice.pool, i64::from(choice.host.weight)));
            }
        }
        let nodes = tied.iter().filter_map(|&(found, place, pool, _)| match place {
            Place::Member(member) => Some((found, member, (&**pool, pool.config.standing.as_ref()?))),
            Place::Host(_) => None,
        });
        let first_node =
            nodes.min_by(|one, other| order::compare(one.2, other.2).then(one.1.index.cmp(&other.1.index)));
        let first_node = first_node.map(|(found, member, _)| (found, Place::Member(member)));
        if view.members.len() > 1 {
            // A member with several browsers that fit gets one turn.
            let mut seen = AHashSet::with_capacity(tied.len());
            tied.retain(|(_, _, pool, _)| seen.insert(Arc::as_ptr(pool)));
        }
        let total: i64 = tied.iter().map(|(.., weight)| weight).sum();
        let &(found, place, pool, _) =
            tied.iter().min_by_key(|(.., pool, weight)| -(pool.credit.fetch_add(*weight, Relaxed) + weight))?;
        pool.credit.fetch_sub(total, Relaxed);
        let (found, place) = first_node.filter(|_| pool.config.standing.is_some()).unwrap_or((found, place));
        let place = match place {
            Place::Host(host) => Place::Host(host),
            Place::Member(member) => Place::Member(member.clone()),
        };
        Some(Candidate { plan: self.clone(), found, place })
    }
}

impl View<'_> {
    fn places(&self) -> impl Iterator<Item = (usize, Place<&Arc<MemberOffer>>, Choice<'_>)> {
        let Matches { hosts, groups, .. } = &self.plan.matches;
        let hosts = hosts.iter().map(|&(found, host)| (found as usize, Place::Host(host as usize)));
        let members = groups.iter().zip(&self.members).flat_map(|(wanted, offers)| {
            offers.values().filter(|member| wanted.admits(member)).map(|member| (wanted.found, Place::Member(member)))
        });
        hosts.chain(members).map(|(found, place)| (found, place, self.plan.at(found, place)))
    }

    pub fn choices(&self) -> impl Iterator<Item = Choice<'_>> {
        self.places().map(|(.., choice)| choice)
    }

    /// Those that could take a session now. With `trust_full`, one that seems full cannot, unless it takes waiters.
    fn open<'a>(
        &'a self,
        avoid: &'a Avoid,
        trust_full: bool,
        now: Moment,
    ) -> impl Iterator<Item = (usize, Place<&'a Arc<MemberOffer>>, Choice<'a>)> {
        self.places().filter(move |(.., choice @ Choice { pool, .. })| {
            let full = choice.is_at_capacity() || trust_full && choice.seems_full(now) && !choice.takes_waiters(now);
            !full && pool.takes_sessions(now) && !avoid.has(choice)
        })
    }
}
