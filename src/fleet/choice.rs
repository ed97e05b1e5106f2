//! One pool that could serve one request.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::group::MemberOffer;
use super::matching::version_meant;
use super::names::{agree, is_any_version, same_browser};
use super::platform::{self, Platform};
use super::pool::Pool;
use super::slots::Room;
use crate::config::{Browser, Catalog, Host, Offer};
use crate::kinds::Stereotype;
use crate::observe::clock::Moment;
use crate::webdriver::capabilities::Requested;

#[derive(Clone, Copy)]
pub struct Choice<'a> {
    pub pool: &'a Arc<Pool>,
    pub requested: &'a Requested,
    /// The one that `browser` is of.
    pub catalog: &'a Catalog,
    pub browser: &'a Browser,
    pub offer: &'a Offer,
    pub host: &'a Host,
    pub member: Option<&'a Arc<MemberOffer>>,
    /// The alternative's place in the client's order.
    pub rank: usize,
}

impl Choice<'_> {
    pub fn room(&self, now: Moment) -> Room {
        let (slots, ended) = (self.pool.load.slots.lock(), self.pool.load.ended.load(Relaxed));
        slots.as_ref().map_or(Room::Unknown, |slots| slots.room(|slot| self.fits(slot), ended, now))
    }

    /// False if the last status shows no free slot that another attempt has not set out for.
    pub fn claim_slot(&self) -> bool {
        self.pool.load.slots.lock().as_mut().is_none_or(|slots| slots.claim(|slot| self.fits(slot)))
    }

    /// By the router's own count: of the pool, and of a node's slots for this browser.
    pub fn is_at_capacity(&self) -> bool {
        let load = &self.pool.load;
        let slots = self.member.and_then(|member| Some((member.index, member.slots?)));
        self.pool.is_at_capacity()
            || slots.is_some_and(|(browser, slots)| load.count() as usize >= slots && load.count_of(browser) >= slots)
    }

    pub fn has_room_now(&self) -> bool {
        let now = Moment::now();
        !self.is_at_capacity() && !self.seems_full(now) && self.pool.takes_sessions(now)
    }

    pub fn seems_full(&self, now: Moment) -> bool {
        match self.node_slot() {
            Some(slot) => slot.seems_full(now),
            None => self.pool.load.seems_full(now) || matches!(self.room(now), Room::Full | Room::NoSlot),
        }
    }

    /// An attempt, still counted, was told "full". `ended_before` is `Load::ended` as it was when the attempt began.
    pub fn met_full(&self, ended_before: u32, now: Moment) {
        match self.node_slot() {
            Some(slot) => slot.met_full(ended_before, now),
            // Its slots tell already, and it may have room for another browser.
            None if matches!(self.room(now), Room::Full | Room::NoSlot) => {}
            None => self.pool.load.met_full(ended_before, now),
        }
    }

    pub fn node_slot(&self) -> Option<&Arc<MemberOffer>> {
        self.member.filter(|member| member.stereotype.is_some())
    }

    /// Whether a create should wait in the pool's own queue, where an autoscaler can see it.
    pub fn takes_waiters(&self, now: Moment) -> bool {
        self.pool.config.autoscaled && self.pool.kind().has_own_queue || self.room(now) == Room::NoSlot
    }

    /// A request for an app names no browser, and the catalog's name for its entry is then only a label.
    pub(super) fn is_for_device(&self) -> bool {
        let is_mobile = |text| Platform::parse(text).is_some_and(|platform| platform.is_mobile());
        self.requested.is_device
            || self.requested.browser.is_empty()
                && (is_mobile(&self.requested.platform) || is_mobile(&self.offer.platform))
    }

    pub(super) fn fits(&self, slot: &Stereotype) -> bool {
        let version = version_meant(self.browser, self.requested);
        (slot.name.is_empty() || same_browser(&slot.name, &self.browser.name) || self.is_for_device())
            && (is_any_version(version) || agree(version, &slot.version) || agree(&self.offer.version, &slot.version))
            && platform::fit(&self.requested.platform, &slot.platform)
    }
}
