//! The order of those who wait: each owner's requests in order of arrival, and owners in turn.

use std::collections::{BTreeMap, VecDeque};

use ahash::AHashMap;

use crate::auth::Owner;

pub struct Queue<T> {
    /// By ticket. No line is empty.
    lines: AHashMap<Owner, BTreeMap<u64, T>>,
    /// Each owner with a line, once, the next to be served first.
    turns: VecDeque<Owner>,
    len: usize,
    /// Rises with every change.
    pub revision: u64,
}

pub enum Turn {
    Take,
    /// Nothing can serve this request now. It blocks no other.
    Pass,
    /// The same holds for all of this owner's requests.
    PassOwner,
}

impl<T> Default for Queue<T> {
    fn default() -> Self {
        Self { lines: AHashMap::new(), turns: VecDeque::new(), len: 0, revision: 0 }
    }
}

impl<T> Queue<T> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// A request that returns with its first ticket gets its old place back.
    pub fn insert(&mut self, owner: &Owner, ticket: u64, waiter: T) {
        let line = self.lines.entry(owner.clone()).or_default();
        if line.is_empty() {
            self.turns.push_back(owner.clone());
        }
        self.len += usize::from(line.insert(ticket, waiter).is_none());
        self.revision += 1;
    }

    pub fn get_mut(&mut self, owner: &Owner, ticket: u64) -> Option<&mut T> {
        self.lines.get_mut(owner)?.get_mut(&ticket)
    }

    pub fn remove(&mut self, owner: &Owner, ticket: u64) -> Option<T> {
        let line = self.lines.get_mut(owner)?;
        let waiter = line.remove(&ticket)?;
        if line.is_empty() {
            self.lines.remove(owner);
            self.turns.retain(|other| other != owner);
        }
        self.len -= 1;
        self.revision += 1;
        Some(waiter)
    }

    /// Makes room for one of `owner`'s: takes out the newest of the longest line, unless that would only swap the two.
    pub fn displace_for(&mut self, owner: &Owner) -> Option<T> {
        let own = self.lines.get(owner).map_or(0, BTreeMap::len);
        let longest =
            self.turns.iter().filter_map(|other| self.lines.get_key_value(other)).max_by_key(|(_, line)| line.len());
        let (other, line) = longest.filter(|(_, line)| line.len() >= own + 2)?;
        self.remove(&other.clone(), *line.last_key_value()?.0)
    }

    /// Takes out the first request that `judge` accepts, and sends its owner to the back.
    pub fn take_next(&mut self, mut judge: impl FnMut(&T) -> Turn) -> Option<T> {
        let (place, ticket) = self.turns.iter().enumerate().find_map(|(place, owner)| {
            for (&ticket, waiter) in self.lines.get(owner)? {
                match judge(waiter) {
                    Turn::Take => return Some((place, ticket)),
                    Turn::Pass => {}
                    Turn::PassOwner => break,
                }
            }
            None
        })?;
        let owner = self.turns.remove(place)?;
        self.turns.push_back(owner.clone());
        self.remove(&owner, ticket)
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.lines.values().flat_map(BTreeMap::values)
    }

    /// Each owner's oldest request.
    pub fn heads(&self) -> impl Iterator<Item = &T> {
        self.lines.values().filter_map(|line| line.values().next())
    }

    pub fn clear(&mut self) -> usize {
        std::mem::replace(self, Self { revision: self.revision + 1, ..Self::default() }).len
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::auth::Role;

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn owners_alternate_and_each_keeps_its_order(arrivals in prop::collection::vec((0usize..4, any::<bool>()), 0..60)) {
            let mut queue = Queue::default();
            let mut left = [0; 4];
            for (ticket, &(owner, servable)) in arrivals.iter().enumerate() {
                queue.insert(&Owner::new(Role::User, &owner.to_string()), ticket as u64, (owner, ticket, servable));
                left[owner] += usize::from(servable);
            }
            let (mut served, mut last) = ([0; 4], [None; 4]);
            while let Some((owner, ticket, _)) = queue.take_next(|waiter| if waiter.2 { Turn::Take } else { Turn::Pass }) {
                prop_assert!(last[owner].replace(ticket) < Some(ticket));
                prop_assert!((0..4).all(|other| left[other] == 0 || served[other] >= served[owner]));
                served[owner] += 1;
                left[owner] -= 1;
            }
            prop_assert_eq!(left, [0; 4]);
            prop_assert_eq!(queue.len(), arrivals.iter().filter(|(_, servable)| !servable).count());
        }
    }
}
