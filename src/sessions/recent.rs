//! A map that keeps only its latest entries.

use std::collections::VecDeque;

use ahash::AHashMap;

use super::record::Key;

const KEPT: usize = 10_000;

pub struct Recent<T> {
    values: AHashMap<Key, T>,
    /// Oldest first.
    order: VecDeque<Key>,
}

impl<T> Default for Recent<T> {
    fn default() -> Self {
        Self { values: AHashMap::new(), order: VecDeque::new() }
    }
}

impl<T> Recent<T> {
    pub fn insert(&mut self, key: Key, value: T) {
        if self.values.insert(key.clone(), value).is_none() {
            self.order.push_back(key);
        }
        if self.order.len() > KEPT {
            self.order.pop_front().and_then(|oldest| self.values.remove(&oldest));
        }
    }

    pub fn get_mut(&mut self, key: &Key) -> Option<&mut T> {
        self.values.get_mut(key)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Key, &T)> {
        self.order.iter().filter_map(|key| self.values.get_key_value(key))
    }
}
