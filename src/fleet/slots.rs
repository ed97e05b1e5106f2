//! What a pool's last status said of each browser: how it is spelled, and whether a slot is free.

use crate::kinds::{Node, Stereotype};
use crate::observe::clock::Moment;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Room {
    /// No status tells, or it is out of date.
    Unknown,
    Free,
    Full,
    /// The pool has no slot at all for the browser.
    NoSlot,
}

/// The slots of a pool whose room depends on the browser.
#[derive(Debug)]
pub struct Slots {
    /// The free slots of each stereotype that some node has.
    free: Vec<(Stereotype, u32)>,
    /// Slots share their node's limit, so this can be less than their sum.
    unclaimed: u32,
    /// `Load::ended` when the status was read.
    ended: u32,
    until: Moment,
}

impl Slots {
    pub fn new(browsers: &[Stereotype], nodes: &[Node], unclaimed: u32, ended: u32, until: Moment) -> Self {
        let mut free = vec![None; browsers.len()];
        for node in nodes {
            let mut slots = node.slots.clone();
            slots.sort_unstable();
            for alike in slots.chunk_by(|one, other| one.0 == other.0) {
                let count = alike.iter().filter(|(_, is_free)| *is_free).count() as u32;
                *free[alike[0].0].get_or_insert(0) += count.min(node.room);
            }
        }
        let free = browsers.iter().zip(free).filter_map(|(browser, free)| Some((browser.clone(), free?))).collect();
        Self { free, unclaimed, ended, until }
    }

    pub fn room(&self, fits: impl Fn(&Stereotype) -> bool, ended: u32, now: Moment) -> Room {
        match self.free.iter().filter(|(browser, _)| fits(browser)).map(|(_, free)| *free).max() {
            _ if now >= self.until => Room::Unknown,
            None => Room::NoSlot,
            Some(1..) if self.unclaimed > 0 => Room::Free,
            Some(_) if ended != self.ended => Room::Unknown,
            Some(_) => Room::Full,
        }
    }

    /// Takes a free slot, so that the attempts which share one status do not all set out for it.
    pub fn claim(&mut self, fits: impl Fn(&Stereotype) -> bool) -> bool {
        let slot = self.free.iter_mut().find(|(browser, free)| *free > 0 && fits(browser));
        let Some((_, free)) = slot.filter(|_| self.unclaimed > 0) else { return false };
        *free -= 1;
        self.unclaimed -= 1;
        true
    }
}
