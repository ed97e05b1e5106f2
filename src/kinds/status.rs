//! What a pool says of itself, in one form for every kind.

use ahash::AHashSet;

use crate::observe::clip;

#[derive(Debug, Default, PartialEq)]
pub struct Status {
    /// Its slots, if it tells its load.
    pub total_and_free: Option<(u32, u32)>,
    /// Its own IDs of all its sessions, if it lists them.
    pub sessions: Option<AHashSet<String>>,
    /// The browsers that it can start, as it spells them. Empty if it does not say.
    pub browsers: Vec<Stereotype>,
    /// Set if its room depends on the browser.
    pub nodes: Option<Vec<Node>>,
}

pub(super) const MAX_WORD: usize = 256;
const LARGE_IDS: usize = 64 << 10;

impl Status {
    /// Its browsers are kept until the next status.
    pub fn with_short_names(mut self) -> Self {
        let words = self.browsers.iter_mut().flat_map(|it| [&mut it.name, &mut it.version, &mut it.platform]);
        words.filter(|word| word.len() > MAX_WORD).for_each(|word| *word = clip(word, MAX_WORD).into());
        self
    }

    pub fn is_large(&self) -> bool {
        let slots: usize = self.nodes.iter().flatten().map(|node| 1 + node.slots.len()).sum();
        slots + self.browsers.len() + self.sessions.as_ref().map_or(0, |sessions| sessions.len()) > 1000
            || self.sessions.iter().flatten().map(String::len).sum::<usize>() > LARGE_IDS
    }
}

/// Empty text fits anything.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Stereotype {
    pub name: String,
    pub version: String,
    pub platform: String,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Node {
    /// How many more sessions it may start, which can be fewer than it has free slots.
    pub room: u32,
    /// Each slot's index in `Status::browsers`, and whether it is free.
    pub slots: Vec<(usize, bool)>,
}
