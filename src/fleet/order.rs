//! The order in which Selenium's hub takes the nodes that have room.

use std::cmp::Ordering;
use std::sync::atomic::Ordering::Relaxed;

use super::pool::Pool;
use crate::config::{Selector, Standing};

/// The lesser is taken first.
pub fn compare((one, own): (&Pool, &Standing), (other, its): (&Pool, &Standing)) -> Ordering {
    let share = |pool: &Pool, of: &Pool| u64::from(pool.load.count()) * u64::from(of.config.max_sessions.unwrap_or(1));
    let by_load = share(one, other).cmp(&share(other, one));
    let first = match own.selector {
        // So that a node with many browsers is kept for the rare ones.
        Selector::Default => own.browsers.cmp(&its.browsers).then(by_load),
        Selector::Greedy => by_load.reverse().then(own.slots.cmp(&its.slots)),
    };
    let last_start = |pool: &Pool| pool.load.last_start_unix_us.load(Relaxed);
    first
        .then_with(|| last_start(one).cmp(&last_start(other)))
        .then_with(|| compare_versions(newest(its), newest(own)))
        .then_with(|| (own.id, &one.id).cmp(&(its.id, &other.id)))
}

fn newest(standing: &Standing) -> &str {
    standing.versions.iter().map(String::as_str).max_by(|one, other| compare_versions(one, other)).unwrap_or_default()
}

/// No version is the newest, a number is newer than a word, and a missing part is zero.
fn compare_versions(one: &str, other: &str) -> Ordering {
    fn parts(version: &str, count: usize) -> impl Iterator<Item = (Option<u64>, &str)> {
        let parts = version.split('.').chain(std::iter::repeat("0")).take(count);
        parts.map(|part| part.parse().map_or((None, part), |number| (Some(number), "")))
    }
    let count = one.split('.').count().max(other.split('.').count());
    one.is_empty().cmp(&other.is_empty()).then_with(|| parts(one, count).cmp(parts(other, count)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn versions_go_by_their_numbers() {
        let mut versions = ["", "120.0.1", "beta", "99.0", "120", "canary"];
        versions.sort_by(|one, other| compare_versions(one, other));
        assert_eq!(versions, ["beta", "canary", "99.0", "120", "120.0.1", ""]);
        assert!(compare_versions("120", "120.0").is_eq());
    }
}
